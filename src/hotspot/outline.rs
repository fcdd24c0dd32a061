//! The border of some connected cells.

use h3o::{CellIndex, LatLng};

type Corner = [f64; 2];

/// As GeoJSON has it: longitude first, to about 10 cm.
fn corner(vertex: &LatLng) -> Corner {
    [vertex.lng(), vertex.lat()].map(|degrees| (degrees * 1e6).round() / 1e6)
}

/// Traces the border of cells as closed rings: the outer one, counter-clockwise, and then any
/// holes.
pub fn rings(cells: &[CellIndex]) -> Vec<Vec<Corner>> {
    let outward = cells
        .iter()
        .flat_map(|cell| cell.edges())
        .filter(|edge| !cells.contains(&edge.destination()));
    let mut edges: Vec<Vec<Corner>> =
        outward.map(|edge| edge.boundary().iter().map(corner).collect()).collect();
    // Only three cells meet at a corner, so just one edge goes on from it.
    let meets =
        |one: Corner, other: Corner| (one[0] - other[0]).abs() + (one[1] - other[1]).abs() < 1e-5;
    let mut rings = Vec::new();
    while let Some(mut ring) = edges.pop() {
        while let Some(next) = edges.iter().position(|edge| meets(edge[0], ring[ring.len() - 1])) {
            ring.extend(edges.swap_remove(next).into_iter().skip(1));
        }
        ring.pop();
        ring.push(ring[0]);
        rings.push(ring);
    }
    rings.sort_by(|one, other| area(other).total_cmp(&area(one)));
    rings
}

/// Negative for a clockwise ring.
fn area(ring: &[Corner]) -> f64 {
    ring.windows(2).map(|side| (side[0][0] - side[1][0]) * (side[0][1] + side[1][1]) / 2.0).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_of_cells_has_one_border_and_one_hole() {
        let middle = LatLng::new(40.0, -84.0).unwrap().to_cell(h3o::Resolution::Nine);
        let alone = rings(&[middle]);
        let around = rings(&middle.grid_ring::<Vec<_>>(1));
        assert_eq!(
            [&alone, &around].map(|rings| rings.iter().map(Vec::len).collect::<Vec<_>>()),
            [vec![7], vec![19, 7]]
        );
        assert!(
            (area(&around[0]) / area(&alone[0]) - 7.0).abs() < 0.01
                && (area(&around[1]) / area(&alone[0]) + 1.0).abs() < 0.01
        );
    }
}
