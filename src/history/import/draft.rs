//! What one import adds to one data set.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use arrow_array::{Array, Date32Array, Float64Array, StringArray};
use foldhash::HashSet;

use super::{
    extent::Extent,
    identity::{hash, without_leading_zeros},
    join,
    outliers::Outliers,
    report::DatasetReport,
    stats::RowOutcome,
};
use crate::{
    atomic_file,
    event::{Position, Scale, Severity, ValidationError},
    history::{
        Dataset, DatasetName, History,
        accident::Accident,
        columns::{self, day_number},
        dataset::{ACCIDENTS, FORMAT_VERSION, ImportId, MANIFEST, Manifest, SourceFile},
        files::{self, BATCH_ROWS, ParquetWriter, typed},
        filter::not_on_scale,
        victim::Victim,
    },
    table::{Deduplicator, Detail, Fingerprint},
};

/// Victims wait here until all collisions have been read.
const NEW_VICTIMS: &str = "new-victims.parquet";

pub struct Draft {
    /// As it was before.
    dataset: Dataset,
    folder: PathBuf,
    /// Its totals are filled in at the end.
    pub manifest: Manifest,
    outliers: Outliers,
    extent: Extent,
    accidents: Pending<Accident, Deduplicator>,
    victims: Pending<Victim, HashSet<u64>>,
}

struct Pending<Row, Known> {
    rows: Vec<Row>,
    file: ParquetWriter,
    /// The data set's rows so far, read when the first new one comes.
    known: Option<Known>,
}

/// A draft whose files are all on the disk.
pub struct FinishedDraft {
    /// `None` if it adds nothing.
    folder: Option<PathBuf>,
    pub report: DatasetReport,
}

