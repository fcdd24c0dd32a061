//! A decision rule that follows the outcomes. It chooses the level that most raises the macro-F1.

use serde::{Deserialize, Serialize};

use super::{LEVELS, Levels};

/// The counts are over about this many outcomes.
const MEMORY: f32 = 5000.0;
/// Until it has seen this many, the bundle's own rule is used.
const LEAST_OUTCOMES: f32 = 300.0;
/// Each level counts as if it had occurred so many times more, so that one that is never seen is not
/// chosen for nothing.
const PRIOR: f32 = 5.0;

/// How often each level has lately been true, been chosen, and been both.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Rule {
    truths: Levels,
    choices: Levels,
    hits: Levels,
}

impl Rule {
    /// Chooses a level, or gives `None` while it has seen too few outcomes.
    pub fn decide(&self, probabilities: &[f32]) -> Option<usize> {
        (self.truths.iter().sum::<f32>() >= LEAST_OUTCOMES).then(|| self.choose(probabilities))
    }

    /// Takes the level whose F1 would gain most: the derivative of `2 hits / (truths + choices)`.
    fn choose(&self, probabilities: &[f32]) -> usize {
        let gain = |level: usize| {
            let total = self.truths[level] + self.choices[level] + PRIOR;
            (probabilities[level] - self.hits[level] / total) / total
        };
        (0..probabilities.len())
            .max_by(|one, other| gain(*one).total_cmp(&gain(*other)))
            .unwrap_or(0)
    }

    /// Counts an outcome, with the probabilities that its event has had.
    pub fn learn(&mut self, probabilities: &[f32], truth: usize) {
        let choice = self.choose(probabilities);
        for level in 0..LEVELS {
            let counts = [&mut self.truths, &mut self.choices, &mut self.hits];
            for (counts, is_so) in counts.into_iter().zip([
                level == truth,
                level == choice,
                level == truth && level == choice,
            ]) {
                counts[level] = counts[level] * (1.0 - 1.0 / MEMORY) + f32::from(is_so);
            }
        }
    }
}
