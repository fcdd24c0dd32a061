//! A station's observations as a time series, for training and evaluation.

use anyhow::{Context, Result};
use jiff::{Timestamp, civil::Date};

use super::Moment;
use crate::event::{Observation, ReportedTime};

/// One station's observations, in order of time.
pub struct Series {
    pub rows: Vec<Row>,
}

/// An observation with its time.
pub struct Row {
    /// See [`Moment::second`].
    second: i64,
    pub moment: Moment,
    pub observation: Observation,
}

impl Row {
    /// The date at the station.
    pub fn date(&self) -> Option<Date> {
        self.moment.clock.map(|clock| clock.date())
    }
}

impl Series {
    /// Sorts observations by time. If several have the same time, only the first is kept.
    pub fn of(observations: Vec<Observation>) -> Result<Self> {
        let mut rows = Vec::with_capacity(observations.len());
        for observation in observations {
            let moment = Moment::of(&observation, Timestamp::UNIX_EPOCH);
            let second = moment
                .second()
                .filter(|_| !matches!(observation.time, ReportedTime::Parts { .. }))
                .context("a row has no timestamp, and the order of time is needed")?;
            rows.push(Row { second, moment, observation });
        }
        rows.sort_by_key(|row| row.second);
        rows.dedup_by_key(|row| row.second);
        Ok(Self { rows })
    }

    /// The median number of seconds between two observations.
    pub(super) fn step(&self) -> Option<i64> {
        let mut gaps: Vec<i64> =
            self.rows.windows(2).map(|pair| pair[1].second - pair[0].second).collect();
        gaps.sort_unstable();
        gaps.get(gaps.len() / 2).copied()
    }

    /// Whether it rained one step after this row. `None` if no observation is within half a step
    /// of that time.
    pub fn next_rain(&self, row: usize, step: i64) -> Option<bool> {
        let due = self.rows[row].second + step;
        let near = self.rows[row + 1..].iter().take_while(|later| later.second < due + step);
        let nearest = near.min_by_key(|later| (later.second - due).abs())?;
        nearest.observation.raining.filter(|_| 2 * (nearest.second - due).abs() < step)
    }
}
