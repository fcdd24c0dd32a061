use serde::{Deserialize, Serialize};

use super::{Field, Fields, ValidationError, value};

pub const METRES_PER_DEGREE: f64 = 111_195.0;
pub const METRES_PER_MILE: f64 = 1609.344;

/// A place on Earth, in WGS 84 degrees.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "UncheckedPosition")]
pub struct Position {
    latitude: f64,
    longitude: f64,
}

#[derive(Deserialize)]
struct UncheckedPosition {
    latitude: f64,
    longitude: f64,
}

impl TryFrom<UncheckedPosition> for Position {
    type Error = ValidationError;

    fn try_from(unchecked: UncheckedPosition) -> Result<Self, ValidationError> {
        Self::new(unchecked.latitude, unchecked.longitude)
    }
}

impl Position {
    pub fn new(latitude: f64, longitude: f64) -> Result<Self, ValidationError> {
        if !(-90.0..=90.0).contains(&latitude) {
            return Err(ValidationError::new(
                "latitude",
                format_args!("{latitude:?} is not from -90 to 90"),
            ));
        }
        if !(-180.0..=180.0).contains(&longitude) {
            let problem = format_args!("{longitude:?} is not from -180 to 180");
            return Err(ValidationError::new("longitude", problem));
        }
        if latitude == 0.0 && longitude == 0.0 {
            let problem = "and longitude are both 0, which a receiver reports when it has no fix";
            return Err(ValidationError::new("latitude", problem));
        }
        Ok(Self { latitude, longitude })
    }

    pub fn read(fields: &Fields) -> Result<Self, ValidationError> {
        let degrees = |field: Field| {
            let text = fields
                .get(field)
                .ok_or_else(|| ValidationError::new(field.name(), "is missing"))?;
            value::number(text)
                .ok_or_else(|| ValidationError::of_value(field.name(), text, "is not a number"))
        };
        Self::new(degrees(Field::Latitude)?, degrees(Field::Longitude)?)
    }

    /// The metres to the east and to the north, on a flat map around this position.
    pub fn offset_to(self, other: Self) -> [f64; 2] {
        let east = (other.longitude - self.longitude + 540.0) % 360.0 - 180.0;
        [east * self.latitude.to_radians().cos(), other.latitude - self.latitude]
            .map(|degrees| degrees * METRES_PER_DEGREE)
    }

    pub fn metres_to(self, other: Self) -> f64 {
        let [east, north] = self.offset_to(other);
        (east * east + north * north).sqrt()
    }

    pub fn latitude(self) -> f64 {
        self.latitude
    }

    pub fn longitude(self) -> f64 {
        self.longitude
    }

    /// By metres to the east and to the north, on a flat map around this position.
    pub fn moved(self, [east, north]: [f64; 2]) -> Self {
        let longitude =
            self.longitude + east / METRES_PER_DEGREE / self.latitude.to_radians().cos().max(1e-6);
        Self {
            latitude: (self.latitude + north / METRES_PER_DEGREE).clamp(-90.0, 90.0),
            longitude: (longitude + 180.0).rem_euclid(360.0) - 180.0,
        }
    }
}
