//! Reads the time of a position, and recognises one from a clock that is not set.

use jiff::{SignedDuration, Timestamp, civil::DateTime};

use super::PositionReport;
use crate::event::{
    Position,
    device_clock::ClockFault,
    time::{self, Stamp, TimeError},
    value,
};

/// A time this near to the present needs no check for a faulty clock.
const NEAR: SignedDuration = SignedDuration::from_hours(1);
/// How much of a faulty time is kept for the note.
const MAX_FAULTY_BYTES: usize = 64;

/// Gives the instant of a wall clock at a place.
pub type LocalTime = fn(DateTime, Position) -> Option<Timestamp>;

/// Reads the times of the reports that arrive at one moment.
#[derive(Clone, Copy)]
pub struct TimeReader {
    pub local: LocalTime,
    pub now: Timestamp,
}

impl TimeReader {
    /// Gives a report its time. One that is unreadable counts as faulty.
    pub fn with_time(self, mut report: PositionReport, text: Option<&str>) -> PositionReport {
        if let Some(text) = text {
            // The report keeps the text, so the fault is counted.
            let _ = self.set_time(&mut report, text);
        }
        report
    }

    /// Gives a report its time, or keeps the text as a faulty one. Fails if the text is no time at all.
    pub fn set_time(self, report: &mut PositionReport, text: &str) -> Result<(), TimeError> {
        let stamp = time::parse(text, None);
        let instant = stamp.ok().and_then(Stamp::instant);
        if instant.is_some_and(|instant| self.now.duration_since(instant).abs() <= NEAR) {
            report.at = instant;
            return Ok(());
        }
        let fault = ClockFault::of_text(text, self.now);
        if fault.is_some() || stamp.is_err() {
            report.faulty_time =
                Some(text[..text.floor_char_boundary(MAX_FAULTY_BYTES)].to_owned());
        }
        if matches!(fault, Some(ClockFault::Unset | ClockFault::Uptime)) {
            let since_start =
                |stamp: Stamp| stamp.clock.duration_since(DateTime::ZERO).as_secs_f64();
            report.uptime = value::number(text).or(stamp.ok().map(since_start));
        }
        let mut stamp = match stamp {
            Ok(stamp) => stamp,
            Err(problem) => return fault.map(|_| ()).ok_or(problem),
        };
        if let Some(fault) = fault {
            let corrected = fault.correction().and_then(|eras| stamp.clock.checked_add(eras).ok());
            let Some(corrected) = corrected else {
                // The unit of an uptime is unknown, but a clock that was not set counts seconds.
                report.second_of_minute =
                    (fault == ClockFault::Unset).then(|| seconds(stamp.clock));
                return Ok(());
            };
            stamp.clock = corrected;
        }
        // A date alone says nothing about the age of a fix.
        if time::has_clock(text) {
            report.at = stamp.instant().or_else(|| (self.local)(stamp.clock, report.position?));
        }
        Ok(())
    }

    /// Reads a field that may or may not be the time of the fix. Only a plausible instant counts.
    pub fn sound_instant(self, text: &str) -> Option<Timestamp> {
        let instant = time::parse(text, None).ok()?.instant()?;
        ClockFault::of_text(text, self.now).is_none().then_some(instant)
    }
}

fn seconds(clock: DateTime) -> f64 {
    f64::from(clock.second()) + f64::from(clock.millisecond()) / 1000.0
}
