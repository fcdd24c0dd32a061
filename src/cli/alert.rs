//! `milepost alert test`: shows what the rules of a config would have made of the stored events.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::PathBuf,
    sync::Arc,
};

use anyhow::{Result, ensure};

use super::{records::RecordSourceArgs, serve::DATA_DIR};
use crate::{
    alert::{Gate, Passage, Rule, Verdict},
    event::{RecordKind, StoredRecord},
    table::read_toml,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show what each [[alert]] would have matched among the stored events, and send nothing
    Test {
        /// Only the rule of this name
        name: Option<String>,
        #[arg(long, env = "MILEPOST_CONFIG", value_name = "FILE")]
        config: PathBuf,
        #[command(flatten)]
        records: RecordSourceArgs,
    },
}

pub fn run(Command::Test { name, config, mut records }: Command) -> Result<()> {
    let mut rules = Rule::read_all(&config)?;
    rules.retain(|rule| name.as_ref().is_none_or(|name| name == rule.name.as_str()));
    let named = name.map(|name| format!(" named {name:?}")).unwrap_or_default();
    ensure!(!rules.is_empty(), "{} has no [[alert]]{named}", config.display());
    if let Some(toml::Value::String(dir)) = read_toml::<toml::Table>(&config)?.remove("data_dir")
        && records.folder.data_dir.as_os_str() == DATA_DIR
    {
        records.folder.data_dir = dir.into();
    }

    let mut trials = Vec::from_iter(
        rules.iter().map(|rule| (rule, Gate::new(rule), BTreeMap::<&str, u64>::new())),
    );
    let mut out = io::stdout().lock();
    let mut predictions = 0;
    records.open()?.each_record(RecordKind::Prediction, &mut |stored| {
        predictions += 1;
        let Some(meta) = stored.record.meta() else { return Ok(()) };
        let at = meta.received_at.unwrap_or_default();
        for (rule, gate, counts) in &mut trials {
            gate.take_summary(at);
            let outcome = match rule.judge(stored) {
                Verdict::NoMatch => continue,
                Verdict::Undecided => "lack a field that the rule needs",
                Verdict::Simulated => "match, but are simulated: see `simulated`",
                Verdict::Replayed => "match, but were old when they arrived: see `replayed`",
                Verdict::Match => {
                    let own = StoredRecord::parse(RecordKind::Prediction, stored.json.clone())?;
                    match gate.pass(&Arc::new(own), at) {
                        Passage::Known => "match, and are of an accident that has matched before",
                        Passage::HeldBack => "match, and would be summed up by the rate limit",
                        Passage::Fire(text) => {
                            writeln!(
                                out,
                                "{at:.0}  seq {}  id {:?}  {text}",
                                stored.seq,
                                meta.id.unwrap_or_default()
                            )?;
                            ALERTS
                        }
                    }
                }
            };
            *counts.entry(outcome).or_default() += 1;
        }
        Ok(())
    })?;
    for (rule, _, mut counts) in trials {
        writeln!(
            out,
            "{}: {} alerts from {predictions} predictions",
            rule.name,
            counts.remove(ALERTS).unwrap_or(0)
        )?;
        for (outcome, count) in counts {
            writeln!(out, "  {count} {outcome}")?;
        }
    }
    Ok(())
}

const ALERTS: &str = "alerts";
