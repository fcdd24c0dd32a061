//! Sorts free-text conditions into groups.

use crate::event::{Intensity, Origin, Readings, WeatherGroup};

/// The US National Weather Service warns of high wind from this sustained speed.
const EXTREME_WIND_MPH: f32 = 40.0;
/// Weather reports call it fog, not mist, below five eighths of a mile.
const FOG_MILES: f32 = 0.625;

/// Starts of words, in the order that decides a mixed report: "Light Freezing Rain" is ice, and
/// "Drizzle and Fog" is rain.
const GROUPS: [(WeatherGroup, &[&str]); 6] = [
    (
        WeatherGroup::ExtremeWind,
        &["tornado", "funnel", "squall", "hurricane", "gale", "waterspout"],
    ),
    (
        WeatherGroup::SnowIce,
        &["snow", "sleet", "ice", "icy", "hail", "wintry", "blizzard", "flurr", "graupel"],
    ),
    (WeatherGroup::Dust, &["dust", "sand", "ash"]),
    (
        WeatherGroup::Rain,
        &["rain", "drizzl", "shower", "precipitation", "thunder", "tstorm", "storm"],
    ),
    (WeatherGroup::FogSmoke, &["fog", "mist", "haz", "smok", "smog"]),
    (WeatherGroup::None, &["fair", "clear", "cloud", "overcast", "sun", "wind", "breez", "dry"]),
];
const HEAVY: [&str; 9] = [
    "heavy",
    "dense",
    "severe",
    "violent",
    "torrential",
    "blizzard",
    "tornado",
    "hurricane",
    "duststorm",
];
const LIGHT: [&str; 13] = [
    "light",
    "slight",
    "small",
    "patch",
    "partial",
    "shallow",
    "vicinity",
    "nearby",
    "drizzl",
    "mist",
    "haz",
    "flurr",
    "precipitation",
];

/// The kind and strength of an event's weather, and where that knowledge is from.
#[derive(Debug, PartialEq)]
pub struct Weather {
    pub group: WeatherGroup,
    pub intensity: Intensity,
    pub origin: Origin,
}

/// Classifies the weather by the condition's words, or by the readings if none of the words is
/// known.
pub fn classify(condition: Option<&str>, readings: &Readings) -> Weather {
    let computed = |group, intensity| Weather { group, intensity, origin: Origin::Computed };
    let described = condition.and_then(from_words);
    if let Some((group, intensity)) = described.filter(|(group, _)| *group != WeatherGroup::None) {
        return Weather { group, intensity, origin: Origin::Event };
    }
    if readings.wind_speed.is_some_and(|speed| speed >= EXTREME_WIND_MPH) {
        return computed(WeatherGroup::ExtremeWind, Intensity::Moderate);
    }
    let calm = |origin| Weather { group: WeatherGroup::None, intensity: Intensity::None, origin };
    if described.is_some() {
        return calm(Origin::Event);
    }
    if let Some(inches) = readings.precipitation.filter(|&inches| inches > 0.0) {
        let freezing = readings.temperature.is_some_and(|degrees| degrees <= 32.0);
        let intensity = match inches {
            ..0.1 => Intensity::Light,
            ..0.3 => Intensity::Moderate,
            _ => Intensity::Heavy,
        };
        return computed(
            if freezing { WeatherGroup::SnowIce } else { WeatherGroup::Rain },
            intensity,
        );
    }
    if readings.visibility.is_some_and(|miles| miles < FOG_MILES) {
        return computed(WeatherGroup::FogSmoke, Intensity::Moderate);
    }
    calm(Origin::Unknown)
}

fn from_words(condition: &str) -> Option<(WeatherGroup, Intensity)> {
    let text = condition.to_ascii_lowercase();
    let words = || text.split(|c: char| !c.is_ascii_alphabetic());
    let says =
        |starts: &[&str]| words().any(|word| starts.iter().any(|start| word.starts_with(start)));
    let group = match GROUPS.iter().find(|(_, starts)| says(starts))?.0 {
        WeatherGroup::Rain if says(&["freezing"]) => WeatherGroup::SnowIce,
        // A snow squall is dangerous for its snow.
        WeatherGroup::ExtremeWind if says(&["snow"]) => WeatherGroup::SnowIce,
        group => group,
    };
    let intensity = match group {
        WeatherGroup::None => Intensity::None,
        _ if says(&HEAVY) => Intensity::Heavy,
        _ if says(&LIGHT) && !says(&["lightning"]) => Intensity::Light,
        _ => Intensity::Moderate,
    };
    Some((group, intensity))
}

#[cfg(test)]
mod tests {
    use super::*;
    use Intensity::{Heavy, Light, Moderate};
    use WeatherGroup::*;

    #[test]
    fn conditions_are_sorted_by_their_words() {
        for (text, group, intensity) in [
            ("Mostly Cloudy / Windy", None, Intensity::None),
            ("LIGHT RAIN", Rain, Light),
            ("Heavy T-Storm / Windy", Rain, Heavy),
            ("Thunder in the Vicinity", Rain, Light),
            ("Drizzle and Fog", Rain, Light),
            ("Light Freezing Drizzle", SnowIce, Light),
            ("Thunder / Wintry Mix", SnowIce, Moderate),
            ("Light Snow Grains", SnowIce, Light),
            ("Heavy Thunderstorms with Small Hail", SnowIce, Heavy),
            ("Light Freezing Fog", FogSmoke, Light),
            ("Smoke / Windy", FogSmoke, Moderate),
            ("Sand / Dust Whirlwinds", Dust, Moderate),
            ("Dust Storm", Dust, Moderate),
            ("Volcanic Ash", Dust, Moderate),
            ("Funnel Cloud", ExtremeWind, Moderate),
            ("Tornado", ExtremeWind, Heavy),
        ] {
            assert_eq!(from_words(text), Some((group, intensity)), "{text}");
        }
    }

    #[test]
    fn readings_decide_where_words_do_not() {
        let group = |text, readings| classify(text, &readings).group;
        let wet = Readings { precipitation: Some(0.05), ..Readings::default() };
        assert_eq!(group(Some("Unknown"), wet), Rain);
        assert_eq!(group(Option::None, Readings { temperature: Some(25.0), ..wet }), SnowIce);
        assert_eq!(group(Some("Fair"), wet), None);
        assert_eq!(group(Some("Fair"), Readings { wind_speed: Some(55.0), ..wet }), ExtremeWind);
        assert_eq!(classify(Option::None, &Readings::default()).origin, Origin::Unknown);
    }
}
