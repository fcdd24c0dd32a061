//! What a weather station reports.

mod names;
mod readings;
#[cfg(test)]
mod tests;
mod timestamp;
mod units;
mod unknown;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Field, Fields, Incident, Name, Position, Readings, ReportedTime, ValidationError,
    ValidationKind,
    schema::{OptionalPosition, TimeFields},
    time::DateOrder,
    value,
};
pub use names::StationField;
use readings::{Layout, ReadingsReader};
use units::UnitSystem;

/// In inHg. At sea level, only the centres of the deepest storms go below it.
pub const LOWEST_SEA_LEVEL_PRESSURE: f32 = 27.5;

const COMPASS: [&str; 16] = [
    "N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW",
    "NNW",
];

/// A station's readings, in US units. Its JSON is what a station would send.
#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Observation {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(skip)]
    pub device: Option<Name>,
    #[serde(flatten)]
    #[schema(value_type = OptionalPosition)]
    pub position: Option<Position>,
    #[serde(flatten)]
    #[schema(value_type = TimeFields)]
    pub time: ReportedTime,
    /// Without the precipitation, which is `gauge_mm`. The pressure is that at sea level.
    #[serde(flatten)]
    pub readings: Readings,
    /// The pressure at the station's own height. No model uses it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub station_pressure: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dew_point: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_gust: Option<f32>,
    /// In degrees, from where it blows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_direction: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cloud_cover: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weather_condition: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gauge_mm: Option<f32>,
    /// The rain since the gauge's counter was last reset.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rain_total_mm: Option<f32>,
    /// What the gauge shows, or else what the station says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub raining: Option<bool>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub simulated: bool,
    #[serde(skip)]
    pub notes: Vec<ValidationError>,
}

impl Default for Observation {
    /// Makes one without a place, a time or a reading.
    fn default() -> Self {
        Self {
            id: None,
            device: None,
            position: None,
            time: ReportedTime::Parts { hour: None, day_of_week: None, month: None },
            readings: Readings::default(),
            station_pressure: None,
            dew_point: None,
            wind_gust: None,
            wind_direction: None,
            cloud_cover: None,
            weather_condition: None,
            gauge_mm: None,
            rain_total_mm: None,
            raining: None,
            simulated: false,
            notes: Vec::new(),
        }
    }
}

impl Observation {
    /// The JSON names of the values of [`Self::numbers_mut`].
    pub const NUMBERS: [&str; 13] = [
        "temperature",
        "wind_chill",
        "humidity",
        "pressure",
        "visibility",
        "wind_speed",
        "station_pressure",
        "dew_point",
        "wind_gust",
        "wind_direction",
        "cloud_cover",
        "gauge_mm",
        "rain_total_mm",
    ];

    /// Gives every reading that is a number.
    pub fn numbers_mut(&mut self) -> [&mut Option<f32>; Self::NUMBERS.len()] {
        [
            &mut self.readings.temperature,
            &mut self.readings.wind_chill,
            &mut self.readings.humidity,
            &mut self.readings.pressure,
            &mut self.readings.visibility,
            &mut self.readings.wind_speed,
            &mut self.station_pressure,
            &mut self.dew_point,
            &mut self.wind_gust,
            &mut self.wind_direction,
            &mut self.cloud_cover,
            &mut self.gauge_mm,
            &mut self.rain_total_mm,
        ]
    }

    /// Reads a row of a file. It is refused if its place, time or units cannot be trusted, or if it
    /// has no usable reading.
    pub fn read(
        fields: &Fields<StationField>,
        date_order: Option<DateOrder>,
    ) -> Result<Self, ValidationError> {
        Self::read_fields(fields, date_order)?.with_a_reading()
    }