impl Draft {
    /// The scale is that of the data set, if it has an import that is not among the `replaced`.
    pub fn start(
        history: &History,
        name: &DatasetName,
        scale: Scale,
        replaced: Vec<ImportId>,
        drafts: &Path,
    ) -> Result<Self> {
        let dataset = history
            .dataset(Some(name))?
            .and_then(|dataset| dataset.without(&replaced))
            .unwrap_or_else(|| Dataset::empty(name.clone(), scale));
        let folder = drafts.join(name.as_str());
        fs::create_dir(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
        let accidents = ParquetWriter::create(
            &folder.join(ACCIDENTS),
            columns::accidents(&[], dataset.scale).schema(),
        )?;
        let victims =
            ParquetWriter::create(&folder.join(NEW_VICTIMS), columns::victims(&[]).schema())?;
        Ok(Self {
            dataset,
            folder,
            manifest: Manifest { replaces: replaced, ..Manifest::default() },
            outliers: Outliers::default(),
            extent: Extent::default(),
            accidents: Pending { rows: Vec::new(), file: accidents, known: None },
            victims: Pending { rows: Vec::new(), file: victims, known: None },
        })
    }

    pub fn scale(&self) -> Scale {
        self.dataset.scale
    }

    pub fn add_source(&mut self, file: SourceFile) {
        match self.manifest.files.iter_mut().find(|known| known.path == file.path) {
            Some(known) => known.lacks_victims |= file.lacks_victims,
            None => self.manifest.files.push(file),
        }
    }

    pub fn add_accident(&mut self, mut accident: Accident) -> Result<RowOutcome> {
        let scale = self.scale();
        if let Some(level) = accident.level.filter(|level| level.scale() != scale) {
            let error =
                ValidationError::of_value("severity", &level.to_string(), not_on_scale(scale));
            return Ok(RowOutcome::Rejected(error));
        }
        let known = match &mut self.accidents.known {
            Some(known) => known,
            none => none.insert(stored_accidents(&self.dataset)?),
        };
        if !is_new(
            known,
            scale,
            accident.id(),
            accident.incident.position,
            accident.when.date.map(day_number),
        ) {
            self.manifest.duplicates += 1;
            return Ok(RowOutcome::Duplicate);
        }
        let notes = std::mem::take(&mut accident.incident.notes);
        self.manifest.simulated += u64::from(accident.incident.simulated);
        self.manifest.has_unknown_degree |= accident.level == Some(Severity::UNKNOWN_DEGREE);
        if let Some(position) = accident.incident.position {
            self.extent.add(position);
        }
        self.accidents.rows.push(accident);
        // Few enough to stay in the processor's cache while each column is made.
        if self.accidents.rows.len() == BATCH_ROWS / 8 {
            self.write_accidents()?;
        }
        Ok(RowOutcome::Imported(notes))
    }

    pub fn add_victim(&mut self, mut victim: Victim) -> Result<RowOutcome> {
        let known = match &mut self.victims.known {
            Some(known) => known,
            none => none.insert(stored_victims(&self.dataset)?),
        };
        if !known.insert(victim_key(&victim.case_id, victim.id.as_deref().unwrap_or_default())) {
            return Ok(RowOutcome::Duplicate);
        }
        let notes = std::mem::take(&mut victim.notes);
        self.manifest.has_unknown_degree |= victim.injury == Some(Severity::UNKNOWN_DEGREE.label());
        self.victims.rows.push(victim);
        if self.victims.rows.len() == BATCH_ROWS {
            self.write_victims()?;
        }
        Ok(RowOutcome::Imported(notes))
    }

    fn write_accidents(&mut self) -> Result<()> {
        let batch = columns::accidents(&self.accidents.rows, self.dataset.scale);
        self.accidents.rows.clear();
        self.outliers.add(&batch, "id")?;
        self.accidents.file.write(batch)
    }

    fn write_victims(&mut self) -> Result<()> {
        let batch = columns::victims(&std::mem::take(&mut self.victims.rows));
        self.outliers.add(&batch, "case_id")?;
        self.victims.file.write(batch)
    }

    pub fn close(mut self) -> Result<FinishedDraft> {
        self.write_accidents()?;
        self.write_victims()?;
        self.accidents.file.finish()?;
        self.victims.file.finish()?;
        // Frees their memory before the join needs it.
        self.accidents.known = None;
        self.victims.known = None;
        let Self { dataset, folder, manifest, outliers, extent, .. } = self;
        let accidents = self.accidents.file.rows;
        let new_victims = self.victims.file.rows;

        let waiting = dataset.unmatched();
        let mut joined = join::Joined::default();
        if new_victims > 0 || (accidents > 0 && waiting.is_some()) {
            let collisions = [dataset.accident_files(), vec![folder.join(ACCIDENTS)]].concat();
            let victims =
                waiting.iter().map(|file| file.path.clone()).chain([folder.join(NEW_VICTIMS)]);
            joined = join::join(&collisions, &victims.collect::<Vec<_>>(), dataset.scale, &folder)?;
        }
        fs::remove_file(folder.join(NEW_VICTIMS))?;

        let outliers = outliers.find();
        let manifest = Manifest {
            format_version: FORMAT_VERSION,
            scale: dataset.scale,
            imported_at: jiff::Timestamp::now(),
            accidents,
            bounds: extent.bounds(),
            victims: joined.matched,
            unmatched_victims: joined.unmatched,
            fences: outliers
                .iter()
                .map(|column| (column.column.to_owned(), [column.low, column.high]))
                .collect(),
            ..manifest
        };
        // This also syncs the folder, and so the names of the Parquet files.
        atomic_file::write_bytes(&folder.join(MANIFEST), &serde_json::to_vec_pretty(&manifest)?)?;
        let report = DatasetReport {
            total_accidents: dataset.count(|manifest| manifest.accidents) + accidents,
            total_victims: dataset.count(|manifest| manifest.victims) + joined.matched,
            unmatched_victims: joined.unmatched.or(waiting.map(|file| file.rows)).unwrap_or(0),
            dataset: dataset.name,
            scale: dataset.scale,
            bounds: manifest.bounds,
            outliers,
        };
        Ok(FinishedDraft { folder: (accidents + new_victims > 0).then_some(folder), report })
    }
}

impl FinishedDraft {
    pub fn commit(&self, history: &History, number: u64) -> Result<()> {
        let Some(draft) = &self.folder else { return Ok(()) };
        let place = history.import_folder(&self.report.dataset, number);
        let rename = || {
            let dataset = history.folder().join(self.report.dataset.as_str());
            fs::create_dir_all(&dataset)?;
            fs::rename(draft, &place)?;
            [&dataset, &history.folder(), &history.data_dir]
                .iter()
                .try_for_each(|folder| File::open(folder)?.sync_all())
        };
        rename().with_context(|| format!("cannot write {}", place.display()))
    }
}

/// The layouts of SWITRS give one collision different positions, so there the date stands in.
fn is_new(
    known: &mut Deduplicator,
    scale: Scale,
    id: &str,
    position: Option<Position>,
    day: Option<i32>,
) -> bool {
    match (scale, position) {
        (Scale::Delay, Some(position)) => known.is_new(id, Fingerprint::of_position(position)),
        _ => known.is_new(without_leading_zeros(id), Fingerprint::of_day(day)),
    }
}

fn stored_accidents(dataset: &Dataset) -> Result<Deduplicator> {
    let mut known = Deduplicator::default();
    files::read_all(
        &dataset.accident_files(),
        &["id", "date", "latitude", "longitude"],
        |batch| {
            let ids = typed::<StringArray>(&batch, "id")?;
            let days = typed::<Date32Array>(&batch, "date")?;
            let latitudes = typed::<Float64Array>(&batch, "latitude")?;
            let longitudes = typed::<Float64Array>(&batch, "longitude")?;
            for (row, day) in days.iter().enumerate() {
                let position = latitudes
                    .is_valid(row)
                    .then(|| Position::new(latitudes.value(row), longitudes.value(row)).ok());
                is_new(&mut known, dataset.scale, ids.value(row), position.flatten(), day);
            }
            Ok(())
        },
    )?;
    Ok(known)
}

/// Another agency's victim ids may start over in each case.
fn victim_key(case_id: &str, id: &str) -> u64 {
    hash(without_leading_zeros(case_id)).rotate_left(1) ^ hash(id)
}

fn stored_victims(dataset: &Dataset) -> Result<HashSet<u64>> {
    let mut paths = dataset.victim_files();
    paths.extend(dataset.unmatched().map(|file| file.path));
    let mut known = HashSet::default();
    let names = ["case_id", Detail::VictimId.name()];
    files::read_all(&paths, &names, |batch| {
        let cases = typed::<StringArray>(&batch, names[0])?;
        let ids = typed::<StringArray>(&batch, names[1])?;
        known.extend((0..batch.num_rows()).map(|row| victim_key(cases.value(row), ids.value(row))));
        Ok(())
    })?;
    Ok(known)
}
