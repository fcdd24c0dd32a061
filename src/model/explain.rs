//! Shapley values of the whole model, estimated by sampling.
//!
//! A typical training row is turned into the event, one input at a time, and each input is credited
//! with the change that its step makes. The steps of one walk add up exactly, so their means over
//! many walks do too. This needs no look inside the model, so it works equally for the blend, for
//! imported trees and for our own.

use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{Model, Prepared};
use crate::event::{Contribution, Explanation, Forecast, Scale, fatal_or_severe};

const LEARNING_WORDS: &str = "What this node has learnt from its outcomes";
const MOST_REASONS: usize = 4;
/// A smaller contribution is a reason only if it is the largest.
const WORTH_SAYING: f64 = 0.005;

impl Model {
    /// Explains a forecast of this model as a contribution from each input: for delay the probability
    /// of its level, and for injury that of a severe or fatal one. What the node has learnt counts as
    /// one more input. Returns `None` if the model does not give the event that forecast.
    pub fn explain(&self, prepared: &Prepared, forecast: Forecast) -> Option<Explanation> {
        let plain = forecast.plain.map_or(forecast.probabilities, |plain| plain.probabilities);
        if self.score([prepared])[0].probabilities != plain {
            return None;
        }
        let is_delay = self.scale() == Scale::Delay;
        let explained =
            |all: &[f64]| if is_delay { all[forecast.level.index()] } else { fatal_or_severe(all) };
        let what = if is_delay { forecast.level.label() } else { "a severe or fatal injury" };
        let own = &prepared.inputs;
        let typical = self.reference.as_ref().map(|reference| reference.typical.clone());
        let typical = typical
            .or_else(|| self.classifier.average_row().map(|row| row.repeat(2)))
            .unwrap_or_else(|| own.clone());
        let walks = (typical.len() / own.len()) as f64;

        // The rows of all walks, and for each the input that was changed last; `None` at a start.
        let mut rows = Vec::new();
        let mut steps = Vec::new();
        let mut order = Vec::from_iter(0..self.inputs.len());
        let mut random = ChaCha8Rng::seed_from_u64(0);
        for (walk, start) in typical.chunks_exact(own.len()).enumerate() {
            // Every other walk takes the one before backward, which halves the noise.
            if walk % 2 == 0 {
                order.shuffle(&mut random)
            } else {
                order.reverse()
            }
            let mut row = start.to_vec();
            rows.extend_from_slice(&row);
            steps.push(None);
            for &input in &order {
                let columns = &self.inputs[input].columns;
                if columns.iter().any(|&column| row[column].to_bits() != own[column].to_bits()) {
                    for &column in columns {
                        row[column] = own[column];
                    }
                    rows.extend_from_slice(&row);
                    steps.push(Some(input));
                }
            }
        }
        let mut baseline = 0.0;
        let mut credits = vec![0.0; self.inputs.len()];
        let mut before = 0.0;
        for (step, probabilities) in steps
            .into_iter()
            .zip(self.classifier.probabilities(&rows).chunks_exact(self.scale().classes()))
        {
            let now = explained(probabilities);
            match step {
                None => baseline += now / walks,
                Some(input) => credits[input] += (now - before) / walks,
            }
            before = now;
        }

        let rounded = |probability: f64| (probability * 1e7).round() / 1e7;
        let credited = self
            .inputs
            .iter()
            .zip(credits)
            .map(|(group, credit)| (Some(group.input), rounded(credit)));
        let credited = credited
            .chain([(None, rounded(explained(&forecast.probabilities) - explained(&plain)))]);
        let mut credited: Vec<_> = credited.filter(|(_, credit)| *credit != 0.0).collect();
        credited.sort_by(|one, other| other.1.abs().total_cmp(&one.1.abs()));
        let main = credited
            .iter()
            .enumerate()
            .take(MOST_REASONS)
            .filter(|(rank, (_, credit))| *rank == 0 || credit.abs() >= WORTH_SAYING);
        let reasons = main.map(|(_, (input, credit))| {
            let subject =
                input.map_or_else(|| LEARNING_WORDS.to_owned(), |it| it.words(&prepared.event));
            let verb = if *credit > 0.0 { "raises" } else { "lowers" };
            format!("{subject} {verb} the chance of {what} by {:.1} points", credit.abs() * 100.0)
        });
        Some(Explanation {
            baseline: rounded(baseline),
            reasons: reasons.collect(),
            contributions: credited
                .iter()
                .map(|&(input, contribution)| Contribution {
                    input: input.map_or("learning", |input| input.name()).into(),
                    contribution,
                })
                .collect(),
        })
    }
}