    /// Reads a message that has arrived at `now`, and whose JSON has these `keys`. A time from a
    /// clock that is not set becomes the time of arrival, with a note.
    pub fn read_live<'a>(
        mut fields: Fields<StationField>,
        keys: impl Iterator<Item = &'a str>,
        now: Timestamp,
    ) -> Result<Self, ValidationError> {
        let time_note = timestamp::remove_if_faulty(&mut fields, now);
        let mut observation = Self::read_fields(&fields, None)?;
        observation.notes.extend(unknown::note(keys, &observation));
        let mut observation = observation.with_a_reading()?;
        observation.notes.extend(time_note);
        Ok(observation)
    }

    fn read_fields(
        fields: &Fields<StationField>,
        date_order: Option<DateOrder>,
    ) -> Result<Self, ValidationError> {
        // A radio beside a road hears the tyres of passing cars, which have a temperature too.
        if let Some(kind) =
            fields.get(StationField::SensorType).filter(|kind| kind.eq_ignore_ascii_case("tpms"))
        {
            return Err(ValidationError::of_value("type", kind, "is a tyre's sensor, not weather"));
        }
        let mut common = common_fields(fields);
        let mut notes = Vec::new();
        if let Some(text) = timestamp::text(fields, date_order)? {
            common.set(Field::Timestamp, text);
        } else if let Some(hour) = timestamp::hour(fields, &mut notes) {
            common.add(Field::Hour, hour.to_string().into());
        }
        let has_position = common.get(Field::Latitude).or(common.get(Field::Longitude)).is_some();
        let position = has_position.then(|| Position::read(&common)).transpose()?;
        let incident = Incident::read_at((), &common, date_order)?;
        notes.extend(incident.notes);
        let mut observation = Self {
            id: incident.id,
            device: incident.device,
            position,
            time: incident.time,
            wind_direction: incident.wind_direction.and_then(|text| direction(&text, &mut notes)),
            weather_condition: incident.weather_condition,
            simulated: incident.simulated,
            notes,
            ..Self::default()
        };
        let system = UnitSystem::stated(fields.get(StationField::WeewxUnits), &common)?;
        let reader =
            ReadingsReader { fields, layout: Layout::of(fields), system, notes: Vec::new() };
        reader.read_into(&mut observation);
        let said = fields
            .get(StationField::Raining)
            .and_then(|text| is_raining(text, &mut observation.notes));
        observation.raining = observation.gauge_mm.map(|mm| mm > 0.0).or(said);
        Ok(observation)
    }

    /// Refuses an observation that says nothing about the weather. Its last note is the reason.
    fn with_a_reading(mut self) -> Result<Self, ValidationError> {
        let has_number = self.numbers_mut().iter().any(|number| number.is_some());
        if has_number || self.weather_condition.is_some() || self.raining.is_some() {
            return Ok(self);
        }
        let problem = "has no weather reading, such as temperature or tempC";
        let cause = self.notes.pop().filter(|note| note.field != Field::Timestamp.name());
        Err(cause.unwrap_or_else(|| ValidationError::new("payload", problem)))
    }
}

/// Copies the fields that are read as an incident's are.
fn common_fields<'a>(fields: &'a Fields<StationField>) -> Fields<'a> {
    let mut common = Fields::default();
    for field in names::COMMON {
        let Some(mut text) = fields.get(StationField::Common(field)) else { continue };
        // World Weather Online's own JSON wraps the words: [{"value": "Light rain"}].
        if field == Field::WeatherCondition && text.starts_with('[') {
            text = text.rsplit(['"', '\'']).nth(1).unwrap_or_default();
        }
        common.add(field, text.into());
    }
    common
}

/// Reads the direction of the wind. Calm or variable wind has none.
fn direction(text: &str, notes: &mut Vec<ValidationError>) -> Option<f32> {
    let degrees = degrees(text);
    let has_none = ["calm", "var", "variable"].iter().any(|word| word.eq_ignore_ascii_case(text));
    if degrees.is_none() && !has_none {
        let problem = "is not degrees or a point of the compass, so it counts as missing";
        let note = ValidationError::of_value("wind_direction", text, problem);
        notes.push(note.of_kind(ValidationKind::OutsideCategory));
    }
    degrees
}

/// Reads a station's own word on whether it rains.
fn is_raining(text: &str, notes: &mut Vec<ValidationError>) -> Option<bool> {
    let said = match text.to_ascii_lowercase().replace(['_', '-'], " ").as_str() {
        "rain" => Some(true),
        "no rain" => Some(false),
        other => value::flag(other),
    };
    if said.is_none() {
        let problem = "is not true or false, so it counts as missing";
        let note = ValidationError::of_value("raining", text, problem);
        notes.push(note.of_kind(ValidationKind::OutsideCategory));
    }
    said
}

/// Reads a wind direction in degrees, from a number or a point of the compass.
pub fn degrees(text: &str) -> Option<f32> {
    let is_named = |point: &&str| {
        point.eq_ignore_ascii_case(text)
            || ["north", "east", "south", "west"].iter().any(|word| {
                word.eq_ignore_ascii_case(text) && word[..1].eq_ignore_ascii_case(point)
            })
    };
    let named = COMPASS.iter().position(is_named).map(|index| index as f32 * 22.5);
    named.or_else(|| {
        value::number(text)
            .filter(|number| (0.0..=360.0).contains(number))
            .map(|number| number as f32)
    })
}

/// Names the nearest of the 16 points of the compass.
pub fn compass_point(degrees: f32) -> &'static str {
    COMPASS[(degrees / 22.5).round() as usize % COMPASS.len()]
}
