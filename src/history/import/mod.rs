//! Adds files to history. All is written to a draft folder, which a rename makes part of it.

mod draft;
mod extent;
mod identity;
mod join;
mod losses;
mod outliers;
mod places;
mod rejects;
mod replace;
mod report;
mod stats;

use std::{
    collections::{BTreeMap, btree_map::Entry},
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, anyhow, bail, ensure};

use super::{
    DatasetName, History, LIVE,
    accident::Accident,
    dataset::SourceFile,
    imports::{ImportInfo, Lock},
    victim::Victim,
};
use crate::{
    event::{Position, Scale, Severity, State},
    mapping::RowKind,
    table::{self, Header, Layout, Line, Reader, RowUse, SeverityReading, suggest},
};
use draft::Draft;
use identity::IdGenerator;
use losses::Losses;
use places::TablePlaces;
use rejects::{Rejects, RejectsFile};
use replace::NewFiles;
use report::Counts;
pub use report::Report;
use stats::{ImportStats, RowOutcome};

/// How often the caller hears of progress.
const PROGRESS_ROWS: u64 = 4096;
/// How far into a file to look for a severity that shows its scale.
const SCALE_ROWS: usize = 10_000;

pub struct Settings<'a> {
    /// `None` takes the name from each table's mapping, or else from its scale.
    pub dataset: Option<DatasetName>,
    pub reading: &'a table::Options,
    pub keep_unplaced: bool,
    pub strict: bool,
    pub rejects: Option<PathBuf>,
    /// For rows that name no state.
    pub state_at: &'a dyn Fn(Position) -> Option<State>,
}

/// Imports files: all of them, or none. `watch` gives the function that hears of a file's progress,
/// as the rows read so far and their share of the file.
pub fn import<P: FnMut(u64, f64)>(
    history: &History,
    settings: Settings,
    files: &[PathBuf],
    watch: impl Fn(&Path) -> P,
) -> Result<Report> {
    ensure!(
        settings.dataset.as_ref().is_none_or(|name| name.as_str() != LIVE),
        "the data set {LIVE} is the node's own labelled incidents: pass another --dataset"
    );
    let paths = with_victims_file(files, settings.reading);
    let options = settings.reading.for_history(settings.keep_unplaced, &paths);
    let described: Vec<_> = paths.iter().map(|path| replace::describe(path, &options)).collect();
    let lock = history.lock()?;
    let new_files = NewFiles {
        paths: &paths,
        described: &described,
        options: &options,
        dataset: settings.dataset.as_ref(),
    };
    let mut importer = Importer {
        history,
        replaced: new_files.replaced(history)?,
        rejects: Rejects::new(settings.rejects.clone(), &history.data_dir),
        settings,
        drafts: BTreeMap::new(),
        stats: ImportStats::default(),
        objection: None,
        folder: tempfile::tempdir_in(&lock.drafts)?,
        lock,
    };
    for (path, file) in paths.iter().zip(&described) {
        importer.add_file(path, file, &options, watch(path))?;
        // Such a file is read once for its crashes, and once for their victims.
        if options.mapping.as_ref().is_some_and(|mapping| mapping.rows == RowKind::Victims) {
            importer.add_file(path, file, &options.for_victims(), watch(path))?;
        }
    }
    importer.finish()
}

/// Adds the file of victims that the mapping names.
fn with_victims_file(files: &[PathBuf], options: &table::Options) -> Vec<PathBuf> {
    let mut paths = files.to_vec();
    let named = options.mapping.as_ref().and_then(|it| it.victims.as_ref()?.file.as_ref());
    for path in files.iter().filter_map(|file| Some(table::beside(file, named?))) {
        let is_same = |known: &PathBuf| {
            known.canonicalize().is_ok_and(|it| path.canonicalize().ok() == Some(it))
        };
        if !paths.iter().any(is_same) {
            paths.push(path);
        }
    }
    paths
}

struct Importer<'a> {
    history: &'a History,
    settings: Settings<'a>,
    replaced: Vec<ImportInfo>,
    drafts: BTreeMap<DatasetName, Draft>,
    stats: ImportStats,
    rejects: Rejects,
    /// Why a table should not be imported, and the advice that goes with it.
    objection: Option<(String, String)>,
    // The drafts go before the lock does.
    folder: tempfile::TempDir,
    lock: Lock,
}

/// The table that is being read.
struct CurrentTable {
    header: Arc<Header>,
    dataset: DatasetName,
    ids: IdGenerator,
    places: TablePlaces,
    losses: Losses,
    /// The crashes whose degree of injury only a file of victims could give.
    without_victims: u64,
}

