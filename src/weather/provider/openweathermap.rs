//! OpenWeatherMap's current weather.

use jiff::Timestamp;
use reqwest::StatusCode;

use super::{Failure, Provider, Report, direction, gust, unreadable};
use crate::{
    event::Readings,
    weather::{Area, Conditions},
};

/// Asks for the current weather of an area.
pub async fn fetch(provider: &Provider, area: Area) -> Result<Report, Failure> {
    let [latitude, longitude] = area.centre();
    let key = provider.key.as_deref().unwrap_or_default();
    let query = [("lat", &*latitude), ("lon", &*longitude), ("units", "standard"), ("appid", key)];
    let reply = provider.get("/data/2.5/weather", &query).await?;
    // An error can come with HTTP 200, and its code as a number or as text.
    let code = reply["cod"]
        .to_string()
        .trim_matches('"')
        .parse()
        .ok()
        .and_then(|code| StatusCode::from_u16(code).ok());
    if let Some(code) = code {
        provider.check(code, None)?;
    }

    let number = |pointer| reply.pointer(pointer)?.as_f64();
    let fallen =
        |kind: &str| reply[kind]["1h"].as_f64().or(reply[kind]["3h"].as_f64().map(|mm| mm / 3.0));
    // Of several conditions the worst counts: snow, thunder, rain, drizzle, mist, and then clouds.
    let ids =
        reply["weather"].as_array().into_iter().flatten().filter_map(|entry| entry["id"].as_u64());
    let id = ids.min_by_key(|id| {
        [6, 2, 5, 3, 7, 8].iter().position(|group| *group == id / 100).unwrap_or(9)
    });
    let is_dry = id.is_some_and(|id| id >= 700);
    let readings = Readings::from_metric([
        number("/main/temp").map(|kelvin| kelvin - 273.15),
        None,
        number("/main/humidity"),
        number("/main/pressure"),
        number("/visibility").map(|metres| metres / 1e3),
        number("/wind/speed").map(|per_second| per_second * 3.6),
        [fallen("rain"), fallen("snow")]
            .into_iter()
            .flatten()
            .reduce(|rain, snow| rain + snow)
            .or(is_dry.then_some(0.0)),
    ]);
    // The body does not name its units. Only the temperature shows whether they are those asked for.
    readings.temperature.ok_or_else(|| unreadable("temperature in kelvin"))?;
    let observed_at = reply["dt"]
        .as_i64()
        .and_then(|second| Timestamp::from_second(second).ok())
        .ok_or_else(|| unreadable("time"))?;
    let conditions = Conditions {
        source: provider.service.name().to_owned(),
        readings,
        wind_direction: direction(number("/wind/deg")),
        wind_gust: gust(number("/wind/gust").map(|per_second| per_second * 3.6)),
        condition: id.and_then(words).map(str::to_owned),
        is_estimated: false,
    };
    Ok(Report { observed_at, conditions })
}

/// Puts a condition id into words. The reply's own text is of no use, as it is in the account's
/// language.
fn words(id: u64) -> Option<&'static str> {
    Some(match id {
        200 | 210 | 230 => "Light Thunderstorm",
        202 | 212 | 232 => "Heavy Thunderstorm",
        201..=299 => "Thunderstorm",
        311..=313 => "Rain",
        314 => "Heavy Rain",
        300..=399 => "Drizzle",
        500 | 520 => "Light Rain",
        502..=504 | 522 => "Heavy Rain",
        511 => "Freezing Rain",
        501..=599 => "Rain",
        600 | 620 => "Light Snow",
        602 | 622 => "Heavy Snow",
        612 | 615 => "Light Sleet",
        611..=616 => "Sleet",
        601..=699 => "Snow",
        701 => "Mist",
        711 => "Smoke",
        721 => "Haze",
        731 | 751 | 761 => "Dust",
        741 => "Fog",
        762 => "Volcanic Ash",
        771 => "Squalls",
        781 => "Tornado",
        800 => "Fair",
        801 | 802 => "Partly Cloudy",
        803 => "Mostly Cloudy",
        804 => "Cloudy",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{enrich::weather::classify, event::WeatherGroup};

    #[test]
    fn only_the_ids_of_snow_and_freezing_rain_mean_snow_or_ice() {
        for id in 200..900 {
            let group = classify(words(id), &Readings::default()).group;
            let is_frozen = id == 511 || (600..700).contains(&id);
            assert_eq!(group == WeatherGroup::SnowIce, is_frozen, "{id}");
        }
    }
}
