//! The rows of a file. A thread unpacks and splits it, a few batches ahead of the caller.

use std::{
    path::{Path, PathBuf},
    sync::{
        Arc,
        mpsc::{Receiver, sync_channel},
    },
    thread,
};

use anyhow::{Context, Result, anyhow};
use foldhash::HashSet;

use super::{
    Header, Layout, Options, RowFields,
    companions::{JoinedFile, VictimsByCrash},
    dates,
    format::{self, Batch, Cells, Progress, RawRow, RowSink},
    header::Unusable,
    mapped,
    row_fields::Companions,
    suggest,
    survey::{self, SeverityReading},
};
use crate::{
    event::{Field, Scale, ValidationError},
    mapping::RowKind,
};

const BATCHES_AHEAD: usize = 8;

/// A batch, the end of the file, or why it cannot be read.
pub(super) type Message = Result<Option<Batch>>;

pub struct Reader {
    path: PathBuf,
    options: Options,
    pub(super) rows: Rows,
    table: TableState,
}

/// What is known of the table that is being read.
#[derive(Default)]
struct TableState {
    /// `None` before the first row.
    header: Option<Arc<Header>>,
    severity: SeverityReading,
    /// Whether a timestamp other than midnight UTC has been seen.
    has_times: bool,
    victims: Option<Arc<VictimsByCrash>>,
    /// The crashes that have been given out, where each row is a victim.
    given: HashSet<String>,
}

pub struct Line<'a> {
    pub header: &'a Arc<Header>,
    pub severity: &'a SeverityReading,
    /// The line of a text file, the row of a sheet, or else the row's position; from 1.
    pub number: u64,
    pub cells: Cells<'a>,
    pub usage: RowUse,
    pub record: Result<RowFields<'a>, ValidationError>,
}

/// What the mapping does with a row.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum RowUse {
    #[default]
    Read,
    /// The mapping's `skip` leaves it out.
    Skipped,
    /// It is a further victim of a crash that an earlier row has given.
    Folded,
}

