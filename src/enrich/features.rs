//! The numbers that a model sees.
//!
//! A bundle names the features that it uses, so a feature's name and meaning never change: a
//! different calculation gets a new name.
//!
//! No feature may reveal the year or the reporter of a row, as a live event has neither. That rules
//! out pressure, wind chill, precipitation, the wording of a clear sky, and whether a reading was
//! missing. For the same reason, readings are rounded to steps that every year's data shares.

use super::{
    Places,
    grid::SIZES,
    nearest::Neighbour,
    places::{NEIGHBOURS, NotationPrior, REACHES, SettingPrior, Surroundings},
    setting::{DIVISIONS, Division, NOTATIONS, Setting},
};
use crate::event::{
    Enriched, Involved, Light, ROAD_FLAGS, Readings, Scale, Season, Severity, StreetKind,
    WeatherGroup,
};

const MPH_PER_KNOT: f32 = 1.150_779;
/// Keeps the logarithm of a share that has been shrunk seven times in a useful range.
const MIN_SHARE: f32 = 1e-5;

/// The distance to the nearest place, the second nearest, and so on.
const RANKS: [usize; 5] = [1, 2, 4, 8, NEIGHBOURS];
/// Stands for any greater distance, and for a neighbour that there is not.
const FAR_METRES: f32 = 100_000.0;

/// The floats in a vector that every processor has. It divides [`NEIGHBOURS`].
const LANES: usize = 4;

/// Room for the features and raw readings of a row on any scale.
pub const ROW_CAPACITY: usize = 256;

/// The features of each kind of party to an accident, by their prefixes. Without one of its own, the
/// MLP would take a report that does not say for a report that says no.
const INVOLVEMENT: [(&str, Option<bool>); 3] =
    [("with_", Some(true)), ("without_", Some(false)), ("unknown_", None)];

/// Gives the party that a feature is about, as its index in [`Involved::NAMES`], and the value of that
/// party's flag for which the feature is 1.
pub fn involvement(feature: &str) -> Option<(usize, Option<bool>)> {
    INVOLVEMENT.into_iter().find_map(|(prefix, flag)| {
        let party = feature.strip_prefix(prefix)?;
        Some((Involved::NAMES.iter().position(|name| *name == party)?, flag))
    })
}

