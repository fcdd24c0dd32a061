//! The time zone that a mapping states.

use jiff::tz::TimeZone;
use serde::Deserialize;

use crate::event::time::{self, DateOrder};

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub enum Zone {
    /// Times are the wall clock at the place, whatever offset a tool has stamped on them.
    Local,
    /// Times without an offset are in this zone.
    Named(TimeZone),
}

impl TryFrom<String> for Zone {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        if name.eq_ignore_ascii_case("local") {
            return Ok(Self::Local);
        }
        TimeZone::get(&name)
            .map(Self::Named)
            .map_err(|_| format!("{name:?} is not local, UTC, or a zone such as Europe/London"))
    }
}

impl Zone {
    /// Rewrites a date and time so that it means the right moment. `None` leaves the text as it is.
    pub fn apply(&self, text: &str, order: Option<DateOrder>) -> Option<String> {
        let stamp = time::parse(text, order).ok().filter(|_| time::has_clock(text))?;
        let Self::Named(zone) = self else { return Some(stamp.clock.to_string()) };
        let instant = stamp.instant().or_else(|| zone.to_timestamp(stamp.clock).ok())?;
        Some(instant.display_with_offset(zone.to_offset(instant)).to_string())
    }
}
