//! Points, boxes and lines, and their sizes in metres.

use std::str::FromStr;

use crate::event::{METRES_PER_DEGREE, Position};

/// A longitude and a latitude, in ten-millionths of a degree as in OpenStreetMap.
pub type Point = [i32; 2];

const UNITS_PER_DEGREE: f64 = 1e7;
const METRES_PER_UNIT: f64 = METRES_PER_DEGREE / UNITS_PER_DEGREE;

/// Makes a point from a longitude and a latitude in degrees.
pub fn point_at(degrees: [f64; 2]) -> Point {
    degrees.map(|degrees| (degrees * UNITS_PER_DEGREE).round() as i32)
}

pub fn point_of(position: Position) -> Point {
    point_at([position.longitude(), position.latitude()])
}

/// Gives the longitude and the latitude in degrees.
pub fn degrees_of(point: Point) -> [f64; 2] {
    point.map(|units| f64::from(units) / UNITS_PER_DEGREE)
}

pub fn position_of(point: Point) -> Position {
    // A position cannot be 0 and 0, so that point moves by a centimetre.
    let [longitude, latitude] = degrees_of(if point == [0, 0] { [1, 0] } else { point });
    Position::new(latitude.clamp(-90.0, 90.0), longitude.clamp(-180.0, 180.0))
        .expect("it is in range")
}

/// The direction of a step to the east and to the north, in degrees clockwise from north.
pub fn bearing_of([east, north]: [f64; 2]) -> f64 {
    east.atan2(north).to_degrees().rem_euclid(360.0)
}

/// The angle between two bearings, from 0 to 180 degrees.
pub fn angle_between(one: f64, other: f64) -> f64 {
    let angle = (one - other).abs() % 360.0;
    angle.min(360.0 - angle)
}

pub fn length_of([east, north]: [f64; 2]) -> f64 {
    (east * east + north * north).sqrt()
}

/// A flat map in metres around one point. It is exact enough for a few kilometres.
#[derive(Clone, Copy)]
pub struct Plane {
    origin: Point,
    metres_per_unit_east: f64,
}

impl Plane {
    pub fn around(origin: Point) -> Self {
        let cosine = degrees_of(origin)[1].to_radians().cos().max(0.01);
        Self { origin, metres_per_unit_east: METRES_PER_UNIT * cosine }
    }

    /// The metres from the origin to a point, to the east and to the north.
    pub fn offset_to(self, point: Point) -> [f64; 2] {
        self.step(self.origin, point)
    }

    /// The metres from one point to another, to the east and to the north.
    pub fn step(self, from: Point, to: Point) -> [f64; 2] {
        [
            (f64::from(to[0]) - f64::from(from[0])) * self.metres_per_unit_east,
            (f64::from(to[1]) - f64::from(from[1])) * METRES_PER_UNIT,
        ]
    }

    /// The box that reaches this far from the origin to each side.
    pub fn bounds(self, metres: f64) -> Bounds {
        let reach = [metres / self.metres_per_unit_east, metres / METRES_PER_UNIT];
        let corner = |sign: f64| {
            [0, 1].map(|axis| (f64::from(self.origin[axis]) + sign * reach[axis]) as i32)
        };
        Bounds { min: corner(-1.0), max: corner(1.0) }
    }
}

/// A box between two longitudes and two latitudes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bounds {
    pub min: Point,
    pub max: Point,
}

impl Bounds {
    /// The smallest box around some points. Around none, it contains nothing.
    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        points.into_iter().fold(Self { min: [i32::MAX; 2], max: [i32::MIN; 2] }, Self::with)
    }

    /// Widens the box so that it contains a point.
    pub fn with(self, point: Point) -> Self {
        Self {
            min: [0, 1].map(|axis| self.min[axis].min(point[axis])),
            max: [0, 1].map(|axis| self.max[axis].max(point[axis])),
        }
    }

    /// Makes a box from its west, south, east and north, in degrees.
    pub fn from_degrees([west, south, east, north]: [f64; 4]) -> Self {
        Self { min: point_at([west, south]), max: point_at([east, north]) }
    }

    /// Gives the west, south, east and north, in degrees.
    pub fn degrees(self) -> [f64; 4] {
        let [west, south] = degrees_of(self.min);
        let [east, north] = degrees_of(self.max);
        [west, south, east, north]
    }

    pub fn contains(self, point: Point) -> bool {
        (0..2).all(|axis| (self.min[axis]..=self.max[axis]).contains(&point[axis]))
    }
}

