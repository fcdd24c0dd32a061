//! All that is kept of one station, and what the API shows of it.

use std::{collections::BTreeMap, time::Duration};

use jiff::{Timestamp, tz::Offset};
use serde::Serialize;

use super::{
    latest::{LatestReadings, Update},
    rain_counter::RainCounter,
};
use crate::{
    event::{
        Name, Observation, Position, Rain, Readings, ReportedTime, ValidationError,
        schema::OptionalPosition,
    },
    runtime::Now,
    weather::{
        age::{EventTime, ObservedAt},
        rain::{Moment, RainModel, Recent},
    },
};

/// Readings that were made further apart than this are not merged, as their station has moved.
const SAME_PLACE_METRES: f64 = 2000.0;

/// A weather station, with its latest readings and the rain estimate for them.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Station {
    device: Name,
    #[serde(flatten)]
    #[schema(value_type = OptionalPosition)]
    position: Option<Position>,
    #[schema(value_type = String)]
    last_received_at: Timestamp,
    simulated: bool,
    #[serde(flatten)]
    rain: OptionalRain,
    /// The newest observation, with the readings that it lacks from the messages before it.
    observation: Observation,
    /// When each of the readings was made.
    #[schema(value_type = BTreeMap<String, String>)]
    observed_at: BTreeMap<&'static str, Timestamp>,
}

/// The rain model's answer. A node that has no rain model leaves all of it out.
#[derive(Clone, Default, Serialize, utoipa::ToSchema)]
struct OptionalRain {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    raining: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    rain_probability: Option<f64>,
    /// In one step, if it is raining. Null from a bundle that was trained without amounts.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<f64>)]
    rain_mm: Option<Option<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    next_rain_probability: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    step_seconds: Option<i64>,
}

impl From<Rain> for OptionalRain {
    fn from(rain: Rain) -> Self {
        let Rain { raining, rain_probability, rain_mm, next_rain_probability, step_seconds } = rain;
        Self {
            raining: Some(raining),
            rain_probability: Some(rain_probability),
            rain_mm: Some(rain_mm),
            next_rain_probability: Some(next_rain_probability),
            step_seconds: Some(step_seconds),
        }
    }
}

/// All that is kept of one station.
pub struct StationState {
    pub last_received: Now,
    /// The newest observation as it was sent. It has the station's position.
    pub newest: Observation,
    /// `None` if no observation has had a date.
    newest_at: Option<ObservedAt>,
    /// The estimate for the newest observation.
    rain: Option<Rain>,
    pub latest: LatestReadings,
    rain_counter: RainCounter,
    /// The earlier observations that the rain model looks at.
    recent: Recent,
}

impl StationState {
    /// Makes the state of a station that has not reported yet.
    pub fn new(now: Now) -> Self {
        Self {
            last_received: now,
            newest: Observation::default(),
            newest_at: None,
            rain: None,
            latest: LatestReadings::default(),
            rain_counter: RainCounter::default(),
            recent: Recent::default(),
        }
    }

    /// Merges an observation, and returns its rain estimate if there is a model. It gets a note if
    /// its time keeps it from being used.
    pub fn observe(
        &mut self,
        observation: &mut Observation,
        model: Option<&RainModel>,
        now: Now,
        max_age: Duration,
    ) -> Option<Rain> {
        self.last_received = now;
        let moment = Moment::of(observation, now.wall);
        // Without a position, a local time still gives the order of a station's messages.
        let date = moment.instant.or_else(|| Offset::UTC.to_timestamp(moment.clock?).ok());
        let observed = date.map(|date| ObservedAt::new(date, now));
        observation.notes.extend(time_note(&moment, now, max_age));
        let is_newest = self.newest_at.is_none_or(|newest| {
            observed.is_some_and(|observed| observed.replaces(newest, now, max_age))
        });
        let is_elsewhere = self.is_elsewhere(observation);
        if is_newest && is_elsewhere {
            self.latest = LatestReadings::default();
        }
        let update = observed.filter(|_| is_newest || !is_elsewhere).map(|observed| Update {
            observed,
            now,
            max_age,
        });

        // The observation itself stays as it was sent, so that the store can recognise its repeat.
        let mut merged = observation.clone();
        if let Some(update) = update {
            self.follow_clock_step(update);
            self.count_rain(&mut merged, update);
            self.latest.merge(&mut merged, update);
        }
        let rain = model.map(|model| model.estimate(&merged, &moment, &mut self.recent));
        // An estimate that rests on no reading tells nothing about the road.
        if let Some((rain, update)) = rain.zip(update)
            && merged.readings != Readings::default()
        {
            self.latest.merge_estimate(rain, update);
        }
        if is_newest {
            self.newest = observation.clone();
            self.newest_at = observed;
            self.rain = rain;
        }
        rain
    }

    /// Whether an observation is of another place than the readings that are held.
    fn is_elsewhere(&self, observation: &Observation) -> bool {
        match (self.newest.position, observation.position) {
            (Some(known), Some(new)) => known.metres_to(new) > SAME_PLACE_METRES,
            // Local times were held without a time zone, so their dates are not the real ones.
            (None, Some(_)) => matches!(self.newest.time, ReportedTime::Local { .. }),
            (_, None) => false,
        }
    }

    /// Moves the rain model's earlier observations along with a clock that has stepped.
    fn follow_clock_step(&mut self, update: Update) {
        let Some(newest) = self.newest_at else { return };
        let by_date = update.observed.date.duration_since(newest.date);
        let passed = EventTime::of_reading(update.observed, update.now).since(newest);
        self.recent.shift((by_date - passed).as_secs());
    }

    /// Gives an observation that has only a running total the rain of the last hour.
    fn count_rain(&mut self, observation: &mut Observation, update: Update) {
        let Some(total_mm) = observation.rain_total_mm else { return };
        let counted = self.rain_counter.add(total_mm, update.observed, update.now);
        if observation.gauge_mm.is_none() && observation.raining.is_none() {
            observation.gauge_mm = counted;
            observation.raining = counted.map(|mm| mm > 0.0);
        }
    }

    /// Gives the station as the API shows it.
    pub fn snapshot(&self, device: &Name, max_age: Duration) -> Station {
        let mut observation = self.newest.clone();
        let mut observed_at = BTreeMap::new();
        if let Some(observed) = self.newest_at {
            let window = Update { observed, now: self.last_received, max_age }.window();
            self.latest.complete(&mut observation, window);
            observed_at = self.latest.dates(window);
        }
        Station {
            device: device.clone(),
            position: observation.position,
            last_received_at: self.last_received.wall,
            simulated: observation.simulated,
            rain: self.rain.map(OptionalRain::from).unwrap_or_default(),
            observation,
            observed_at,
        }
    }
}

/// Makes the note for an observation whose time keeps it from serving the events of now, and that is
/// not history either.
fn time_note(moment: &Moment, now: Now, max_age: Duration) -> Option<ValidationError> {
    let is_far_ahead = |instant| {
        let age = now.age_of(instant);
        age.is_negative() && age.unsigned_abs() > max_age
    };
    let problem = if moment.clock.is_none() {
        "has no date, so the readings serve no incident or vehicle"
    } else if moment.instant.is_some_and(is_far_ahead) {
        "is in the future, so the readings do not count as present: check the clock and time zone"
    } else {
        return None;
    };
    Some(ValidationError::new("timestamp", problem))
}
