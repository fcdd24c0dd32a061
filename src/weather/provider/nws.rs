//! The latest observation of the US National Weather Service's nearest station.

use serde_json::Value;
use url::Url;

use super::{Failure, MM_PER_KM, Provider, direction, gust, to_metric, unreadable};
use crate::{
    event::{Position, Readings},
    weather::{Area, Conditions},
};

const MAX_REMEMBERED: usize = 4096;
const MAX_WORDS_BYTES: usize = 128;
/// The marks of values that have failed the service's quality control.
const DOUBTED: [&str; 3] = ["X", "Q", "B"];

impl Provider {
    /// Sets the National Weather Service's station for a place, which spares the search for one.
    pub fn set_station(&self, position: Position, station: &str) {
        self.stations.lock().insert(Area::of(position), station.to_owned());
    }
}

/// Asks for the current weather of an area.
pub async fn fetch(provider: &Provider, area: Area) -> Result<Conditions, Failure> {
    let known = provider.stations.lock().get(&area).cloned();
    let station = match known {
        Some(station) => station,
        None => nearest_station(provider, area).await?,
    };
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
    Ok(Conditions {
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
        ..provider.conditions(observed_at)
    })
}

/// Finds the station that is nearest to an area's centre, in two calls, and remembers it.
async fn nearest_station(provider: &Provider, area: Area) -> Result<String, Failure> {
    let point = provider.get(&format!("/points/{}", area.centre().join(",")), &[]).await?;
    let none = || Failure::NotCovered("it has no station for the place".to_owned());
    let list = point["properties"]["observationStations"]
        .as_str()
        .and_then(|url| Url::parse(url).ok())
        .ok_or_else(none)?;
    // Only the path is taken, so that no reply can send us to another host. The nearest comes first.
    let list = provider.get(list.path(), &[]).await?;
    let is_id =
        |id: &&str| (1..=16).contains(&id.len()) && id.bytes().all(|c| c.is_ascii_alphanumeric());
    let station = list["features"][0]["properties"]["stationIdentifier"]
        .as_str()
        .filter(is_id)
        .ok_or_else(none)?;
    let mut stations = provider.stations.lock();
    if stations.len() < MAX_REMEMBERED {
        stations.insert(area, station.to_owned());
    }
    Ok(station.to_owned())
}
