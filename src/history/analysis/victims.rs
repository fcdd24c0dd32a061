//! The people in the collisions, by their injuries, age, role and sex.

use anyhow::Result;
use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    AnalysisSource, Analyzer, any_severity, breakdown, group, into_array, mean, ranked,
    road_users::{self, RoadUserAnalysis},
    share,
    time::merge,
    total,
};
use crate::{
    event::{Scale, Severity},
    history::{
        Dataset,
        codes::Key,
        filter::Filter,
        scan::{Aggregate, Grouping, Groups, Rows, Scan, Sum},
        victim,
    },
    table::Detail,
};

const BAND_YEARS: i32 = 10;

/// The victims of the selected collisions.
#[derive(Serialize, ToSchema)]
pub struct VictimAnalysis {
    #[serde(flatten)]
    source: AnalysisSource,
    total_victims: u64,
    /// Null if there are no victims.
    #[schema(required)]
    killed: Option<u64>,
    /// Victims whose collision is not in the data set. They count nowhere else.
    unmatched_victims: u64,
    injury_breakdown: IndexMap<String, u64>,
    #[schema(required)]
    avg_age: Option<f64>,
    without_age: u64,
    by_age: Vec<VictimGroup>,
    by_role: Vec<VictimGroup>,
    by_sex: Vec<VictimGroup>,
    by_collision_severity: Vec<SeverityVictims>,
    road_users: RoadUserAnalysis,
}

/// The victims of one age band, role or sex. Only that field is present.
#[derive(Default, Serialize, ToSchema)]
struct VictimGroup {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    age: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    role: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    sex: Option<String>,
    #[serde(flatten)]
    injuries: Injuries,
}

/// The number of victims in a group, and how badly they were hurt.
#[derive(Default, Serialize, ToSchema)]
struct Injuries {
    victims: u64,
    injury_breakdown: IndexMap<String, u64>,
}

/// The victims of the collisions of one severity.
#[derive(Serialize, ToSchema)]
struct SeverityVictims {
    #[schema(schema_with = any_severity)]
    severity: Severity,
    total_accidents: u64,
    /// From the collisions' own counts. Null if they have none.
    #[schema(required)]
    reported_killed: Option<u64>,
    #[schema(required)]
    reported_injured: Option<u64>,
    #[schema(required)]
    victims_per_collision: Option<f64>,
    #[serde(flatten)]
    injuries: Injuries,
}

/// A data set's victims, which a scan splits by their degree of injury.
pub(super) struct Victims<'a> {
    rows: Rows<'a>,
    degrees: Vec<Key>,
}

impl Victims<'_> {
    pub fn scan<const N: usize>(
        &self,
        filter: &Filter,
        groupings: [Grouping; N],
    ) -> Result<[Groups; N]> {
        let class_column = Detail::Injury.name();
        let scan = Scan { filter, class_column, classes: &self.degrees, groupings: &groupings };
        Ok(into_array(scan.run(&self.rows)?))
    }

    /// The first degree is no injury, and the last is death.
    pub fn casualties(&self, victims: &Aggregate) -> Casualties {
        let last = self.degrees.len() - 1;
        Casualties {
            killed: victims.by_class[last],
            injured: victims.by_class[1..last].iter().sum(),
        }
    }

    fn injuries(&self, aggregate: &Aggregate) -> Injuries {
        Injuries { victims: aggregate.rows, injury_breakdown: breakdown(&self.degrees, aggregate) }
    }

    /// Makes a row for each value, the commonest first. `field` picks the field that holds it.
    fn ranking(
        &self,
        groups: &Groups,
        field: fn(&mut VictimGroup) -> &mut Option<String>,
    ) -> Vec<VictimGroup> {
        let rows = ranked(groups).map(|(key, aggregate)| {
            let mut row = VictimGroup { injuries: self.injuries(aggregate), ..Default::default() };
            *field(&mut row) = key.by.text();
            row
        });
        rows.collect()
    }
}

/// The killed and the injured in a group of victims.
pub(super) struct Casualties {
    pub killed: u64,
    pub injured: u64,
}

pub fn victims(analyzer: &Analyzer) -> Result<VictimAnalysis> {
    let has_unknown_degree = analyzer.dataset.is_some_and(Dataset::has_unknown_degree);
    let levels = Scale::Injury
        .reported_levels()
        .filter(|level| has_unknown_degree || *level != Severity::UNKNOWN_DEGREE);
    let victims = Victims {
        rows: Rows::Files(analyzer.dataset.map(Dataset::victim_files).unwrap_or_default()),
        degrees: levels.map(|level| victim::degree(level).into()).collect(),
    };
    let age = [Detail::Age.name()];
    let [all, ages, roles, sexes, levels] = victims.scan(
        &analyzer.filter,
        [
            Grouping::ALL.summing(&age),
            Grouping::by(Detail::Age.name()),
            Grouping::by(Detail::Role.name()),
            Grouping::by(Detail::Sex.name()),
            Grouping::by("severity"),
        ],
    )?;
    let all = total(&all);

    // One pass over the collisions serves both their severities and their counts of road users.
    let [overall, hours, counties, cities] = road_users::collision_groupings();
    let by_severity = Grouping::by("severity").summing(&["killed", "injured"]);
    let [collisions, road_user_counts @ ..] =
        analyzer.scan([by_severity, overall, hours, counties, cities])?;

    let bands = merge(&ages, |age| age / BAND_YEARS * BAND_YEARS);
    let by_age = bands.iter().map(|(from, aggregate)| VictimGroup {
        age: Some(format!("{from}-{}", from + BAND_YEARS - 1)),
        injuries: victims.injuries(aggregate),
        ..Default::default()
    });
    let reported = |sum: Sum| (sum.count > 0).then_some(sum.total as u64);
    let by_collision_severity = analyzer.severities.iter().map(|&severity| {
        let collisions = group(&collisions, severity);
        let people = group(&levels, severity);
        SeverityVictims {
            severity,
            total_accidents: collisions.rows,
            reported_killed: reported(collisions.sum(0)),
            reported_injured: reported(collisions.sum(1)),
            victims_per_collision: share(people.rows, collisions.rows).filter(|_| all.rows > 0),
            injuries: victims.injuries(&people),
        }
    });
    let unmatched = analyzer.dataset.and_then(Dataset::unmatched);
    Ok(VictimAnalysis {
        source: analyzer.source(),
        total_victims: all.rows,
        killed: (all.rows > 0).then_some(victims.casualties(&all).killed),
        unmatched_victims: unmatched.map_or(0, |unmatched| unmatched.rows),
        injury_breakdown: breakdown(&victims.degrees, &all),
        avg_age: mean(all.sum(0)),
        without_age: all.rows - all.sum(0).count,
        by_age: by_age.collect(),
        by_role: victims.ranking(&roles, |row| &mut row.role),
        by_sex: victims.ranking(&sexes, |row| &mut row.sex),
        by_collision_severity: by_collision_severity.collect(),
        road_users: road_users::analyse(analyzer, &victims, &road_user_counts)?,
    })
}