type Feature = (&'static str, fn(&Enriched) -> f32);

const OF_THE_EVENT: &[Feature] = &[
    ("latitude", |event| event.position.latitude() as f32),
    ("longitude", |event| event.position.longitude() as f32),
    ("hour", |event| event.hour.into()),
    ("hour_sin", |event| turn(event.hour, 24).sin()),
    ("hour_cos", |event| turn(event.hour, 24).cos()),
    ("day_of_week", |event| event.day_of_week.into()),
    ("month", |event| event.month.into()),
    ("month_sin", |event| turn(event.month, 12).sin()),
    ("month_cos", |event| turn(event.month, 12).cos()),
    ("winter", |event| (event.season == Season::Winter).into()),
    ("summer", |event| (event.season == Season::Summer).into()),
    ("rush_hour", |event| event.rush_hour.into()),
    ("weekend", |event| event.weekend.into()),
    ("night", |event| (event.light != Light::Day).into()),
    ("darkness", |event| (event.light as u8).into()),
    ("temperature", temperature),
    ("humidity", humidity),
    ("visibility", visibility),
    ("wind_knots", wind_knots),
    ("temperature_x_humidity", |event| temperature(event) * humidity(event)),
    ("wind_x_visibility", |event| wind_knots(event) * visibility(event)),
    ("rain", |event| (event.weather_group == WeatherGroup::Rain).into()),
    ("snow_ice", |event| (event.weather_group == WeatherGroup::SnowIce).into()),
    ("fog_smoke", |event| (event.weather_group == WeatherGroup::FogSmoke).into()),
    ("dust", |event| (event.weather_group == WeatherGroup::Dust).into()),
    ("extreme_wind", |event| (event.weather_group == WeatherGroup::ExtremeWind).into()),
    ("weather_intensity", |event| (event.weather_intensity as u8).into()),
    ("street_interstate", |event| (event.street_kind == StreetKind::Interstate).into()),
    ("street_freeway", |event| (event.street_kind == StreetKind::Freeway).into()),
    ("street_highway", |event| (event.street_kind == StreetKind::Highway).into()),
    ("street_arterial", |event| (event.street_kind == StreetKind::Arterial).into()),
    ("street_local", |event| (event.street_kind == StreetKind::Local).into()),
    ("street_class", street_class),
];

fn turn(step: u8, steps: u8) -> f32 {
    std::f32::consts::TAU * f32::from(step) / f32::from(steps)
}

// A reading is still missing only if the training data never had it, and then no model uses it.
fn temperature(event: &Enriched) -> f32 {
    event.readings.temperature.unwrap_or_default().round()
}

fn humidity(event: &Enriched) -> f32 {
    event.readings.humidity.unwrap_or_default().round()
}

/// Whole miles, up to the 10 at which most stations stop counting.
fn visibility(event: &Enriched) -> f32 {
    event.readings.visibility.unwrap_or_default().round().min(10.0)
}

/// Stations measure whole knots; the data shows 6 knots as 6.9 mph until 2019 and as 7 after.
fn wind_knots(event: &Enriched) -> f32 {
    (event.readings.wind_speed.unwrap_or_default() / MPH_PER_KNOT).round()
}

/// Ordered by speed, with an unknown street in the middle, so that one split parts fast from slow.
fn street_class(event: &Enriched) -> f32 {
    match event.street_kind {
        StreetKind::Local => -2.0,
        StreetKind::Arterial => -1.0,
        StreetKind::Unknown => 0.0,
        StreetKind::Highway => 1.0,
        StreetKind::Freeway => 2.0,
        StreetKind::Interstate => 3.0,
    }
}

/// Lists the name of each value that [`row`] gives for places on this scale.
pub fn names(scale: Scale) -> Vec<String> {
    // Levels are numbered from 1 on every scale.
    let per_level = |stem: String| (1..=scale.classes()).map(move |level| format!("{stem}{level}"));
    let mut names: Vec<String> =
        OF_THE_EVENT.iter().map(|(name, _)| *name).chain(ROAD_FLAGS).map(str::to_owned).collect();
    let areas = SIZES
        .iter()
        .map(|size| format!("cell{size}"))
        .chain(REACHES.map(|reach| format!("within{reach}m")));
    for area in areas {
        names.extend(per_level(format!("{area}_log_share")));
        names.push(format!("{area}_log_count"));
    }
    for Division { name, levels, .. } in DIVISIONS {
        for area in levels.map(|level| format!("cell{}_same_{name}", SIZES[level])) {
            names.extend(per_level(format!("{area}_log_share")));
            names.push(format!("{area}_part"));
        }
    }
    names.extend(RANKS.map(|rank| format!("log_metres_to_place{rank}")));
    names.extend(per_level("log_metres_to_severity".to_owned()));
    for notation in 0..NOTATIONS {
        names.extend(per_level(format!("cell12_notation{notation}_log_share")));
        names.extend(per_level(format!("within150m_notation{notation}_log_share")));
        names.extend([
            format!("within150m_notation{notation}_log_count"),
            format!("log_metres_to_notation{notation}"),
        ]);
    }
    names.extend(per_level("state_log_share".to_owned()));
    names.push("state_log_count".to_owned());
    names.extend(per_level("log_metres_to_line_of_severity".to_owned()));
    if scale == Scale::Injury {
        names.extend(
            Involved::NAMES
                .iter()
                .flat_map(|name| INVOLVEMENT.map(|(prefix, _)| format!("{prefix}{name}"))),
        );
        names.extend(["street_divided", "street_ramp"].map(str::to_owned));
    }
    names
}

/// Whether a feature needs the settings of the places, which coarsened ones lack.
pub fn needs_settings(name: &str) -> bool {
    name.contains("_same_") || name.contains("notation")
}

/// The name of each value that [`raw_readings`] gives.
pub fn raw_names() -> Vec<String> {
    Readings::FIELDS.map(|field| format!("raw_{}", field.name())).into()
}

/// Lists the names of all that a bundle may use: the features, and then the raw readings.
pub fn all_names(scale: Scale) -> Vec<String> {
    [names(scale), raw_names()].concat()
}

/// Appends the readings as they were reported, with NaN for a missing one. Our own training leaves
/// them out; trees that were grown elsewhere may use them.
pub fn raw_readings(event: &Enriched, out: &mut Vec<f32>) {
    out.extend(event.measured().values().map(|reading| reading.unwrap_or(f32::NAN)));
}

/// Appends the event's features. All are finite.
pub fn row(event: &Enriched, places: &Places, out: &mut Vec<f32>) {
    out.extend(OF_THE_EVENT.iter().map(|(_, feature)| feature(event)));
    out.extend(event.road.0.map(|flag| f32::from(flag == Some(true))));
    let Surroundings { cells, in_setting, reaches, neighbours, by_notation, state } =
        places.surroundings(event.position, Setting::of(event.hour, event.weekend, event.road));
    let log_share = |share: &f32| share.max(MIN_SHARE).ln();
    for prior in cells.iter().chain(&reaches) {
        out.extend(prior.shares.iter().map(log_share));
        out.push(prior.count.ln_1p());
    }
    for SettingPrior { shares, part } in in_setting.as_flattened() {
        out.extend(shares.iter().map(log_share));
        out.push(*part);
    }
    let log_metres = |found: Option<&Neighbour>| {
        found.map_or(FAR_METRES, |found| found.metres.min(FAR_METRES)).ln_1p()
    };
    out.extend(RANKS.map(|rank| log_metres(neighbours.get(rank - 1))));
    out.extend(places.scale().levels().map(|severity| {
        log_metres(neighbours.iter().find(|near| near.place.counts[severity.index()] > 0))
    }));
    for (notation, NotationPrior { district_shares, block }) in by_notation.iter().enumerate() {
        out.extend(district_shares.iter().chain(&block.shares).map(log_share));
        out.extend([
            block.count.ln_1p(),
            log_metres(neighbours.iter().find(|near| near.place.setting.notation() == notation)),
        ]);
    }
    out.extend(state.shares.iter().map(log_share));
    out.push(state.count.ln_1p());
    out.extend(
        places.scale().levels().map(|severity| metres_to_line(&neighbours, severity).ln_1p()),
    );
    if places.scale() == Scale::Injury {
        out.extend(
            event
                .involved
                .values()
                .into_iter()
                .flat_map(|flag| INVOLVEMENT.map(|(_, value)| f32::from(flag == value))),
        );
        out.extend(super::street::divided_and_ramp(event.street.as_deref()).map(f32::from));
    }
}

/// Measures the distance to the nearest line between two accidents of this severity. It is small
/// when the position is on the same road as both. A long line counts as a little further away.
fn metres_to_line(neighbours: &[Neighbour], severity: Severity) -> f32 {
    let is_end = |near: &&Neighbour| {
        near.place.counts[severity.index()] > 0 && (15.0..FAR_METRES).contains(&near.metres)
    };
    // Spare ends stand at the position itself, where they make no line.
    let mut east = [0f32; NEIGHBOURS];
    let mut north = [0f32; NEIGHBOURS];
    let mut ends = 0;
    for near in neighbours.iter().filter(is_end) {
        [east[ends], north[ends]] = near.offset;
        ends += 1;
    }
    // The ends are taken a vector at a time, each with the least distance of its own lines.
    let mut nearest = 10_000f32;
    let vectors = east.as_chunks::<LANES>().0.iter().zip(north.as_chunks::<LANES>().0);
    for (first, (b_east, b_north)) in (0..ends).step_by(LANES).zip(vectors) {
        let mut least = [nearest; LANES];
        for (a_east, a_north) in east.iter().zip(&north).take(ends.min(first + LANES) - 1) {
            for lane in 0..LANES {
                let length =
                    ((a_east - b_east[lane]).powi(2) + (a_north - b_north[lane]).powi(2)).sqrt();
                let metres = (a_east * b_north[lane] - a_north * b_east[lane]).abs() / length
                    + 0.01 * length;
                let is_between = a_east * b_east[lane] + a_north * b_north[lane] < 0.0;
                least[lane] =
                    if is_between & (metres < least[lane]) { metres } else { least[lane] };
            }
        }
        nearest = least.into_iter().fold(nearest, f32::min);
    }
    nearest
}
