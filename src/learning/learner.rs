//! Adapts the predictions of one bundle, and learns from their outcomes.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_128;
use utoipa::ToSchema;

use super::{
    curve::{Curve, LossPoint},
    devices::Devices,
    layer::Layer,
    rule::Rule,
};
use crate::{
    event::{Name, PerClass, Prediction, Scale, Severity},
    model::Model,
};

/// About this many labelled incidents are remembered, so that a correction of one is recognised.
const REMEMBERED: usize = 1 << 15;
const MAX_LISTED_DEVICES: usize = 20;

/// The truth about a prediction.
pub struct Label<'a> {
    pub level: Severity,
    /// The level that was known before.
    pub previous: Option<Severity>,
    pub sender: &'a Name,
    pub received_at: Timestamp,
}

/// All that has been learnt on top of one bundle.
#[derive(Clone, Serialize, Deserialize)]
pub struct Learner {
    /// The bundle's id.
    pub model: String,
    pub scale: Scale,
    pub simulated: bool,
    pub(super) layer: Layer,
    rule: Rule,
    devices: Devices,
    curve: Curve,
    outcomes: u64,
    not_believed: u64,
    /// For each labelled incident, by the hash of its device and id: a part of that hash, and its hour.
    #[serde(skip)]
    pub(super) labelled: Vec<[u32; 2]>,
}

/// How learning is going for one bundle.
#[derive(Serialize, ToSchema)]
pub struct LearnerReport {
    model: String,
    scale: Scale,
    simulated: bool,
    /// The outcomes that it has had, and those of them that it has not believed.
    outcomes: u64,
    not_believed: u64,
    /// Some of the senders that are not believed now.
    devices_not_believed: Vec<Name>,
    /// False while the bundle alone has lately been better. A device with outcomes of its own can differ.
    in_use: bool,
    /// The log loss on the believed outcomes, the oldest first.
    losses: Vec<LossPoint>,
}

impl Learner {
    /// Makes one that has learnt nothing, for real or for simulated events.
    pub fn new(model: &Model, simulated: bool) -> Self {
        Self {
            model: model.id().to_owned(),
            scale: model.scale(),
            simulated,
            layer: Layer::default(),
            rule: Rule::default(),
            devices: Devices::default(),
            curve: Curve::default(),
            outcomes: 0,
            not_believed: 0,
            labelled: Vec::new(),
        }
    }

    /// Replaces the bundle's score in a prediction with the adapted one, unless the bundle alone has
    /// lately been better. The prediction must have its `plain` score.
    pub fn adapt(&self, prediction: &mut Prediction, model: &Model) {
        let Some(plain) = prediction
            .forecast(self.scale)
            .filter(|it| it.model == self.model)
            .and_then(|it| it.plain)
        else {
            return;
        };
        // A correction of a labelled incident would be scored with what its own label has taught.
        if self.outcomes == 0 || self.has_label_of(prediction) {
            return;
        }
        let pass = self.layer.forward(&prediction.event, &prediction.device, plain);
        let adapted = &pass.probabilities[..self.scale.classes()];
        let mut score =
            model.decide(&adapted.iter().copied().map(f64::from).collect::<PerClass<_>>());
        if let Some(level) = self.rule.decide(adapted).filter(|_| model.is_tuned()) {
            score.severity = self.scale.level(level).expect("it is one of the probabilities");
        }
        if self.devices.is_adapted_better(Some(&prediction.device)) {
            prediction.set_adapted(score);
        } else {
            prediction.set_aside(score);
        }
    }

    /// Learns from a label. One that only repeats the previous changes nothing, and a corrected one
    /// takes the place of the previous.
    pub fn learn(&mut self, prediction: &Prediction, label: Label) {
        let class = |level: Severity| {
            Some(level.as_class().index()).filter(|index| *index < self.scale.classes())
        };
        let Some(forecast) = prediction.forecast(self.scale).filter(|it| it.model == self.model)
        else {
            return;
        };
        let (Some(plain), Some(truth)) = (forecast.plain, class(label.level)) else { return };
        let replaced = label.previous.and_then(class);
        if replaced == Some(truth) || plain.probabilities.len() != self.scale.classes() {
            return;
        }
        let pass = self.layer.forward(&prediction.event, &prediction.device, plain);
        let plain_loss = -pass.plain[truth].ln();
        let is_believed =
            self.devices.judge(label.sender, plain_loss / (self.scale.classes() as f32).ln());
        if replaced.is_none() {
            self.outcomes += 1;
            self.not_believed += u64::from(!is_believed);
            // What has been learnt since the event came would flatter the adapted model.
            let when_scored =
                forecast.adapted.then_some(forecast.probabilities).or(plain.set_aside);
            let adapted = when_scored.and_then(|all| all.get(truth).map(|it| *it as f32));
            let gain = plain_loss + adapted.unwrap_or(pass.probabilities[truth]).max(1e-6).ln();
            self.devices.compare(&prediction.device, gain, is_believed);
            self.remember(prediction);
        }
        if replaced.is_none() && is_believed {
            self.rule.learn(&pass.probabilities[..self.scale.classes()], truth);
            self.curve.add(
                label.received_at,
                plain_loss.into(),
                -forecast.probabilities[truth].max(1e-6).ln(),
            );
        }
        self.layer.learn(&pass, truth, replaced, is_believed);
    }

    fn remember(&mut self, prediction: &Prediction) {
        let (slot, entry) = fingerprint(prediction);
        self.labelled.resize(REMEMBERED, [0; 2]);
        self.labelled[slot] = entry;
    }

    /// Whether an incident of this device and id, from about this time, has had a label.
    fn has_label_of(&self, prediction: &Prediction) -> bool {
        let (slot, [tag, hour]) = fingerprint(prediction);
        self.labelled.get(slot).is_some_and(|known| known[0] == tag && known[1].abs_diff(hour) <= 1)
    }

    pub fn report(&self) -> LearnerReport {
        LearnerReport {
            model: self.model.clone(),
            scale: self.scale,
            simulated: self.simulated,
            outcomes: self.outcomes,
            not_believed: self.not_believed,
            devices_not_believed: self
                .devices
                .not_believed()
                .take(MAX_LISTED_DEVICES)
                .cloned()
                .collect(),
            in_use: self.devices.is_adapted_better(None),
            losses: self.curve.0.clone(),
        }
    }
}

/// Gives an incident's slot among the labelled ones, and its entry there.
fn fingerprint(prediction: &Prediction) -> (usize, [u32; 2]) {
    let device = XxHash3_128::oneshot(prediction.device.as_str().as_bytes()) as u64;
    let hash = XxHash3_128::oneshot_with_seed(device, prediction.id.as_bytes()) as u64;
    let at = prediction.event.instant.or(prediction.received_at).unwrap_or_default();
    (hash as usize % REMEMBERED, [(hash >> 32) as u32, (at.as_second() / 3600) as u32])
}
