//! Makes up how the demo's incidents turn out, so that it has accuracy and learning to show.
//!
//! The severities follow simple rules of their own, which differ from what any bundle has learnt.

use std::collections::VecDeque;

use rand::{Rng, SeedableRng, distr::weighted::WeightedIndex};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::{
    enrich::street_kind,
    event::{Scale, StreetKind, new_id},
};

/// An outcome follows after this many later incidents.
const INCIDENTS_BETWEEN: usize = 10;
/// The share of incidents with each road user, and the weights of the five levels of injury with that one.
const ROAD_USERS: [(&str, f64, [u32; 5]); 3] = [
    ("pedestrian", 0.04, [3, 25, 40, 22, 10]),
    ("bicycle", 0.03, [6, 30, 48, 14, 2]),
    ("motorcycle", 0.04, [12, 18, 40, 25, 5]),
];
const IN_CARS: [u32; 5] = [70, 18, 9, 2, 1];
/// The weights of the four levels of delay, on main roads and elsewhere.
const ON_MAIN_ROADS: [u32; 4] = [0, 35, 62, 3];
const ELSEWHERE: [u32; 4] = [0, 97, 2, 1];

/// The outcomes that have not been sent yet.
pub struct Outcomes {
    random: ChaCha8Rng,
    waiting: VecDeque<Value>,
}

impl Outcomes {
    pub fn new(seed: u64) -> Self {
        Self { random: ChaCha8Rng::seed_from_u64(!seed), waiting: VecDeque::new() }
    }

    /// Gives an incident an id and says who is in it. Returns the outcome of an earlier one, if one is due.
    pub fn follow(&mut self, incident: &mut Value) -> Option<Value> {
        let mut injuries = IN_CARS;
        for (name, share, weights) in ROAD_USERS {
            let is_in_it = injuries == IN_CARS && self.random.random_bool(share);
            incident[name] = is_in_it.into();
            injuries = if is_in_it { weights } else { injuries };
        }
        let is_main = matches!(
            street_kind(incident["street"].as_str()),
            StreetKind::Interstate | StreetKind::Highway
        );
        let mut draw = |scale: Scale, weights: &[u32]| {
            scale.level(
                self.random.sample(WeightedIndex::new(weights).expect("the weights are positive")),
            )
        };
        let severity = draw(Scale::Delay, if is_main { &ON_MAIN_ROADS } else { &ELSEWHERE });
        let injury = draw(Scale::Injury, &injuries);
        incident["id"] = new_id().into();
        self.waiting
            .push_back(json!({"id": incident["id"], "severity": severity, "injury": injury}));
        (self.waiting.len() > INCIDENTS_BETWEEN).then(|| self.waiting.pop_front()).flatten()
    }
}
