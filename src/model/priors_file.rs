//! A bundle's places and climate, as tensors.

use anyhow::Result;
use candle_core::DType;

use super::tensors::Tensors;
use crate::{
    enrich::{AVERAGED, Climate, PlaceList, Places, SpatialPriors},
    event::Scale,
};

/// Stores the places and the climate. The time zones go in the manifest.
pub fn save(priors: &SpatialPriors, tensors: &mut Tensors) -> Result<()> {
    let places = priors.places.list().clone();
    tensors.put_bytes("places.column", DType::U32, places.columns);
    tensors.put_bytes("places.row", DType::U32, places.rows);
    tensors.put_bytes("places.setting", DType::U8, places.settings);
    tensors.put_bytes("places.counts", DType::U8, places.counts);
    tensors.put_bytes("places.state", DType::U8, places.states);
    tensors.put_values("climate.key", priors.climate.keys.iter().copied())?;
    tensors.put_values("climate.averages", priors.climate.averages.iter().flatten().copied())
}

/// Reads the places, whose counts are on this scale, and the climate.
pub fn load(tensors: &Tensors, scale: Scale, time_zones: Vec<String>) -> Result<SpatialPriors> {
    let classes = scale.classes();
    let settings = tensors.bytes("places.setting", DType::U8, None)?;
    let count = settings.len();
    let mut places = PlaceList {
        classes,
        columns: tensors.bytes("places.column", DType::U32, Some(count))?,
        rows: tensors.bytes("places.row", DType::U32, Some(count))?,
        settings,
        counts: tensors.bytes("places.counts", DType::U8, Some(count * classes))?,
        states: tensors.bytes("places.state", DType::U8, Some(count * 2))?,
    };
    if !places.is_sorted_and_merged() {
        places = PlaceList::new(scale, places.iter());
    }
    let keys: Vec<u32> = tensors.values("climate.key", None)?;
    let averages: Vec<f32> = tensors.values("climate.averages", Some(keys.len() * AVERAGED))?;
    Ok(SpatialPriors {
        places: Places::of_list(scale, places),
        climate: Climate { keys, averages: averages.as_chunks().0.to_vec() },
        time_zones,
    })
}