impl Importer<'_> {
    fn add_file(
        &mut self,
        path: &Path,
        file: &SourceFile,
        options: &table::Options,
        mut progress: impl FnMut(u64, f64),
    ) -> Result<()> {
        let mut reader = Reader::open(path, options)?;
        let mut current: Option<CurrentTable> = None;
        let mut rows = 0;
        while let Some(line) = reader.next()? {
            if let Some(table) = current.take_if(|table| table.header.source != line.header.source)
            {
                self.end_table(table, path, file);
            }
            let table = match &mut current {
                Some(table) => table,
                none => {
                    let later = || severity_of_later_rows(path, options, line.header);
                    let is_absent = matches!(line.severity, SeverityReading::Absent);
                    let severity = if is_absent { later()? } else { line.severity.clone() };
                    none.insert(self.start_table(line.header, &severity)?)
                }
            };
            self.add_line(table, line)?;
            rows += 1;
            if rows % PROGRESS_ROWS == 0 {
                progress(rows, reader.progress());
            }
        }
        match current {
            Some(table) => self.end_table(table, path, file),
            None => tracing::warn!("{} has no rows", path.display()),
        }
        Ok(())
    }

    fn start_table(
        &mut self,
        header: &Arc<Header>,
        severity: &SeverityReading,
    ) -> Result<CurrentTable> {
        let shown = severity.scale();
        let of_layout = if header.layout == Layout::Victims { Scale::Injury } else { Scale::Delay };
        let usual = shown.unwrap_or(of_layout);
        let name = match (&self.settings.dataset, &header.mapped) {
            (Some(name), _) => name.clone(),
            // Its severities are guessed, so it must not mix with SWITRS.
            (None, None) if usual == Scale::Injury && severity.explanation().is_some() => {
                DatasetName::injuries()
            }
            (None, None) => DatasetName::default_for(usual),
            (None, Some(mapped)) => {
                let name = &mapped.mapping.name;
                let parsed =
                    name.parse().and_then(|it| if name == LIVE { Err("is taken") } else { Ok(it) });
                parsed.map_err(|problem| {
                    anyhow!("the mapping's name {name:?} {problem}, or pass --dataset")
                })?
            }
        };
        let draft = match self.drafts.entry(name.clone()) {
            Entry::Occupied(draft) => draft.into_mut(),
            Entry::Vacant(place) => {
                let replaced = self.replaced.iter().map(ImportInfo::id).collect();
                let mut draft =
                    Draft::start(self.history, &name, usual, replaced, self.folder.path())?;
                draft.manifest.is_named_by_layout = self.settings.dataset.is_none();
                place.insert(draft)
            }
        };
        if let Some(scale) = shown.filter(|scale| *scale != draft.scale()) {
            bail!(
                "{} has severities on the {} scale, and the data set {name} on the {} scale: pass another --dataset",
                header.source,
                scale.name(),
                draft.scale().name()
            );
        }
        if !draft.manifest.sources.contains(&header.source) {
            draft.manifest.sources.push(header.source.clone());
        }
        self.stats.start_table(header, &name, severity.explanation());
        Ok(CurrentTable {
            header: header.clone(),
            dataset: name,
            ids: IdGenerator::default(),
            places: TablePlaces::default(),
            losses: Losses::default(),
            without_victims: 0,
        })
    }

    fn add_line(&mut self, table: &mut CurrentTable, line: Line) -> Result<()> {
        let Line { header, severity, number, cells, usage, record } = line;
        match usage {
            RowUse::Read => {}
            RowUse::Folded => return Ok(()),
            RowUse::Skipped => {
                self.stats.count_skipped();
                return Ok(());
            }
        }
        let draft = self.drafts.get_mut(&table.dataset).expect("its table has been started");
        if record.is_ok() {
            self.stats.count_cells(header, cells.iter());
        }
        let mapping = header.mapped.as_ref().map(|mapped| &mapped.mapping);
        let outcome = if header.layout == Layout::Victims {
            match record.and_then(Victim::read) {
                Ok(mut victim) => match table.ids.assign_victim_id(&mut victim) {
                    true => draft.add_victim(victim)?,
                    false => RowOutcome::Duplicate,
                },
                Err(error) => RowOutcome::Rejected(error),
            }
        } else {
            let lacks_victims = record.as_ref().is_ok_and(|record| record.lacks_victims);
            let needs_position = !self.settings.keep_unplaced && draft.scale() == Scale::Delay;
            match record
                .and_then(|record| Accident::read(record, needs_position, table.places.latest))
            {
                Ok(mut accident) => {
                    table.ids.assign_accident_id(&mut accident, mapping.is_some(), cells.iter());
                    table.places.fill(&mut accident, self.settings.state_at);
                    table.without_victims += u64::from(
                        lacks_victims && accident.level == Some(Severity::UNKNOWN_DEGREE),
                    );
                    draft.add_accident(accident)?
                }
                Err(error) => RowOutcome::Rejected(error),
            }
        };
        if let RowOutcome::Rejected(error) = &outcome {
            self.rejects.add(&header.source, number, error, cells.iter())?;
        }
        let is_known = matches!(severity, SeverityReading::Known(_)) && mapping.is_none();
        if header.layout != Layout::Victims || mapping.is_some() || outcome.is_rejected() {
            table.losses.add(number, &outcome, !is_known);
        } else {
            // The codes of SWITRS are known, so a victim's other values are slips.
            table.losses.add(number, &RowOutcome::Duplicate, false);
        }
        self.stats.count_row(number, outcome);
        Ok(())
    }

    fn end_table(&mut self, table: CurrentTable, path: &Path, file: &SourceFile) {
        let CurrentTable { header, dataset, places, losses, without_victims, .. } = table;
        let draft = self.drafts.get_mut(&dataset).expect("its table has been started");
        draft.add_source(SourceFile { lacks_victims: without_victims > 0, ..file.clone() });
        if without_victims > 0 {
            self.stats.remark(format!(
                "{without_victims} crashes have injuries of unknown degree, as none of their victims is in \
                 these files. Import the crashes and their victims in one command to get the degree"
            ));
        }
        let options = self.settings.reading;
        if self.objection.is_none()
            && !options.force
            && let Some(why) =
                losses.objection(places.latest.is_none() && !self.settings.keep_unplaced)
        {
            let advice = suggest::advice_for_table(path, options, &header);
            self.objection = Some((format!("{}: {why}", header.source), advice));
        }
    }

    /// Makes all that was added part of history, unless too much was lost or `strict` objects.
    fn finish(mut self) -> Result<Report> {
        let rejected = self.rejects.finish()?;
        self.check(rejected.as_ref())?;
        let drafts = std::mem::take(&mut self.drafts).into_values().map(Draft::close);
        let mut drafts: Vec<_> = drafts.collect::<Result<_>>()?;
        drafts.sort_by_key(|draft| self.stats.first_table_of(&draft.report.dataset));
        let last =
            self.history.numbers()?.into_iter().flat_map(|(_, numbers)| numbers).max().unwrap_or(0);
        for (draft, number) in drafts.iter().zip(last + 1..) {
            draft.commit(self.history, number)?;
        }
        for import in &self.replaced {
            self.history.discard(&import.dataset, &[import.number], &self.lock)?;
        }
        let datasets = drafts.into_iter().map(|draft| draft.report).collect();
        Ok(self.stats.report(datasets, self.replaced, rejected.map(|file| file.path)))
    }

    fn check(&self, rejected: Option<&RejectsFile>) -> Result<()> {
        let Counts { read, rejected: refused, .. } = self.stats.totals();
        ensure!(read > 0, "there is no row to import");
        let advice =
            self.objection.as_ref().map(|(_, advice)| format!("\n\n{advice}")).unwrap_or_default();
        if let Some(RejectsFile { path, first }) =
            rejected.filter(|_| self.settings.strict || refused == read)
        {
            bail!(
                "nothing was imported, as {refused} of {read} rows were rejected. They are in {}; the first is {first}{advice}",
                path.display()
            );
        }
        let Some((why, _)) = &self.objection else { return Ok(()) };
        let rejects =
            rejected.map(|file| format!(" The rejected rows are in {}.", file.path.display()));
        bail!(
            "nothing was imported. {why}.{} To import the rest, pass --force.{advice}",
            rejects.unwrap_or_default()
        )
    }
}

/// Finds how the severities are read in a table whose first rows have none.
fn severity_of_later_rows(
    path: &Path,
    options: &table::Options,
    table: &Header,
) -> Result<SeverityReading> {
    let may_have_one = table.layout == Layout::Incidents
        && (table.may_grow || table.has_field(crate::event::Field::Severity));
    if let Some(mut reader) = may_have_one.then(|| Reader::open_again(path, options)).flatten() {
        for _ in 0..SCALE_ROWS {
            let Some(line) = reader.next()? else { break };
            if line.header.source == table.source && line.severity.scale().is_some() {
                return Ok(line.severity.clone());
            }
        }
    }
    Ok(SeverityReading::Absent)
}
