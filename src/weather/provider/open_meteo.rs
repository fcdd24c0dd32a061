//! Open-Meteo's current conditions, which come from weather models and not from stations.

use jiff::{civil::DateTime, tz::Offset};

use super::{Failure, MM_PER_KM, Provider, Report, direction, gust, to_metric, unreadable};
use crate::{
    event::Readings,
    weather::{Area, Conditions},
};

/// The values to ask for. The service counts a request for up to ten as one call.
const VARIABLES: &str = "temperature_2m,relative_humidity_2m,pressure_msl,visibility,wind_speed_10m,wind_direction_10m,wind_gusts_10m,precipitation,weather_code";

/// Asks for the current weather of an area.
pub async fn fetch(provider: &Provider, area: Area) -> Result<Report, Failure> {
    let [latitude, longitude] = area.centre();
    let reply = provider
        .get(
            "/v1/forecast",
            &[("latitude", &latitude), ("longitude", &longitude), ("current", VARIABLES)],
        )
        .await?;
    let current = &reply["current"];
    let metric =
        |name: &str| to_metric(current[name].as_f64()?, reply["current_units"][name].as_str()?);
    let observed_at = || {
        let offset =
            Offset::from_seconds(reply["utc_offset_seconds"].as_i64()?.try_into().ok()?).ok()?;
        offset.to_timestamp(current["time"].as_str()?.parse::<DateTime>().ok()?).ok()
    };
    // A sum covers `interval` seconds.
    let per_hour = current["interval"]
        .as_f64()
        .filter(|seconds| *seconds > 0.0)
        .map(|seconds| 3600.0 / seconds);
    let conditions = Conditions {
        source: provider.service.name().to_owned(),
        readings: Readings::from_metric([
            metric("temperature_2m"),
            None,
            metric("relative_humidity_2m"),
            metric("pressure_msl"),
            metric("visibility"),
            metric("wind_speed_10m"),
            metric("precipitation").zip(per_hour).map(|(km, per_hour)| km * MM_PER_KM * per_hour),
        ]),
        wind_direction: direction(metric("wind_direction_10m")),
        wind_gust: gust(metric("wind_gusts_10m")),
        condition: current["weather_code"].as_u64().and_then(words).map(str::to_owned),
        is_estimated: false,
    };
    Ok(Report { observed_at: observed_at().ok_or_else(|| unreadable("time"))?, conditions })
}

/// Puts a weather code of the World Meteorological Organization into words.
fn words(code: u64) -> Option<&'static str> {
    Some(match code {
        0 | 1 => "Fair",
        2 => "Partly Cloudy",
        3 => "Cloudy",
        45 => "Fog",
        48 => "Freezing Fog",
        51 | 53 | 55 => "Drizzle",
        56 => "Light Freezing Drizzle",
        57 => "Heavy Freezing Drizzle",
        61 | 80 => "Light Rain",
        63 | 81 => "Rain",
        65 | 82 => "Heavy Rain",
        66 => "Light Freezing Rain",
        67 => "Heavy Freezing Rain",
        71 | 77 | 85 => "Light Snow",
        73 => "Snow",
        75 | 86 => "Heavy Snow",
        95 => "Thunderstorm",
        // The standard has hail in 96 and 99, but most of the service's models do not forecast it.
        96 | 97 | 99 => "Heavy Thunderstorm",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        enrich::weather::classify,
        event::{Intensity, WeatherGroup},
    };

    #[test]
    fn each_code_has_the_group_and_the_intensity_that_the_service_means() {
        let table: [(&[u64], _, _); 8] = [
            (&[0, 1, 2, 3], WeatherGroup::None, Intensity::None),
            (&[45, 48], WeatherGroup::FogSmoke, Intensity::Moderate),
            (&[51, 53, 55, 61, 80], WeatherGroup::Rain, Intensity::Light),
            (&[63, 81, 95], WeatherGroup::Rain, Intensity::Moderate),
            (&[65, 82, 96, 97, 99], WeatherGroup::Rain, Intensity::Heavy),
            (&[56, 66, 71, 77, 85], WeatherGroup::SnowIce, Intensity::Light),
            (&[73], WeatherGroup::SnowIce, Intensity::Moderate),
            (&[57, 67, 75, 86], WeatherGroup::SnowIce, Intensity::Heavy),
        ];
        for code in 0..=100 {
            let expected = table.iter().find(|(codes, ..)| codes.contains(&code));
            let found = words(code).map(|words| classify(Some(words), &Readings::default()));
            assert_eq!(
                found.map(|weather| (weather.group, weather.intensity)),
                expected.map(|(_, group, intensity)| (*group, *intensity)),
                "{code}"
            );
        }
    }
}
