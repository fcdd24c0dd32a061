//! How far the newest events are from the training rows, as the population stability index.

use std::collections::{BTreeMap, VecDeque};

use serde::Serialize;

use super::{
    Model, Prepared,
    decision::argmax,
    reference::{BINS, bin},
};
use crate::{
    enrich::input::{Input, InputColumns},
    event::Score,
};

/// The key in a bundle's `training` that lists the inputs that most of its rows lacked.
pub const MOSTLY_MISSING: &str = "mostly_missing";
const WINDOW: usize = 2000;
/// The fewest events for which an index is reported.
const LEAST_EVENTS: usize = 100;
/// By convention, a shift from here up is worth a look.
const SHIFTED: f64 = 0.25;
/// Stands for a share of nothing, whose logarithm would be infinite.
const LEAST_SHARE: f64 = 1e-3;

/// The newest events that one model has scored.
#[derive(Default)]
pub struct DriftWindow {
    /// The [`EventBins`] of each event, the oldest first.
    bins: VecDeque<u8>,
}

/// What a window keeps of one event: the bin of each feature, then the likeliest class, then whether
/// it is simulated.
pub struct EventBins(Vec<u8>);

impl EventBins {
    /// Returns `None` for a bundle that does not describe its training rows.
    pub fn of(model: &Model, prepared: &Prepared, score: Score) -> Option<Self> {
        let edges = &model.reference.as_ref()?.edges;
        let features = edges.iter().zip(&prepared.inputs);
        let bins = features.map(|(edges, value)| bin(edges, *value) as u8);
        let rest = [argmax(&score.probabilities) as u8, prepared.event.simulated.into()];
        Some(Self(bins.chain(rest).collect()))
    }
}

/// How far the newest events are from the training rows.
#[derive(Default, Serialize, utoipa::ToSchema)]
#[schema(as = Drift)]
pub struct DriftReport {
    pub events: usize,
    pub simulated: usize,
    /// The population stability index of each input, which is the highest among its features. Empty
    /// until there are enough events.
    #[schema(value_type = BTreeMap<String, f64>)]
    pub inputs: BTreeMap<&'static str, f64>,
    /// The same index for the likeliest severity.
    #[schema(required)]
    pub predictions: Option<f64>,
    /// The inputs, and `predictions`, that have shifted. The times of day and year are never among them,
    /// nor is an input that most training rows lacked.
    #[schema(value_type = Vec<String>)]
    pub shifted: Vec<&'static str>,
}

impl DriftWindow {
    /// Adds a scored event, and drops the oldest one if the window is full.
    pub fn add(&mut self, event: &EventBins) {
        let width = event.0.len();
        if self.bins.len() == WINDOW * width {
            self.bins.drain(..width);
        }
        self.bins.extend(&event.0);
    }

    /// Compares the window with the training rows. Returns `None` for a bundle that does not
    /// describe them.
    pub fn report(&self, model: &Model) -> Option<DriftReport> {
        let reference = model.reference.as_ref()?;
        let features = reference.edges.len();
        // No scale has more levels than a feature has bins.
        let mut counts = vec![[0u32; BINS]; features + 2];
        for (column, bin) in (0..features + 2).cycle().zip(&self.bins) {
            counts[column][usize::from(*bin)] += 1;
        }
        let events = self.bins.len() / (features + 2);
        let mut report = DriftReport {
            events,
            simulated: counts[features + 1][1] as usize,
            ..DriftReport::default()
        };
        if events >= LEAST_EVENTS {
            let highest = |columns: &[usize]| {
                columns
                    .iter()
                    .map(|&column| stability_index(&reference.shares[column], &counts[column]))
                    .fold(0.0, f64::max)
            };
            for InputColumns { input, columns } in &model.inputs {
                // A place's other features are counts, which differ between training and scoring by design.
                let columns = if *input == Input::Place { &model.position } else { columns };
                let index = highest(columns);
                report.inputs.insert(input.name(), index);
                if index >= SHIFTED && !input.is_cyclic() && !model.mostly_lacked(*input) {
                    report.shifted.push(input.name());
                }
            }
            report.predictions = Some(stability_index(&reference.likeliest, &counts[features]));
            report.shifted.sort_unstable();
            report.shifted.extend((report.predictions >= Some(SHIFTED)).then_some("predictions"));
        }
        Some(report)
    }
}

impl Model {
    /// Whether most of the training rows lacked an input.
    fn mostly_lacked(&self, input: Input) -> bool {
        if let Some(names) = self.training[MOSTLY_MISSING].as_array() {
            return names.iter().any(|name| name == input.name());
        }
        // An older bundle does not say, but an unknown street has 0 in each of its features.
        let Some(reference) = &self.reference else { return false };
        let is_mostly_zero = |column: &usize| {
            let edges = &reference.edges[*column];
            edges[BINS / 2] == 0.0 && reference.shares[*column][bin(edges, 0.0)] > 0.5
        };
        let mut columns =
            self.inputs.iter().filter(|own| own.input == input).flat_map(|own| &own.columns);
        input == Input::Street && columns.all(is_mostly_zero)
    }
}

/// Computes the population stability index, less what chance alone gives a sample of this size.
fn stability_index(expected: &[f32], counts: &[u32]) -> f64 {
    let events = f64::from(counts.iter().sum::<u32>());
    let term = |(expected, count): (&f32, &u32)| {
        let expected = f64::from(*expected).max(LEAST_SHARE);
        let found = (f64::from(*count) / events).max(LEAST_SHARE);
        (found - expected) * (found / expected).ln()
    };
    let by_chance =
        expected.iter().filter(|share| **share > 0.0).count().saturating_sub(1) as f64 / events;
    ((expected.iter().zip(counts).map(term).sum::<f64>() - by_chance).max(0.0) * 1e4).round() / 1e4
}
