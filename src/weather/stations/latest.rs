//! A station's latest reading of each field. Many stations spread their readings over several
//! messages, so each field has its own time.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

use crate::{
    event::{Field, Name, Observation, Rain, Readings},
    runtime::Now,
    weather::{
        Conditions,
        age::{EventTime, ObservedAt},
    },
};

const MM_PER_INCH: f64 = 25.4;
const GAUGE: &str = "gauge_mm";

/// A value with the time of its message.
struct Timed<T> {
    value: T,
    observed: ObservedAt,
}

/// A message that is being merged.
#[derive(Clone, Copy)]
pub struct Update {
    pub observed: ObservedAt,
    pub now: Now,
    pub max_age: Duration,
}

impl Update {
    /// Keeps a value of the message, unless a later one is held. Returns whether it was kept.
    fn offer<T>(self, held: &mut Option<Timed<T>>, value: Option<T>) -> bool {
        let Some(value) = value else { return false };
        let is_kept = held
            .as_ref()
            .is_none_or(|held| self.observed.replaces(held.observed, self.now, self.max_age));
        if is_kept {
            *held = Some(Timed { value, observed: self.observed });
        }
        is_kept
    }

    /// The readings that belong with those of the message.
    pub fn window(self) -> Window {
        Window { time: EventTime::of_reading(self.observed, self.now), max_age: self.max_age }
    }
}

/// Selects the readings that were made within `max_age` of a time.
#[derive(Clone, Copy)]
pub struct Window {
    pub time: EventTime,
    pub max_age: Duration,
}

impl Window {
    fn select<T>(self, held: &Option<Timed<T>>) -> Option<&Timed<T>> {
        held.as_ref().filter(|held| self.time.is_near(held.observed, self.max_age))
    }

    fn value<T: Clone>(self, held: &Option<Timed<T>>) -> Option<T> {
        self.select(held).map(|held| held.value.clone())
    }
}

/// The latest value of each field of one station.
#[derive(Default)]
pub struct LatestReadings {
    /// In the order of [`Observation::NUMBERS`].
    numbers: [Option<Timed<f32>>; Observation::NUMBERS.len()],
    condition: Option<Timed<String>>,
    raining: Option<Timed<bool>>,
    /// The rain model's millimetres for an hour.
    estimate: Option<Timed<f64>>,
}

impl LatestReadings {
    /// Takes the readings of a message that are later than those held, and then gives the message
    /// those that it lacks.
    pub fn merge(&mut self, observation: &mut Observation, update: Update) {
        for (held, number) in self.numbers.iter_mut().zip(observation.numbers_mut()) {
            update.offer(held, *number);
        }
        update.offer(&mut self.condition, observation.weather_condition.clone());
        if update.offer(&mut self.raining, observation.raining) {
            // The station's word ends an earlier reading of the gauge that says the opposite.
            let gauge = position_of(GAUGE).expect("the gauge is one of the numbers");
            self.numbers[gauge].take_if(|mm| Some(mm.value > 0.0) != observation.raining);
        }
        self.complete(observation, update.window());
    }

    /// Keeps the rain model's estimate for a message.
    pub fn merge_estimate(&mut self, rain: Rain, update: Update) {
        let mm_per_step = if rain.raining { rain.rain_mm } else { Some(0.0) };
        let mm_per_hour = mm_per_step.map(|mm| mm * 3600.0 / rain.step_seconds as f64);
        update.offer(&mut self.estimate, mm_per_hour);
    }

    /// Gives an observation the readings in the window that it lacks.
    pub fn complete(&self, observation: &mut Observation, window: Window) {
        for (held, number) in self.numbers.iter().zip(observation.numbers_mut()) {
            *number = number.or_else(|| window.value(held));
        }
        if observation.weather_condition.is_none() {
            observation.weather_condition = window.value(&self.condition);
        }
        observation.raining = observation.raining.or_else(|| window.value(&self.raining));
    }

    /// Gives the date of each reading in the window, by its JSON name.
    pub fn dates(&self, window: Window) -> BTreeMap<&'static str, Timestamp> {
        let mut dates = BTreeMap::new();
        for (name, held) in Observation::NUMBERS.into_iter().zip(&self.numbers) {
            dates.extend(window.select(held).map(|held| (name, held.observed.date)));
        }
        let condition = window.select(&self.condition);
        dates.extend(condition.map(|held| ("weather_condition", held.observed.date)));
        dates.extend(window.select(&self.raining).map(|held| ("raining", held.observed.date)));
        dates
    }

    /// Gives the weather in the window. `None` if it holds nothing that an event could use.
    pub fn conditions(&self, station: &Name, window: Window) -> Option<Conditions> {
        let mut observation = Observation::default();
        self.complete(&mut observation, window);
        // An estimate must not contradict the station's own word on rain.
        let estimate = window
            .value(&self.estimate)
            .filter(|mm| observation.raining.is_none_or(|said| said == (*mm > 0.0)));
        let mm = observation.gauge_mm.map(f64::from).or(estimate);
        let conditions = Conditions {
            source: station.to_string(),
            readings: Readings { precipitation: mm.map(inches), ..observation.readings },
            wind_direction: observation.wind_direction,
            wind_gust: observation.wind_gust,
            condition: observation.weather_condition,
            is_estimated: observation.gauge_mm.is_none(),
        };
        (conditions.has_readings() || conditions.condition.is_some()).then_some(conditions)
    }

    /// Tells when the value that `conditions` has for an event's field was observed.
    pub fn observed_at(&self, field: Field, conditions: &Conditions) -> Option<ObservedAt> {
        let number = |name| Some(self.numbers[position_of(name)?].as_ref()?.observed);
        match field {
            Field::WeatherCondition => Some(self.condition.as_ref()?.observed),
            Field::Precipitation if conditions.is_estimated => {
                Some(self.estimate.as_ref()?.observed)
            }
            Field::Precipitation => number(GAUGE),
            _ => number(field.name()),
        }
    }
}

fn position_of(name: &str) -> Option<usize> {
    Observation::NUMBERS.iter().position(|number| *number == name)
}

/// Converts millimetres, and rounds up, so that a trace of rain stays above zero.
fn inches(mm: f64) -> f32 {
    ((mm / MM_PER_INCH * 1e4).ceil() / 1e4) as f32
}
