//! An incident as it was reported, checked but not yet enriched.

use std::fmt::Display;

use jiff::{Timestamp, civil::DateTime};
use serde::{Deserialize, Serialize};

use super::{
    DayNight, Field, Fields, Impact, Involved, Name, Position, Readings, RoadFlags, Severity, Site,
    State, ValidationError, ValidationKind,
    device_clock::{ClockFault, replaced_note},
    reading::SPEED,
    time::{self, DateOrder, TimeError},
    value,
};

/// With these two limits a prediction always fits one value of the store.
pub const MAX_ID_BYTES: usize = 256;
const MAX_TEXT_BYTES: usize = 128;

/// Serialises to the JSON that a device would send. In history, the position is an `Option`.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Incident<P = Position> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// Counts only on inputs that do not name the device themselves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<Name>,
    #[serde(flatten)]
    pub position: P,
    #[serde(flatten)]
    pub time: ReportedTime,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<State>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub county: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub city: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub street: Option<String>,
    #[serde(flatten)]
    pub readings: Readings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_direction: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weather_condition: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sunrise_sunset: Option<DayNight>,
    #[serde(flatten)]
    pub road: RoadFlags,
    #[serde(flatten)]
    pub site: Site,
    #[serde(flatten)]
    pub impact: Impact,
    #[serde(flatten)]
    pub involved: Involved,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub severity: Option<Severity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub injury: Option<Severity>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub simulated: bool,
    /// Inferred from a vehicle's motion or airbag, and not reported by anyone.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub detected: bool,
    /// The sender will say when it ends.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub ongoing: bool,
    /// The name of the token that it was sent with.
    #[serde(skip)]
    pub by: Option<Name>,
    /// Values that were set aside or changed, each with the reason.
    #[serde(skip)]
    pub notes: Vec<ValidationError>,
}

/// The time that a report gives.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum ReportedTime {
    /// The wall clock at the place.
    Local {
        timestamp: DateTime,
    },
    Instant {
        timestamp: Timestamp,
    },
    /// No timestamp. The time of arrival supplies the parts that are missing.
    Parts {
        #[serde(skip_serializing_if = "Option::is_none")]
        hour: Option<u8>,
        #[serde(skip_serializing_if = "Option::is_none")]
        day_of_week: Option<u8>,
        #[serde(skip_serializing_if = "Option::is_none")]
        month: Option<u8>,
    },
}

impl ReportedTime {
    /// As far as the wall clock is known without a time zone.
    pub fn hour_and_weekday(self) -> (Option<u8>, Option<u8>) {
        match self {
            Self::Local { timestamp } => (
                Some(timestamp.hour() as u8),
                Some(timestamp.weekday().to_monday_one_offset() as u8),
            ),
            Self::Instant { .. } => (None, None),
            Self::Parts { hour, day_of_week, .. } => (hour, day_of_week),
        }
    }
}

impl Incident {
    /// Refuses an event whose place, time, units or identity cannot be trusted. Any other bad
    /// value is set aside with a note, so that the incident itself is not lost.
    pub fn read(fields: &Fields, date_order: Option<DateOrder>) -> Result<Self, ValidationError> {
        Self::read_at(Position::read(fields)?, fields, date_order)
    }

    /// Reads an event that has just arrived. A time from a clock that is not set becomes the time of
    /// arrival, with a note. So does an unreadable time of a collision that a vehicle has detected.
    pub fn read_live(mut fields: Fields, now: Timestamp) -> Result<Self, ValidationError> {
        let is_set = |field| fields.get(field).and_then(value::flag) == Some(true);
        // A weather report's time stands in for a damaged start time, as it does in a file.
        let start_time =
            fields.get(Field::StartTime).filter(|_| fields.get(Field::WeatherTime).is_none());
        let text =
            fields.get(Field::Timestamp).or(start_time).filter(|_| !is_set(Field::Historical));
        let note = text.and_then(|text| match ClockFault::of_text(text, now) {
            Some(fault) => Some(fault.note(text)),
            None if is_set(Field::Detected) => {
                time::parse(text, None).err().map(|problem| replaced_note(text, problem))
            }
            None => None,
        });
        if note.is_some() {
            // The parts of a time come from the same clock.
            for field in
                [Field::Timestamp, Field::StartTime, Field::Hour, Field::DayOfWeek, Field::Month]
            {
                fields.remove(field);
            }
        }
        let mut incident = Self::read(&fields, None)?;
        incident.notes.extend(note);
        Ok(incident)
    }
}

