//! Adds files to history. All is written to a draft folder, which a rename makes part of it.

mod draft;
mod identity;
mod join;
mod outliers;
mod rejects;
mod report;
mod stats;

use std::{
    collections::{BTreeMap, btree_map::Entry},
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};

use super::{DatasetName, History, LIVE, accident::Accident, victim::Victim};
use crate::{
    event::{Field, Position, Scale, Severity, State, ValidationError, ValidationKind},
    table::{self, Header, Layout, Line, Reader},
};
use draft::Draft;
use identity::IdGenerator;
use rejects::{Rejects, RejectsFile};
use report::Counts;
pub use report::Report;
use stats::{ImportStats, RowOutcome};

/// How often the caller hears of progress.
const PROGRESS_ROWS: u64 = 4096;
/// How far into a file to look for a severity that shows its scale.
const SCALE_ROWS: usize = 10_000;

pub struct Settings<'a> {
    /// `None` takes the name from each table's scale.
    pub dataset: Option<DatasetName>,
    pub reading: &'a table::Options,
    pub keep_unplaced: bool,
    pub strict: bool,
    pub rejects: Option<PathBuf>,
    /// For rows that name no state.
    pub state_at: &'a dyn Fn(Position) -> Option<State>,
}

pub struct Importer<'a> {
    history: &'a History,
    settings: Settings<'a>,
    drafts: BTreeMap<DatasetName, Draft>,
    stats: ImportStats,
    rejects: Rejects,
    // The drafts go before the lock does.
    folder: tempfile::TempDir,
    _lock: File,
}

/// The table that is being read.
struct CurrentTable {
    source: String,
    dataset: DatasetName,
    ids: IdGenerator,
}

impl<'a> Importer<'a> {
    /// Waits for another import into the same folder to end.
    pub fn start(history: &'a History, settings: Settings<'a>) -> Result<Self> {
        ensure!(
            settings.dataset.as_ref().is_none_or(|name| name.as_str() != LIVE),
            "the data set {LIVE} is the node's own labelled incidents: pass another --dataset"
        );
        let drafts = history.data_dir.join("history-drafts");
        let prepare = || {
            let lock = lock(&history.folder())?;
            // Whatever is there was left by an import that was cut off.
            let _ = fs::remove_dir_all(&drafts);
            fs::create_dir_all(&drafts)?;
            anyhow::Ok((tempfile::tempdir_in(&drafts)?, lock))
        };
        let (folder, lock) =
            prepare().with_context(|| format!("cannot write to {}", history.data_dir.display()))?;
        Ok(Self {
            history,
            rejects: Rejects::new(settings.rejects.clone(), &history.data_dir),
            settings,
            drafts: BTreeMap::new(),
            stats: ImportStats::default(),
            folder,
            _lock: lock,
        })
    }

    /// `progress` hears the rows read so far, and their share of the file.
    pub fn add_file(&mut self, path: &Path, mut progress: impl FnMut(u64, f64)) -> Result<()> {
        let options = self.settings.reading.for_history(self.settings.keep_unplaced);
        let mut reader = Reader::open(path, &options)?;
        let mut current: Option<CurrentTable> = None;
        let mut rows = 0;
        while let Some(line) = reader.next()? {
            let table = match &mut current {
                Some(table) if table.source == line.header.source => table,
                _ => current.insert(
                    self.start_table(&line, || scale_of_later_rows(path, &options, line.header))?,
                ),
            };
            self.add_line(table, line)?;
            rows += 1;
            if rows % PROGRESS_ROWS == 0 {
                progress(rows, reader.progress());
            }
        }
        if rows == 0 {
            tracing::warn!("{} has no rows", path.display());
        }
        Ok(())
    }

