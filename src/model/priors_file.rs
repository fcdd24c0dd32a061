//! A bundle's places and climate, as tensors.

use anyhow::Result;

use super::tensors::Tensors;
use crate::{
    enrich::{AVERAGED, Cell, Climate, Place, Places, Setting, SpatialPriors},
    event::{Scale, State},
};

/// Stores the places and the climate. The time zones go in the manifest.
pub fn save(priors: &SpatialPriors, tensors: &mut Tensors) -> Result<()> {
    let places = || priors.places.iter();
    tensors.put_values("places.column", places().map(|place| place.cell.column))?;
    tensors.put_values("places.row", places().map(|place| place.cell.row))?;
    tensors.put_values("places.setting", places().map(|place| place.setting.0))?;
    tensors.put_values("places.counts", places().flat_map(|place| place.counts))?;
    tensors.put_values(
        "places.state",
        places().flat_map(|place| place.state.map_or([0; 2], State::code)),
    )?;
    tensors.put_values("climate.key", priors.climate.keys.iter().copied())?;
    tensors.put_values("climate.averages", priors.climate.averages.iter().flatten().copied())
}

/// Reads the places, whose counts are on this scale, and the climate.
pub fn load(tensors: &Tensors, scale: Scale, time_zones: Vec<String>) -> Result<SpatialPriors> {
    let classes = scale.classes();
    let columns: Vec<u32> = tensors.values("places.column", None)?;
    let rows: Vec<u32> = tensors.values("places.row", Some(columns.len()))?;
    let settings: Vec<u8> = tensors.values("places.setting", Some(columns.len()))?;
    let counts: Vec<u8> = tensors.values("places.counts", Some(columns.len() * classes))?;
    let states: Vec<u8> = tensors.values("places.state", Some(columns.len() * 2))?;
    let place = |index: usize| Place {
        cell: Cell { column: columns[index], row: rows[index] },
        setting: Setting(settings[index]),
        counts: counts[index * classes..][..classes].iter().copied().collect(),
        state: State::from_code(states.as_chunks().0[index]),
    };
    let keys: Vec<u32> = tensors.values("climate.key", None)?;
    let averages: Vec<f32> = tensors.values("climate.averages", Some(keys.len() * AVERAGED))?;
    Ok(SpatialPriors {
        places: Places::new(scale, (0..columns.len()).map(place)),
        climate: Climate { keys, averages: averages.as_chunks().0.to_vec() },
        time_zones,
    })
}
