//! What is remembered of each vehicle: its last report, and what it has been warned of.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;

use super::{
    RoadContext, Warning,
    collision::{Detector, Fix},
    warning::{Path, Warned},
};
use crate::event::{
    Name, Position, PositionReport, new_id, position_report::METRES_PER_SECOND_PER_MPH,
};

/// A vehicle that is silent for this long is forgotten.
const LIFE: Duration = Duration::from_secs(5 * 60);
/// A report this far before the last is not late: the vehicle's clock has been set back.
const LATEST_SECONDS: f64 = 60.0;
/// Further than this, plus what the fastest vehicle drives, is a jump of the receiver.
const JUMP_METRES: f64 = 100.0;
const FASTEST: f64 = 90.0;
/// Two fixes must be this far apart to show a heading.
const BASELINE_METRES: f64 = 15.0;
/// Reports of a collision this close to one another are of the same one.
const SAME_CRASH_METRES: f64 = 150.0;
const SAME_CRASH: Duration = Duration::from_secs(5 * 60);
const MAX_CRASHES: usize = 1024;

/// The device, and the vehicle where it is a gateway.
type Key = (Name, Option<String>);

struct Track {
    last: Fix,
    /// An earlier fix, to work out a speed and a heading that are not reported.
    anchor: Fix,
    motion: Option<(f64, f64)>,
    heard_at: Timestamp,
    simulated: bool,
    airbag: bool,
    detector: Detector,
    /// Its collision, until that has been stored.
    unstored: Option<Arc<Crash>>,
    warned: Warned,
}

pub struct Crash {
    pub device: Name,
    id: String,
    position: Position,
    at: Timestamp,
    simulated: bool,
}

impl Crash {
    /// As a device would report it. It names no vehicle.
    pub fn incident(&self) -> String {
        let (latitude, longitude) = (self.position.latitude(), self.position.longitude());
        json!({"id": self.id, "timestamp": self.at, "latitude": latitude, "longitude": longitude, "detected": true, "simulated": self.simulated}).to_string()
    }
}

/// What a report has led to.
#[derive(Default)]
pub struct TrackUpdate {
    /// Why it was of no use for warnings.
    pub skipped: Option<&'static str>,
    pub warnings: Vec<Warning>,
    /// Whether it has shown a collision, and if so whether another vehicle had before.
    pub collision: Option<bool>,
    /// To be stored. It is offered again until the log has it, and the store knows a repeat by its id.
    pub crash: Option<Arc<Crash>>,
}

#[derive(Serialize)]
pub struct Shown<'a> {
    device: &'a Name,
    vehicle: Option<&'a str>,
    #[serde(flatten)]
    position: Position,
    /// In mph.
    speed: Option<f64>,
    heading: Option<f64>,
    received_at: Timestamp,
    simulated: bool,
}

pub struct Tracks {
    most: usize,
    all: HashMap<Key, Track>,
    crashes: VecDeque<Arc<Crash>>,
    swept_at: Timestamp,
}

