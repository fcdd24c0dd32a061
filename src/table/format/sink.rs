//! Collects cells into batches, and sends them to the thread that gives them a meaning.

use std::{
    fmt::{Display, Write},
    io::{self, Read},
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::SyncSender,
    },
};

use anyhow::{Context, Result, anyhow, bail};

use super::MAX_PREAMBLE_ROWS;
use crate::{
    event::ValidationError,
    table::{Header, Options, header::Unusable, reader::Message},
};

const BATCH_BYTES: usize = 256 * 1024;
const BATCH_ROWS: usize = 1024;

/// Rows of one table.
pub struct Batch {
    pub header: Arc<Header>,
    text: String,
    /// Where each cell starts in `text`, and where the last one ends.
    bounds: Vec<usize>,
    rows: Vec<Row>,
}

struct Row {
    number: u64,
    /// The indices of its cells.
    cells: Range<usize>,
    error: Option<ValidationError>,
}

/// A row as the file has it, before its cells are given a meaning.
pub struct RawRow<'a> {
    pub header: &'a Arc<Header>,
    pub number: u64,
    pub cells: Cells<'a>,
    /// Why the row could not be split into cells.
    pub error: Option<&'a ValidationError>,
}

/// The text of each cell of a row.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    text: &'a str,
    bounds: &'a [usize],
}

impl<'a> Cells<'a> {
    pub fn get(self, place: usize) -> Option<&'a str> {
        Some(&self.text[*self.bounds.get(place)?..*self.bounds.get(place + 1)?])
    }

    pub fn iter(self) -> impl Iterator<Item = &'a str> {
        self.bounds.windows(2).map(move |bounds| &self.text[bounds[0]..bounds[1]])
    }
}

impl Batch {
    fn new(header: Arc<Header>) -> Self {
        Self { header, text: String::with_capacity(BATCH_BYTES), bounds: vec![0], rows: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn row(&self, index: usize) -> RawRow<'_> {
        let row = &self.rows[index];
        let bounds = &self.bounds[row.cells.start..=row.cells.end];
        RawRow {
            header: &self.header,
            number: row.number,
            cells: Cells { text: &self.text, bounds },
            error: row.error.as_ref(),
        }
    }

    /// Lists the cells of the rows that could be split.
    pub fn whole_rows(&self) -> impl Iterator<Item = Cells<'_>> {
        (0..self.len())
            .map(|index| self.row(index))
            .filter(|row| row.error.is_none())
            .map(|row| row.cells)
    }

    fn next_cell(&self) -> usize {
        self.rows.last().map_or(0, |row| row.cells.end)
    }
}

pub struct RowSink {
    sender: SyncSender<Message>,
    pub options: Options,
    pub progress: Progress,
    pub logs: bool,
    /// Whether the file holds other tables than the one being read.
    is_among_others: bool,
    /// `None` before the first header.
    batch: Option<Batch>,
}

impl RowSink {
    pub fn new(sender: SyncSender<Message>, options: Options, logs: bool) -> Self {
        Self {
            sender,
            options,
            progress: Progress::default(),
            logs,
            is_among_others: false,
            batch: None,
        }
    }

    /// Reads each of a file's tables that the command can use, or the one that `--table` names.
    /// `read` gets the table's own name, and its name for messages.
    pub fn each_table(
        &mut self,
        file: &str,
        mut tables: Vec<String>,
        mut read: impl FnMut(&mut Self, &str, &str) -> Result<()>,
    ) -> Result<()> {
        let all = tables.join(", ");
        let wanted = self.options.table.clone();
        let is_wanted = |table: &String| {
            let short = table.rsplit('/').next().unwrap_or(table);
            wanted.as_ref().is_some_and(|wanted| {
                [table, short].iter().any(|name| name.eq_ignore_ascii_case(wanted))
            })
        };
        // The wanted table may be further in, as with a database in a zip.
        let has_wanted = tables.iter().any(is_wanted);
        if has_wanted {
            tables.retain(is_wanted);
            self.options.table = None;
        }
        self.is_among_others |= tables.len() > 1;
        let mut passed_over = Vec::new();
        for table in &tables {
            match read(self, table, &format!("{file}:{table}"))
                .map_err(|error| error.downcast::<Unusable>())
            {
                Ok(()) => {}
                Err(Ok(why)) => passed_over.push((table, why)),
                Err(Err(error)) => return Err(error).with_context(|| table.clone()),
            }
        }
        if passed_over.len() == tables.len() {
            let why = match (&wanted, passed_over.first()) {
                (Some(wanted), _) if !has_wanted => {
                    format!("--table {wanted} is not among its tables: {all}")
                }
                (_, Some((first, why))) if tables.len() > 1 => {
                    format!("none of {all} can be used. {first}: {why}")
                }
                (_, Some((only, why))) => format!("{only}: {why}"),
                (_, None) => "it holds no table".to_owned(),
            };
            bail!(Unusable(why));
        }
        self.options.table = wanted;
        for (table, _) in passed_over.iter().filter(|_| self.logs) {
            tracing::info!(
                "{file}: passed over {table}, which holds nothing that this command reads"
            );
        }
        Ok(())
    }

