//! What arrives and what leaves: types, field names, units and validation.

mod alert;
mod circumstances;
mod conditions;
pub mod device_clock;
mod enriched;
mod feed_item;
mod field;
mod forecast;
mod incident;
pub mod labels;
mod name;
pub mod observation;
mod outcome;
pub mod payload;
mod position;
pub mod position_report;
mod prediction;
mod rain;
mod reading;
mod record;
mod rejection;
mod road_class;
mod road_flags;
pub mod schema;
mod severity;
mod state;
pub mod time;
mod validation;
pub mod value;

pub use alert::Alert;
pub use circumstances::{Impact, ImpactSide, Involved, Location, Site};
pub use conditions::{DayNight, Intensity, Light, LightFields, Season, StreetKind, WeatherGroup};
pub use enriched::{Enriched, Origin, Origins, WeatherSource};
pub use feed_item::{FeedItem, ItemKind, ItemRecord, Period, TravelDirection};
pub use field::{Field, Fields, ROAD_FLAGS};
pub use forecast::{Forecast, InjuryPrediction, Plain, fatal_or_severe};
pub use incident::{Incident, MAX_ID_BYTES, ReportedTime, new_id};
pub use name::Name;
pub use observation::{Observation, StationField};
pub use outcome::{Outcome, OutcomeReport};
pub use position::{METRES_PER_DEGREE, METRES_PER_MILE, Position};
pub use position_report::PositionReport;
pub use prediction::{
    Contribution, Explanation, PartialPrediction, Prediction, Revision, Score, Shadow,
};
pub use rain::{Rain, RainEstimate};
pub use reading::Readings;
pub use record::{Record, RecordKind, RecordMeta, RecordSource, Seq, StoredRecord, Visit};
pub use rejection::Rejection;
pub use road_class::RoadClass;
pub use road_flags::RoadFlags;
pub use severity::{MAX_CLASSES, PerClass, Scale, Severity};
pub use state::State;
pub use validation::{Note, ValidationError, ValidationKind};
