//! The log loss over time: of the bundle alone, and of what was published.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// When there are this many points, every two become one. Once they are as long as they may be, the
/// oldest goes.
const MAX_POINTS: usize = 100;
const SHORTEST: u32 = 25;
const LONGEST: u32 = 1600;

/// The mean log loss of some outcomes in a row.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
pub struct LossPoint {
    /// When the last of them arrived.
    #[schema(value_type = String)]
    at: Timestamp,
    outcomes: u32,
    /// Of the bundle alone.
    plain: f64,
    /// Of the probabilities that were published.
    published: f64,
}

impl LossPoint {
    fn followed_by(self, next: Self) -> Self {
        let outcomes = self.outcomes + next.outcomes;
        let mean = |own: f64, other: f64| {
            own + (other - own) * f64::from(next.outcomes) / f64::from(outcomes)
        };
        Self {
            at: next.at,
            outcomes,
            plain: mean(self.plain, next.plain),
            published: mean(self.published, next.published),
        }
    }
}

/// The points, the oldest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Curve(pub Vec<LossPoint>);

impl Curve {
    pub fn add(&mut self, at: Timestamp, plain: f64, published: f64) {
        let point = LossPoint { at, outcomes: 1, plain, published };
        let length = self.0.first().map_or(0, |first| first.outcomes).max(SHORTEST);
        if let Some(last) = self.0.last_mut().filter(|last| last.outcomes < length) {
            *last = last.followed_by(point);
            return;
        }
        if self.0.len() >= MAX_POINTS && length >= LONGEST {
            self.0.remove(0);
        } else if self.0.len() >= MAX_POINTS {
            self.0 = self.0.chunks_exact(2).map(|pair| pair[0].followed_by(pair[1])).collect();
        }
        self.0.push(point);
    }
}