impl<P> Incident<P> {
    /// Reads all but the position.
    pub fn read_at(
        position: P,
        fields: &Fields,
        date_order: Option<DateOrder>,
    ) -> Result<Self, ValidationError> {
        let id = fields.get(Field::Id);
        if let Some(id) = id.filter(|id| id.len() > MAX_ID_BYTES) {
            return Err(ValidationError::of_value(
                "id",
                id,
                format_args!("is over {MAX_ID_BYTES} bytes"),
            ));
        }
        let mut lenient = Lenient { fields, notes: Vec::new() };
        let flag = |text: &str| value::flag(text).ok_or("is not true or false");
        Ok(Self {
            id: id.map(str::to_owned),
            device: lenient.read(Field::Device, str::parse),
            position,
            time: lenient.time(date_order)?,
            state: lenient.read(Field::State, str::parse),
            county: lenient.text(Field::County),
            city: lenient.text(Field::City),
            street: lenient.text(Field::Street),
            readings: Readings::read(fields, &mut lenient.notes)?,
            wind_direction: lenient.text(Field::WindDirection),
            weather_condition: lenient.text(Field::WeatherCondition),
            sunrise_sunset: lenient.read(Field::SunriseSunset, day_or_night),
            road: RoadFlags(std::array::from_fn(|index| lenient.read(Field::Road(index), flag))),
            site: lenient.site(),
            impact: Impact {
                delta_v: lenient.speed(Field::DeltaV),
                impact_side: lenient.read(Field::ImpactSide, |text| {
                    text.parse().or(Err("is not front, rear, left or right"))
                }),
            },
            involved: Involved::from_values(std::array::from_fn(|index| {
                lenient.read(Field::Involved(index), flag)
            })),
            severity: lenient.read(Field::Severity, str::parse),
            injury: lenient.read(Field::Injury, Severity::read_injury),
            simulated: lenient.read(Field::Simulated, flag).unwrap_or(false),
            detected: fields.get(Field::Detected).and_then(value::flag) == Some(true),
            ongoing: lenient.read(Field::Ongoing, flag).unwrap_or(false),
            by: None,
            notes: lenient.notes,
        })
    }

    pub fn map_position<Q>(self, change: impl FnOnce(P) -> Q) -> Incident<Q> {
        Incident {
            position: change(self.position),
            id: self.id,
            device: self.device,
            time: self.time,
            state: self.state,
            county: self.county,
            city: self.city,
            street: self.street,
            readings: self.readings,
            wind_direction: self.wind_direction,
            weather_condition: self.weather_condition,
            sunrise_sunset: self.sunrise_sunset,
            road: self.road,
            site: self.site,
            impact: self.impact,
            involved: self.involved,
            severity: self.severity,
            injury: self.injury,
            simulated: self.simulated,
            detected: self.detected,
            ongoing: self.ongoing,
            by: self.by,
            notes: self.notes,
        }
    }

    /// The event's own id, or a new one.
    pub fn take_id(&mut self) -> String {
        self.id.take().unwrap_or_else(new_id)
    }
}

/// Makes a random id, for an event that has none.
pub fn new_id() -> String {
    uuid::Builder::from_random_bytes(rand::random()).into_uuid().to_string()
}

fn day_or_night(text: &str) -> Result<DayNight, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "day" => Ok(DayNight::Day),
        "night" => Ok(DayNight::Night),
        _ => Err("is not Day or Night"),
    }
}

/// Reads optional fields, and keeps a note for each value that it cannot use.
struct Lenient<'a> {
    fields: &'a Fields<'a>,
    notes: Vec<ValidationError>,
}

