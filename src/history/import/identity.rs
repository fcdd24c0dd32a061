//! Ids for rows that have none. An id comes from the row's content, and from how often its table
//! has had that content: so equal rows of one file all count, and a second import adds none.
//!
//! What goes into an id is part of the stored format.

use foldhash::HashMap;
use twox_hash::XxHash3_128;

use crate::history::{accident::Accident, victim::Victim};

/// Spreadsheets strip the leading zeros of a case id.
pub fn without_leading_zeros(case_id: &str) -> &str {
    case_id.trim_start_matches('0')
}

pub fn hash(text: &str) -> u64 {
    XxHash3_128::oneshot(text.as_bytes()) as u64
}

/// How often one table has had each content.
#[derive(Default)]
pub struct IdGenerator(HashMap<u64, u32>);

impl IdGenerator {
    fn count(&mut self, content: u64) -> u32 {
        *self.0.entry(content).and_modify(|count| *count += 1).or_insert(1)
    }

    fn id(&mut self, content: &str) -> String {
        let content = hash(content);
        format!("row-{content:016x}-{}", self.count(content))
    }

    /// A time and a place tell an accident apart in any format. Without them, it takes every cell.
    pub fn assign_accident_id<'a>(
        &mut self,
        accident: &mut Accident,
        is_mapped: bool,
        cells: impl Iterator<Item = &'a str>,
    ) {
        if accident.incident.id.is_some() {
            return;
        }
        let when = &accident.when;
        let time = match (when.timestamp, when.year.filter(|_| is_mapped)) {
            (Some(time), _) => Some(format!("{time:.0}")),
            (None, Some(year)) => {
                let [month, day, hour] =
                    [when.month, when.day_of_week, when.hour].map(|it| it.map_or(-1, i16::from));
                Some(format!("{year} {month} {day} {hour}"))
            }
            (None, None) => None,
        };
        let content = match time.zip(accident.incident.position) {
            Some((time, place)) => {
                let level = accident.level.map(|level| level.to_string()).unwrap_or_default();
                format!("{time} {:.5} {:.5} {level}", place.latitude(), place.longitude())
            }
            None => cells.map(str::trim).collect::<Vec<_>>().join("\t"),
        };
        accident.incident.id = Some(self.id(&content));
    }

    /// False if the table has had this very victim, under the same number.
    pub fn assign_victim_id(&mut self, victim: &mut Victim) -> bool {
        let Victim { case_id, party, role, sex, age, injury, .. } = &*victim;
        let [party, age] = [party, age].map(|number| number.unwrap_or(-1));
        let [role, sex, injury] =
            [role.as_deref(), sex.as_deref(), *injury].map(Option::unwrap_or_default);
        let content =
            format!("{} {party} {role} {sex} {age} {injury}", without_leading_zeros(case_id));
        if victim
            .number
            .as_ref()
            .is_some_and(|number| self.count(hash(&format!("{content} {number}"))) > 1)
        {
            return false;
        }
        victim.id = victim.id.take().or_else(|| Some(self.id(&content)));
        true
    }
}
