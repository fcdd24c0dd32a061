//! What providers have said lately, by area.

use std::{collections::HashMap, time::Duration};

use super::provider::Report;
use crate::{event::Position, runtime::Now};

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

/// What the providers have said about an area.
pub struct Answer {
    pub fetched: Now,
    /// `None` if no provider covers the area. That is kept too, so that none is asked again.
    pub report: Option<Report>,
}

impl Cache {
    /// Gives the answer for an area, unless it has expired.
    pub fn get(&self, area: Area, now: Now) -> Option<&Answer> {
        self.younger_than(TIME_TO_LIVE, area, now)
    }

    /// Whether the area has no answer, or one that will soon expire.
    pub fn needs_refresh(&self, area: Area, now: Now) -> bool {
        self.younger_than(REFRESH_AFTER, area, now).is_none()
    }

    /// Keeps an answer. `None` says that no provider covers the area.
    pub fn put(&mut self, area: Area, report: Option<Report>, now: Now) {
        self.0.insert(area, Answer { fetched: now, report });
        if self.0.len() > MAX_AREAS
            && let Some((&oldest, _)) =
                self.0.iter().min_by_key(|(_, answer)| answer.fetched.steady)
        {
            self.0.remove(&oldest);
        }
    }

    fn younger_than(&self, age: Duration, area: Area, now: Now) -> Option<&Answer> {
        let answer = self.0.get(&area)?;
        (now.steady.duration_since(answer.fetched.steady).unsigned_abs() < age).then_some(answer)
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;
    use crate::{runtime::Clock, testing::start};

    const AREA: Area = Area { row: 0, column: 0 };

    fn at(second: u64) -> Now {
        let clock = Clock::manual(start());
        clock.advance(Duration::from_secs(second));
        clock.now()
    }

    #[test]
    fn an_area_needs_a_refresh_at_four_minutes_expires_at_five_and_the_oldest_makes_room() {
        let mut cache = Cache::default();
        cache.put(AREA, None, at(0));
        let state = |cache: &Cache, second| {
            (cache.get(AREA, at(second)).is_some(), cache.needs_refresh(AREA, at(second)))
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

    #[test]
    fn a_step_of_the_clock_neither_ends_an_answer_nor_prolongs_it() {
        for minutes in [-43_200, -5, 5, 43_200] {
            let clock = Clock::manual(start());
            let mut cache = Cache::default();
            cache.put(AREA, None, clock.now());
            clock.step(SignedDuration::from_mins(minutes));
            assert!(cache.get(AREA, clock.now()).is_some(), "{minutes}");
            clock.advance(TIME_TO_LIVE);
            assert!(cache.get(AREA, clock.now()).is_none(), "{minutes}");
        }
    }
}
