//! Lists the active accidents for people, each with all of its reports, the most urgent first.

use std::collections::BTreeMap;

use foldhash::HashMap;
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{ActiveIncidents, incidents::ActiveIncident};
use crate::event::{Name, Position, Seq, Severity, State};

/// From this chance of a severe or fatal injury on, an accident comes before all that only delay.
const URGENT_CHANCE: f64 = 0.2;
const MAX_LISTED_REPORTS: usize = 50;

/// One accident, as its reports describe it together.
#[derive(Serialize, ToSchema)]
pub struct Accident {
    /// The `seq` of its first report, which stays while any report is active.
    #[serde(skip)]
    pub group: Seq,
    #[serde(skip)]
    pub position: Position,
    #[schema(value_type = String)]
    pub started_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub street: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub city: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<State>,
    /// The delay to traffic: as reported if `severity_reported` is set, and else the highest prediction
    /// inside the model's area.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub severity: Option<Severity>,
    pub severity_reported: bool,
    /// The worst injury that has been reported.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub injury: Option<Severity>,
    /// The highest predicted chance of a severe or fatal injury, inside that model's area.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fatal_or_severe: Option<f64>,
    pub simulated: bool,
    /// The one that gives the position comes first.
    pub reports: Vec<ReportSummary>,
}

/// One report of an accident or a hazard.
#[derive(Serialize, ToSchema)]
pub struct ReportSummary {
    /// Of its newest revision.
    pub seq: Seq,
    pub id: String,
    pub device: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<Name>,
    /// The name of the token that it was sent with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<Name>,
    /// True if it was inferred from a vehicle's motion.
    pub detected: bool,
}

impl ActiveIncident {
    /// Ranks a report: real before simulated, then a bad injury, the delay, and the chance of injury.
    fn urgency(&self) -> (bool, bool, usize, u64) {
        let chance = match self.details.injury {
            Some(injury) => f64::from(injury.fraction() > 0.5),
            None => self.details.fatal_or_severe.unwrap_or_default(),
        };
        let delay = self.delay().map_or(0, Severity::index);
        (!self.simulated, chance >= URGENT_CHANCE, delay, (chance * 1e6) as u64)
    }
}

impl ActiveIncidents {
    /// Gives the number of accidents that pass `is_wanted`, and the most urgent `limit` of them.
    pub fn accidents(
        &self,
        now: Timestamp,
        limit: usize,
        is_wanted: impl Fn(&ActiveIncident) -> bool,
    ) -> (usize, Vec<Accident>) {
        let mut urgencies = HashMap::default();
        for (_, report) in self.present(now).filter(|(_, report)| is_wanted(report)) {
            let highest = urgencies.entry(report.group).or_insert(report.urgency());
            *highest = report.urgency().max(*highest);
        }
        let total = urgencies.len();
        let mut order = Vec::from_iter(
            urgencies.into_iter().map(|(group, urgency)| std::cmp::Reverse((urgency, group))),
        );
        if total > limit {
            order.select_nth_unstable(limit);
            order.truncate(limit);
        }
        order.sort_unstable();
        let ranks: HashMap<Seq, usize> =
            order.iter().enumerate().map(|(rank, it)| (it.0.1, rank)).collect();
        let mut groups = BTreeMap::<usize, Vec<_>>::new();
        for report in self.present(now) {
            if let Some(rank) = ranks.get(&report.1.group) {
                groups.entry(*rank).or_default().push(report);
            }
        }
        (total, groups.into_values().map(Accident::of).collect())
    }
}

impl Accident {
    fn of(mut reports: Vec<&(Position, ActiveIncident)>) -> Self {
        // An operator's word comes first, and then the newest.
        reports
            .sort_by_key(|(_, it)| std::cmp::Reverse((it.device.as_str() == "operator", it.seq)));
        let (position, first) = reports[0];
        let all = || reports.iter().map(|(_, report)| report);
        let delays = || all().filter(|it| it.delay().is_some());
        let reported = delays().find(|it| it.details.is_severity_reported).map(|it| it.severity);
        let summary = |it: &ActiveIncident| ReportSummary {
            seq: it.seq,
            id: it.id.clone(),
            device: it.device.clone(),
            node: it.node.clone(),
            by: it.details.by.clone(),
            detected: it.detected,
        };
        Self {
            group: first.group,
            position: *position,
            started_at: all().map(|it| it.happened_at).fold(first.happened_at, Ord::min),
            street: all().find_map(|it| it.street.clone()),
            city: all().find_map(|it| it.details.city.clone()),
            state: all().find_map(|it| it.details.state),
            severity: reported.or(delays().map(|it| it.severity).max()),
            severity_reported: reported.is_some(),
            injury: all()
                .filter_map(|it| it.details.injury)
                .max_by(|one, other| one.fraction().total_cmp(&other.fraction())),
            fatal_or_severe: all().filter_map(|it| it.details.fatal_or_severe).reduce(f64::max),
            simulated: first.simulated,
            reports: all().take(MAX_LISTED_REPORTS).map(summary).collect(),
        }
    }
}
