//! The weather services: how each is asked, and what can go wrong.

mod limits;
mod nws;
mod open_meteo;
mod openweathermap;

use std::{
    collections::HashMap,
    fmt,
    str::FromStr,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use parking_lot::Mutex;
use reqwest::{StatusCode, header::RETRY_AFTER};
use serde_json::Value;
use tokio::sync::Semaphore;
use url::Url;

use super::{Area, Conditions};
use crate::{
    event::{Readings, observation::LOWEST_SEA_LEVEL_PRESSURE},
    runtime::Clock,
};
use limits::Limits;

/// The longest reply is the list of a forecast office's stations.
const MAX_REPLY_BYTES: usize = 2 << 20;
const MM_PER_KM: f64 = 1e6;

/// A weather service that Milepost can ask.
#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum Service {
    Openweathermap,
    OpenMeteo,
    Nws,
}

impl Service {
    /// The service's name in settings, health and metrics.
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// How many calls the service allows at one time.
    fn calls_at_once(self) -> usize {
        match self {
            Self::OpenMeteo => 5,
            Self::Openweathermap | Self::Nws => Semaphore::MAX_PERMITS,
        }
    }

    fn default_url(self) -> &'static str {
        match self {
            Self::Openweathermap => "https://api.openweathermap.org",
            Self::OpenMeteo => "https://api.open-meteo.com",
            Self::Nws => "https://api.weather.gov",
        }
    }
}

/// A service and its base URL. It is written `NAME`, or `NAME=URL` for another URL than the usual.
#[derive(Clone)]
pub struct Endpoint {
    pub service: Service,
    base: Url,
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, base) =
            text.split_once('=').map_or((text, None), |(name, base)| (name, Some(base)));
        let service = Service::from_str(name.trim())
            .map_err(|_| "use openweathermap, open-meteo or nws, with =URL or without")?;
        let base = Url::parse(base.unwrap_or(service.default_url()))
            .ok()
            .filter(|base| matches!(base.scheme(), "http" | "https"))
            .ok_or("the URL must start with http:// or https://")?;
        Ok(Self { service, base })
    }
}

/// The weather that a provider has given for an area.
#[derive(Debug)]
pub struct Report {
    pub observed_at: Timestamp,
    pub conditions: Conditions,
}

/// Why a provider gave no weather.
#[derive(Debug)]
pub enum Failure {
    /// No call was made: the provider's limit is used up, or it has failed lately.
    HeldBack,
    /// It has nothing to say about this area now. Other areas may be fine.
    NotCovered(String),
    /// Its answer for this area has no readings. The answer is here if it has words for the weather.
    NoReadings(Option<Box<Report>>),
    /// It refused the API key.
    BadKey,
    /// It says that there were too many calls, and perhaps how long to wait.
    RateLimited(Option<Duration>),
    /// It cannot be reached, or does not answer in time.
    Unreachable(String),
    /// Its reply cannot be used.
    Failed(String),
}

impl Failure {
    /// The failure's label in metrics.
    pub fn name(&self) -> &'static str {
        match self {
            Self::HeldBack => "held_back",
            Self::NotCovered(_) => "not_covered",
            Self::BadKey => "bad_key",
            Self::RateLimited(_) => "rate_limited",
            Self::NoReadings(_) => "no_readings",
            Self::Unreachable(_) | Self::Failed(_) => "failed",
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::HeldBack => f.write_str("its rate limit is used up for now"),
            Self::BadKey => {
                f.write_str("it refused the API key: check the key, and that it has been activated")
            }
            Self::RateLimited(_) => {
                f.write_str("it says that there were too many calls, so they are held back")
            }
            Self::NoReadings(_) => f.write_str("its answer has no readings"),
            Self::NotCovered(why) | Self::Unreachable(why) | Self::Failed(why) => f.write_str(why),
        }
    }
}

fn unreadable(what: &str) -> Failure {
    Failure::Failed(format!("its reply has no usable {what}"))
}

/// The client of one service, with its rate limit.
pub struct Provider {
    pub service: Service,
    base: Url,
    client: reqwest::Client,
    key: Option<String>,
    max_age: Duration,
    limits: Mutex<Limits>,
    /// A permit for each call that may be under way.
    calls: Semaphore,
    /// The National Weather Service's stations for each area.
    stations: Mutex<HashMap<Area, nws::AreaStations>>,
}

impl Provider {
    /// Makes a provider. `client` must follow no redirect, which could carry the key elsewhere.
    pub fn new(
        Endpoint { service, base }: Endpoint,
        client: reqwest::Client,
        key: Option<String>,
        max_age: Duration,
        calls_per_minute: Option<u32>,
    ) -> Self {
        let limits = Mutex::new(Limits::of(service, calls_per_minute));
        let calls = Semaphore::new(service.calls_at_once());
        Self { service, base, client, key, max_age, limits, calls, stations: Mutex::default() }
    }

