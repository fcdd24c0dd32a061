//! The high-injury network: the stretches of road and the junctions where accidents cluster.

pub mod evaluation;
mod junctions;
mod output;
mod survey;
mod windows;

use anyhow::Result;
use serde::Serialize;

use super::{AccidentSource, Accidents, Point, accidents::weight};
use crate::{
    event::{PerClass, RoadClass, Severity},
    road::{Network, geometry},
};
pub use output::RoadHotspotCollection;
use survey::{Crash, Survey};

/// The default percentage of the road length, and of the junctions, that is listed.
pub const USUAL_PERCENT: f64 = 5.0;

/// Whose accidents count.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Serialize,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::EnumMessage,
    utoipa::ToSchema,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[schema(as = RoadUserChoice)]
pub enum RoadUsers {
    /// Every accident.
    #[default]
    All,
    /// Those with someone on foot or on a bicycle.
    FootOrBicycle,
}

impl RoadUsers {
    /// Whether an accident counts. `None` if its record does not say.
    fn includes(self, accident: &Point) -> Option<bool> {
        if self == Self::All { Some(true) } else { accident.has_foot_or_bicycle }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
enum PlaceKind {
    Stretch,
    Junction,
}

/// A stretch or a junction.
struct Place {
    kind: PlaceKind,
    /// A junction has one point.
    line: Vec<geometry::Point>,
    street: Option<String>,
    class: RoadClass,
    score: f64,
    tally: Tally,
}

/// The accidents of one place.
#[derive(Clone, Default)]
struct Tally {
    count: u64,
    /// Weighted by severity.
    weighted: f64,
    by_level: PerClass<u64>,
}

impl Tally {
    fn add(&mut self, level: Option<Severity>) {
        self.count += 1;
        self.weighted += f64::from(weight(level));
        if let Some(index) = level.map(Severity::index) {
            self.by_level.resize(self.by_level.len().max(index + 1), 0);
            self.by_level[index] += 1;
        }
    }

    fn of<'a>(crashes: impl IntoIterator<Item = &'a Crash>) -> Self {
        let mut tally = Self::default();
        crashes.into_iter().for_each(|crash| tally.add(crash.level));
        tally
    }
}

/// The worst stretches and junctions of a set of accidents.
pub struct RoadHotspots {
    source: AccidentSource,
    road_users: RoadUsers,
    has_simulated_roads: bool,
    pub coverage: survey::Coverage,
    /// Each list has the worst first.
    stretches: Vec<Place>,
    junctions: Vec<Place>,
}

impl RoadHotspots {
    /// Finds the worst `percent` of the road length, and at most that share of the junctions.
    pub fn find(
        network: &Network,
        accidents: &dyn Accidents,
        road_users: RoadUsers,
        percent: f64,
    ) -> Result<Self> {
        let survey = Survey::of(network, accidents, road_users)?;
        let corridors = windows::Corridors::of(&survey);
        let worst = corridors.worst(&survey, percent, |piece| piece.score);
        Ok(Self {
            source: accidents.source(),
            road_users,
            has_simulated_roads: network.summary.simulated,
            stretches: corridors.stretches(&survey, worst),
            junctions: junctions::worst(&survey, percent),
            coverage: survey.coverage,
        })
    }
}
