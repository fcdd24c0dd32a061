//! What a GeoPackage adds to SQLite: layers, their coordinate systems, and points in blobs.

use anyhow::Result;
use rusqlite::{Connection, OptionalExtension};

/// Lists the layers and tables of data. `None` for a database that is no GeoPackage.
pub fn layers(database: &Connection) -> Option<Vec<String>> {
    let query =
        "SELECT table_name FROM gpkg_contents WHERE data_type IN ('features', 'attributes')";
    let mut select = database.prepare(query).ok()?;
    select.query_map([], |row| row.get(0)).ok()?.collect::<Result<_, _>>().ok()
}

/// Gives the coordinate system of a layer, as an EPSG code or else as WKT.
pub fn system(database: &Connection, layer: &str) -> Result<Option<String>> {
    let query =
        "SELECT iif(upper(organization) = 'EPSG', '' || organization_coordsys_id, definition)
        FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id)
        WHERE table_name = ?1 AND srs_id > 0";
    Ok(database.query_row(query, [layer], |row| row.get(0)).optional()?)
}

/// Reads a point, or the first of a multipoint. The blob is a header, an envelope, and then WKB.
pub fn point(blob: &[u8]) -> Option<[f64; 2]> {
    const HEADER_BYTES: usize = 8;
    const ENVELOPE_BYTES: [usize; 5] = [0, 32, 48, 48, 64];
    let [b'G', b'P', _version, flags, ..] = *blob else { return None };
    let envelope = ENVELOPE_BYTES.get(usize::from(flags >> 1 & 0b111))?;
    wkb_point(blob.get(HEADER_BYTES + envelope..)?, true)
}

fn wkb_point(wkb: &[u8], may_be_many: bool) -> Option<[f64; 2]> {
    const POINT: u32 = 1;
    const MULTIPOINT: u32 = 4;
    let (&order, rest) = wkb.split_first()?;
    let (&kind, rest) = rest.split_first_chunk()?;
    let kind = if order == 1 { u32::from_le_bytes(kind) } else { u32::from_be_bytes(kind) };
    let number = |at: usize| {
        let bytes = *rest.get(at..)?.first_chunk()?;
        Some(if order == 1 { f64::from_le_bytes(bytes) } else { f64::from_be_bytes(bytes) })
    };
    // The thousands say whether a height or a measure follows.
    match kind % 1000 {
        POINT => Some([number(0)?, number(8)?]),
        MULTIPOINT if may_be_many => wkb_point(rest.get(4..)?, false),
        _ => None,
    }
}
