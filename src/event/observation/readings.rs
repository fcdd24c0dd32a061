//! Finds each reading of a message, with its unit and its meaning.

use super::{
    LOWEST_SEA_LEVEL_PRESSURE, Observation, StationField,
    names::{Quantity, ReadingName},
    units::{Dimension, Unit, UnitSystem},
};
use crate::event::{Fields, Readings, ValidationError, ValidationKind, value};

/// Whose names a message uses. It decides what the plain names `pressure`, `visibility` and `rain`
/// mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Own,
    WorldWeatherOnline,
    Weewx,
    /// Weather Underground's protocol, and Ecowitt's and Ambient Weather's forms of it.
    Gateway,
    Rtl433,
}

impl Layout {
    /// Recognises the layout of a message.
    pub fn of(fields: &Fields<StationField>) -> Self {
        let has = |field| fields.get(field).is_some();
        if has(StationField::WeewxUnits) {
            Self::Weewx
        } else if is_world_weather(fields) {
            Self::WorldWeatherOnline
        } else if has(StationField::UtcTime) {
            Self::Gateway
        } else if has(StationField::SensorModel) {
            Self::Rtl433
        } else {
            Self::Own
        }
    }
}

/// Whether a message is World Weather Online's. One name does not show that, as other senders write
/// `tempf` too. It takes its temperature and its wind, or without wind a `pressure` in hPa.
fn is_world_weather(fields: &Fields<StationField>) -> bool {
    let spelled = |quantity| given(fields, quantity).next().map(|(name, _)| name.is_world_weather);
    let is_in_hpa = given(fields, Quantity::Pressure)
        .any(|(name, text)| name.unit.is_none() && is_in_hectopascals(text));
    spelled(Quantity::Temperature) == Some(true)
        && spelled(Quantity::WindSpeed).unwrap_or(is_in_hpa)
}

/// No pressure is possible both in hPa and in inHg.
fn is_in_hectopascals(text: &str) -> bool {
    value::number(text).and_then(|number| Unit::Hectopascals.convert(number)).is_some()
}

/// Lists the values that a message has for a quantity.
fn given<'a>(
    fields: &'a Fields<'a, StationField>,
    quantity: Quantity,
) -> impl Iterator<Item = (ReadingName, &'a str)> {
    fields.keys().filter_map(move |field| match field {
        StationField::Reading(name) if name.quantity == quantity => {
            Some((name, fields.get(field)?))
        }
        _ => None,
    })
}

/// Reads the numbers of one message. Each that is left out or guessed gets a note.
pub(super) struct ReadingsReader<'a> {
    pub fields: &'a Fields<'a, StationField>,
    pub layout: Layout,
    /// The units that the message states.
    pub system: Option<UnitSystem>,
    pub notes: Vec<ValidationError>,
}

