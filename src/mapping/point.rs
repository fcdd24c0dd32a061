//! A position in one cell: GeoJSON, WKT, or `(latitude, longitude)`.

use crate::event::value;

/// The two numbers of a point, as text.
pub struct Point<'a> {
    numbers: [&'a str; 2],
    is_north_first: bool,
}

impl<'a> Point<'a> {
    pub fn as_written(&self) -> [&'a str; 2] {
        self.numbers
    }

    pub fn east_and_north(&self) -> [&'a str; 2] {
        let [first, second] = self.numbers;
        if self.is_north_first { [second, first] } else { [first, second] }
    }
}

/// Finds a point. GeoJSON and WKT put the longitude first, and a bare pair puts it second.
pub fn parse(text: &str) -> Option<Point<'_>> {
    // PostGIS writes the coordinate system before the WKT.
    let wkt = text.rsplit(';').next()?;
    let is_wkt = wkt.get(..5).is_some_and(|word| word.eq_ignore_ascii_case("point"));
    if is_wkt || text.contains('[') {
        let (_, inside) = text.split_once(['[', '('])?;
        let mut numbers =
            inside.split([',', ']', ')', ' ', '\n', '\r', '\t']).filter(|part| !part.is_empty());
        return Some(Point { numbers: [numbers.next()?, numbers.next()?], is_north_first: false });
    }
    // Socrata's portals write an address before the pair.
    let pair =
        text.strip_suffix(')').and_then(|text| text.rsplit_once('(')).map_or(text, |it| it.1);
    let (north, east) = pair.split_once(',')?;
    let numbers = [north.trim(), east.trim()];
    // Without decimal points it could be one number with a decimal comma.
    let is_pair = numbers.iter().all(|text| text.contains('.') && value::number(text).is_some());
    is_pair.then_some(Point { numbers, is_north_first: true })
}
