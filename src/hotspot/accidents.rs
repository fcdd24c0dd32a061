//! The accidents that hotspots are found in.

use anyhow::Result;

use crate::{
    enrich::Places,
    event::{Position, Scale, Severity},
};

/// An accident with a position.
pub struct Point<'a> {
    pub position: Position,
    /// On the source's scale.
    pub level: Option<Severity>,
    pub year: Option<i16>,
    // The rest may be left out unless details are asked for.
    pub hour: Option<u8>,
    pub street: Option<&'a str>,
    pub weather_group: Option<&'a str>,
    pub state: Option<&'a str>,
    pub county: Option<&'a str>,
    pub city: Option<&'a str>,
    /// Whether someone in it was on foot or on a bicycle.
    pub has_foot_or_bicycle: Option<bool>,
}

impl Point<'_> {
    pub fn new(position: Position, level: Option<Severity>) -> Self {
        Self {
            position,
            level,
            year: None,
            hour: None,
            street: None,
            weather_group: None,
            state: None,
            county: None,
            city: None,
            has_foot_or_bicycle: None,
        }
    }
}

/// Describes where a set of accidents is from, and the scale of their severities.
#[derive(Clone)]
pub struct AccidentSource {
    /// `None` for the places of the bundle.
    pub dataset: Option<String>,
    pub simulated: bool,
    pub scale: Scale,
    /// The levels that results list, the mildest first.
    pub levels: Vec<Severity>,
}

/// Returns what one accident counts for. One without a severity counts once.
pub fn weight(level: Option<Severity>) -> f32 {
    level.map_or(1.0, Severity::weight)
}

/// A set of accidents that can be read more than once.
pub trait Accidents {
    fn source(&self) -> AccidentSource;
    /// Visits each accident. Without `with_details`, only its position, level and year are needed.
    fn each(&self, with_details: bool, visit: &mut dyn FnMut(Point)) -> Result<()>;
}

impl Accidents for Places {
    fn source(&self) -> AccidentSource {
        let scale = self.scale();
        AccidentSource { dataset: None, simulated: false, scale, levels: scale.levels().collect() }
    }

    fn each(&self, _: bool, visit: &mut dyn FnMut(Point)) -> Result<()> {
        for place in self.iter() {
            let Some(position) = place.cell.centre() else { continue };
            let state = place.state.as_ref().map(|state| state.as_str());
            for (level, count) in self.scale().levels().zip(place.counts) {
                for _ in 0..count {
                    visit(Point { state, ..Point::new(position, Some(level)) });
                }
            }
        }
        Ok(())
    }
}
