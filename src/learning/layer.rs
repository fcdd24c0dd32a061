//! Corrects a bundle's probabilities: an online logistic regression on top of its logits.
//!
//! Each level's logit gains a bias, an offset from each of the event's areas, and a weighted sum of
//! the bundle's members and of how each square's outcomes have differed from the bundle. All are
//! learnt by AdaGrad with sums that fade, so that they never stop following.

use bytemuck::Zeroable;
use serde::{Deserialize, Serialize};

use super::{
    LEVELS, Levels,
    areas::{self, Area, Areas, DEVICE, KEYS, SQUARES},
};
use crate::event::{Enriched, Name, Plain};

/// A bundle blends trees and an MLP.
const MEMBERS: usize = 2;
const INPUTS: usize = MEMBERS + SQUARES;
/// No level is given less than this, before or after.
const LEAST_PROBABILITY: f32 = 1e-6;
/// A square's counts fade by a factor of e over this many outcomes, and start as if it had had so
/// many of each level, just as expected.
const COUNT_MEMORY: f32 = 20_000.0;
const COUNT_PRIOR: f32 = 0.5;

/// How one kind of weight is learnt.
#[derive(Clone, Copy)]
struct Step {
    rate: f32,
    /// The share of its squared gradients that it forgets with each outcome.
    fading: f32,
    /// Added to those, which keeps the first steps small.
    damping: f32,
}

// These were chosen on US accidents of 2021, with a bundle from the years before.
const BIAS: Step = Step { rate: 0.2, fading: 0.0005, damping: 1.0 };
const WEIGHT: Step = Step { rate: 0.015, fading: 0.0005, damping: 1.0 };
const SHARED_WEIGHT: Step = Step { rate: 0.02, fading: 0.0005, damping: 1.0 };
const OFFSET: Step = Step { rate: 0.045, fading: 0.003, damping: 0.3 };
/// A device that is not believed has only its own offset to learn with.
const LONE_OFFSET: Step = Step { rate: 0.5, ..OFFSET };

impl Step {
    fn take(self, weight: &mut f32, squares: &mut f32, gradient: f32) {
        *squares = *squares * (1.0 - self.fading) + gradient * gradient;
        *weight -= self.rate * gradient / (*squares + self.damping).sqrt();
    }
}

/// A weight, and the sum of its squared gradients.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Weight(f32, f32);

impl Weight {
    fn learn(&mut self, step: Step, gradient: f32) {
        step.take(&mut self.0, &mut self.1, gradient);
    }
}

/// The correction of one bundle.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Layer {
    biases: [Weight; LEVELS],
    /// Each input has a weight for each level, and one that all levels share.
    weights: [[Weight; LEVELS]; INPUTS],
    shared_weights: [Weight; INPUTS],
    /// The number of the last outcome that the squares have counted.
    now: u32,
    #[serde(skip)]
    pub areas: Areas,
}

/// What the layer has made of one event.
pub struct Pass {
    pub probabilities: Levels,
    pub plain: Levels,
    levels: usize,
    keys: [u64; KEYS],
    inputs: [Levels; INPUTS],
}

impl Layer {
    /// Corrects the bundle's probabilities for an event.
    pub fn forward(&self, event: &Enriched, device: &Name, bundle: &Plain) -> Pass {
        let levels = bundle.probabilities.len().min(LEVELS);
        let plain: Levels = std::array::from_fn(|level| {
            bundle
                .probabilities
                .get(level)
                .map_or(1.0, |it| (*it as f32).clamp(LEAST_PROBABILITY, 1.0))
        });
        let mut logits = plain.map(f32::ln);
        let keys = areas::keys(event, device, &logits);
        let mut inputs = [[0.0; LEVELS]; INPUTS];
        for (input, member) in inputs[..MEMBERS].iter_mut().zip(bundle.members.chunks_exact(levels))
        {
            for (input, tenths) in input.iter_mut().zip(member) {
                *input = f32::from(*tenths) / 10.0;
            }
        }
        for (kind, key) in keys.iter().enumerate().take(KEYS - LEVELS + levels) {
            let Some(area) = self.areas.0.get(key) else { continue };
            let fading = if kind < SQUARES { self.fading_of(area) } else { 0.0 };
            for level in 0..levels {
                logits[level] += area.offsets[level];
                if kind < SQUARES {
                    let [observed, expected] = [area.observed, area.expected]
                        .map(|counts| counts[level] * fading + COUNT_PRIOR);
                    inputs[MEMBERS + kind][level] = (observed / expected).ln();
                }
            }
        }
        for level in 0..levels {
            logits[level] += self.biases[level].0;
            for ((input, weights), shared) in
                inputs.iter().zip(&self.weights).zip(&self.shared_weights)
            {
                logits[level] += (weights[level].0 + shared.0) * input[level];
            }
        }
        Pass { probabilities: softmax(&logits[..levels]), plain, levels, keys, inputs }
    }

    fn fading_of(&self, area: &Area) -> f32 {
        (-(self.now.wrapping_sub(area.last) as f32) / COUNT_MEMORY).exp()
    }

    /// Learns that an event had the level `truth`. With a `replaced` level, it only moves from that
    /// one to the true one. From a device that is not believed, only that device's offset learns.
    pub fn learn(&mut self, pass: &Pass, truth: usize, replaced: Option<usize>, is_believed: bool) {
        let one_hot =
            |own: usize| -> Levels { std::array::from_fn(|level| f32::from(level == own)) };
        let is_true = one_hot(truth);
        let before = replaced.map_or(pass.probabilities, one_hot);
        let gradients: Levels = std::array::from_fn(|level| before[level] - is_true[level]);
        self.now = self.now.wrapping_add((is_believed && replaced.is_none()).into());
        self.areas.make_room(self.now);

        let kinds = if is_believed { 0..KEYS - LEVELS + pass.levels } else { DEVICE..DEVICE + 1 };
        let step = if is_believed { OFFSET } else { LONE_OFFSET };
        for key in &pass.keys[kinds] {
            let area = self.areas.0.entry(*key).or_insert_with(Area::zeroed);
            let fading = (-(self.now.wrapping_sub(area.last) as f32) / COUNT_MEMORY).exp();
            area.last = self.now;
            for level in 0..pass.levels {
                step.take(&mut area.offsets[level], &mut area.squares[level], gradients[level]);
                let (observed, expected) = match replaced {
                    Some(_) => (-gradients[level], 0.0),
                    None => (is_true[level], pass.plain[level]),
                };
                area.observed[level] = (area.observed[level] * fading + observed).max(0.0);
                area.expected[level] = area.expected[level] * fading + expected;
            }
        }
        if !is_believed {
            return;
        }
        for (bias, gradient) in self.biases.iter_mut().zip(gradients).take(pass.levels) {
            bias.learn(BIAS, gradient);
        }
        for ((input, weights), shared) in
            pass.inputs.iter().zip(&mut self.weights).zip(&mut self.shared_weights)
        {
            let mut sum = 0.0;
            for level in 0..pass.levels {
                weights[level].learn(WEIGHT, gradients[level] * input[level]);
                sum += gradients[level] * input[level];
            }
            shared.learn(SHARED_WEIGHT, sum);
        }
    }
}

fn softmax(logits: &[f32]) -> Levels {
    let highest = logits.iter().copied().fold(f32::MIN, f32::max);
    let mut odds = [0.0; LEVELS];
    for (odds, logit) in odds.iter_mut().zip(logits) {
        *odds = (logit - highest).exp().max(LEAST_PROBABILITY);
    }
    let total: f32 = odds.iter().sum();
    odds.map(|odds| odds / total)
}
