//! Average weather by area and month, for events that report none.

use std::collections::BTreeMap;

use crate::event::{Enriched, Origin, Position, Readings};

/// The number of readings that are averaged: temperature, humidity, visibility and wind speed.
/// Pressure is left out, as US Accidents mixes sea-level and station values. So is rainfall, whose
/// average would invent rain.
pub const AVERAGED: usize = 4;
/// Tried in turn: sides of an area in degrees, and whether the month must match.
const AREAS: [(f64, bool); 4] = [(1.0, true), (4.0, true), (360.0, true), (360.0, false)];
const MIN_ROWS: u32 = 8;

/// The average readings of the training rows, by area and month.
pub struct Climate {
    /// Sorted. See [`key`].
    pub keys: Vec<u32>,
    /// NaN where too few rows had the reading.
    pub averages: Vec<[f32; AVERAGED]>,
}

fn averaged(readings: &mut Readings) -> [&mut Option<f32>; AVERAGED] {
    [
        &mut readings.temperature,
        &mut readings.humidity,
        &mut readings.visibility,
        &mut readings.wind_speed,
    ]
}

fn key(area: usize, position: Position, month: u8) -> u32 {
    let (side, by_month) = AREAS[area];
    let row = ((position.latitude() + 90.0) / side) as u32;
    let column = ((position.longitude() + 180.0) % 360.0 / side) as u32;
    let month = if by_month { u32::from(month) } else { 0 };
    (area as u32) << 24 | row << 16 | column << 4 | month
}

impl Climate {
    /// Averages the readings of rows, each given with its position and month.
    pub fn from_rows(rows: impl Iterator<Item = (Position, u8, Readings)>) -> Self {
        let mut sums = BTreeMap::<u32, [(f64, u32); AVERAGED]>::new();
        for (position, month, mut readings) in rows {
            for area in 0..AREAS.len() {
                let sums = sums.entry(key(area, position, month)).or_default();
                for ((sum, count), reading) in sums.iter_mut().zip(averaged(&mut readings)) {
                    if let Some(reading) = *reading {
                        *sum += f64::from(reading);
                        *count += 1;
                    }
                }
            }
        }
        sums.retain(|_, sums| sums.iter().any(|(_, count)| *count >= MIN_ROWS));
        let average = |(sum, count): (f64, u32)| match count {
            MIN_ROWS.. => ((sum / f64::from(count) * 10.0).round() / 10.0) as f32,
            _ => f32::NAN,
        };
        let (keys, averages) = sums.into_iter().map(|(key, sums)| (key, sums.map(average))).unzip();
        Self { keys, averages }
    }

    /// Fills each missing reading from the smallest area that has it.
    pub fn fill(&self, Enriched { position, month, readings, origin, .. }: &mut Enriched) {
        let origins = [
            &mut origin.temperature,
            &mut origin.humidity,
            &mut origin.visibility,
            &mut origin.wind_speed,
        ];
        for (index, (reading, origin)) in averaged(readings).into_iter().zip(origins).enumerate() {
            if reading.is_none() {
                *reading = (0..AREAS.len())
                    .filter_map(|area| self.keys.binary_search(&key(area, *position, *month)).ok())
                    .map(|found| self.averages[found][index])
                    .find(|average| !average.is_nan());
                *origin = reading.map_or(Origin::Unknown, |_| Origin::Average);
            }
        }
    }
}
