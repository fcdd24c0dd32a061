//! A place that the settings name.

use std::str::FromStr;

use crate::event::{Name, Position};

/// A named place in the settings: `NAME=LATITUDE,LONGITUDE`.
#[derive(Clone)]
pub struct Site {
    pub name: Name,
    pub position: Position,
}

impl FromStr for Site {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const USAGE: &str = "use NAME=LATITUDE,LONGITUDE, such as bridge=39.87,-84.19";
        let (name, place) = text.split_once('=').ok_or(USAGE)?;
        let (latitude, longitude) = place.split_once(',').ok_or(USAGE)?;
        let name = name.trim().parse().map_err(|_| USAGE)?;
        let latitude = latitude.trim().parse().map_err(|_| USAGE)?;
        let longitude = longitude.trim().parse().map_err(|_| USAGE)?;
        let position = Position::new(latitude, longitude).map_err(|error| error.reason)?;
        Ok(Self { name, position })
    }
}
