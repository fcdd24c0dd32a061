//! Notices a table of which so much is lost that it must have been misread.

use foldhash::HashMap;

use super::stats::RowOutcome;
use crate::{
    event::{ValidationError, ValidationKind},
    mapping::injury,
};

/// A severity that cannot be read and comes this often is a code, and no slip.
const REPEATS_OF_A_CODE: u32 = 3;
const MAX_SEVERITIES: usize = 1000;

/// How often something has happened, and the first case.
#[derive(Default)]
struct Cases {
    count: u64,
    first: String,
}

impl Cases {
    fn add(&mut self, line: u64, error: &ValidationError) {
        if self.count == 0 {
            self.first = format!("line {line}: {error}");
        }
        self.count += 1;
    }
}

/// What one table has lost.
#[derive(Default)]
pub struct Losses {
    rows: u64,
    rejected: Cases,
    times: Cases,
    positions: Cases,
    joins: Cases,
    /// How often each reason for an unread severity has been given.
    severities: HashMap<String, u32>,
    lost_level: Option<String>,
}

impl Losses {
    /// Counts a row. `is_on_trust` says whether the table's severities are taken on trust.
    pub fn add(&mut self, line: u64, outcome: &RowOutcome, is_on_trust: bool) {
        self.rows += 1;

        match outcome {
            RowOutcome::Duplicate => {}
            RowOutcome::Rejected(error) => {
                self.rejected.add(line, error);
                if error.field == "severity" && is_on_trust {
                    self.add_severity(line, error);
                }
            }
            RowOutcome::Imported(notes) => notes.iter().for_each(|note| self.add_note(line, note)),
        }
    }

    fn add_note(&mut self, line: u64, note: &ValidationError) {
        match (note.field, note.kind) {
            (_, ValidationKind::Filled | ValidationKind::Changed) => {}
            ("time" | "hour", _) => self.times.add(line, note),
            ("latitude" | "longitude", _) => self.positions.add(line, note),
            ("join", _) => self.joins.add(line, note),
            ("severity" | "victim_degree_of_injury", _) => self.add_severity(line, note),
            _ => {}
        }
    }

    fn add_severity(&mut self, line: u64, error: &ValidationError) {
        if self.lost_level.is_some() || self.severities.len() == MAX_SEVERITIES {
            return;
        }
        let repeats = self.severities.entry(error.reason.clone()).or_default();
        *repeats += 1;
        // The worst level is the rarest, so one case of it is enough.
        let quoted = error.reason.split('"').nth(1).unwrap_or_default();
        if *repeats == REPEATS_OF_A_CODE || injury::is_about_injury(quoted) {
            self.lost_level = Some(format!("line {line}: {error}"));
        }
    }

    /// Says why the table should not be imported, if there is a reason. Unread positions are one only
    /// with `lost_positions`.
    pub fn objection(&self, lost_positions: bool) -> Option<String> {
        let of_most = [
            (&self.rejected, true, "were rejected"),
            (&self.times, true, "have a time that cannot be read"),
            (&self.positions, lost_positions, "have a position that cannot be read"),
            (&self.joins, true, "have no row in the joined file"),
        ];
        let found =
            of_most.iter().find(|(cases, counts, _)| *counts && cases.count * 2 > self.rows);
        let of_most = found.map(|(Cases { count, first }, _, what)| {
            format!("{count} of its {} rows {what}, such as {first}", self.rows)
        });
        of_most.or_else(|| {
            Some(format!(
                "a level of its severity is not understood, as on {}",
                self.lost_level.as_ref()?
            ))
        })
    }
}