impl ReadingsReader<'_> {
    /// Puts the numbers into the observation, and adds the notes to its own.
    pub fn read_into(mut self, observation: &mut Observation) {
        observation.readings = Readings {
            temperature: self.read(Quantity::Temperature),
            wind_chill: self.read(Quantity::WindChill),
            humidity: self.read(Quantity::Humidity),
            visibility: self.read(Quantity::Visibility),
            wind_speed: self.read(Quantity::WindSpeed),
            ..Readings::default()
        };
        observation.dew_point = self.read(Quantity::DewPoint);
        observation.wind_gust = self.read(Quantity::WindGust);
        observation.cloud_cover = self.read(Quantity::CloudCover);
        self.read_pressure(observation);
        self.read_rain(observation);
        observation.notes.append(&mut self.notes);
    }

    /// Tells the pressure at sea level from the one at the station's height.
    fn read_pressure(&mut self, observation: &mut Observation) {
        let sea_level =
            self.read(Quantity::SeaLevelPressure).or_else(|| self.read(Quantity::Altimeter));
        let station = self.read(Quantity::StationPressure);
        let plain = self.read(Quantity::Pressure);
        let names_its_unit =
            given(self.fields, Quantity::Pressure).any(|(name, _)| name.unit.is_some());
        let plain_is_of_station = sea_level.is_some()
            || self.layout == Layout::Weewx
            || (self.layout == Layout::Rtl433 && names_its_unit);
        let (sea_level, station) = match plain_is_of_station {
            true => (sea_level, station.or(plain)),
            false => (plain, station),
        };
        let too_low = sea_level.filter(|pressure| *pressure < LOWEST_SEA_LEVEL_PRESSURE);
        observation.readings.pressure = sea_level.filter(|_| too_low.is_none());
        observation.station_pressure = station.or(too_low);
        if observation.readings.pressure.is_none() && observation.station_pressure.is_some() {
            let why = match too_low {
                Some(_) => "is too low to be that of sea level",
                None => "is at the station's height, and not at sea level",
            };
            let problem = format_args!("{why}, so it is kept only as station_pressure");
            let note = ValidationError::new("pressure", problem);
            self.notes.push(note.of_kind(ValidationKind::Changed));
        }
    }

    /// Tells an amount of rain from a running total. A rate counts as the amount of an hour.
    fn read_rain(&mut self, observation: &mut Observation) {
        observation.gauge_mm = self
            .read(Quantity::Precipitation)
            .or_else(|| self.read(Quantity::RainRate))
            .or_else(|| self.read(Quantity::RainOfLastHour));
        observation.rain_total_mm = self.read_with(Quantity::RainTotal, Unit::convert_total);
        if observation.gauge_mm.is_some() {
            return;
        }
        // WeeWX counts since its last message, and Weather Underground over the last hour.
        if matches!(self.layout, Layout::Weewx | Layout::Gateway) {
            observation.gauge_mm = self.read(Quantity::Rain);
        } else if given(self.fields, Quantity::Rain).any(|(name, _)| name.unit.is_some()) {
            observation.rain_total_mm = self.read_with(Quantity::Rain, Unit::convert_total);
        } else if let Some((_, text)) = given(self.fields, Quantity::Rain).next() {
            let problem = "is named rain, which says neither its unit nor its period, so it counts \
                           as missing: use precipitation, rain_total_mm or raining";
            self.notes.push(ValidationError::of_value("precipitation", text, problem));
        }
    }

    fn read(&mut self, quantity: Quantity) -> Option<f32> {
        self.read_with(quantity, Unit::convert)
    }

    /// Gives the first usable value of a quantity. Of several, the one whose unit is surest comes
    /// first, and a metric one before its US twin, which is often rounded.
    fn read_with(
        &mut self,
        quantity: Quantity,
        convert: fn(Unit, f64) -> Option<f32>,
    ) -> Option<f32> {
        let mut values: Vec<_> = given(self.fields, quantity).collect();
        values.sort_by_key(|(name, _)| match name.unit {
            Some(unit) if !unit.is_us() => 0,
            None if self.layout == Layout::WorldWeatherOnline => 1,
            Some(_) => 2,
            None => 3,
        });
        for (name, text) in values {
            let Some(number) = value::number(text.trim_end_matches('%').trim_end()) else {
                let problem = "is not a number, so it counts as missing";
                self.notes.push(ValidationError::of_value(quantity.into(), text, problem));
                continue;
            };
            let unit = name.unit.unwrap_or_else(|| self.assume_unit(quantity, text));
            if let Some(reading) = convert(unit, number) {
                return Some(reading);
            }
            let problem = format_args!("is not possible in {unit}, so it counts as missing");
            let note = ValidationError::of_value(quantity.into(), text, problem);
            self.notes.push(note.of_kind(ValidationKind::OutOfRange));
        }
        None
    }

    /// Gives the unit of a field whose name has none. Where there is reason for doubt, a note says
    /// which was taken.
    fn assume_unit(&mut self, quantity: Quantity, text: &str) -> Unit {
        let dimension = quantity.dimension();
        if let Some(system) = self.system {
            return system.unit(dimension);
        }
        let is_world_weather = self.layout == Layout::WorldWeatherOnline;
        let unit = match dimension {
            Dimension::Share => return Unit::Percent,
            Dimension::Distance if is_world_weather => return Unit::Kilometres,
            Dimension::Pressure if !is_in_hectopascals(text) => return Unit::InchesOfMercury,
            Dimension::Pressure if is_world_weather => return Unit::Hectopascals,
            Dimension::Pressure => Unit::Hectopascals,
            _ if self.has_metric_name() => UnitSystem::Us.unit(dimension),
            _ => return UnitSystem::Us.unit(dimension),
        };
        let problem = format_args!("has no unit, and is read in {unit}: set units to be sure");
        let note = ValidationError::of_value(quantity.into(), text, problem);
        self.notes.push(note.of_kind(ValidationKind::Filled));
        unit
    }

    /// Whether a field names a metric unit. Rain does not count: our own `gauge_mm` stands among US
    /// units.
    fn has_metric_name(&self) -> bool {
        self.fields.keys().any(|field| match field {
            StationField::Reading(ReadingName { quantity, unit: Some(unit), .. }) => {
                !unit.is_us() && unit != Unit::Percent && quantity.dimension() != Dimension::Depth
            }
            _ => false,
        })
    }
}
