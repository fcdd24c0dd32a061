//! Tukey's fences: a value is an outlier if it is more than 1.5 interquartile ranges outside the
//! middle half. Outliers are reported and marked, never dropped.

use std::collections::BTreeMap;

use anyhow::Result;
use arrow_array::{RecordBatch, StringArray};
use foldhash::HashMap;
use serde::Serialize;

use crate::{
    event::Readings,
    history::{codes, files::typed},
};

const FENCE_FACTOR: f64 = 1.5;
const PEOPLE_COLUMNS: [&str; 4] = ["parties", "killed", "injured", "victim_age"];

#[derive(Serialize)]
pub struct ColumnOutliers {
    pub column: &'static str,
    pub first_quartile: f64,
    pub third_quartile: f64,
    pub low: f64,
    pub high: f64,
    /// How many values are below `low` or above `high`.
    pub outliers: u64,
    pub lowest: Extreme,
    pub highest: Extreme,
}

#[derive(Clone, Serialize)]
pub struct Extreme {
    pub id: String,
    pub value: f64,
}

#[derive(Default)]
pub struct Outliers(BTreeMap<&'static str, Values>);

/// Readings repeat, so a count of each is small and still gives exact quartiles.
#[derive(Default)]
struct Values {
    counts: HashMap<u64, u64>,
    lowest: Option<Extreme>,
    highest: Option<Extreme>,
}

impl Outliers {
    pub fn add(&mut self, batch: &RecordBatch, id_column: &str) -> Result<()> {
        let ids = typed::<StringArray>(batch, id_column)?;
        let mut numbers = Vec::new();
        for name in Readings::FIELDS.map(|field| field.name()).into_iter().chain(PEOPLE_COLUMNS) {
            let Some(column) = batch.column_by_name(name) else { continue };
            codes::numbers(column, &mut numbers)?;
            let values = self.0.entry(name).or_default();
            for (row, &value) in numbers.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
                *values.counts.entry(value.to_bits()).or_default() += 1;
                let here = || Some(Extreme { id: ids.value(row).to_owned(), value });
                if values.lowest.as_ref().is_none_or(|lowest| value < lowest.value) {
                    values.lowest = here();
                }
                if values.highest.as_ref().is_none_or(|highest| value > highest.value) {
                    values.highest = here();
                }
            }
        }
        Ok(())
    }

    pub fn find(self) -> Vec<ColumnOutliers> {
        let of_column = |(column, values): (&'static str, Values)| {
            let lowest = values.lowest?;
            let highest = values.highest?;
            let mut counts: Vec<_> = values
                .counts
                .into_iter()
                .map(|(bits, count)| (f64::from_bits(bits), count))
                .collect();
            counts.sort_by(|one, other| one.0.total_cmp(&other.0));
            let [first_quartile, third_quartile] =
                [0.25, 0.75].map(|share| quantile(&counts, share));
            let reach = FENCE_FACTOR * (third_quartile - first_quartile);
            // Rounded, so that a value right on a fence is inside it.
            let [low, high] = [first_quartile - reach, third_quartile + reach]
                .map(|fence| (fence * 1e8).round() / 1e8);
            let outliers = counts
                .iter()
                .filter(|(value, _)| !(low..=high).contains(value))
                .map(|(_, count)| count)
                .sum();
            Some(ColumnOutliers {
                column,
                first_quartile,
                third_quartile,
                low,
                high,
                outliers,
                lowest,
                highest,
            })
        };
        self.0.into_iter().filter_map(of_column).collect()
    }
}

/// Interpolated between neighbours, as pandas and DuckDB's `quantile_cont` do.
fn quantile(counts: &[(f64, u64)], share: f64) -> f64 {
    let total: u64 = counts.iter().map(|(_, count)| count).sum();
    let place = share * (total - 1) as f64;
    let at = |index: f64| {
        let mut before = 0;
        let found = counts.iter().find(|(_, count)| {
            before += count;
            before > index as u64
        });
        found.expect("the index is below the total").0
    };
    at(place.floor()) + (at(place.ceil()) - at(place.floor())) * place.fract()
}
