//! `milepost replay`: sends the rows of a file to a node, as a device would.

mod destination;
mod sender;

use std::{collections::BTreeMap, io::Write, path::PathBuf, time::Instant};

use anyhow::{Result, ensure};
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{
    choice::choice,
    input::{FileArgs, Skipped, label},
    login::LoginArgs,
};
use crate::{
    event::{Incident, Name, Observation, ValidationError},
    monitor::Subject,
    simulator,
    table::{Table, Weather},
};
use destination::Destination;
use sender::Sender;

#[derive(clap::Args)]
pub struct Args {
    /// CSV, JSON, Parquet, xlsx or SQLite
    file: PathBuf,
    /// mqtt://HOST:PORT, mqtts://HOST:PORT or fluvio://HOST:PORT/TOPIC
    #[arg(long, value_name = "URL")]
    to: String,
    /// What the rows are; rain is for a station's observations [default: as the header shows]
    #[arg(long, value_parser = choice::<Subject>())]
    kind: Option<Subject>,
    /// The device to send as [default: the user in the URL, a row's station, or replay]
    #[arg(long, value_name = "NAME")]
    device: Option<Name>,
    /// Events a second [default: as fast as they are acknowledged]
    #[arg(long, value_name = "N", value_parser = simulator::parse_rate)]
    rate: Option<f64>,
    /// Stop after this many events
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Start over at the end of the file, with fresh ids each round
    #[arg(long = "loop")]
    repeat: bool,
    /// Send each severity, or rain and no rain, equally often; without --limit or --loop, until the rarest runs out
    #[arg(long)]
    balanced: bool,
    /// Decides which rows --balanced picks
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The most events in one MQTT message
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = clap::value_parser!(u16).range(1..=256))]
    batch: u16,
    #[command(flatten)]
    input: FileArgs,
    #[command(flatten)]
    login: LoginArgs,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    super::block_on(replay(args))
}

async fn replay(args: &Args) -> Result<()> {
    let weather = match args.kind {
        None => Weather::Allowed,
        Some(Subject::Incident | Subject::Injury) => Weather::Refused,
        Some(Subject::Rain) => Weather::Only,
    };
    let open = || Table::open(&args.file, &args.input.options().with_weather(weather));
    let destination = Destination::new(args)?;
    let table = open()?;
    let is_weather = table.holds_weather();
    ensure!(
        !is_weather || destination.is_mqtt(),
        "a node reads weather over MQTT only: pass --to mqtt://HOST:PORT"
    );
    let mut sender = Sender::new(args, destination);
    let skipped = if args.balanced {
        send_balanced(
            &mut sender,
            if is_weather { table } else { table.labelled(Some(crate::event::Scale::Delay))? },
        )
        .await?
    } else {
        send_in_order(&mut sender, table, open).await?
    };
    sender.flush().await?;
    sender.destination.close().await;

    let sent = sender.sent;
    let seconds = sender.started.elapsed().as_secs_f64();
    let report = match args.json {
        true => {
            serde_json::json!({"sent": sent, "skipped": skipped, "seconds": seconds}).to_string()
        }
        false => {
            format!("{sent} events sent and acknowledged in {seconds:.1} s; {skipped} rows skipped")
        }
    };
    Ok(writeln!(std::io::stdout(), "{report}")?)
}

#[derive(Clone)]
enum Event {
    Incident(Box<Incident>),
    Observation(Box<Observation>),
}

struct Row {
    line: u64,
    event: Result<Event, ValidationError>,
}

fn events(table: Table) -> Box<dyn Iterator<Item = Result<Row>>> {
    if table.holds_weather() {
        return Box::new(table.observations().map(|row| {
            let row = row?;
            Ok(Row {
                line: row.line,
                event: row.observation.map(|read| Event::Observation(read.into())),
            })
        }));
    }
    Box::new(table.map(|row| {
        let row = row?;
        Ok(Row { line: row.line, event: row.incident.map(|read| Event::Incident(read.into())) })
    }))
}

impl Event {
    /// Gives the class that `--balanced` evens out: the severity, or whether it rains.
    fn class(&self) -> Result<usize, ValidationError> {
        match self {
            Self::Incident(incident) => Ok(label(incident)?.index()),
            Self::Observation(observation) => observation
                .raining
                .map(usize::from)
                .ok_or_else(|| ValidationError::new("precipitation", "is missing")),
        }
    }
}

/// Sends the rows in the order of the file, and returns how many were skipped.
async fn send_in_order(
    sender: &mut Sender<'_>,
    table: Table,
    open_again: impl Fn() -> Result<Table>,
) -> Result<u64> {
    let args = sender.args;
    let mut first = Some(table);
    let mut skipped = Skipped::of(&args.file);
    for round in 0.. {
        let before = sender.count();
        for row in events(first.take().map_or_else(&open_again, Ok)?) {
            if sender.is_done() {
                break;
            }
            let Row { line, event } = row?;
            match event {
                Ok(event) => sender.send(event, round).await?,
                Err(error) if round == 0 => skipped.add(line, &error),
                _ => {}
            }
        }
        if sender.is_done() {
            break;
        }
        ensure!(sender.count() > before, "{} has no row that can be sent", args.file.display());
        if !args.repeat {
            break;
        }
    }
    Ok(skipped.finish())
}

/// Sends a row of each class in turn, and returns how many were skipped. A class that runs out
/// starts again, with fresh ids.
async fn send_balanced(sender: &mut Sender<'_>, table: Table) -> Result<u64> {
    let args = sender.args;
    let mut classes = BTreeMap::<usize, Vec<Event>>::new();
    let mut skipped = Skipped::of(&args.file);
    for row in events(table) {
        let Row { line, event } = row?;
        match event.and_then(|event| Ok((event.class()?, event))) {
            Ok((class, event)) => classes.entry(class).or_default().push(event),
            Err(error) => skipped.add(line, &error),
        }
    }
    ensure!(
        !classes.is_empty(),
        "{} has no usable row with a severity or a gauge reading",
        args.file.display()
    );
    let mut classes = Vec::from_iter(classes.into_values());
    let mut random = ChaCha8Rng::seed_from_u64(args.seed);
    classes.iter_mut().for_each(|rows| rows.shuffle(&mut random));

    let rarest = classes.iter().map(Vec::len).min().unwrap_or_default();
    let turns = if args.repeat || args.limit.is_some() { usize::MAX } else { rarest };
    sender.started = Instant::now();
    for (turn, rows) in (0..turns).flat_map(|turn| classes.iter().map(move |rows| (turn, rows))) {
        if sender.is_done() {
            break;
        }
        sender.send(rows[turn % rows.len()].clone(), turn / rows.len()).await?;
    }
    Ok(skipped.finish())
}
