//! A row of history. Unlike a live event it gets no weather from averages and no time from the
//! clock: what is not known stays empty, so that it cannot tilt an analysis.

use std::borrow::Cow;

use jiff::{
    civil::{Date, DateTime},
    tz::Offset,
};

use crate::{
    enrich::{self, weather},
    event::{
        Field, Incident, Origin, Position, ReportedTime, Scale, Severity, ValidationError,
        ValidationKind, WeatherGroup, time, value,
    },
    table::{CATEGORIES, COUNTS, Detail, RowFields, switrs},
};

const MAX_WORD_BYTES: usize = 128;
const MAX_PEOPLE: i32 = 9999;
#[rustfmt::skip]
const WIND: switrs::Codes = switrs::Codes(&[
    ("CALM", &[]), ("VAR", &["variable"]),
    ("N", &["north"]), ("E", &["east"]), ("S", &["south"]), ("W", &["west"]),
    ("NE", &[]), ("SE", &[]), ("SW", &[]), ("NW", &[]),
    ("NNE", &[]), ("ENE", &[]), ("ESE", &[]), ("SSE", &[]),
    ("SSW", &[]), ("WSW", &[]), ("WNW", &[]), ("NNW", &[]),
]);

pub type Word = Cow<'static, str>;

pub struct Accident {
    pub incident: Incident<Option<Position>>,
    pub when: LocalTime,
    pub level: Option<Severity>,
    pub weather_group: Option<WeatherGroup>,
    pub categories: [Option<Word>; CATEGORIES.len()],
    pub counts: [Option<i32>; COUNTS.len()],
}

/// The local wall clock, as far as it is known.
#[derive(Default)]
pub struct LocalTime {
    pub timestamp: Option<DateTime>,
    pub is_estimated: bool,
    pub date: Option<Date>,
    /// Only where there is no date.
    pub year: Option<i16>,
    pub hour: Option<u8>,
    pub day_of_week: Option<u8>,
    pub month: Option<u8>,
}

impl Accident {
    /// Most collisions on the injury scale have no position, so they never need one. A row without
    /// one takes its time zone from `nearby`.
    pub fn read(
        mut record: RowFields,
        needs_position: bool,
        nearby: Option<Position>,
    ) -> Result<Self, ValidationError> {
        let level = record.fields.get(Field::Severity).map(|text| {
            let problem = "is neither a delay from 1 to 4 nor a level of injury";
            Severity::read_any(text)
                .ok_or_else(|| ValidationError::of_value("severity", text, problem))
        });
        let level = level.transpose()?;
        record.fields.remove(Field::Severity);
        record.check_date()?;
        let RowFields { fields, details, date, date_order, mut notes, is_mapped, .. } = record;
        let position = match Position::read(&fields) {
            Ok(position) => Some(position),
            Err(error) if needs_position && level.map(Severity::scale) != Some(Scale::Injury) => {
                return Err(error);
            }
            Err(_) if fields.get(Field::Latitude).or(fields.get(Field::Longitude)).is_none() => {
                None
            }
            Err(error) => {
                notes.push(error.of_kind(ValidationKind::OutOfRange));
                None
            }
        };
        let mut incident = Incident::read_at(position, &fields, date_order)?;
        if incident.readings.wind_speed.is_some() && fields.get(Field::WindSpeed).is_none() {
            notes.push(
                ValidationError::new("wind_speed", "is 0, as the wind is calm")
                    .of_kind(ValidationKind::Filled),
            );
        }
        incident.wind_direction = incident
            .wind_direction
            .map(|text| word(WIND, "wind_direction", &text, &mut notes).into_owned());

        let is_filled = |note: &ValidationError| {
            note.field == "timestamp" && note.kind == ValidationKind::Filled
        };
        let is_estimated = incident.notes.iter().any(is_filled)
            || details.get(Detail::TimeEstimated).and_then(value::flag) == Some(true);
        let written = fields.get(Field::Timestamp).or(fields.get(Field::StartTime));
        let when = match (incident.time, written) {
            (ReportedTime::Local { timestamp }, Some(text))
                if !is_estimated && !time::has_clock(text) =>
            {
                LocalTime::on(timestamp.date())
            }
            (ReportedTime::Instant { .. }, Some(text)) if position.is_none() => {
                let stamp = time::parse(text, date_order);
                stamp
                    .map(|stamp| LocalTime::unplaced(stamp, nearby, &mut notes))
                    .unwrap_or_default()
            }
            (time, _) => LocalTime { is_estimated, ..LocalTime::of(time, position) },
        };

        let is_total =
            |id: &str| ["total", "grand total", "sum"].iter().any(|it| it.eq_ignore_ascii_case(id));
        if when.date.or(date).is_none() && fields.get(Field::Id).is_some_and(is_total) {
            return Err(ValidationError::new("row", "is a total of the rows above"));
        }
        // Such as a row of units under the header.
        if position.is_none()
            && level.is_none()
            && when.date.or(date).is_none()
            && details.get(Detail::Year).is_none()
            && fields.get(Field::Id).is_none()
        {
            return Err(ValidationError::new("row", "has no id, date, position or severity"));
        }

        let categories = std::array::from_fn(|index| {
            let text = details.get(Detail::Category(index))?;
            let codes = switrs::CATEGORY_CODES[index];
            Some(if is_mapped {
                mapped_word(codes, text)
            } else {
                word(codes, CATEGORIES[index], text, &mut notes)
            })
        });
        let counts = std::array::from_fn(|index| {
            whole(COUNTS[index], details.get(Detail::Count(index))?, MAX_PEOPLE, &mut notes)
        });
        let date = when.date.or(date);
        let year = details
            .get(Detail::Year)
            .filter(|_| date.is_none())
            .and_then(|text| year(text, &mut notes));
        incident.notes.append(&mut notes);
        Ok(Self {
            categories,
            counts,
            ..Self::new(incident, LocalTime { date, year, ..when }, level)
        })
    }

