//! Gives each victim the severity and circumstances of the collision, so that no question about
//! victims needs a join.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;
use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch, StringArray};
use arrow_select::{filter::filter_record_batch, interleave::interleave_record_batch};
use foldhash::HashMap;

use super::identity::{hash, without_leading_zeros};
use crate::{
    event::Scale,
    history::{
        columns,
        dataset::{UNMATCHED, VICTIMS},
        files::{self, ParquetWriter, column, typed},
        victim::HAS_COUNTS,
    },
};

/// All that a question can be filtered by, but the road flags, which files with victims lack.
const COLLISION_COLUMNS: [&str; 16] = [
    "severity",
    "date",
    "hour",
    "day_of_week",
    "month",
    "state",
    "county",
    "city",
    "weather_group",
    "weather_condition",
    "lighting",
    "road_surface",
    "road_type",
    "collision_type",
    "cause",
    "primary_factor",
];
/// A collision that has this count has all those of road users.
const SAMPLE_COUNT: &str = "pedestrians_injured";

#[derive(Default)]
pub struct Joined {
    pub matched: u64,
    /// `None` if there was nothing to join.
    pub unmatched: Option<u64>,
}

/// Writes the victims of `victims` into `folder`, those with a collision and those without.
pub fn join(
    collisions: &[PathBuf],
    victims: &[PathBuf],
    scale: Scale,
    folder: &Path,
) -> Result<Joined> {
    let empty = context(&columns::accidents(&[], scale))?;
    let index = Index::of(collisions, victims)?;
    let contexts: Vec<&RecordBatch> = index.contexts.iter().collect();
    let side_by_side = |victims: &RecordBatch, context: &RecordBatch| {
        columns::batch(columns::parts(victims).chain(columns::parts(context)))
    };
    let no_victims = columns::victims(&[]);
    let mut matched =
        ParquetWriter::create(&folder.join(VICTIMS), side_by_side(&no_victims, &empty).schema())?;
    let mut unmatched = ParquetWriter::create(&folder.join(UNMATCHED), no_victims.schema())?;
    files::read_all(victims, &[], |batch| {
        let cases = typed::<StringArray>(&batch, "case_id")?;
        let places: Vec<_> = cases.iter().map(|case| index.find(case?)).collect();
        let those = |found: bool| {
            places.iter().map(|place| Some(place.is_some() == found)).collect::<BooleanArray>()
        };
        unmatched.write(filter_record_batch(&batch, &those(false))?)?;
        let found: Vec<_> = places.iter().flatten().copied().collect();
        if found.is_empty() {
            return Ok(());
        }
        matched.write(side_by_side(
            &filter_record_batch(&batch, &those(true))?,
            &interleave_record_batch(&contexts, &found)?,
        ))
    })?;
    matched.finish()?;
    unmatched.finish()?;
    Ok(Joined { matched: matched.rows, unmatched: Some(unmatched.rows) })
}

fn context(collisions: &RecordBatch) -> Result<RecordBatch> {
    let counts = column(collisions, SAMPLE_COUNT)?;
    let counted: BooleanArray = (0..counts.len()).map(|row| Some(counts.is_valid(row))).collect();
    let own = COLLISION_COLUMNS
        .iter()
        .map(|name| Ok((name.to_string(), column(collisions, name)?.clone())));
    let counted = Ok((HAS_COUNTS.to_owned(), Arc::new(counted) as ArrayRef));
    Ok(columns::batch(own.chain([counted]).collect::<Result<Vec<_>>>()?))
}

/// The collisions that some victim names.
struct Index {
    contexts: Vec<RecordBatch>,
    /// By a hash of the without_leading_zeros case id: the batch and the row.
    places: HashMap<u64, Option<(u32, u32)>>,
    /// Ids that differ from an earlier one only in their leading zeros.
    exact: HashMap<String, (u32, u32)>,
}

impl Index {
    fn of(collisions: &[PathBuf], victims: &[PathBuf]) -> Result<Self> {
        let mut index =
            Self { contexts: Vec::new(), places: HashMap::default(), exact: HashMap::default() };
        files::read_all(victims, &["case_id"], |batch| {
            let cases = typed::<StringArray>(&batch, "case_id")?.iter().flatten();
            index.places.extend(cases.map(|case| (hash(without_leading_zeros(case)), None)));
            Ok(())
        })?;
        files::read_all(
            collisions,
            &[&["id", SAMPLE_COUNT][..], &COLLISION_COLUMNS].concat(),
            |batch| {
                let mut next = (index.contexts.len() as u32, 0);
                let is_named = |id: Option<&str>| {
                    match index.places.get_mut(&hash(without_leading_zeros(id?))) {
                        None => return Some(false),
                        Some(place @ None) => *place = Some(next),
                        Some(Some(_)) => index.exact.extend([(id?.to_owned(), next)]),
                    }
                    next.1 += 1;
                    Some(true)
                };
                let named: BooleanArray =
                    typed::<StringArray>(&batch, "id")?.iter().map(is_named).collect();
                index.contexts.push(filter_record_batch(&context(&batch)?, &named)?);
                Ok(())
            },
        )?;
        Ok(index)
    }

    fn find(&self, case_id: &str) -> Option<(usize, usize)> {
        let (batch, row) = self
            .exact
            .get(case_id)
            .copied()
            .or_else(|| *self.places.get(&hash(without_leading_zeros(case_id)))?)?;
        Some((batch as usize, row as usize))
    }
}
