//! A data set's accidents, as hotspots take them.

use anyhow::Result;
use arrow_array::{Array, Date32Array, Float64Array, Int32Array, RecordBatch, StringArray};

use super::{
    Dataset, Selection,
    codes::Coder,
    columns::date_of,
    files::{self, typed},
    filter::Filter,
    live,
    scale::Scale,
};
use crate::{
    event::{Position, RecordSource, ValidationError},
    hotspot::{AccidentSource, Accidents, Point},
};

const ALWAYS: [&str; 4] = ["latitude", "longitude", "severity", "date"];
const NAMES: [&str; 5] = ["street", "weather_group", "state", "county", "city"];
/// What each level of injury counts for.
const INJURY_WEIGHTS: [f32; 5] = [1.0, 2.0, 3.0, 6.0, 10.0];

pub struct Points<'a> {
    dataset: &'a Dataset,
    live: Option<&'a dyn RecordSource>,
    filter: Filter,
}

impl<'a> Points<'a> {
    /// `live` is read only if the data set is the live one.
    pub fn new(
        dataset: &'a Dataset,
        live: Option<&'a dyn RecordSource>,
        selection: &Selection,
    ) -> Result<Self, ValidationError> {
        Ok(Self {
            dataset,
            live: live.filter(|_| dataset.is_live()),
            filter: selection.filter(dataset.scale)?,
        })
    }
}

impl Accidents for Points<'_> {
    fn source(&self) -> AccidentSource {
        let levels = match self.dataset.scale {
            Scale::Delay => AccidentSource::delay_levels(),
            Scale::Injury => {
                Scale::Injury.levels().iter().map(ToString::to_string).zip(INJURY_WEIGHTS).collect()
            }
        };
        AccidentSource {
            dataset: Some(self.dataset.name.to_string()),
            simulated: self.dataset.count(|label| label.simulated) > 0,
            levels,
        }
    }

    fn each(&self, with_details: bool, visit: &mut dyn FnMut(Point)) -> Result<()> {
        let (levels, mut sieve, mut severities) =
            (self.dataset.scale.levels(), self.filter.sieve(), Coder::default());
        let read = |batch: RecordBatch| {
            let batch = sieve.sift(&batch)?;
            severities.read(batch.column_by_name("severity"), batch.num_rows())?;
            let level_of: Vec<_> = (0..severities.bound())
                .map(|code| levels.iter().position(|level| *level == severities.key(code)))
                .collect();
            let (north, east) = (
                typed::<Float64Array>(&batch, "latitude")?,
                typed::<Float64Array>(&batch, "longitude")?,
            );
            let (hours, names) = (
                typed::<Int32Array>(&batch, "hour").ok(),
                NAMES.map(|name| typed::<StringArray>(&batch, name).ok()),
            );
            for (row, day) in typed::<Date32Array>(&batch, "date")?
                .iter()
                .enumerate()
                .filter(|(row, _)| north.is_valid(*row))
            {
                let [street, weather_group, state, county, city] = names.map(|column| {
                    column.filter(|column| column.is_valid(row)).map(|column| column.value(row))
                });
                visit(Point {
                    position: Position::new(north.value(row), east.value(row))?,
                    level: level_of[severities.codes[row] as usize],
                    year: day.map(|day| date_of(day).year()),
                    hour: hours
                        .filter(|hours| hours.is_valid(row))
                        .map(|hours| hours.value(row) as u8),
                    street,
                    weather_group,
                    state,
                    county,
                    city,
                });
            }
            Ok(())
        };
        let details = NAMES.into_iter().chain(["hour"]).filter(|_| with_details);
        let columns: Vec<&str> =
            ALWAYS.into_iter().chain(self.filter.columns()).chain(details).collect();
        match self.live {
            Some(live) => live::labelled(live, read),
            None => files::read_all(&self.dataset.accident_files(), &columns, read),
        }
    }
}
