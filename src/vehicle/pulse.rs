//! Adds up the readings of one impact into its change of speed and its direction.
//!
//! Speeds are in m/s, and accelerations in m/s².

use super::timeline::{Fix, JOLT};
use crate::event::{Impact, ImpactSide, position_report::METRES_PER_SECOND_PER_MPH};

/// Readings that are at most this far apart can be added up. Sparser ones are peaks or samples.
const DENSE_SECONDS: f64 = 0.25;
/// An impact is over this long after its first reading.
const PULSE_SECONDS: f64 = 0.35;

/// The most that tyres can cause.
const TYRES: f64 = 11.0;

/// The first moments of an impact.
#[derive(Clone)]
pub struct Pulse {
    /// Whether the readings are close enough together to be added up.
    pub is_dense: bool,
    /// `None` if the vehicle had given no speed.
    pub speed_before: Option<f64>,
    /// The furthest that the reported speed has come from that, with its sign.
    pub speed_change: f64,
    /// The most readings in a row that were all hard, and all in about one direction.
    pub longest_run: u32,
    /// Whether a reading was at the end of its sensor's range.
    pub is_clipped: bool,
    seconds: f64,
    /// The change of velocity so far, forward and to the right, and the largest that it has been.
    sum: [f64; 2],
    largest: [f64; 2],
    strongest: [f64; 2],
    last: [f64; 2],
    run: u32,
}

fn size([forward, sideways]: [f64; 2]) -> f64 {
    forward.hypot(sideways)
}

impl Pulse {
    /// Starts a pulse with its first fix, which came this many seconds after the one before.
    pub fn new(fix: &Fix, speed_before: Option<f64>, gap: Option<f64>) -> Self {
        let gap = gap.filter(|seconds| *seconds > 0.0 && *seconds <= DENSE_SECONDS);
        let mut pulse = Self {
            is_dense: gap.is_some(),
            speed_before,
            speed_change: 0.0,
            longest_run: 0,
            is_clipped: false,
            seconds: 0.0,
            sum: [0.0; 2],
            largest: [0.0; 2],
            strongest: [0.0; 2],
            last: [0.0; 2],
            run: 0,
        };
        pulse.add(fix, gap.unwrap_or(0.0));
        pulse
    }

    /// Takes a fix that came this many seconds after the first. Returns whether it is a part of the pulse.
    pub fn extend(&mut self, fix: &Fix, seconds: f64) -> bool {
        let is_part = self.is_dense && seconds <= PULSE_SECONDS;
        if is_part && seconds > self.seconds {
            let gap = (seconds - self.seconds).min(DENSE_SECONDS);
            // The braking after an impact is no part of it. A receiver may give the new speed late.
            let speed = self.speed_before.map(|before| before + self.speed_change);
            if size(fix.reading()) > TYRES
                || fix.speed.zip(speed).is_some_and(|(new, old)| (new - old).abs() >= JOLT * gap)
            {
                self.add(fix, gap);
            } else {
                self.run = 0;
            }
            self.seconds = seconds;
        }
        is_part
    }

    fn add(&mut self, fix: &Fix, seconds: f64) {
        if let Some((speed, before)) = fix.speed.zip(self.speed_before)
            && (speed - before).abs() > self.speed_change.abs()
        {
            self.speed_change = speed - before;
        }
        self.is_clipped |= fix.is_clipped;
        let reading = fix.reading();
        self.sum = [0, 1].map(|axis| self.sum[axis] + reading[axis] * seconds);
        if size(self.sum) > size(self.largest) {
            self.largest = self.sum;
        }
        if size(reading) > size(self.strongest) {
            self.strongest = reading;
        }
        let goes_on = reading[0] * self.last[0] + reading[1] * self.last[1] > 0.0;
        self.run = if fix.is_jolt() { 1 + self.run * u32::from(goes_on) } else { 0 };
        self.longest_run = self.longest_run.max(self.run);
        self.last = reading;
    }

    /// The change of speed: by the accelerometer or by the reported speed, whichever shows more.
    pub fn delta_v(&self) -> f64 {
        size(self.largest).max(self.speed_change.abs())
    }

    /// Describes the impact for its incident. What the readings do not show is left out.
    pub fn describe(&self) -> Impact {
        let pushes = [self.largest, self.strongest, [self.speed_change, 0.0]];
        let push = pushes.into_iter().find(|push| size(*push) > 0.0);
        let side = push.map(|[forward, right]| {
            match (forward.abs() >= right.abs(), forward > 0.0, right > 0.0) {
                (true, true, _) => ImpactSide::Rear,
                (true, false, _) => ImpactSide::Front,
                (false, _, true) => ImpactSide::Left,
                (false, _, false) => ImpactSide::Right,
            }
        });
        // A push from the side hardly shows in the speed.
        let is_sideways = matches!(side, Some(ImpactSide::Left | ImpactSide::Right));
        let is_known = self.delta_v() > 0.0 && (self.is_dense || !is_sideways);
        let mph = (self.delta_v() / METRES_PER_SECOND_PER_MPH * 10.0).round() / 10.0;
        Impact { delta_v: is_known.then_some(mph as f32), impact_side: side }
    }
}
