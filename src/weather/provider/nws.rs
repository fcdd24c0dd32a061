//! The latest observation of the US National Weather Service's nearest station that has one.

use serde_json::Value;
use url::Url;

use super::{Failure, MM_PER_KM, Provider, Report, direction, gust, to_metric, unreadable};
use crate::{
    event::{Position, Readings},
    runtime::Clock,
    weather::{Area, Conditions},
};

const MAX_REMEMBERED: usize = 4096;
/// How many of the nearest stations are tried. The service lists some that report nothing.
const MAX_STATIONS: usize = 5;
const MAX_WORDS_BYTES: usize = 128;
/// The marks of values that have failed the service's quality control.
const DOUBTED: [&str; 3] = ["X", "Q", "B"];

/// The stations to ask about one area.
#[derive(Clone, Default)]
pub struct AreaStations {
    /// The one that the settings name, which is asked first.
    configured: Option<String>,
    /// The nearest first. It is empty until the service has been asked.
    nearest: Vec<String>,
}

impl Provider {
    /// Sets the National Weather Service's station for a place, which spares the search for one.
    pub fn set_station(&self, position: Position, station: &str) {
        let mut stations = self.stations.lock();
        stations.entry(Area::of(position)).or_default().configured = Some(station.to_owned());
    }
}

/// Asks the stations of an area in turn, until one has recent readings.
pub async fn fetch(provider: &Provider, area: Area, clock: &Clock) -> Result<Report, Failure> {
    let known = provider.stations.lock().get(&area).cloned().unwrap_or_default();
    let mut failures = Vec::new();
    if let Some(station) = &known.configured
        && let Some(report) = try_station(provider, station, clock, &mut failures).await?
    {
        return Ok(report);
    }
    let mut nearest = known.nearest;
    if nearest.is_empty() {
        match nearest_stations(provider, area).await {
            Ok(found) => nearest = found,
            Err(failure @ Failure::NotCovered(_)) => failures.push(failure),
            Err(failure) => return Err(failure),
        }
    }
    for station in nearest.iter().filter(|station| Some(*station) != known.configured.as_ref()) {
        if let Some(report) = try_station(provider, station, clock, &mut failures).await? {
            return Ok(report);
        }
    }
    // Words for the weather can still be used, and a fault of the service must pause the calls.
    let telling = failures.into_iter().min_by_key(|failure| match failure {
        Failure::NoReadings(Some(_)) => 0,
        Failure::Failed(_) => 1,
        _ => 2,
    });
    Err(telling.unwrap_or_else(no_station))
}

/// Asks one station. A failure of that station alone is added to `failures`, and one that the next
/// station would meet too is returned.
async fn try_station(
    provider: &Provider,
    station: &str,
    clock: &Clock,
    failures: &mut Vec<Failure>,
) -> Result<Option<Report>, Failure> {
    match latest(provider, station).await.and_then(|report| provider.accept(report, clock)) {
        Ok(report) => Ok(Some(report)),
        Err(failure @ (Failure::NotCovered(_) | Failure::NoReadings(_) | Failure::Failed(_))) => {
            tracing::debug!("nws: station {station} is passed over: {failure}");
            failures.push(failure);
            Ok(None)
        }
        Err(failure) => Err(failure),
    }
}

/// Asks for a station's latest observation.
async fn latest(provider: &Provider, station: &str) -> Result<Report, Failure> {
    let reply = provider.get(&format!("/stations/{station}/observations/latest"), &[]).await?;
    let observed = &reply["properties"];
    let metric = |name: &str| {
        let Value::Object(quantity) = &observed[name] else { return None };
        let is_doubted = quantity
            .get("qualityControl")
            .is_some_and(|mark| DOUBTED.iter().any(|doubted| mark == doubted));
        let unit = quantity.get("unitCode")?.as_str()?.rsplit(':').next()?;
        to_metric(quantity.get("value")?.as_f64()?, unit).filter(|_| !is_doubted)
    };
    let observed_at = observed["timestamp"]
        .as_str()
        .and_then(|text| text.parse().ok())
        .ok_or_else(|| unreadable("time"))?;
    let words = observed["textDescription"]
        .as_str()
        .filter(|words| (1..=MAX_WORDS_BYTES).contains(&words.len()));
    let conditions = Conditions {
        source: format!("nws/{station}"),
        readings: Readings::from_metric([
            metric("temperature"),
            metric("windChill"),
            metric("relativeHumidity"),
            metric("seaLevelPressure").or(metric("barometricPressure")),
            metric("visibility"),
            metric("windSpeed"),
            metric("precipitationLastHour").map(|km| km * MM_PER_KM),
        ]),
        // Calm air has the direction 0.
        wind_direction: direction(metric("windDirection"))
            .filter(|_| metric("windSpeed") != Some(0.0)),
        wind_gust: gust(metric("windGust")),
        condition: words.map(str::to_owned),
        is_estimated: false,
    };
    Ok(Report { observed_at, conditions })
}

/// Finds the stations that are nearest to an area's centre, in two calls, and remembers them.
async fn nearest_stations(provider: &Provider, area: Area) -> Result<Vec<String>, Failure> {
    let point = provider.get(&format!("/points/{}", area.centre().join(",")), &[]).await?;
    let list = point["properties"]["observationStations"]
        .as_str()
        .and_then(|url| Url::parse(url).ok())
        .ok_or_else(no_station)?;
    // Only the path is taken, so that no reply can send us to another host. The nearest comes first.
    let list = provider.get(list.path(), &[]).await?;
    let is_id =
        |id: &&str| (1..=16).contains(&id.len()) && id.bytes().all(|c| c.is_ascii_alphanumeric());
    let features = list["features"].as_array().into_iter().flatten();
    let nearest: Vec<String> = features
        .filter_map(|feature| feature["properties"]["stationIdentifier"].as_str())
        .filter(is_id)
        .take(MAX_STATIONS)
        .map(str::to_owned)
        .collect();
    let mut stations = provider.stations.lock();
    if stations.len() < MAX_REMEMBERED || stations.contains_key(&area) {
        stations.entry(area).or_default().nearest.clone_from(&nearest);
    }
    Ok(nearest)
}

fn no_station() -> Failure {
    Failure::NotCovered("it has no station for the place".to_owned())
}