impl Tracks {
    pub fn new(most: usize) -> Self {
        Self {
            most,
            all: HashMap::new(),
            crashes: VecDeque::new(),
            swept_at: Timestamp::UNIX_EPOCH,
        }
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn update(
        &mut self,
        device: &Name,
        report: PositionReport,
        road: &RoadContext,
    ) -> TrackUpdate {
        let (key, mut update) = ((device.clone(), report.vehicle.clone()), TrackUpdate::default());
        let before = self
            .all
            .remove(&key)
            .filter(|track| road.now.duration_since(track.heard_at).unsigned_abs() < LIFE);
        // An airbag is worth reporting from where the vehicle was last.
        let Some(position) = report
            .position
            .or(before.as_ref().filter(|_| report.airbag).map(|track| track.last.position))
        else {
            self.all.extend(before.map(|track| (key, track)));
            return TrackUpdate { skipped: Some("no_fix"), ..update };
        };
        let fix = Fix {
            position,
            at: report.at.unwrap_or(road.now),
            is_timed: report.at.is_some(),
            speed: report.speed,
            acceleration: report.acceleration,
        };
        let before = before.filter(|track| {
            fix.seconds_since(&track.last) > -LATEST_SECONDS
                || !(fix.is_timed && track.last.is_timed)
        });
        let last = before.as_ref().map(|track| track.last);
        let mut track = before.unwrap_or_else(|| Track::new(fix, report.simulated, road.now));
        let seconds =
            last.filter(|last| last.is_timed && fix.is_timed).map(|last| fix.seconds_since(&last));
        update.skipped = match seconds {
            _ if report.position.is_none() => Some("no_fix"),
            Some(..0.0) => Some("late"),
            Some(seconds)
                if track.last.position.metres_to(position) > JUMP_METRES + FASTEST * seconds =>
            {
                Some("jump")
            }
            _ => None,
        };

        let mut impact =
            (report.airbag && !track.airbag).then_some(if update.skipped == Some("jump") {
                Fix { position: track.last.position, ..fix }
            } else {
                fix
            });
        // Some formats carry the flag only now and then, so it stays set for as long as the vehicle stands.
        track.airbag = report.airbag
            || (track.airbag && fix.speed.is_none_or(|speed| speed < super::collision::STOPPED));
        track.heard_at = road.now;
        match update.skipped {
            None => {
                impact = impact.or(track.detector.update(fix, last.as_ref()));
                track.move_to(fix, report.heading);
                if let Some((speed, heading)) = track.motion {
                    let path =
                        Path { position, speed, heading, at: fix.at, simulated: track.simulated };
                    update.warnings = road.warn(&path, &mut track.warned, &key.0, key.1.as_deref());
                }
            }
            Some("jump") => {
                (track.last, track.anchor, track.detector) = (fix, fix, Detector::default())
            }
            Some(_) => {}
        }

        if let Some(impact) = impact {
            let (crash, is_known) = self.crash_at(device, impact, track.simulated, road);
            (track.unstored, update.collision) = (crash, Some(is_known));
        }
        track.unstored.take_if(|crash| {
            let mut stored = road.incidents.around(
                crash.position,
                1.0,
                [crash.at.min(road.now), road.now],
                true,
            );
            stored.any(|(_, incident)| incident.id == crash.id)
                || fix.at.duration_since(crash.at).unsigned_abs() > SAME_CRASH
        });
        update.crash = track.unstored.clone();
        self.make_room(road.now);
        self.all.insert(key, track);
        update
    }

    /// The crash to store, if the log lacks it, and whether it was known.
    fn crash_at(
        &mut self,
        device: &Name,
        impact: Fix,
        simulated: bool,
        road: &RoadContext,
    ) -> (Option<Arc<Crash>>, bool) {
        let is_same = |position: Position, at: Timestamp, is_simulated: bool| {
            is_simulated == simulated
                && position.metres_to(impact.position) <= SAME_CRASH_METRES
                && at.duration_since(impact.at).unsigned_abs() <= SAME_CRASH
        };
        if let Some(known) =
            self.crashes.iter().find(|crash| is_same(crash.position, crash.at, crash.simulated))
        {
            return (Some(known.clone()), true);
        }
        // One from before a restart.
        let mut stored = road.incidents.around(
            impact.position,
            SAME_CRASH_METRES,
            [impact.at, road.now],
            simulated,
        );
        if stored.any(|(position, incident)| {
            incident.detected && is_same(*position, incident.at, incident.simulated)
        }) {
            return (None, true);
        }
        let crash = Arc::new(Crash {
            device: device.clone(),
            id: format!("collision-{}", new_id()),
            position: impact.position,
            at: impact.at,
            simulated,
        });
        self.crashes.drain(..self.crashes.len().saturating_sub(MAX_CRASHES - 1));
        self.crashes.push_back(crash.clone());
        (Some(crash), false)
    }

    /// At the cap, the tenth that has been silent longest goes.
    fn make_room(&mut self, now: Timestamp) {
        self.sweep(now);
        if self.all.len() >= self.most {
            let mut times: Vec<Timestamp> = self.all.values().map(|track| track.heard_at).collect();
            let (mut left, cut) =
                (times.len() / 10 + 1, *times.select_nth_unstable(self.all.len() / 10).1);
            self.all.retain(|_, track| {
                let goes = track.heard_at <= cut && left > 0;
                left -= usize::from(goes);
                !goes
            });
        }
    }

    /// Forgets the silent, at most a few times a minute.
    pub fn sweep(&mut self, now: Timestamp) {
        if now.duration_since(self.swept_at).unsigned_abs() >= LIFE / 20 {
            self.all.retain(|_, track| now.duration_since(track.heard_at).unsigned_abs() < LIFE);
            self.swept_at = now;
        }
    }

    pub fn shown(&self, real_too: bool) -> impl Iterator<Item = Shown<'_>> {
        self.all.iter().filter(move |(_, track)| real_too || track.simulated).map(
            |((device, vehicle), track)| Shown {
                device,
                vehicle: vehicle.as_deref(),
                position: track.last.position,
                speed: track
                    .last
                    .speed
                    .or(track.motion.map(|(speed, _)| speed))
                    .map(|speed| (speed / METRES_PER_SECOND_PER_MPH).round()),
                heading: track.motion.map(|(_, heading)| heading.round()),
                received_at: track.heard_at,
                simulated: track.simulated,
            },
        )
    }
}

impl Track {
    fn new(fix: Fix, simulated: bool, now: Timestamp) -> Self {
        Self {
            last: fix,
            anchor: fix,
            motion: None,
            heard_at: now,
            simulated,
            airbag: false,
            detector: Detector::default(),
            unstored: None,
            warned: Warned::default(),
        }
    }

    /// What is not reported is worked out from the way that the vehicle has come.
    fn move_to(&mut self, fix: Fix, heading: Option<f64>) {
        let ([east, north], seconds) =
            (self.anchor.position.offset_to(fix.position), fix.seconds_since(&self.anchor));
        let has_moved = east.hypot(north) >= BASELINE_METRES;
        let driven =
            Some(east.hypot(north) / seconds).filter(|speed| has_moved && *speed <= FASTEST);
        let bearing = has_moved.then(|| east.atan2(north).to_degrees().rem_euclid(360.0));
        self.motion = fix.speed.or(driven).zip(heading.or(bearing));
        if has_moved {
            self.anchor = fix;
        }
        self.last = fix;
    }
}
