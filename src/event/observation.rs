//! What a weather station reports, in our fields or in World Weather Online's.

use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};

use super::{
    Field, Fields, Incident, Name, Position, Readings, ReportedTime, ValidationError,
    ValidationKind,
    field::letters,
    reading::{self, ReadingUnit},
    schema::{OptionalPosition, TimeFields},
    time::{self, DateOrder},
    value,
};

const COMPASS: [&str; 16] = [
    "N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW",
    "NNW",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quantity {
    Temperature,
    DewPoint,
    Humidity,
    Pressure,
    Visibility,
    WindSpeed,
    WindGust,
    CloudCover,
    Precipitation,
}

/// The units that a field's name shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Units {
    Unnamed,
    Metric,
    Us,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StationField {
    /// One that an incident has too.
    Common(Field),
    Reading(Quantity, Units),
    Date,
    Time,
    /// `rain` or `no rain`.
    Raining,
}

impl StationField {
    pub fn from_name(name: &str) -> Option<Self> {
        use Quantity::*;
        use Units::*;
        let (letters, length) = letters(name)?;
        let (quantity, units) = match &letters[..length] {
            b"temperature" => (Temperature, Unnamed),
            b"tempc" => (Temperature, Metric),
            b"tempf" => (Temperature, Us),
            b"dewpoint" => (DewPoint, Unnamed),
            b"dewpointc" => (DewPoint, Metric),
            b"dewpointf" => (DewPoint, Us),
            b"humidity" => (Humidity, Unnamed),
            b"pressure" => (Pressure, Unnamed),
            b"pressureinches" => (Pressure, Us),
            b"visibility" => (Visibility, Unnamed),
            b"visibilitymiles" => (Visibility, Us),
            b"windspeed" => (WindSpeed, Unnamed),
            b"windspeedkmph" => (WindSpeed, Metric),
            b"windspeedmiles" => (WindSpeed, Us),
            b"windgust" => (WindGust, Unnamed),
            b"windgustkmph" => (WindGust, Metric),
            b"windgustmiles" => (WindGust, Us),
            b"cloudcover" => (CloudCover, Unnamed),
            b"precipitation" => (Precipitation, Unnamed),
            b"precipmm" | b"gaugemm" => (Precipitation, Metric),
            b"precipinches" => (Precipitation, Us),
            b"date" => return Some(Self::Date),
            b"time" => return Some(Self::Time),
            b"predict" | b"raining" => return Some(Self::Raining),
            b"datetime" | b"localobsdatetime" => return Some(Self::Common(Field::Timestamp)),
            b"location" => return Some(Self::Common(Field::Device)),
            b"winddirdegree" | b"winddir16point" => {
                return Some(Self::Common(Field::WindDirection));
            }
            b"weatherdesc" => return Some(Self::Common(Field::WeatherCondition)),
            _ => {
                return Field::from_name(name)
                    .filter(|field| COMMON.contains(field))
                    .map(Self::Common);
            }
        };
        Some(Self::Reading(quantity, units))
    }

    /// Whether only World Weather Online has a field of this name.
    pub fn shows_layout(self) -> bool {
        matches!(
            self,
            Self::Reading(Quantity::Temperature | Quantity::WindSpeed, Units::Metric | Units::Us)
        )
    }
}

const COMMON: [Field; 12] = [
    Field::Id,
    Field::Device,
    Field::Latitude,
    Field::Longitude,
    Field::Timestamp,
    Field::Hour,
    Field::DayOfWeek,
    Field::Month,
    Field::Units,
    Field::WindDirection,
    Field::WeatherCondition,
    Field::Simulated,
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
    /// Without the precipitation, which is `gauge_mm`.
    #[serde(flatten)]
    pub readings: Readings,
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
    /// What the gauge shows, or else what the station says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub raining: Option<bool>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub simulated: bool,
    #[serde(skip)]
    pub notes: Vec<ValidationError>,
}

impl Observation {
    /// Refuses one whose place, time or units cannot be trusted, or that has no usable reading.
    pub fn read(
        own: &Fields<StationField>,
        date_order: Option<DateOrder>,
    ) -> Result<Self, ValidationError> {
        let mut fields = Fields::default();
        for field in COMMON {
            own.get(StationField::Common(field))
                .into_iter()
                .for_each(|text| fields.add(field, text.into()));
        }
        if let (None, Some(clock)) = (fields.get(Field::Timestamp), joined_time(own, date_order)?) {
            fields.set(Field::Timestamp, clock.to_string());
        } else if let Some(clock) = own.get(StationField::Time).and_then(time::clock) {
            fields.add(Field::Hour, clock.hour().to_string().into());
        }
        // World Weather Online's own JSON wraps the words: [{"value": "Light rain"}].
        if let Some(wrapped) =
            fields.get(Field::WeatherCondition).filter(|text| text.starts_with('['))
        {
            let words = wrapped.rsplit(['"', '\'']).nth(1).unwrap_or_default().to_owned();
            fields.set(Field::WeatherCondition, words);
        }
        let has_position = fields.get(Field::Latitude).or(fields.get(Field::Longitude)).is_some();
        let position = has_position.then(|| Position::read(&fields)).transpose()?;
        let Incident {
            id,
            device,
            time,
            wind_direction,
            weather_condition,
            simulated,
            mut notes,
            ..
        } = Incident::read_at((), &fields, date_order)?;

        // Beside World Weather Online's names, pressure and visibility are metric.
        let is_metric = reading::is_metric(&fields)? || own.keys().any(StationField::shows_layout);
        let mut read = |quantity, name, scale: ReadingUnit| {
            let given = [Units::Metric, Units::Unnamed, Units::Us]
                .into_iter()
                .find_map(|units| Some((own.get(StationField::Reading(quantity, units))?, units)));
            let (text, units) = given?;
            scale.read_noting(
                name,
                text,
                units == Units::Metric || (units == Units::Unnamed && is_metric),
                &mut notes,
            )
        };
        let readings = Readings {
            temperature: read(Quantity::Temperature, "temperature", reading::HEAT),
            humidity: read(Quantity::Humidity, "humidity", reading::PERCENT),
            pressure: read(Quantity::Pressure, "pressure", reading::PRESSURE),
            visibility: read(Quantity::Visibility, "visibility", reading::DISTANCE),
            wind_speed: read(Quantity::WindSpeed, "wind_speed", reading::SPEED),
            ..Readings::default()
        };
        let dew_point = read(Quantity::DewPoint, "dew_point", reading::HEAT);
        let wind_gust = read(Quantity::WindGust, "wind_gust", reading::SPEED);
        let cloud_cover = read(Quantity::CloudCover, "cloud_cover", reading::PERCENT);
        let gauge_mm = read(Quantity::Precipitation, "precipitation", reading::DEPTH_IN_MM);
        if readings == Readings::default() && gauge_mm.is_none() {
            return Err(notes.pop().unwrap_or_else(|| {
                ValidationError::new(
                    "payload",
                    "has no weather reading, such as temperature or tempC",
                )
            }));
        }
        let wind_direction = wind_direction.and_then(|text| {
            let degrees = degrees(&text);
            if degrees.is_none()
                && !["calm", "var", "variable"].iter().any(|word| word.eq_ignore_ascii_case(&text))
            {
                let note = ValidationError::of_value(
                    "wind_direction",
                    &text,
                    "is not degrees or a point of the compass, so it counts as missing",
                );
                notes.push(note.of_kind(ValidationKind::OutsideCategory));
            }
            degrees
        });
        let said = own.get(StationField::Raining).and_then(|text| {
            match text.to_ascii_lowercase().replace(['_', '-'], " ").as_str() {
                "rain" => Some(true),
                "no rain" => Some(false),
                other => value::flag(other),
            }
        });
        let raining = gauge_mm.map(|mm| mm > 0.0).or(said);
        Ok(Self {
            id,
            device,
            position,
            time,
            readings,
            dew_point,
            wind_gust,
            wind_direction,
            cloud_cover,
            weather_condition,
            gauge_mm,
            raining,
            simulated,
            notes,
        })
    }
}

fn joined_time(
    own: &Fields<StationField>,
    order: Option<DateOrder>,
) -> Result<Option<DateTime>, ValidationError> {
    let Some(text) = own.get(StationField::Date) else { return Ok(None) };
    let stamp = time::parse(text, order)
        .map_err(|problem| ValidationError::of_value("date", text, problem))?;
    let clock = own.get(StationField::Time).map(|text| {
        time::clock(text)
            .ok_or_else(|| ValidationError::of_value("time", text, "is not a time of day"))
    });
    Ok(Some(clock.transpose()?.map_or(stamp.clock, |clock| stamp.clock.date().to_datetime(clock))))
}

/// A wind direction in degrees, from a number or a point of the compass.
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

pub fn compass_point(degrees: f32) -> &'static str {
    COMPASS[(degrees / 22.5).round() as usize % COMPASS.len()]
}