    fn start_table(
        &mut self,
        first: &Line,
        look_ahead: impl FnOnce() -> Option<Scale>,
    ) -> Result<CurrentTable> {
        let header = first.header;
        let shown = match header.layout {
            Layout::Collisions => Some(Scale::Injury),
            Layout::Incidents | Layout::Weather => scale_of(first).or_else(look_ahead),
            Layout::Victims => None,
        };
        let usual = shown.unwrap_or(if header.layout == Layout::Victims {
            Scale::Injury
        } else {
            Scale::Delay
        });
        let name = self.settings.dataset.clone().unwrap_or_else(|| DatasetName::default_for(usual));
        let draft = match self.drafts.entry(name.clone()) {
            Entry::Occupied(draft) => draft.into_mut(),
            Entry::Vacant(place) => {
                place.insert(Draft::start(self.history, &name, usual, self.folder.path())?)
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
        draft.sources.push(header.source.clone());
        self.stats.start_table(header, &name);
        Ok(CurrentTable {
            source: header.source.clone(),
            dataset: name,
            ids: IdGenerator::default(),
        })
    }

    fn add_line(&mut self, table: &mut CurrentTable, line: Line) -> Result<()> {
        let Line { header, number, cells, record } = line;
        let draft = self.drafts.get_mut(&table.dataset).expect("its table has been started");
        if record.is_ok() {
            self.stats.count_cells(header, cells.iter());
        }
        let outcome = if header.layout == Layout::Victims {
            match record.and_then(Victim::read) {
                Ok(mut victim) => match table.ids.assign_victim_id(&mut victim) {
                    true => draft.add_victim(victim)?,
                    false => RowOutcome::Duplicate,
                },
                Err(error) => RowOutcome::Rejected(error),
            }
        } else {
            let needs_position = !self.settings.keep_unplaced && draft.scale() == Scale::Delay;
            match record.and_then(|record| Accident::read(record, needs_position)) {
                Ok(mut accident) => {
                    table.ids.assign_accident_id(&mut accident, cells.iter());
                    fill_state(&mut accident, self.settings.state_at);
                    draft.add_accident(accident)?
                }
                Err(error) => RowOutcome::Rejected(error),
            }
        };
        if let RowOutcome::Rejected(error) = &outcome {
            self.rejects.add(&header.source, number, error, cells.iter())?;
        }
        self.stats.count_row(number, outcome);
        Ok(())
    }

    /// Makes all that was added part of history, unless nothing was usable or `strict` objects.
    pub fn finish(mut self) -> Result<Report> {
        let rejected = self.rejects.finish()?;
        let Counts { read, rejected: refused, .. } = self.stats.totals();
        ensure!(read > 0, "there is no row to import");
        if let Some(RejectsFile { path, first }) =
            rejected.as_ref().filter(|_| self.settings.strict || refused == read)
        {
            bail!(
                "nothing was imported, as {refused} of {read} rows were rejected. They are in {}; the first is {first}",
                path.display()
            );
        }
        let drafts = std::mem::take(&mut self.drafts).into_values().map(Draft::close);
        let mut drafts: Vec<_> = drafts.collect::<Result<_>>()?;
        drafts.sort_by_key(|draft| self.stats.first_table_of(&draft.report.dataset));
        let last =
            self.history.numbers()?.into_iter().flat_map(|(_, numbers)| numbers).max().unwrap_or(0);
        for (draft, number) in drafts.iter().zip(last + 1..) {
            draft.commit(self.history, number)?;
        }
        let datasets = drafts.into_iter().map(|draft| draft.report).collect();
        Ok(self.stats.report(datasets, rejected.map(|file| file.path)))
    }
}

fn lock(folder: &Path) -> Result<File> {
    fs::create_dir_all(folder)?;
    let lock = File::open(folder)?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            tracing::info!("waiting for another import into {} to end", folder.display());
            lock.lock()?;
        }
        locked => locked?,
    }
    Ok(lock)
}

fn scale_of(line: &Line) -> Option<Scale> {
    let text = line.record.as_ref().ok()?.fields.get(Field::Severity)?;
    Some(Severity::read_any(text)?.scale())
}

/// For a table whose first row has no severity.
fn scale_of_later_rows(path: &Path, options: &table::Options, table: &Header) -> Option<Scale> {
    let may_have_one = table.may_grow || table.has(table::Column::Event(Field::Severity));
    let mut reader = may_have_one.then(|| Reader::open_again(path, options))??;
    for _ in 0..SCALE_ROWS {
        let line = reader.next().ok()??;
        if let Some(scale) = scale_of(&line).filter(|_| line.header.source == table.source) {
            return Some(scale);
        }
    }
    None
}

fn fill_state(accident: &mut Accident, state_at: &dyn Fn(Position) -> Option<State>) {
    let incident = &mut accident.incident;
    if let (None, Some(position)) = (incident.state, incident.position) {
        incident.state = state_at(position);
        let note = |state| {
            ValidationError::new("state", format_args!("is {state}, as at the nearest known place"))
        };
        incident
            .notes
            .extend(incident.state.map(|state| note(state).of_kind(ValidationKind::Filled)));
    }
}
