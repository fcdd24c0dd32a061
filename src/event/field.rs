//! The names of an incident's fields, ours and those of the US Accidents data set.

use std::borrow::Cow;

use super::{Involved, value};

pub const ROAD_FLAGS: [&str; 13] = [
    "amenity",
    "bump",
    "crossing",
    "give_way",
    "junction",
    "no_exit",
    "railway",
    "roundabout",
    "station",
    "stop",
    "traffic_calming",
    "traffic_signal",
    "turning_loop",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Id,
    Device,
    Latitude,
    Longitude,
    Timestamp,
    /// US Accidents' time column: local wall-clock time, whatever offset a tool stamped on it.
    StartTime,
    /// US Accidents' time of the weather report, which stands in for a damaged `StartTime`.
    WeatherTime,
    Hour,
    DayOfWeek,
    Month,
    State,
    County,
    City,
    Street,
    Heading,
    Accuracy,
    RoadClass,
    SpeedLimit,
    DeltaV,
    ImpactSide,
    /// An index into [`Involved::NAMES`].
    Involved(usize),
    Units,
    Temperature,
    WindChill,
    Humidity,
    Pressure,
    Visibility,
    WindSpeed,
    WindDirection,
    Precipitation,
    WeatherCondition,
    SunriseSunset,
    Severity,
    /// The worst injury, where `Severity` is the delay.
    Injury,
    Simulated,
    Detected,
    Ongoing,
    /// In an outcome: the device whose incident it is about.
    ReportedBy,
    /// The event is from an archive, so its date is kept whatever it is.
    Historical,
    /// Of an outcome: whether the incident has ended.
    Cleared,
    /// An index into [`ROAD_FLAGS`].
    Road(usize),
}

/// The letters and digits of a name, in lower case, and how many they are. `None` for a name that
/// is too long to be one of ours.
pub(super) fn letters(name: &str) -> Option<([u8; 24], usize)> {
    let mut letters = [0; 24];
    let mut length = 0;
    for letter in name.bytes().filter(u8::is_ascii_alphanumeric) {
        *letters.get_mut(length)? = letter.to_ascii_lowercase();
        length += 1;
    }
    Some((letters, length))
}

