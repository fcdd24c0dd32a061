//! All scoreboards of a node, as `statistics.json` holds them.

use std::{collections::BTreeMap, fs, io::ErrorKind, path::Path};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::{Scoreboard, Subject, labelled::LabelledPrediction};
use crate::event::{
    Prediction, Record, RecordKind, Seq, Severity, StoredRecord, labels::complete_prediction,
};

const FORMAT_VERSION: u64 = 1;

/// The last record of each kind that has been counted.
pub type LogPositions = BTreeMap<RecordKind, Seq>;

/// The scoreboards, and how far into which log they have counted.
#[derive(Serialize, Deserialize)]
pub struct Counts {
    format_version: u64,
    #[serde(rename = "log")]
    log_id: String,
    pub reached: LogPositions,
    real: BTreeMap<Subject, Scoreboard>,
    simulated: BTreeMap<Subject, Scoreboard>,
}

/// The one field that the files of all versions have.
#[derive(Deserialize)]
struct Header {
    format_version: u64,
}

impl Counts {
    /// Makes the counts of a log that has not been read yet.
    pub fn new(log_id: &str) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            log_id: log_id.to_owned(),
            reached: LogPositions::new(),
            real: BTreeMap::new(),
            simulated: BTreeMap::new(),
        }
    }

    /// Reads the saved counts of a log. Gives empty ones if the file is missing, is damaged or
    /// belongs to another log, and fails only if it is from a newer Milepost.
    pub fn load(path: &Path, log_id: &str) -> Result<Self> {
        let json = match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self::new(log_id)),
            // A file that cannot be read counts as damaged.
            read => read.unwrap_or_default(),
        };
        if let Ok(header) = serde_json::from_slice::<Header>(&json) {
            ensure!(
                header.format_version <= FORMAT_VERSION,
                "{} is from a newer Milepost: upgrade Milepost",
                path.display()
            );
        }
        match serde_json::from_slice::<Self>(&json) {
            Ok(counts) if counts.log_id == log_id => Ok(counts),
            _ => {
                tracing::warn!(
                    "{} is damaged or belongs to another store, so accuracy is counted again from \
                     the stored records",
                    path.display()
                );
                Ok(Self::new(log_id))
            }
        }
    }

    /// Gives a subject's scoreboard. Simulated records have their own.
    pub fn scoreboard(&mut self, subject: Subject, simulated: bool) -> &mut Scoreboard {
        let scoreboards = if simulated { &mut self.simulated } else { &mut self.real };
        scoreboards.entry(subject).or_insert_with(|| Scoreboard::new(subject))
    }

    /// The last record of a kind that has been counted.
    pub fn position(&self, kind: RecordKind) -> Seq {
        self.reached.get(&kind).copied().unwrap_or_default()
    }

    /// Takes back the labels of a prediction that a later revision has replaced.
    pub fn remove(&mut self, stored: &StoredRecord, revision: &Prediction) {
        for (subject, scale) in Subject::OF_INCIDENTS {
            if let Some((prediction, label)) =
                stored.record.as_prediction().zip(revision.labels(scale)[1])
                && let Some(labelled) =
                    LabelledPrediction::of_incident(stored.seq, prediction, label)
            {
                self.scoreboard(subject, prediction.simulated).remove(&labelled);
            }
        }
    }

    /// Counts a record, if it tells the truth about a prediction.
    pub fn add(&mut self, stored: &StoredRecord) {
        match &stored.record {
            Record::Prediction(_) | Record::PartialPrediction(_) => {
                let labels = stored
                    .record
                    .meta()
                    .map(|meta| [meta.severity, meta.injury])
                    .unwrap_or_default();
                for ((subject, _), label) in Subject::OF_INCIDENTS.into_iter().zip(labels) {
                    self.relabel(subject, stored, [label, None]);
                }
            }
            Record::Outcome(outcome) => {
                for (subject, scale) in Subject::OF_INCIDENTS {
                    self.relabel(subject, &outcome.prediction, outcome.labels(scale));
                }
            }
            Record::Rain(estimate) => {
                if let Some(labelled) = LabelledPrediction::of_rain(stored.seq, estimate) {
                    self.scoreboard(Subject::Rain, estimate.simulated).add(&labelled);
                }
            }
            Record::Rejection(_) | Record::Item(_) | Record::Alert(_) => {}
        }
    }

    /// Counts a prediction with its label, in place of the label that it had before.
    fn relabel(
        &mut self,
        subject: Subject,
        stored: &StoredRecord,
        [label, replaced]: [Option<Severity>; 2],
    ) {
        // An outcome that only ends its incident changes no count.
        if label == replaced {
            return;
        }
        let Some(prediction) = complete_prediction(stored) else { return };
        let with_label = |label: Option<Severity>| {
            LabelledPrediction::of_incident(stored.seq, prediction, label?)
        };
        if let Some(earlier) = with_label(replaced) {
            self.scoreboard(subject, prediction.simulated).remove(&earlier);
        }
        if let Some(labelled) = with_label(label) {
            self.scoreboard(subject, prediction.simulated).add(&labelled);
        }
    }
}