    /// Which of the first rows is the header: the first that names enough, or else the one whose
    /// lack is worth reporting.
    pub fn find_header(
        &self,
        source: &str,
        rows: impl Iterator<Item = Vec<String>>,
    ) -> Option<(usize, Header)> {
        let headers =
            rows.take(MAX_PREAMBLE_ROWS).map(|names| Header::new(source, names, &self.options));
        headers.enumerate().min_by_key(|(_, header)| match header.check(&self.options) {
            Ok(()) => 0,
            Err(_) => usize::MAX - header.recognised(),
        })
    }

    /// Starts a table, or goes on with more columns.
    pub fn start(&mut self, header: Header) -> Result<()> {
        if let Some(wanted) = &self.options.table {
            bail!(Unusable(format!("--table {wanted} does not name it")));
        }
        // JSON is refused a row at a time, unless it is some note that lies beside the data.
        if !header.may_grow
            || (self.is_among_others && header.recognised() < 3)
            || self.options.only_victims
        {
            let usable = header.check(&self.options);
            // A mistake in `--map` explains more than what follows from it.
            let mapped = header.check_map(&self.options);
            match (usable, mapped) {
                (Ok(()), mapped) => mapped?,
                (Err(_), Err(mistake)) => bail!(Unusable(mistake.to_string())),
                (Err(why), Ok(())) => bail!(why),
            }
        }
        self.send(Arc::new(header))
    }

    fn batch(&mut self) -> &mut Batch {
        self.batch.as_mut().expect("cells follow a header")
    }

    pub fn cell(&mut self, text: &str) {
        let batch = self.batch();
        batch.text.push_str(text);
        batch.bounds.push(batch.text.len());
    }

    /// Several cells that stand side by side in `text`.
    pub fn cells(&mut self, text: &str, lengths: impl Iterator<Item = usize>) {
        let batch = self.batch();
        let mut end = batch.text.len();
        batch.text.push_str(text);
        batch.bounds.extend(lengths.map(|length| {
            end += length;
            end
        }));
    }

    pub fn formatted_cell(&mut self, value: impl Display) {
        write!(self.batch().text, "{value}").expect("a string takes any text");
        self.cell("");
    }

    pub fn end_row(&mut self, number: u64, error: Option<ValidationError>) -> Result<()> {
        let batch = self.batch();
        batch.rows.push(Row { number, cells: batch.next_cell()..batch.bounds.len() - 1, error });
        if batch.text.len() < BATCH_BYTES * 7 / 8 && batch.rows.len() < BATCH_ROWS {
            return Ok(());
        }
        let header = batch.header.clone();
        self.send(header)
    }

    pub fn end_row_unless_empty(&mut self, number: u64) -> Result<()> {
        let batch = self.batch();
        let first = batch.next_cell();
        if !batch.text[batch.bounds[first]..].trim_start().is_empty() {
            return self.end_row(number, None);
        }
        batch.text.truncate(batch.bounds[first]);
        batch.bounds.truncate(first + 1);
        Ok(())
    }

    fn send(&mut self, next: Arc<Header>) -> Result<()> {
        let Some(batch) = self.batch.replace(Batch::new(next)) else { return Ok(()) };
        self.sender.send(Ok(Some(batch))).map_err(|_| anyhow!("the rest is not wanted"))
    }

    pub fn finish(self, outcome: Result<()>) {
        // Sending fails only if the reader has stopped early.
        if let Some(batch) = self.batch {
            let _ = self.sender.send(Ok(Some(batch)));
        }
        let _ = self.sender.send(outcome.map(|()| None));
    }
}

/// The share of a file, or of one of its tables, that has been read.
#[derive(Clone, Default)]
pub struct Progress(Arc<AtomicU64>);

impl Progress {
    pub fn set(&self, done: u64, of: u64) {
        self.0.store((done as f64 / of.max(done).max(1) as f64).to_bits(), Relaxed);
    }

    pub fn share(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    pub fn counting<R: Read>(&self, bytes: R, length: u64) -> Counting<R> {
        Counting { bytes, done: 0, length, progress: self.clone() }
    }
}

pub struct Counting<R> {
    bytes: R,
    done: u64,
    length: u64,
    progress: Progress,
}

impl<R: Read> Read for Counting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.bytes.read(buffer)?;
        self.done += read as u64;
        self.progress.set(self.done, self.length);
        Ok(read)
    }
}
