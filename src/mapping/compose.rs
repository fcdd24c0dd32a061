//! Puts together the fields that come from several values: the position, the date and the severity.

use super::{
    Projection, Values,
    injury::{self, Counts, Victims},
    point,
    rule::Derivation,
};
use crate::event::{Severity, ValidationError, ValidationKind, time, value};

/// The names that only a mapping has. Each goes into another field.
#[rustfmt::skip]
pub const PARTS: [&str; 10] = [
    "x", "y", "point", "year", "day", "minute", "date", "time", "seriously_injured", "slightly_injured",
];

fn number(values: &Values, field: &'static str) -> Option<f64> {
    value::number(values.fields.get(field)?)
}

/// Reads two numbers. Both 0 is how files say that there is no position.
fn pair(
    values: &Values,
    fields: [&'static str; 2],
    read: fn(&str) -> Option<f64>,
) -> Option<[f64; 2]> {
    let [x, y] = fields.map(|field| read(values.fields.get(field)?));
    Some([x?, y?]).filter(|pair| *pair != [0.0; 2])
}

/// Reads a coordinate of a grid. No road is within a kilometre of a grid's origin, so `418,241` and
/// `418.241` have a separator of thousands.
fn grid_number(text: &str) -> Option<f64> {
    let mut groups = text.split([',', '.']);
    let is_grouped = groups.next().is_some_and(|first| first.trim_start_matches('-').len() <= 3)
        && groups.all(|group| group.len() == 3)
        && !(text.contains(',') && text.contains('.'));
    if is_grouped { value::number(&text.replace([',', '.'], "")) } else { value::number(text) }
}

/// Takes the position from the degrees, or else from `x` and `y`, or else from `point`.
pub fn position(values: &mut Values, crs: Option<&Projection>, area: Option<[f64; 4]>) {
    let degrees = pair(values, ["longitude", "latitude"], value::number);
    let read = if crs.is_some_and(Projection::is_grid) { grid_number } else { value::number };
    let other = pair(values, ["x", "y"], read).or_else(|| {
        let point = point::parse(values.fields.get("point")?)?;
        let [x, y] = if crs.is_some() { point.as_written() } else { point.east_and_north() };
        Some([value::number(x)?, value::number(y)?])
    });
    let unreadable = ["x", "y", "point"].into_iter().find_map(|part| {
        let text = values.fields.get(part).filter(|text| value::number(text).is_none())?;
        Some(ValidationError::of_value("latitude", text, "is no position, so it counts as missing"))
    });
    ["x", "y", "point"].into_iter().for_each(|part| values.fields.remove(part));

    let found = match (degrees, other, crs) {
        (Some(_), ..) if area.is_none() => return,
        (Some(degrees), ..) | (None, Some(degrees), None) => Ok(degrees),
        (None, Some(point), Some(crs)) => crs
            .to_degrees(point)
            .ok_or_else(|| set_aside(point, "cannot be converted from the mapping's crs")),
        (None, None, _) => return values.notes.extend(unreadable),
    };
    match found.and_then(|degrees| within(degrees, area, &mut values.notes)) {
        Ok([east, north]) => {
            values.fields.set("longitude", east.to_string());
            values.fields.set("latitude", north.to_string());
        }
        Err(note) => {
            ["longitude", "latitude"].into_iter().for_each(|field| values.fields.remove(field));
            values.notes.push(note);
        }
    }
}

fn set_aside([east, north]: [f64; 2], problem: &str) -> ValidationError {
    let problem = format_args!("{problem}, so the position counts as missing");
    ValidationError::of_value("latitude", &format!("{north}, {east}"), problem)
        .of_kind(ValidationKind::OutOfRange)
}

/// Checks a position against the mapping's area. A sign that is wrong there is corrected.
fn within(
    [east, north]: [f64; 2],
    area: Option<[f64; 4]>,
    notes: &mut Vec<ValidationError>,
) -> Result<[f64; 2], ValidationError> {
    let Some([south_end, west_end, north_end, east_end]) = area else { return Ok([east, north]) };
    let found = [[east, north], [-east, north], [east, -north], [-east, -north]]
        .into_iter()
        .find(|[x, y]| (west_end..=east_end).contains(x) && (south_end..=north_end).contains(y))
        .ok_or_else(|| set_aside([east, north], "is outside the mapping's area"))?;
    if found != [east, north] {
        let text = format!("{north}, {east}");
        let note = ValidationError::of_value("latitude", &text, "had a wrong sign");
        notes.push(note.of_kind(ValidationKind::Changed));
    }
    Ok(found)
}

/// Makes `date` from the year, the month and the day, and `time` from the hour and the minute.
pub fn date_and_time(values: &mut Values) {
    let fields = &mut values.fields;
    let whole = |text: &str| value::number(text).filter(|n| n.fract() == 0.0).map(|n| n as i32);
    if let Some(short @ 0..100) = fields.get("year").and_then(whole) {
        fields.set("year", time::full_year(short as i16).to_string());
    }
    if let [Some(year), Some(month), Some(day)] = ["year", "month", "day"].map(|it| fields.get(it))
    {
        let month_number = whole(month).or(value::named(month, &time::MONTHS).map(i32::from));
        let date = match (whole(year), month_number, whole(day)) {
            (Some(year), Some(month), Some(day)) => format!("{year:04}-{month:02}-{day:02}"),
            // The reader of dates refuses it, and quotes it.
            _ => format!("{year} / {month} / {day}"),
        };
        fields.add("date", date.into());
    }
    if let [Some(hour), Some(minute)] = ["hour", "minute"].map(|it| fields.get(it).and_then(whole))
    {
        fields.add("time", format!("{hour:02}:{minute:02}").into());
    }
    fields.remove("day");
    fields.remove("minute");
}

/// Fills in the counts that victims or other counts give, and works out the severity.
pub fn severity(values: &mut Values, derivation: Option<Derivation>, victims: Option<Victims>) {
    let [killed, injured, seriously, slightly] = injury::COUNTS.map(|name| number(values, name));
    let counts = Counts {
        killed: killed.or(victims.map(|victims| victims.killed.into())),
        injured: injured
            .or(seriously.zip(slightly).map(|(seriously, slightly)| seriously + slightly))
            .or(victims.map(|victims| victims.injured.into())),
        seriously,
    };
    let fields = &mut values.fields;
    for (name, count) in [("killed", counts.killed), ("injured", counts.injured)] {
        if let (None, Some(count)) = (fields.get(name), count) {
            fields.add(name, count.to_string().into());
        }
    }
    fields.remove("seriously_injured");
    fields.remove("slightly_injured");

    let is_of_unknown_degree = |text: &str| text == Severity::UNKNOWN_DEGREE.label();
    let level = match derivation {
        Some(Derivation::Counts) => counts.level(),
        Some(Derivation::Victims) => injury::level_of_crash(victims, counts),
        None if fields.get("severity").is_some_and(is_of_unknown_degree) => counts.degree(),
        None => None,
    };
    if let Some(level) = level {
        fields.set("severity", level.label());
    }
}
