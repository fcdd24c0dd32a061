//! Writes history, or a node's predictions, for other tools.

mod delimited;
mod s3;

use std::{
    collections::BTreeMap,
    fs::File,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use arrow_array::{ArrayRef, RecordBatch, StringArray};

use super::{
    Dataset, Selection, codes, columns,
    dataset::{ACCIDENTS, VICTIMS},
    files::{self, ParquetFile, ParquetWriter},
    live::{self, LIVE_SCALE},
};
use crate::{
    atomic_file,
    event::{RecordSource, Scale},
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

/// The file formats of an export.
#[derive(Clone, Copy, PartialEq, strum::IntoStaticStr, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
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
    let path = Path::new(out);
    if !out.contains("://") {
        return atomic_file::write(path, |file| write(content, selection, file, path, format));
    }
    let bucket = Bucket::open(out)?;
    let folder = std::env::temp_dir();
    let file = tempfile::tempfile_in(&folder)
        .with_context(|| format!("cannot write to {}", folder.display()))?;
    let rows = write(content, selection, &file, path, format)?;
    bucket.upload(file).with_context(|| format!("cannot write {out}"))?;
    Ok(rows)
}

enum Output {
    Csv(Box<CsvWriter>),
    Parquet(ParquetWriter),
}

/// Writes the rows into `file`, which `path` names in errors.
fn write(
    content: &Content,
    selection: &Selection,
    file: &File,
    path: &Path,
    format: Format,
) -> Result<u64> {
    let scale = match content {
        Content::Accidents(dataset) | Content::Victims(dataset) => dataset.scale,
        Content::Live(_) | Content::Predictions(_) => LIVE_SCALE,
    };
    let filter = selection.filter(scale)?;
    let mut row_filter = filter.row_filter();
    let mut output = None;
    let mut rows = 0;
    let mut add = |batch: RecordBatch| {
        let batch = row_filter.apply(&batch)?;
        rows += batch.num_rows() as u64;
        let output = match (&mut output, format) {
            (Some(output), _) => output,
            (none, Format::Csv) => none
                .insert(Output::Csv(Box::new(CsvWriter::new(file.try_clone()?, &batch.schema())?))),
            (none, Format::Parquet) => none.insert(Output::Parquet(ParquetWriter::new(
                file.try_clone()?,
                path,
                batch.schema(),
            )?)),
        };
        match output {
            Output::Csv(file) => file.write(&batch),
            Output::Parquet(file) => file.write(batch),
        }
    };
    match content {
        Content::Accidents(dataset) => accidents(dataset, &mut add)?,
        Content::Victims(dataset) => victims(dataset, &mut add)?,
        Content::Live(predictions) => live::labelled(*predictions, |batch| {
            add(without(&batch, &[details(), columns::later_columns().collect()].concat()))
        })?,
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
    unused.extend(columns::later_columns());
    for path in dataset.accident_files() {
        let file = ParquetFile::open(&path)?;
        unused.retain(|column| !file.groups().any(|group| file.has_values(group, column)));
    }
    for import in dataset.imports.iter().filter(|import| import.manifest.accidents > 0) {
        read_with_outliers(import.folder.join(ACCIDENTS), &import.manifest.fences, &mut |batch| {
            add(without(&batch, &unused))
        })?;
    }
    Ok(())
}

fn victims(dataset: &Dataset, add: &mut dyn FnMut(RecordBatch) -> Result<()>) -> Result<()> {
    let mut filled = dataset.imports.iter().filter(|import| import.manifest.victims > 0);
    filled.try_for_each(|import| {
        read_with_outliers(import.folder.join(VICTIMS), &import.manifest.fences, add)
    })
}

/// Gives the accidents of an older file the columns that later ones have.
fn with_later_columns(batch: RecordBatch) -> RecordBatch {
    if batch.column_by_name("case_id").is_some() {
        return batch;
    }
    let newest = columns::accidents(&[], Scale::Delay);
    let missing = columns::parts(&newest)
        .filter(|(name, _)| batch.column_by_name(name).is_none())
        .map(|(name, empty)| {
            (name, arrow_array::new_null_array(empty.data_type(), batch.num_rows()))
        });
    columns::batch(columns::parts(&batch).chain(missing))
}

/// Adds a column that names the row's values that were outliers in its import.
fn read_with_outliers(
    path: PathBuf,
    fences: &BTreeMap<String, [f64; 2]>,
    add: &mut dyn FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    files::read_all(&[path], &[], |batch| {
        let batch = with_later_columns(batch);
        let mut outlier_names = vec![Vec::new(); batch.num_rows()];
        let mut numbers = Vec::new();
        for (name, [low, high]) in fences {
            let Some(column) = batch.column_by_name(name) else { continue };
            codes::numbers(column, &mut numbers)?;
            for (names, number) in outlier_names.iter_mut().zip(&numbers) {
                if number < low || number > high {
                    names.push(name.as_str());
                }
            }
        }
        let outlier_names: StringArray = outlier_names
            .iter()
            .map(|names| (!names.is_empty()).then(|| names.join(" ")))
            .collect();
        add(columns::batch(
            columns::parts(&batch)
                .chain([("outliers".to_owned(), Arc::new(outlier_names) as ArrayRef)]),
        ))
    })
}
