//! Accident history: named data sets of Parquet files, beside the store.
//!
//! Invariants:
//! - An import is one folder, `history/<data set>/<number>/`, which appears and goes by a rename,
//!   and never changes. So readers take no lock, and nothing is held in memory between analyses.
//! - The rows of a data set share one severity scale.

mod accident;
pub mod analysis;
mod codes;
mod columns;
mod dataset;
pub mod export;
mod files;
mod filter;
pub mod import;
mod imports;
mod live;
mod points;
mod scan;
mod victim;

pub use dataset::{Dataset, DatasetName, History, SIMULATED};
pub use files::ParquetWriter;
pub use filter::{Selection, condition_columns};
pub use live::LIVE;
pub use points::Points;