impl Lenient<'_> {
    fn read<T, E: Display>(
        &mut self,
        field: Field,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        let text = self.fields.get(field)?;
        let kind = match field {
            Field::Hour | Field::DayOfWeek | Field::Month => ValidationKind::OutOfRange,
            _ => ValidationKind::OutsideCategory,
        };
        let note = |problem| {
            ValidationError::of_value(
                field.name(),
                text,
                format_args!("{problem}, so it counts as missing"),
            )
            .of_kind(kind)
        };
        parse(text).map_err(|problem| self.notes.push(note(problem))).ok()
    }

    fn site(&mut self) -> Site {
        let up_to = |text: &str, most: f64| {
            value::number(text).filter(|number| (0.0..=most).contains(number)).map(|it| it as f32)
        };
        Site {
            heading: self
                .read(Field::Heading, |text| up_to(text, 360.0).ok_or("is not from 0 to 360")),
            accuracy: self.read(Field::Accuracy, |text| {
                up_to(text, 1e6).ok_or("is not a distance in metres")
            }),
            road_class: self.read(Field::RoadClass, |text| {
                text.parse()
                    .or(Err("is not a class of OpenStreetMap, such as motorway or residential"))
            }),
            speed_limit: self.speed(Field::SpeedLimit).filter(|mph| *mph > 0.0),
        }
    }

    /// Reads a speed in the event's units, and gives it in mph.
    fn speed(&mut self, field: Field) -> Option<f32> {
        let is_metric =
            self.fields.get(Field::Units).is_some_and(|it| it.eq_ignore_ascii_case("metric"));
        self.read(field, |text| {
            value::number(text)
                .and_then(|speed| SPEED.convert(speed, is_metric))
                .ok_or("is not a possible speed")
        })
    }

    fn text(&mut self, field: Field) -> Option<String> {
        let text = self.fields.get(field)?;
        if text.len() > MAX_TEXT_BYTES {
            let cut = ValidationError::new(
                field.name(),
                format_args!("was cut to {MAX_TEXT_BYTES} bytes"),
            );
            self.notes.push(cut.of_kind(ValidationKind::Changed));
        }
        let text = &text[..text.floor_char_boundary(MAX_TEXT_BYTES)];
        // A no-break space would make another city of the same one.
        Some(if text.is_ascii() { text.to_owned() } else { text.replace('\u{a0}', " ") })
    }

    fn time(&mut self, order: Option<DateOrder>) -> Result<ReportedTime, ValidationError> {
        let refuse = |text, problem| ValidationError::of_value("timestamp", text, problem);
        if let Some(text) = self.fields.get(Field::Timestamp) {
            let stamp = time::parse(text, order).map_err(|problem| refuse(text, problem))?;
            return Ok(match stamp.instant() {
                Some(timestamp) => ReportedTime::Instant { timestamp },
                None => ReportedTime::Local { timestamp: stamp.clock },
            });
        }
        if let Some(text) = self.fields.get(Field::StartTime) {
            let stamp = time::parse(text, order).or_else(|problem| {
                let weather_time = self.fields.get(Field::WeatherTime);
                let estimate = weather_time
                    .and_then(|text| time::parse(text, order).ok())
                    .filter(|_| problem != TimeError::Ambiguous)
                    .ok_or_else(|| refuse(text, problem))?;
                let note = "is unreadable, so it was estimated from the time of the weather report";
                self.notes.push(
                    ValidationError::of_value("timestamp", text, note)
                        .of_kind(ValidationKind::Filled),
                );
                Ok::<_, ValidationError>(estimate)
            })?;
            if stamp.offset.is_some() {
                let note = "is local time in this layout, so its offset was dropped";
                self.notes
                    .push(ValidationError::new("timestamp", note).of_kind(ValidationKind::Changed));
            }
            return Ok(ReportedTime::Local { timestamp: stamp.clock });
        }
        Ok(ReportedTime::Parts {
            hour: self
                .read(Field::Hour, |text| value::whole(text, 0..=23).ok_or("is not from 0 to 23")),
            day_of_week: self.read(Field::DayOfWeek, |text| {
                let day = value::whole(text, 1..=7).or_else(|| value::named(text, &time::WEEKDAYS));
                day.ok_or("is not from 1 (Monday) to 7 (Sunday)")
            }),
            month: self.read(Field::Month, |text| {
                let month =
                    value::whole(text, 1..=12).or_else(|| value::named(text, &time::MONTHS));
                month.ok_or("is not from 1 to 12")
            }),
        })
    }
}