    /// Whether a call would be made now.
    pub fn is_ready(&self) -> bool {
        self.limits.lock().has_room(Instant::now())
    }

    /// Asks for the current weather of an area.
    pub async fn fetch(&self, area: Area, clock: &Clock) -> Result<Report, Failure> {
        let accept = |report| self.accept(report, clock);
        let fetched = match self.service {
            Service::Openweathermap => openweathermap::fetch(self, area).await.and_then(accept),
            Service::OpenMeteo => open_meteo::fetch(self, area).await.and_then(accept),
            Service::Nws => nws::fetch(self, area, clock).await,
        };
        self.limits.lock().record(fetched.as_ref().err(), Instant::now());
        fetched
    }

    /// Refuses a report that is too old, or that has no readings.
    fn accept(&self, mut report: Report, clock: &Clock) -> Result<Report, Failure> {
        if clock.now().age_of(report.observed_at).unsigned_abs() > self.max_age {
            return Err(Failure::NotCovered(format!(
                "its newest observation is from {}, which is beyond --weather-max-age",
                report.observed_at
            )));
        }
        // Some of the services' stations give the pressure at their own height.
        report.conditions.readings.pressure.take_if(|inches| *inches < LOWEST_SEA_LEVEL_PRESSURE);
        if !report.conditions.has_readings() {
            let has_words = report.conditions.condition.is_some();
            return Err(Failure::NoReadings(has_words.then(|| Box::new(report))));
        }
        Ok(report)
    }

    /// Makes one call, if the rate limit allows it. No failure quotes the URL or the reply, as either
    /// may hold the key.
    async fn get(&self, path: &str, query: &[(&str, &str)]) -> Result<Value, Failure> {
        let _permit = self.calls.acquire().await.expect("the semaphore is never closed");
        if !self.limits.lock().take(Instant::now()) {
            return Err(Failure::HeldBack);
        }
        let mut url = self.base.clone();
        url.set_path(&format!("{}{path}", self.base.path().trim_end_matches('/')));
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        let failed = |error: reqwest::Error| match error.is_timeout() {
            true => Failure::Unreachable("it did not answer in time".to_owned()),
            false => Failure::Unreachable(format!(
                "it cannot be reached: {}",
                anyhow::Error::from(error.without_url()).root_cause()
            )),
        };
        let mut response = self.client.get(url).send().await.map_err(failed)?;
        let wait = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|wait| wait.to_str().ok()?.parse().ok())
            .map(Duration::from_secs);
        self.check(response.status(), wait)?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_REPLY_BYTES {
                return Err(Failure::Failed("its reply is over 2 MiB".to_owned()));
            }
        }
        serde_json::from_slice(&body)
            .map_err(|_| Failure::Failed("its reply is not JSON".to_owned()))
    }

    /// Turns an HTTP status into a failure, unless it is 200.
    fn check(&self, status: StatusCode, wait: Option<Duration>) -> Result<(), Failure> {
        match status {
            StatusCode::OK => Ok(()),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN if self.key.is_some() => {
                Err(Failure::BadKey)
            }
            StatusCode::TOO_MANY_REQUESTS => Err(Failure::RateLimited(wait)),
            StatusCode::NOT_FOUND => Err(Failure::NotCovered(format!(
                "it answered {status}: it does not cover the place, or the URL is wrong"
            ))),
            _ => Err(Failure::Failed(format!("it answered {status}"))),
        }
    }
}

/// Converts the speed of gusts to mph.
fn gust(kmh: Option<f64>) -> Option<f32> {
    Readings::from_metric([None, None, None, None, None, kmh, None]).wind_speed
}

fn direction(degrees: Option<f64>) -> Option<f32> {
    degrees.filter(|degrees| (0.0..=360.0).contains(degrees)).map(|degrees| degrees as f32)
}

/// Converts a value in the unit that a reply names to °C, %, hPa, km/h or km. A depth of rain comes
/// out in km too, like any length.
fn to_metric(value: f64, unit: &str) -> Option<f64> {
    Some(match unit {
        "°C" | "degC" | "%" | "percent" | "hPa" | "km" | "km/h" | "km_h-1" | "°"
        | "degree_(angle)" => value,
        "°F" | "degF" => (value - 32.0) / 1.8,
        "K" => value - 273.15,
        "Pa" => value / 100.0,
        "m" => value / 1e3,
        "mm" => value / 1e6,
        "ft" => value * 0.3048 / 1e3,
        "inch" => value * 25.4 / 1e6,
        "m/s" | "m_s-1" => value * 3.6,
        "mp/h" | "mph" => value * 1.609_344,
        "kn" | "kt" => value * 1.852,
        _ => return None,
    })
}
