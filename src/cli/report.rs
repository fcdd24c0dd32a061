//! `milepost report`: prints analyses of history.

mod text;

use std::io::Write;

use anyhow::{Result, bail};
use indexmap::IndexMap;

use super::{choice::choice, records::RecordSourceArgs};
use crate::history::{
    Dataset, DatasetName, History, Selection,
    analysis::{Analysis, Analyzer},
    condition_columns,
};

const DEFAULT_ANALYSES: [Analysis; 6] = [
    Analysis::Summary,
    Analysis::Places,
    Analysis::Time,
    Analysis::Weather,
    Analysis::Road,
    Analysis::Victims,
];

#[derive(clap::Args)]
pub struct Args {
    /// What to report [default: summary, places, time, weather, road and victims]
    #[arg(value_parser = choice::<Analysis>(), value_name = "ANALYSIS")]
    analyses: Vec<Analysis>,
    /// How many counties and cities a ranking lists [default: 20, and 100 with --json]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Print JSON: for one analysis what its route gives, and for several an object of those
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    node: RecordSourceArgs,
    #[command(flatten)]
    selection: SelectionArgs,
}

/// The flags that select a data set and filter its rows.
#[derive(clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct SelectionArgs {
    /// The data set, or `live` for the node's labelled incidents [default: the first imported]
    #[arg(long, value_name = "NAME")]
    dataset: Option<DatasetName>,
    /// The first day, as 2022-01-31
    #[arg(long, value_name = "DATE")]
    start_date: Option<String>,
    /// The last day
    #[arg(long, value_name = "DATE")]
    end_date: Option<String>,
    /// States, such as OH,MI
    #[arg(long, value_name = "LIST")]
    state: Option<String>,
    /// One county
    #[arg(long, value_name = "NAME")]
    county: Option<String>,
    /// One city
    #[arg(long, value_name = "NAME")]
    city: Option<String>,
    /// Levels of the data set's scale, such as 3,4 or "severe injury,fatal"
    #[arg(long, value_name = "LIST")]
    severity: Option<String>,
    /// Only rows with one of these values, such as hour=7,8 or weather_group=rain or junction=true
    #[arg(long = "where", value_name = "COLUMN=LIST", value_parser = condition)]
    conditions: Vec<(&'static str, String)>,
}

impl SelectionArgs {
    /// Gives the flags as history takes them.
    pub fn selection(&self) -> Selection {
        Selection {
            dataset: self.dataset.clone(),
            start_date: self.start_date.clone(),
            end_date: self.end_date.clone(),
            state: self.state.clone(),
            county: self.county.clone(),
            city: self.city.clone(),
            severity: self.severity.clone(),
            conditions: self.conditions.clone(),
        }
    }
}

/// Reads one `--where`.
fn condition(text: &str) -> Result<(&'static str, String), String> {
    let (name, values) = text.split_once('=').unwrap_or_default();
    let column = condition_columns().find(|column| *column == name);
    let known = || {
        format!("use COLUMN=LIST, with one of {}", Vec::from_iter(condition_columns()).join(", "))
    };
    Ok((column.ok_or_else(known)?, values.to_owned()))
}

pub fn run(args: &Args) -> Result<()> {
    let selection = args.selection.selection();
    let dataset = dataset(&args.node, &selection)?;
    let live = dataset.is_live().then(|| args.node.open()).transpose()?;
    let limit = args.limit.unwrap_or(if args.json { 100 } else { 20 });
    let analyzer = Analyzer::new(Some(&dataset), live.as_deref(), &selection, limit)?;
    let analyses = if args.analyses.is_empty() { &DEFAULT_ANALYSES[..] } else { &args.analyses };
    let output = match analyses {
        [only] if args.json => serde_json::to_string_pretty(&analyzer.run(*only)?)?,
        _ if args.json => {
            let mut results = IndexMap::new();
            for analysis in analyses {
                results.insert(analysis.name(), analyzer.run(*analysis)?);
            }
            serde_json::to_string_pretty(&results)?
        }
        _ => {
            let mut output = String::new();
            for analysis in analyses {
                let result = text::render(&analyzer.run(*analysis)?)?;
                output += &format!("== {} ==\n{result}\n", analysis.name());
            }
            output
        }
    };
    Ok(writeln!(std::io::stdout(), "{}", output.trim_end())?)
}

/// Opens the data set that the selection names, or says why there is none.
pub fn dataset(node: &RecordSourceArgs, selection: &Selection) -> Result<Dataset> {
    let history = History::new(&node.folder.data_dir);
    let dataset = match (history.dataset(selection.dataset.as_ref())?, &selection.dataset) {
        (Some(dataset), _) if dataset.is_live() || node.from.is_none() => dataset,
        _ if node.from.is_some() => {
            bail!("--from reads a node's live incidents only: add --dataset live")
        }
        (_, Some(name)) => bail!(history.no_such(name)?),
        _ => bail!(
            "there is no history in {0}: add some with `milepost import FILE --data-dir {0}`",
            node.folder.data_dir.display()
        ),
    };
    Ok(dataset)
}
