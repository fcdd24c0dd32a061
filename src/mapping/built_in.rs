//! The mappings that come with Milepost. Each is recognised by the names that it lists in `recognise`.

use std::sync::{Arc, LazyLock};

use super::Mapping;

macro_rules! built_in {
    ($($name:literal),*) => {
        LazyLock::new(|| vec![$(load($name, include_str!(concat!("built_in/", $name, ".toml")))),*])
    };
}

/// For agencies' crash files.
pub static AGENCIES: LazyLock<Vec<Arc<Mapping>>> =
    built_in!("nyc", "chicago", "fars", "ccrs", "stats19", "unfallatlas", "prf");
/// For incidents in the formats of trackers. Their positions are read in `event::position_report`,
/// which also knows when a message has no fix.
pub static TRACKERS: LazyLock<Vec<Arc<Mapping>>> =
    built_in!("things-stack", "chirpstack", "traccar", "gpsd", "geojson");
/// Weather stations whose names and units `event::observation` knows, so that they need no rules.
pub const STATIONS: [&str; 3] = ["rtl_433", "weewx", "ecowitt"];

fn load(name: &str, text: &str) -> Arc<Mapping> {
    let mapping = Mapping::parse(name, text).expect("the tests read every built-in mapping");
    Arc::new(Mapping { is_built_in: true, ..mapping })
}

pub fn all() -> impl Iterator<Item = &'static Arc<Mapping>> {
    AGENCIES.iter().chain(TRACKERS.iter())
}

pub fn named(name: &str) -> Option<&'static Arc<Mapping>> {
    all().find(|mapping| mapping.name.eq_ignore_ascii_case(name))
}

pub fn names() -> Vec<&'static str> {
    all().map(|mapping| mapping.name.as_str()).collect()
}