    pub fn from_incident(incident: Incident) -> Self {
        let when = LocalTime::of(incident.time, Some(incident.position));
        let level = incident.severity;
        Self::new(incident.map_position(Some), when, level)
    }

    fn new(
        mut incident: Incident<Option<Position>>,
        when: LocalTime,
        level: Option<Severity>,
    ) -> Self {
        let weather = weather::classify(incident.weather_condition.as_deref(), &incident.readings);
        let weather_group = (weather.origin != Origin::Unknown).then_some(weather.group);
        let says_something = |text: &&String| {
            !["other", "unknown"].iter().any(|word| word.eq_ignore_ascii_case(text))
        };
        if let (None, Some(text)) =
            (weather_group, incident.weather_condition.as_ref().filter(says_something))
        {
            let note = ValidationError::of_value(
                "weather_condition",
                text,
                "belongs to no group, and is kept as it is",
            );
            incident.notes.push(note.of_kind(ValidationKind::OutsideCategory));
        }
        Self {
            incident,
            when,
            level,
            weather_group,
            categories: Default::default(),
            counts: Default::default(),
        }
    }

    pub fn id(&self) -> &str {
        self.incident.id.as_deref().unwrap_or_default()
    }
}

impl LocalTime {
    fn of(time: ReportedTime, position: Option<Position>) -> Self {
        match time {
            ReportedTime::Local { timestamp } => Self::at(timestamp),
            ReportedTime::Instant { timestamp } => position
                .map(|position| Self::at(enrich::wall_clock(timestamp, position)))
                .unwrap_or_default(),
            ReportedTime::Parts { hour, day_of_week, month } => {
                Self { hour, day_of_week, month, ..Self::default() }
            }
        }
    }

    /// Reads a time with an offset, of a row without a position. UTC is seldom the wall clock.
    fn unplaced(
        stamp: time::Stamp,
        nearby: Option<Position>,
        notes: &mut Vec<ValidationError>,
    ) -> Self {
        let Some(instant) = stamp.instant().filter(|_| stamp.offset == Some(Offset::UTC)) else {
            return Self::at(stamp.clock);
        };
        let (clock, how) = match nearby {
            Some(position) => (
                enrich::wall_clock(instant, position),
                "is put into the time zone of an earlier row",
            ),
            None => (stamp.clock, "stays in UTC"),
        };
        let note = ValidationError::new(
            "time_zone",
            format_args!("is not known without a position, so the time {how}"),
        );
        notes.push(note.of_kind(ValidationKind::Filled));
        Self::at(clock)
    }

    fn at(clock: DateTime) -> Self {
        Self { timestamp: Some(clock), hour: Some(clock.hour() as u8), ..Self::on(clock.date()) }
    }

    fn on(date: Date) -> Self {
        Self {
            date: Some(date),
            day_of_week: Some(date.weekday().to_monday_one_offset() as u8),
            month: Some(date.month() as u8),
            ..Self::default()
        }
    }
}

fn year(text: &str, notes: &mut Vec<ValidationError>) -> Option<i16> {
    let year =
        value::number(text).filter(|year| year.fract() == 0.0 && (1900.0..9999.0).contains(year));
    if year.is_none() {
        let note = ValidationError::of_value(
            "year",
            text,
            "is not from 1900 to 9998, so it counts as missing",
        );
        notes.push(note.of_kind(ValidationKind::OutOfRange));
    }
    year.map(|year| year as i16)
}

/// Keeps a mapping's word, in our spelling if it is one of ours. It is never a code of SWITRS.
pub fn mapped_word(codes: switrs::Codes, text: &str) -> Word {
    codes.spelled(text).map_or_else(|| shortened(text), Cow::from)
}

fn shortened(text: &str) -> Word {
    text[..text.floor_char_boundary(MAX_WORD_BYTES)].to_owned().into()
}

/// Another agency's table has words of its own, so one that we do not know is noted and kept.
pub fn word(
    codes: switrs::Codes,
    field: &'static str,
    text: &str,
    notes: &mut Vec<ValidationError>,
) -> Word {
    codes.word(text).map(Cow::from).unwrap_or_else(|| {
        let note =
            ValidationError::of_value(field, text, "is not a known value, and is kept as it is");
        notes.push(note.of_kind(ValidationKind::OutsideCategory));
        shortened(text)
    })
}

pub fn whole(
    field: &'static str,
    text: &str,
    most: i32,
    notes: &mut Vec<ValidationError>,
) -> Option<i32> {
    let number = value::number(text);
    let whole =
        number.filter(|number| number.fract() == 0.0 && (0.0..=f64::from(most)).contains(number));
    if whole.is_none() {
        let note = ValidationError::of_value(
            field,
            text,
            format_args!("is not a whole number from 0 to {most}, so it counts as missing"),
        );
        notes.push(
            note.of_kind(number.map_or(ValidationKind::Unreadable, |_| ValidationKind::OutOfRange)),
        );
    }
    whole.map(|number| number as i32)
}
