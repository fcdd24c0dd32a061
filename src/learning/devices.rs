//! Decides whose outcomes are believed, and whose events get the adapted probabilities.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::event::Name;

/// Beyond this many devices, the one that has been silent longest is forgotten.
pub const MAX_DEVICES: usize = 2000;
/// A sender is judged on about this many of its outcomes.
const SURPRISE_MEMORY: f32 = 50.0;
/// The bundle and the adapted model are compared on about this many outcomes.
const GAIN_MEMORY: f32 = 1000.0;
/// For one device's events, the comparison on all devices counts as this many of its own outcomes.
const OTHERS_WEIGHT: f32 = 100.0;

/// What is known of the devices.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Devices {
    by_name: BTreeMap<Name, Device>,
    /// How much less log loss the adapted model has had than the bundle, summed over the believed
    /// outcomes, and the number of those. Both fade.
    gain: f32,
    outcomes: f32,
    clock: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Device {
    /// The bundle's recent mean log loss on the outcomes that it has sent, as a share of the loss of
    /// a blind guess.
    surprise: f32,
    /// As for all devices, on the events that it has reported.
    gain: f32,
    last_heard: u64,
}

impl Device {
    fn is_believed(&self) -> bool {
        self.surprise < 1.0
    }
}

impl Devices {
    fn entry(&mut self, name: &Name) -> &mut Device {
        self.clock += 1;
        if !self.by_name.contains_key(name) {
            if self.by_name.len() >= MAX_DEVICES {
                let mut times: Vec<_> = self.by_name.values().map(|it| it.last_heard).collect();
                let cutoff = *times.select_nth_unstable(MAX_DEVICES / 10).1;
                self.by_name.retain(|_, device| device.last_heard > cutoff);
            }
            self.by_name.insert(name.clone(), Device { surprise: 0.6, ..Device::default() });
        }
        let device = self.by_name.get_mut(name).expect("it has just been added");
        device.last_heard = self.clock;
        device
    }

    /// Notes an outcome from `sender` that gives the bundle this share of a blind guess's loss.
    /// Returns whether the sender is believed: it is not while the bundle does worse than a blind guess.
    pub fn judge(&mut self, sender: &Name, surprise: f32) -> bool {
        let device = self.entry(sender);
        device.surprise += (surprise - device.surprise) / SURPRISE_MEMORY;
        device.is_believed()
    }

    /// Notes how much less loss the adapted model had than the bundle, on an event of this device.
    pub fn compare(&mut self, device: &Name, gain: f32, is_believed: bool) {
        let fade = |sum: &mut f32, term: f32| *sum = *sum * (1.0 - 1.0 / GAIN_MEMORY) + term;
        fade(&mut self.entry(device).gain, gain);
        if is_believed {
            fade(&mut self.gain, gain);
            fade(&mut self.outcomes, 1.0);
        }
    }

    /// Whether the adapted model has lately been better than the bundle, for one device or for all.
    pub fn is_adapted_better(&self, device: Option<&Name>) -> bool {
        let own = device.and_then(|name| self.by_name.get(name)).map_or(0.0, |device| device.gain);
        own + OTHERS_WEIGHT * self.gain / self.outcomes.max(OTHERS_WEIGHT) > 0.0
    }

    pub fn not_believed(&self) -> impl Iterator<Item = &Name> {
        self.by_name.iter().filter(|(_, device)| !device.is_believed()).map(|(name, _)| name)
    }
}