impl FromStr for Bounds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers: Option<Vec<f64>> = text.split(',').map(|it| it.trim().parse().ok()).collect();
        let sides = numbers.and_then(|numbers| <[f64; 4]>::try_from(numbers).ok());
        let is_box = |&[west, south, east, north]: &[f64; 4]| {
            let is_ordered =
                |low: f64, high: f64, most: f64| -most <= low && low < high && high <= most;
            is_ordered(west, east, 180.0) && is_ordered(south, north, 90.0)
        };
        sides
            .filter(is_box)
            .map(Self::from_degrees)
            .ok_or("use west,south,east,north in degrees, as in -83.1,39.9,-82.9,40.05")
    }
}

/// The point of a line that is nearest to a place.
#[derive(Debug, Clone, Copy)]
pub struct Projection {
    /// In metres from the place.
    pub distance: f64,
    /// In metres from the start of the line.
    pub along: f64,
    /// The line's direction there, as a unit vector to the east and to the north.
    pub direction: [f64; 2],
}

/// Finds the point of a line that is nearest to the plane's origin.
pub fn project(plane: Plane, line: &[Point]) -> Projection {
    let mut nearest = Projection { distance: f64::INFINITY, along: 0.0, direction: [0.0, 1.0] };
    let mut passed = 0.0;
    for pair in line.windows(2) {
        let start = plane.offset_to(pair[0]);
        let step = plane.step(pair[0], pair[1]);
        let length = length_of(step);
        let direction = if length > 0.0 { step.map(|it| it / length) } else { nearest.direction };
        let along = (-start[0] * direction[0] - start[1] * direction[1]).clamp(0.0, length);
        let distance = length_of([0, 1].map(|axis| start[axis] + along * direction[axis]));
        if distance < nearest.distance {
            nearest = Projection { distance, along: passed + along, direction };
        }
        passed += length;
    }
    nearest
}

/// The length of a line, in metres.
pub fn line_length(line: &[Point]) -> f64 {
    let plane = Plane::around(line[0]);
    line.windows(2).map(|pair| length_of(plane.step(pair[0], pair[1]))).sum()
}

/// Finds the point that is this many metres along a line, or else its nearer end.
pub fn point_along(line: &[Point], metres: f64) -> Point {
    let plane = Plane::around(line[0]);
    let mut left = metres.max(0.0);
    for pair in line.windows(2) {
        let length = length_of(plane.step(pair[0], pair[1]));
        if left < length {
            let between = |from: f64, to: f64| (from + (to - from) * left / length).round() as i32;
            return [0, 1].map(|axis| between(pair[0][axis].into(), pair[1][axis].into()));
        }
        left -= length;
    }
    line[line.len() - 1]
}

/// Gives the part of a line between two distances from its start.
pub fn line_between(line: &[Point], from: f64, to: f64) -> Vec<Point> {
    let plane = Plane::around(line[0]);
    let mut part = vec![point_along(line, from)];
    let mut passed = 0.0;
    for pair in line.windows(2) {
        passed += length_of(plane.step(pair[0], pair[1]));
        if from < passed && passed < to {
            part.push(pair[1]);
        }
    }
    part.push(point_along(line, to));
    part
}

/// Leaves out the points that change a line by less than `metres` (Douglas and Peucker).
pub fn simplify(line: &[Point], metres: f64) -> Vec<Point> {
    let plane = Plane::around(line[0]);
    let mut kept = vec![line[0]];
    let mut start = 0;
    let mut ends = vec![line.len() - 1];
    while let Some(&end) = ends.last() {
        let distance = |index: usize| {
            project(Plane { origin: line[index], ..plane }, &[line[start], line[end]]).distance
        };
        let furthest = (start + 1..end)
            .map(|index| (distance(index), index))
            .max_by(|one, other| one.0.total_cmp(&other.0));
        match furthest {
            Some((distance, index)) if distance > metres => ends.push(index),
            _ => {
                kept.push(line[end]);
                start = end;
                ends.pop();
            }
        }
    }
    kept
}
