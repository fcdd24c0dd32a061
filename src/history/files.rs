//! Reading and writing our own Parquet files.

use std::{
    fs::File,
    ops::{Range, RangeInclusive},
    path::{Path, PathBuf},
    sync::{
        Arc,
        mpsc::{SyncSender, sync_channel},
    },
    thread::{self, JoinHandle},
};

use anyhow::{Context, Result, anyhow};
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use parquet::{
    arrow::{
        ArrowWriter, ProjectionMask,
        arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder},
    },
    basic::Compression,
    file::{
        properties::{EnabledStatistics, WriterProperties},
        statistics::Statistics,
    },
};

use super::columns::later_columns;

pub const BATCH_ROWS: usize = 8192;
/// The unit of work of an analysis, and what a writer holds in memory.
const GROUP_ROWS: usize = 256 * 1024;
/// Their values hardly repeat.
const WITHOUT_DICTIONARY: [&str; 6] =
    ["id", "victim_id", "case_id", "timestamp", "latitude", "longitude"];

/// Encodes on a thread of its own.
pub struct ParquetWriter {
    path: PathBuf,
    /// `None` once it has ended.
    running: Option<EncoderThread>,
    pub rows: u64,
}

struct EncoderThread {
    batches: SyncSender<RecordBatch>,
    thread: JoinHandle<Result<()>>,
}

impl ParquetWriter {
    /// Creates the file at `path`, and starts to write it.
    pub fn create(path: &Path, schema: SchemaRef) -> Result<Self> {
        Self::new(File::create(path).with_context(|| cannot_write(path))?, path, schema)
    }

    /// Starts to write into an open file. `path` names it in errors.
    pub fn new(file: File, path: &Path, schema: SchemaRef) -> Result<Self> {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_data_page_row_count_limit(GROUP_ROWS / 4)
            .set_max_row_group_row_count(Some(GROUP_ROWS));
        let properties = WITHOUT_DICTIONARY.into_iter().fold(properties, |properties, name| {
            properties.set_column_dictionary_enabled(name.into(), false)
        });

        let mut writer = ArrowWriter::try_new(file, schema, Some(properties.build()))?;
        let (batches, queue) = sync_channel(2);
        let thread = thread::spawn(move || {
            queue.iter().try_for_each(|batch| writer.write(&batch))?;
            Ok(writer.into_inner()?.sync_all()?)
        });
        Ok(Self {
            path: path.to_owned(),
            running: Some(EncoderThread { batches, thread }),
            rows: 0,
        })
    }

    pub fn write(&mut self, batch: RecordBatch) -> Result<()> {
        self.rows += batch.num_rows() as u64;
        let is_taken =
            self.running.as_ref().is_some_and(|running| running.batches.send(batch).is_ok());
        if is_taken { Ok(()) } else { self.finish() }
    }

    /// The file is on the disk when this returns.
    pub fn finish(&mut self) -> Result<()> {
        let EncoderThread { batches, thread } =
            self.running.take().with_context(|| cannot_write(&self.path))?;
        drop(batches);
        thread
            .join()
            .unwrap_or_else(|_| Err(anyhow!("the encoder failed")))
            .with_context(|| cannot_write(&self.path))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

pub struct ParquetFile {
    path: PathBuf,
    metadata: ArrowReaderMetadata,
}

impl ParquetFile {
    pub fn open(path: &Path) -> Result<Self> {
        let load = || {
            anyhow::Ok(ArrowReaderMetadata::load(&File::open(path)?, ArrowReaderOptions::new())?)
        };
        Ok(Self { metadata: load().with_context(|| cannot_read(path))?, path: path.to_owned() })
    }

    /// Text then comes as numbers into a dictionary, as it is stored, which is faster to group by.
    pub fn with_dictionaries(self) -> Result<Self> {
        let coded = |field: &Arc<Field>| match field.data_type() {
            DataType::Utf8 => {
                Field::new_dictionary(field.name(), DataType::Int32, DataType::Utf8, true)
            }
            _ => Field::clone(field),
        };
        let schema =
            Schema::new(self.metadata.schema().fields().iter().map(coded).collect::<Vec<_>>());
        let options = ArrowReaderOptions::new().with_schema(schema.into());
        let metadata = ArrowReaderMetadata::try_new(self.metadata.metadata().clone(), options);
        Ok(Self { metadata: metadata.with_context(|| cannot_read(&self.path))?, ..self })
    }

    pub fn groups(&self) -> Range<usize> {
        0..self.metadata.metadata().num_row_groups()
    }

    fn statistics(&self, group: usize, column: &str) -> Option<&Statistics> {
        let column = self.metadata.schema().index_of(column).ok()?;
        self.metadata.metadata().row_group(group).columns().get(column)?.statistics()
    }

    pub fn has_values(&self, group: usize, column: &str) -> bool {
        let rows = self.metadata.metadata().row_group(group).num_rows().unsigned_abs();
        self.metadata.schema().index_of(column).is_ok()
            && self.statistics(group, column).and_then(Statistics::null_count_opt) != Some(rows)
    }

    /// The least and the greatest of a column of whole numbers or dates.
    pub fn range(&self, group: usize, column: &str) -> Option<RangeInclusive<i32>> {
        let Statistics::Int32(statistics) = self.statistics(group, column)? else { return None };
        Some(*statistics.min_opt()?..=*statistics.max_opt()?)
    }

    /// With no `columns`, all of them.
    pub fn read_group(
        &self,
        group: usize,
        columns: &[&str],
        mut visit: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let start = || {
            let schema = self.metadata.schema();
            let is_wanted = |name: &&&str| {
                !later_columns().any(|later| later == **name) || schema.index_of(name).is_ok()
            };
            let indices = columns.iter().filter(is_wanted).map(|name| schema.index_of(name));
            let mask = match columns {
                [] => ProjectionMask::all(),
                _ => ProjectionMask::roots(
                    self.metadata.parquet_schema(),
                    indices.collect::<Result<Vec<_>, _>>()?,
                ),
            };
            let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(
                File::open(&self.path)?,
                self.metadata.clone(),
            );
            anyhow::Ok(
                reader
                    .with_row_groups(vec![group])
                    .with_projection(mask)
                    .with_batch_size(BATCH_ROWS)
                    .build()?,
            )
        };
        for batch in start().with_context(|| cannot_read(&self.path))? {
            visit(batch.with_context(|| cannot_read(&self.path))?)?;
        }
        Ok(())
    }
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}: restore it, or remove its folder and import again", path.display())
}

/// Reads the files from start to end. With no `columns`, all of them.
pub fn read_all(
    paths: &[PathBuf],
    columns: &[&str],
    mut visit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    for path in paths {
        let file = ParquetFile::open(path)?;
        file.groups().try_for_each(|group| file.read_group(group, columns, &mut visit))?;
    }
    Ok(())
}

pub fn column<'a>(batch: &'a RecordBatch, name: &str) -> Result<&'a ArrayRef> {
    batch.column_by_name(name).with_context(|| format!("a file of history has no column {name}"))
}

pub fn typed<'a, A: Array + 'static>(batch: &'a RecordBatch, name: &str) -> Result<&'a A> {
    let typed = column(batch, name)?.as_any().downcast_ref();
    typed.with_context(|| format!("in a file of history, the column {name} has another type"))
}
