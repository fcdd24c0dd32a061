//! `milepost export`: writes history, or a node's predictions, to a file.

use anyhow::Result;

use super::{
    choice::choice,
    records::RecordSourceArgs,
    report::{SelectionArgs, dataset},
};
use crate::history::export::{Content, Format, export};

#[derive(clap::Args)]
pub struct Args {
    /// A file, or s3://BUCKET/KEY
    #[arg(long, value_name = "FILE")]
    out: String,
    /// [default: from the ending of --out]
    #[arg(long, value_parser = choice::<Format>())]
    format: Option<Format>,
    /// Export the data set's victims, not its accidents
    #[arg(long)]
    victims: bool,
    /// Export the node's stored predictions, not history
    #[arg(long, conflicts_with_all = ["victims", "dataset"])]
    predictions: bool,
    #[command(flatten)]
    node: RecordSourceArgs,
    #[command(flatten)]
    selection: SelectionArgs,
}

pub fn run(args: &Args) -> Result<()> {
    let format = args.format.map_or_else(|| Format::of(&args.out), Ok)?;
    crate::transport::tls::install_provider();
    let selection = args.selection.selection();
    let dataset = (!args.predictions).then(|| dataset(&args.node, &selection)).transpose()?;
    let reads_store = dataset.as_ref().is_none_or(|dataset| dataset.is_live() && !args.victims);
    let stored = reads_store.then(|| args.node.open()).transpose()?;
    let content = match (&dataset, stored.as_deref()) {
        (None, Some(stored)) => Content::Predictions(stored),
        (Some(_), Some(stored)) => Content::Live(stored),
        (Some(dataset), None) if args.victims => Content::Victims(dataset),
        (Some(dataset), None) => Content::Accidents(dataset),
        (None, None) => unreachable!("without a data set, the store is read"),
    };
    let rows = export(&content, &selection, &args.out, format)?;
    tracing::info!("wrote {rows} rows to {}", args.out);
    Ok(())
}
