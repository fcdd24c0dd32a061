//! What providers have said lately, by area.

use std::{collections::HashMap, time::Duration};

use jiff::Timestamp;

use super::Conditions;
use crate::event::Position;

const TIME_TO_LIVE: Duration = Duration::from_secs(5 * 60);
/// A configured site is fetched again at this age, so that it is never missing.
const REFRESH_AFTER: Duration = Duration::from_secs(4 * 60);
const MAX_AREAS: usize = 4096;
/// About 11 km from south to north.
const AREAS_PER_DEGREE: f64 = 10.0;

/// A cell of the grid by which providers are asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Area {
    row: i16,
    column: i16,
}

impl Area {
    /// Gives the area that holds a position.
    pub fn of(position: Position) -> Self {
        let step = |degrees: f64| (degrees * AREAS_PER_DEGREE).round() as i16;
        Self { row: step(position.latitude()), column: step(position.longitude()) }
    }

    /// Writes the latitude and the longitude of the centre. A provider learns these, and not where an
    /// event was.
    pub fn centre(self) -> [String; 2] {
        [self.row, self.column].map(|step| (f64::from(step) / AREAS_PER_DEGREE).to_string())
    }
}

/// The providers' latest answer for each area. When it is full, the oldest answer makes room.
#[derive(Default)]
pub struct Cache(HashMap<Area, Answer>);

struct Answer {
    fetched_at: Timestamp,
    /// `None` if no provider covers the area. That is kept too, so that none is asked again.
    conditions: Option<Conditions>,
}

impl Cache {
    /// Gives the answer for an area, unless it has expired. `Some(None)` says that no provider
    /// covers the area.
    pub fn get(&self, area: Area, now: Timestamp) -> Option<Option<&Conditions>> {
        self.younger_than(TIME_TO_LIVE, area, now).map(|answer| answer.conditions.as_ref())
    }

    /// Whether the area has no answer, or one that will soon expire.
    pub fn needs_refresh(&self, area: Area, now: Timestamp) -> bool {
        self.younger_than(REFRESH_AFTER, area, now).is_none()
    }

    /// Keeps an answer. `None` says that no provider covers the area.
    pub fn put(&mut self, area: Area, conditions: Option<Conditions>, now: Timestamp) {
        self.0.insert(area, Answer { fetched_at: now, conditions });
        if self.0.len() > MAX_AREAS
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, answer)| answer.fetched_at)
        {
            self.0.remove(&oldest);
        }
    }

    fn younger_than(&self, age: Duration, area: Area, now: Timestamp) -> Option<&Answer> {
        self.0
            .get(&area)
            .filter(|answer| now.duration_since(answer.fetched_at).unsigned_abs() < age)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_area_needs_a_refresh_at_four_minutes_expires_at_five_and_the_oldest_makes_room() {
        let mut cache = Cache::default();
        let at = |second| Timestamp::from_second(second).unwrap();
        let area = Area { row: 0, column: 0 };
        cache.put(area, None, at(0));
        let state = |cache: &Cache, second| {
            (cache.get(area, at(second)).is_some(), cache.needs_refresh(area, at(second)))
        };
        assert_eq!(
            [239, 240, 300].map(|second| state(&cache, second)),
            [(true, false), (true, true), (false, true)]
        );
        for column in 1..=MAX_AREAS as i16 {
            cache.put(Area { row: 1, column }, None, at(1));
        }
        assert_eq!((cache.0.len(), state(&cache, 2).0), (MAX_AREAS, false));
    }
}