impl Reader {
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        Self::start(path, options, true).map_err(|error| {
            let is_layout = error.downcast_ref::<Unusable>().is_some() && options.mapping.is_none();
            let error = error.context(cannot_read(path));
            match is_layout.then(|| suggest::advice(path, options)).flatten() {
                Some(advice) => anyhow!("{error:#}\n\n{advice}"),
                None => error,
            }
        })
    }

    /// A second look at a file that is being read, unless it is a pipe.
    pub fn open_again(path: &Path, options: &Options) -> Option<Self> {
        can_be_read_again(path).then(|| Self::start(path, options, false))?.ok()
    }

    fn start(path: &Path, options: &Options, first_pass: bool) -> Result<Self> {
        let mut options = options.clone();
        if let Some(mapping) = options.mapping.clone() {
            mapped::check_fields(&mapping, options.weather)?;
            if !options.only_victims {
                options.table = options.table.or_else(|| mapping.table.clone());
            }
            if let (Some(join), None, false) =
                (&mapping.join, &options.joined, options.only_victims)
            {
                options.joined = Some(JoinedFile::read(path, join, &options)?.into());
            }
        }
        let rows = Rows::start(path, &options, first_pass)?;
        Ok(Self { path: path.to_owned(), options, rows, table: TableState::default() })
    }

    /// Of the table that is being read.
    pub fn header(&self) -> &Header {
        &self.rows.batch.header
    }

    /// Makes it an error if the severities cannot be read, or are on another scale than this one.
    pub(super) fn need_labels(&mut self, scale: Option<Scale>) {
        self.options.needs_labels = true;
        self.options.needs_scale = scale;
    }

    /// How much of the file has been read, from 0 to 1.
    pub fn progress(&self) -> f64 {
        self.rows.progress.share()
    }

    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        if !self.rows.advance().with_context(|| cannot_read(&self.path))? {
            return Ok(None);
        }
        if self.rows.is_at_new_batch() {
            self.start_batch()?;
        }
        let Self { path, options, rows, table } = self;
        let RawRow { header, number, cells, error } = rows.current();
        let severity = &table.severity;
        if let Some(error) = error {
            let record = Err(error.clone());
            return Ok(Some(Line { header, severity, number, cells, usage: RowUse::Read, record }));
        }
        let mapping = header.mapped.as_ref().map(|mapped| &mapped.mapping);
        let stated_order = mapping.and_then(|mapping| mapping.date_order);
        let companions =
            Companions { joined: options.joined.as_deref(), victims: table.victims.as_deref() };
        let mut record = RowFields::of(header, cells, companions);
        if options.date_order.or(stated_order).is_none() && dates::is_ambiguous(&record) {
            let order = dates::prove_order(path, options, number);
            options.date_order = Some(order.with_context(|| cannot_read(path))?);
        }
        record.translate(header, options.date_order.or(stated_order), table.has_times);
        severity.apply(&mut record);

        let mut usage = if record.is_skipped { RowUse::Skipped } else { RowUse::Read };
        let is_folded = mapping.is_some_and(|mapping| mapping.rows == RowKind::Victims);
        if is_folded
            && usage == RowUse::Read
            && header.layout == Layout::Incidents
            && record.fields.get(Field::Id).is_some_and(|id| !table.given.insert(id.to_owned()))
        {
            usage = RowUse::Folded;
        }
        Ok(Some(Line { header, severity, number, cells, usage, record: Ok(record) }))
    }

    /// Looks over the first rows of a table, and over later ones for what those did not show.
    fn start_batch(&mut self) -> Result<()> {
        let Self { path, options, rows, table } = self;
        let batch = rows.batch();
        let header = &batch.header;
        if table.header.as_ref().is_none_or(|known| known.source != header.source) {
            *table = TableState::default();
        }
        let is_new_header = table.header.as_ref().is_none_or(|known| !Arc::ptr_eq(known, header));
        table.header = Some(header.clone());
        if let Some(mapped) = header.mapped.as_ref().filter(|_| table.victims.is_none())
            && header.layout == Layout::Incidents
        {
            let victims = options.victim_files.for_crashes(path, &mapped.mapping, options);
            table.victims = victims.with_context(|| cannot_read(path))?;
        }
        table.has_times = table.has_times || dates::has_times(batch);
        let stop = |why: String| {
            let advice = suggest::advice_for_table(path, options, header);
            anyhow!("{}: {why}\n\n{advice}", header.source)
        };
        match table.severity {
            SeverityReading::Absent => {
                table.severity = survey::severity(batch, options).map_err(stop)?
            }
            // A key that turns up later in JSON may show that the table is about injury.
            SeverityReading::TrustedAsDelay(_) if is_new_header => {
                _ = survey::severity(batch, options).map_err(stop)?
            }
            _ => {}
        }
        if is_new_header && !options.force {
            survey::check_unread(batch, options).map_err(stop)?;
        }
        Ok(())
    }
}

/// False for a pipe.
pub(super) fn can_be_read_again(path: &Path) -> bool {
    path.is_file() || path.is_dir()
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}

/// The cells of each row, before they are given a meaning.
pub(super) struct Rows {
    /// `None` at the end of the file.
    batches: Option<Receiver<Message>>,
    batch: Batch,
    given: usize,
    progress: Progress,
}

impl Rows {
    /// Waits for the first header. Only the `first_pass` over a file logs.
    pub fn start(path: &Path, options: &Options, first_pass: bool) -> Result<Self> {
        let (sender, batches) = sync_channel(BATCHES_AHEAD);
        let mut sink = RowSink::new(sender, options.clone(), first_pass);
        let path = path.to_owned();
        let progress = sink.progress.clone();
        thread::Builder::new().name("reader".into()).spawn(move || {
            let outcome = format::read(&path, &mut sink);
            sink.finish(outcome);
        })?;
        let batch = receive(&batches)?.context("it holds no table")?;
        Ok(Self { batches: Some(batches), batch, given: 0, progress })
    }

    /// Moves to the next row. False at the end of the file.
    pub fn advance(&mut self) -> Result<bool> {
        while self.given == self.batch.len() {
            let Some(batches) = self.batches.take() else { return Ok(false) };
            if let Some(batch) = receive(&batches)? {
                self.batch = batch;
                self.given = 0;
                self.batches = Some(batches);
            }
        }
        self.given += 1;
        Ok(true)
    }

    pub fn current(&self) -> RawRow<'_> {
        self.batch.row(self.given - 1)
    }

    /// The batch that has the current row.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    pub fn is_at_new_batch(&self) -> bool {
        self.given == 1
    }
}

fn receive(batches: &Receiver<Message>) -> Message {
    batches.recv().map_err(|_| anyhow!("the file is damaged"))?
}
