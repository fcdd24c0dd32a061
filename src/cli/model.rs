//! `milepost model`: makes a bundle from trees that were grown elsewhere.

use std::{io::Write, path::PathBuf};

use anyhow::Result;

use super::training_data::TrainingData;
use crate::{
    event::Scale,
    model::train::{foreign::Foreign, import},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a bundle from a LightGBM or XGBoost model that was trained on `milepost features`
    #[command(mut_arg("files", |files| {
        files.long("data").help("The files that `milepost features` was given; the bundle's place tables come from them")
    }))]
    Import {
        /// LightGBM text, or XGBoost JSON or UBJSON; or four binary models, for severity 1 to 4
        #[arg(required = true, value_name = "MODEL", num_args = 1..=Scale::Delay.classes())]
        trees: Vec<PathBuf>,
        /// The folder to write the bundle to
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// The model's features in order, if it does not name them
        #[arg(long, value_name = "LIST", value_delimiter = ',')]
        features: Vec<String>,
        #[command(flatten)]
        data: TrainingData,
    },
}

pub fn run(Command::Import { trees, out, features, data }: &Command) -> Result<()> {
    let foreign = Foreign::read(trees, features, Scale::Delay)?;
    let features = foreign.features.len();
    let trees = foreign.trees.trees.len();
    let id = import(foreign, &data.read()?.examples, out)?;
    Ok(writeln!(
        std::io::stdout(),
        "Wrote {id} to {}: {trees} trees on {features} features",
        out.display()
    )?)
}