impl Field {
    /// Recognises a key or a column header, whatever its case, spacing and punctuation.
    pub fn from_name(name: &str) -> Option<Self> {
        let (letters, length) = letters(name)?;
        Some(match &letters[..length] {
            b"id" | b"accidentid" => Self::Id,
            b"device" => Self::Device,
            b"latitude" | b"lat" | b"startlat" => Self::Latitude,
            b"longitude" | b"lon" | b"lng" | b"long" | b"startlng" => Self::Longitude,
            b"timestamp" => Self::Timestamp,
            b"starttime" => Self::StartTime,
            b"weathertimestamp" => Self::WeatherTime,
            b"hour" => Self::Hour,
            b"dayofweek" => Self::DayOfWeek,
            b"month" => Self::Month,
            b"state" => Self::State,
            b"county" => Self::County,
            b"city" => Self::City,
            b"street" => Self::Street,
            b"heading" => Self::Heading,
            b"accuracy" => Self::Accuracy,
            b"roadclass" => Self::RoadClass,
            b"speedlimit" => Self::SpeedLimit,
            b"deltav" => Self::DeltaV,
            b"impactside" => Self::ImpactSide,

            b"units" => Self::Units,
            b"temperature" | b"temperaturef" => Self::Temperature,
            b"windchill" | b"windchillf" => Self::WindChill,
            b"humidity" => Self::Humidity,
            b"pressure" | b"pressurein" => Self::Pressure,
            b"visibility" | b"visibilitymi" => Self::Visibility,
            b"windspeed" | b"windspeedmph" => Self::WindSpeed,
            b"winddirection" => Self::WindDirection,
            b"precipitation" | b"precipitationin" => Self::Precipitation,
            b"weathercondition" => Self::WeatherCondition,
            b"sunrisesunset" => Self::SunriseSunset,
            b"severity" => Self::Severity,
            b"injury" => Self::Injury,
            b"simulated" => Self::Simulated,
            b"detected" => Self::Detected,
            b"ongoing" => Self::Ongoing,
            b"reportedby" => Self::ReportedBy,
            b"historical" => Self::Historical,
            b"cleared" => Self::Cleared,
            other => {
                let spells = |flag: &&str| {
                    other.first() == flag.as_bytes().first()
                        && flag.bytes().filter(|&c| c != b'_').eq(other.iter().copied())
                };
                let road = ROAD_FLAGS.iter().position(spells).map(Self::Road);
                road.or_else(|| Involved::NAMES.iter().position(spells).map(Self::Involved))?
            }
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Id => "id",
            Self::Device => "device",
            Self::Latitude => "latitude",
            Self::Longitude => "longitude",
            Self::Timestamp | Self::StartTime => "timestamp",
            Self::WeatherTime => "weather_timestamp",
            Self::Hour => "hour",
            Self::DayOfWeek => "day_of_week",
            Self::Month => "month",
            Self::State => "state",
            Self::County => "county",
            Self::City => "city",
            Self::Street => "street",
            Self::Heading => "heading",
            Self::Accuracy => "accuracy",
            Self::RoadClass => "road_class",
            Self::SpeedLimit => "speed_limit",
            Self::DeltaV => "delta_v",
            Self::ImpactSide => "impact_side",
            Self::Involved(index) => Involved::NAMES[index],
            Self::Units => "units",
            Self::Temperature => "temperature",
            Self::WindChill => "wind_chill",
            Self::Humidity => "humidity",
            Self::Pressure => "pressure",
            Self::Visibility => "visibility",
            Self::WindSpeed => "wind_speed",
            Self::WindDirection => "wind_direction",
            Self::Precipitation => "precipitation",
            Self::WeatherCondition => "weather_condition",
            Self::SunriseSunset => "sunrise_sunset",
            Self::Severity => "severity",
            Self::Injury => "injury",
            Self::Simulated => "simulated",
            Self::Detected => "detected",
            Self::Ongoing => "ongoing",
            Self::ReportedBy => "reported_by",
            Self::Historical => "historical",
            Self::Cleared => "cleared",
            Self::Road(flag) => ROAD_FLAGS[flag],
        }
    }
}

/// The recognised values of one JSON object or table row, still as text.
pub struct Fields<'a, K = Field>(Vec<(K, Cow<'a, str>)>);

impl<K> Default for Fields<'_, K> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'a, K> IntoIterator for Fields<'a, K> {
    type Item = (K, Cow<'a, str>);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a, K: Copy + PartialEq> Fields<'a, K> {
    /// A blank is dropped, and of two values for one field the first counts.
    pub fn add(&mut self, field: K, text: Cow<'a, str>) {
        let is_bare = |byte: Option<u8>| byte.is_none_or(|byte| byte.is_ascii_graphic());
        let text = match text {
            _ if is_bare(text.bytes().next()) && is_bare(text.bytes().next_back()) => text,
            Cow::Borrowed(text) => text.trim().into(),
            Cow::Owned(text) => text.trim().to_owned().into(),
        };
        if !value::is_blank(&text) {
            // Room for a whole report at once.
            self.0.reserve(if self.0.is_empty() { 36 } else { 1 });
            self.0.push((field, text));
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = K> {
        self.0.iter().map(|(key, _)| *key)
    }

    /// Lists every value of a field that several columns have filled.
    pub fn all(&self, field: K) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(known, _)| *known == field).map(|(_, text)| &**text)
    }

    pub fn remove(&mut self, field: K) {
        self.0.retain(|(known, _)| *known != field);
    }

    pub fn set(&mut self, field: K, text: impl Into<Cow<'a, str>>) {
        self.remove(field);
        self.add(field, text.into());
    }

    pub fn get(&self, field: K) -> Option<&str> {
        self.0.iter().find(|(known, _)| *known == field).map(|(_, text)| &**text)
    }
}
