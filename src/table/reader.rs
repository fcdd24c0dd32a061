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

use super::{
    Header, Options, RowFields, dates,
    format::{self, Batch, Cells, Progress, RawRow, RowSink},
};
use crate::event::ValidationError;

const BATCHES_AHEAD: usize = 8;

/// A batch, the end of the file, or why it cannot be read.
pub(super) type Message = Result<Option<Batch>>;

pub struct Reader {
    path: PathBuf,
    options: Options,
    pub(super) rows: Rows,
}

pub struct Line<'a> {
    pub header: &'a Arc<Header>,
    /// The line of a text file, the row of a sheet, or else the row's position; from 1.
    pub number: u64,
    pub cells: Cells<'a>,
    pub record: Result<RowFields<'a>, ValidationError>,
}

impl Reader {
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        let rows = Rows::start(path, options, true).with_context(|| cannot_read(path))?;
        Ok(Self { path: path.to_owned(), options: options.clone(), rows })
    }

    /// A second look at a file that is being read, unless it is a pipe.
    pub fn open_again(path: &Path, options: &Options) -> Option<Self> {
        let rows =
            (path.is_file() || path.is_dir()).then(|| Rows::start(path, options, false))?.ok()?;
        Some(Self { path: path.to_owned(), options: options.clone(), rows })
    }

    /// Of the table that is being read.
    pub fn header(&self) -> &Header {
        &self.rows.batch.header
    }

    /// How much of the file has been read, from 0 to 1.
    pub fn progress(&self) -> f64 {
        self.rows.progress.share()
    }

    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        let Self { path, options, rows } = self;
        let Some(RawRow { header, number, cells, error }) =
            rows.next().with_context(|| cannot_read(path))?
        else {
            return Ok(None);
        };
        let mut record =
            error.map_or_else(|| Ok(RowFields::of(header, cells)), |error| Err(error.clone()));
        if let Ok(record) = &mut record {
            if options.date_order.is_none() && dates::is_ambiguous(record) {
                let order = dates::prove_order(path, options, number);
                options.date_order = Some(order.with_context(|| cannot_read(path))?);
            }
            record.translate(header.layout, options.date_order);
        }
        Ok(Some(Line { header, number, cells, record }))
    }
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

    pub fn next(&mut self) -> Result<Option<RawRow<'_>>> {
        while self.given == self.batch.len() {
            let Some(batches) = self.batches.take() else { return Ok(None) };
            if let Some(batch) = receive(&batches)? {
                self.batch = batch;
                self.given = 0;
                self.batches = Some(batches);
            }
        }
        self.given += 1;
        Ok(Some(self.batch.row(self.given - 1)))
    }
}

fn receive(batches: &Receiver<Message>) -> Message {
    batches.recv().map_err(|_| anyhow!("the file is damaged"))?
}
