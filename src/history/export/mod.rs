//! Writes history, or a node's predictions, for other tools.

mod delimited;
mod s3;

use std::{
    collections::BTreeMap,
    fs::Permissions,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use arrow_array::{ArrayRef, RecordBatch, StringArray};

use super::{
    Dataset, Selection, codes, columns,
    dataset::{ACCIDENTS, VICTIMS},
    files::{self, ParquetFile, ParquetWriter},
    live,
    scale::Scale,
};
use crate::{
    event::RecordSource,
    table::{CATEGORIES, COUNTS},
};
use delimited::CsvWriter;
use s3::Bucket;

pub enum Content<'a> {
    Accidents(&'a Dataset),
    Victims(&'a Dataset),
    /// The labelled incidents of a node.
    Live(&'a dyn RecordSource),
    Predictions(&'a dyn RecordSource),
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Csv,
    Parquet,
}

impl Format {
    pub fn of(name: &str) -> Result<Self> {
        match name.rsplit_once('.').map(|(_, ending)| ending.to_ascii_lowercase()).as_deref() {
            Some("csv") => Ok(Self::Csv),
            Some("parquet") => Ok(Self::Parquet),
            _ => bail!("{name} does not end in .csv or .parquet: name it so, or pass --format"),
        }
    }
}

/// Returns the number of rows. What was at `out` stays until the new file is whole.
pub fn export(content: &Content, selection: &Selection, out: &str, format: Format) -> Result<u64> {
    let bucket = out.contains("://").then(|| Bucket::open(out)).transpose()?;
    let folder = match (&bucket, Path::new(out).parent()) {
        (None, Some(folder)) => Path::new(".").join(folder),
        _ => std::env::temp_dir(),
    };
    let draft = tempfile::Builder::new()
        .prefix(".export-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(&folder);
    let draft = draft.with_context(|| format!("cannot write to {}", folder.display()))?;
    let rows = write(content, selection, draft.path(), format)?;
    match bucket {
        Some(bucket) => bucket.upload(draft.path()),
        None => draft.persist(out).map(drop).map_err(|failure| failure.error.into()),
    }
    .with_context(|| format!("cannot write {out}"))?;
    Ok(rows)
}

enum Output {
    Csv(Box<CsvWriter>),
    Parquet(ParquetWriter),
}

fn write(content: &Content, selection: &Selection, path: &Path, format: Format) -> Result<u64> {
    let scale = match content {
        Content::Accidents(dataset) | Content::Victims(dataset) => dataset.scale,
        Content::Live(_) | Content::Predictions(_) => Scale::Delay,
    };
    let filter = selection.filter(scale)?;
    let (mut sieve, mut output, mut rows) = (filter.sieve(), None, 0);
    let mut add = |batch: RecordBatch| {
        let batch = sieve.sift(&batch)?;
        rows += batch.num_rows() as u64;
        let output = match (&mut output, format) {
            (Some(output), _) => output,
            (none, Format::Csv) => {
                none.insert(Output::Csv(Box::new(CsvWriter::create(path, &batch.schema())?)))
            }
            (none, Format::Parquet) => {
                none.insert(Output::Parquet(ParquetWriter::create(path, batch.schema())?))
            }
        };
        match output {
            Output::Csv(file) => file.write(&batch),
            Output::Parquet(file) => file.write(batch),
        }
    };
    match content {
        Content::Accidents(dataset) => accidents(dataset, &mut add)?,
        Content::Victims(dataset) => victims(dataset, &mut add)?,
        Content::Live(predictions) => {
            live::labelled(*predictions, |batch| add(without(&batch, &details())))?
        }
        Content::Predictions(predictions) => live::all(*predictions, &mut add)?,
    }
    match output.context("there is nothing to export")? {
        Output::Csv(file) => file.finish()?,
        Output::Parquet(mut file) => file.finish()?,
    }
    Ok(rows)
}

/// The columns that only collisions on the injury scale are expected to fill.
fn details() -> Vec<&'static str> {
    [&CATEGORIES[..], &COUNTS].concat()
}

fn without(batch: &RecordBatch, names: &[&str]) -> RecordBatch {
    columns::batch(columns::parts(batch).filter(|(name, _)| !names.contains(&name.as_str())))
}

fn accidents(dataset: &Dataset, add: &mut dyn FnMut(RecordBatch) -> Result<()>) -> Result<()> {
    let mut unused = if dataset.scale == Scale::Delay { details() } else { Vec::new() };
    for path in dataset.accident_files() {
        let file = ParquetFile::open(&path)?;
        unused.retain(|column| !file.groups().any(|group| file.has_values(group, column)));
    }
    for import in dataset.imports.iter().filter(|import| import.label.accidents > 0) {
        read_marked(import.folder.join(ACCIDENTS), &import.label.fences, &mut |batch| {
            add(without(&batch, &unused))
        })?;
    }
    Ok(())
}

fn victims(dataset: &Dataset, add: &mut dyn FnMut(RecordBatch) -> Result<()>) -> Result<()> {
    let mut filled = dataset.imports.iter().filter(|import| import.label.victims > 0);
    filled
        .try_for_each(|import| read_marked(import.folder.join(VICTIMS), &import.label.fences, add))
}

/// Adds a column that names the row's values that were outliers in its import.
fn read_marked(
    path: PathBuf,
    fences: &BTreeMap<String, [f64; 2]>,
    add: &mut dyn FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    files::read_all(&[path], &[], |batch| {
        let (mut marks, mut numbers) = (vec![Vec::new(); batch.num_rows()], Vec::new());
        for (name, [low, high]) in fences {
            let Some(column) = batch.column_by_name(name) else { continue };
            codes::numbers(column, &mut numbers)?;
            let outside = marks
                .iter_mut()
                .zip(&numbers)
                .filter(|(_, number)| *number < low || *number > high);
            outside.for_each(|(marks, _)| marks.push(name.as_str()));
        }
        let marks: StringArray =
            marks.iter().map(|names| (!names.is_empty()).then(|| names.join(" "))).collect();
        add(columns::batch(
            columns::parts(&batch).chain([("outliers".to_owned(), Arc::new(marks) as ArrayRef)]),
        ))
    })
}
