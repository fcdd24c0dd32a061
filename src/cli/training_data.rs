//! The labelled incidents that a command trains on.

use std::path::PathBuf;

use anyhow::Result;

use super::{
    input::{DatasetArg, FileArgs, LabelledRow},
    records::RecordSourceArgs,
};
use crate::{
    event::{Incident, labels},
    model::train::examples::Example,
    table::{Deduplicator, Fingerprint},
};

/// Labelled incidents, from files or from a node.
#[derive(clap::Args)]
pub struct TrainingData {
    /// CSV, JSON, Parquet, xlsx or SQLite, with a severity column
    #[arg(value_name = "FILE", num_args = 1.., required_unless_present_any = ["live", "from", "dataset"])]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    dataset: DatasetArg,
    /// Take the labelled incidents of the node in --data-dir too, with --scale injury for their injuries; --from implies it
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    node: RecordSourceArgs,
    #[command(flatten)]
    pub input: FileArgs,
}

/// The examples that were read, and the numbers of rows that were left out.
#[derive(Default)]
pub struct Labelled {
    pub examples: Vec<Example>,
    pub duplicates: u64,
    pub skipped: u64,
}

impl TrainingData {
    pub fn read(&self) -> Result<Labelled> {
        self.read_with(|_| {})
    }

    /// Reads the examples, and calls `inspect` with each incident that becomes one.
    pub fn read_with(&self, mut inspect: impl FnMut(&Incident)) -> Result<Labelled> {
        let mut all = Labelled::default();
        let mut seen = Deduplicator::default();
        let mut skipped = 0;
        let mut take = |LabelledRow { incident, label, month }| {
            let place = Fingerprint::of_position(incident.position);
            if incident.id.as_ref().is_none_or(|id| seen.is_new(id, place)) {
                inspect(&incident);
                all.examples.push(Example::new(incident, label, month));
            } else {
                all.duplicates += 1;
            }
        };
        // First, as a node's label may correct a file's.
        if self.live || self.node.from.is_some() {
            labels::labelled(
                &*self.node.open()?,
                self.input.scale().unwrap_or_default(),
                |incident, label| {
                    take(LabelledRow { incident, label: label.as_class(), month: None });
                    Ok(())
                },
            )?;
        }
        for path in self.files.iter().chain(&self.dataset.files(&self.node.folder.data_dir)?) {
            tracing::info!("Reading {}", path.display());
            skipped += self.input.labelled(path, None, &mut take)?;
        }
        Ok(Labelled { skipped, ..all })
    }
}
