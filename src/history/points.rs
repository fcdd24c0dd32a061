//! A data set's accidents, as hotspots take them.

use anyhow::Result;
use arrow_array::{
    Array, BooleanArray, Date32Array, Float64Array, Int32Array, RecordBatch, StringArray,
};

use super::{
    Dataset, Selection,
    codes::{Encoder, Key},
    columns::{YEAR, date_of},
    files::{self, typed},
    filter::Filter,
    live,
};
use crate::{
    event::{Position, RecordSource, ValidationError},
    hotspot::{AccidentSource, Accidents, Point},
};

const ALWAYS: [&str; 5] = ["latitude", "longitude", "severity", "date", YEAR];
const NAMES: [&str; 5] = ["street", "weather_group", "state", "county", "city"];
/// The columns that can show someone on foot or on a bicycle: flags, and counts of casualties.
const FOOT_OR_BICYCLE_FLAGS: [&str; 2] = ["pedestrian", "bicycle"];
const FOOT_OR_BICYCLE_COUNTS: [&str; 4] =
    ["pedestrians_killed", "pedestrians_injured", "cyclists_killed", "cyclists_injured"];

/// The selected accidents of a data set that have a position.
pub struct Points<'a> {
    dataset: Dataset,
    live: Option<&'a dyn RecordSource>,
    filter: Filter,
}

impl<'a> Points<'a> {
    /// `live` is read only if the data set is the live one.
    pub fn new(
        dataset: Dataset,
        live: Option<&'a dyn RecordSource>,
        selection: &Selection,
    ) -> Result<Self, ValidationError> {
        Ok(Self {
            live: live.filter(|_| dataset.is_live()),
            filter: selection.filter(dataset.scale)?,
            dataset,
        })
    }
}

impl Accidents for Points<'_> {
    fn source(&self) -> AccidentSource {
        AccidentSource {
            dataset: Some(self.dataset.name.to_string()),
            simulated: self.dataset.has_simulated(),
            scale: self.dataset.scale,
            levels: self.dataset.levels(),
        }
    }

    fn each(&self, with_details: bool, visit: &mut dyn FnMut(Point)) -> Result<()> {
        let scale = self.dataset.scale;
        let mut row_filter = self.filter.row_filter();
        let mut severities = Encoder::default();
        let read = |batch: RecordBatch| {
            let batch = row_filter.apply(&batch)?;
            severities.read(batch.column_by_name("severity"), batch.num_rows())?;
            let level_of: Vec<_> = (0..severities.bound())
                .map(|code| {
                    scale.reported_levels().find(|level| Key::from(*level) == severities.key(code))
                })
                .collect();
            let latitudes = typed::<Float64Array>(&batch, "latitude")?;
            let longitudes = typed::<Float64Array>(&batch, "longitude")?;
            let hours = typed::<Int32Array>(&batch, "hour").ok();
            let years = typed::<Int32Array>(&batch, YEAR).ok();
            let year_of = |row| years.filter(|it| it.is_valid(row)).map(|it| it.value(row) as i16);
            let names = NAMES.map(|name| typed::<StringArray>(&batch, name).ok());
            let flags = FOOT_OR_BICYCLE_FLAGS.map(|name| typed::<BooleanArray>(&batch, name).ok());
            let counts = FOOT_OR_BICYCLE_COUNTS.map(|name| typed::<Int32Array>(&batch, name).ok());
            let has_foot_or_bicycle = |row| {
                let flags =
                    flags.iter().flatten().filter(|it| it.is_valid(row)).map(|it| it.value(row));
                let counts = counts
                    .iter()
                    .flatten()
                    .filter(|it| it.is_valid(row))
                    .map(|it| it.value(row) > 0);
                flags.chain(counts).max()
            };
            for (row, day) in typed::<Date32Array>(&batch, "date")?
                .iter()
                .enumerate()
                .filter(|(row, _)| latitudes.is_valid(*row))
            {
                let [street, weather_group, state, county, city] = names.map(|column| {
                    column.filter(|column| column.is_valid(row)).map(|column| column.value(row))
                });
                visit(Point {
                    position: Position::new(latitudes.value(row), longitudes.value(row))?,
                    level: level_of[severities.codes[row] as usize],
                    year: day.map(|day| date_of(day).year()).or_else(|| year_of(row)),
                    hour: hours
                        .filter(|hours| hours.is_valid(row))
                        .map(|hours| hours.value(row) as u8),
                    street,
                    weather_group,
                    state,
                    county,
                    city,
                    has_foot_or_bicycle: has_foot_or_bicycle(row),
                });
            }
            Ok(())
        };
        let details = NAMES
            .into_iter()
            .chain(["hour"])
            .chain(FOOT_OR_BICYCLE_FLAGS)
            .chain(FOOT_OR_BICYCLE_COUNTS)
            .filter(|_| with_details);
        let columns: Vec<&str> =
            ALWAYS.into_iter().chain(self.filter.columns()).chain(details).collect();
        match self.live {
            Some(live) => live::labelled(live, read),
            None => files::read_all(&self.dataset.accident_files(), &columns, read),
        }
    }
}
