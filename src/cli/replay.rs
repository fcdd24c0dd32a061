use std::{
    collections::BTreeMap,
    io::Write,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{
    input::{FileArgs, Skipped, label},
    login::LoginArgs,
};
use crate::{
    event::{Incident, Name, Observation, ValidationError},
    monitor::Subject,
    runtime::Backoff,
    simulator,
    table::{Table, Weather},
    transport::{
        Address,
        mqtt::{Connection, Remote},
        topics::{self, Message},
    },
};

/// Events that are sent before waiting for their acknowledgements.
const WINDOW: usize = 1024;
/// How long a destination that has worked may be away.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Args {
    /// CSV, JSON, Parquet, xlsx or SQLite
    file: PathBuf,
    /// mqtt://HOST:PORT, mqtts://HOST:PORT or fluvio://HOST:PORT/TOPIC
    #[arg(long, value_name = "URL")]
    to: String,
    /// What the rows are; rain is for a station's observations [default: as the header shows]
    #[arg(long, value_enum)]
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
        Some(Subject::Incident) => Weather::Refused,
        Some(Subject::Rain) => Weather::Only,
    };
    let open = || Table::open(&args.file, &args.input.options.with_weather(weather));
    let (destination, device) = Destination::new(args)?;
    let table = open()?;
    let is_weather = table.holds_weather();
    ensure!(
        !is_weather || matches!(destination, Destination::Mqtt { .. }),
        "a node reads weather over MQTT only: pass --to mqtt://HOST:PORT"
    );
    let mut sender = Sender {
        args,
        destination,
        device,
        topic: if is_weather { topics::WEATHER } else { topics::INCIDENT },
        run: rand::random(),
        queued: Vec::new(),
        sent: 0,
        started: Instant::now(),
    };
    let skipped = if args.balanced {
        send_balanced(&mut sender, if is_weather { table } else { table.labelled()? }).await?
    } else {
        send_in_order(&mut sender, table, open).await?
    };
    sender.flush().await?;
    sender.destination.close().await;

    let (sent, seconds) = (sender.sent, sender.started.elapsed().as_secs_f64());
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

type Row = (u64, Result<Event, ValidationError>);

fn events(table: Table) -> Box<dyn Iterator<Item = Result<Row>>> {
    if table.holds_weather() {
        return Box::new(table.observations().map(|row| {
            row.map(|(line, read)| (line, read.map(|read| Event::Observation(read.into()))))
        }));
    }
    Box::new(table.map(|row| {
        row.map(|row| (row.line, row.incident.map(|read| Event::Incident(read.into()))))
    }))
}

impl Event {
    /// What `--balanced` evens out.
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

/// Returns how many rows were skipped.
async fn send_in_order(
    sender: &mut Sender<'_>,
    table: Table,
    open_again: impl Fn() -> Result<Table>,
) -> Result<u64> {
    let (args, mut first) = (sender.args, Some(table));
    let mut skipped = Skipped::of(&args.file);
    for round in 0.. {
        let before = sender.count();
        for row in events(first.take().map_or_else(&open_again, Ok)?) {
            if sender.is_done() {
                break;
            }
            match row? {
                (_, Ok(event)) => sender.send(event, round).await?,
                (line, Err(error)) if round == 0 => skipped.add(line, &error),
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

/// The classes take turns. One that runs out starts a new round, with fresh ids.
async fn send_balanced(sender: &mut Sender<'_>, table: Table) -> Result<u64> {
    let args = sender.args;
    let (mut classes, mut skipped) =
        (BTreeMap::<usize, Vec<Event>>::new(), Skipped::of(&args.file));
    for row in events(table) {
        let (line, event) = row?;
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

struct Sender<'a> {
    args: &'a Args,
    destination: Destination,
    /// `None` leaves it to a station's own name.
    device: Option<Name>,
    /// Without the device.
    topic: &'static str,
    /// Makes the ids that this run invents differ from those of any other.
    run: u32,
    /// Each event's topic and JSON.
    queued: Vec<(String, String)>,
    sent: usize,
    started: Instant,
}

impl Sender<'_> {
    fn count(&self) -> usize {
        self.sent + self.queued.len()
    }

    fn is_done(&self) -> bool {
        self.args.limit.is_some_and(|limit| self.count() >= limit)
    }

    async fn send(&mut self, mut event: Event, round: usize) -> Result<()> {
        let (id, station) = match &mut event {
            Event::Incident(incident) => (&mut incident.id, None),
            Event::Observation(observation) => (&mut observation.id, observation.device.clone()),
        };
        let device = self.device.clone().or(station).unwrap_or_else(|| Name::lossy("replay"));
        // Every event gets an id, so that one that is sent again after a lost connection is recognised.
        *id = Some(match id.take() {
            Some(id) if round == 0 => id,
            Some(id) => format!("{id}-{:08x}-{round}", self.run),
            None => format!("{:08x}-{}", self.run, self.count()),
        });

        let due = self
            .args
            .rate
            .map(|rate| self.started + Duration::from_secs_f64(self.count() as f64 / rate));
        if let Some(due) = due.filter(|due| *due > Instant::now()) {
            self.flush().await?;
            tokio::time::sleep_until(due.into()).await;
        }
        let json = match event {
            Event::Observation(observation) => serde_json::to_string(&observation)?,
            // Fluvio has no topic to name the device.
            Event::Incident(incident) => serde_json::to_string(&Incident {
                device: (!matches!(self.destination, Destination::Mqtt { .. }))
                    .then(|| device.clone()),
                ..*incident
            })?,
        };
        self.queued.push((format!("{}{device}", self.topic), json));
        if self.queued.len() == WINDOW {
            self.flush().await?;
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        let (mut backoff, first_try) = (Backoff::default(), Instant::now());
        while !self.queued.is_empty() {
            match self.destination.send(&self.queued).await {
                Ok(()) => self.sent += std::mem::take(&mut self.queued).len(),
                Err(error) if self.sent > 0 && first_try.elapsed() < PATIENCE => {
                    tracing::warn!("{error:#}; trying again");
                    backoff.wait().await;
                }
                Err(error) => {
                    return Err(
                        error.context(format!("stopped after {} acknowledged events", self.sent))
                    );
                }
            }
        }
        Ok(())
    }
}

enum Destination {
    Mqtt {
        remote: Remote,
        batch: usize,
        connection: Option<Connection>,
    },
    #[cfg(feature = "fluvio")]
    Fluvio {
        producer: Box<crate::transport::fluvio::Producer>,
        url: String,
        topic: String,
    },
}

impl Destination {
    /// Also gives the device to send as, if the arguments name one.
    fn new(args: &Args) -> Result<(Self, Option<Name>)> {
        match args.to.parse().context("--to")? {
            Address::Mqtt(address) => {
                let device = args.device.clone().or(address.user.as_deref().map(Name::lossy));
                Ok((
                    Self::Mqtt {
                        remote: args.login.remote(address)?,
                        batch: args.batch.into(),
                        connection: None,
                    },
                    device,
                ))
            }
            #[cfg(feature = "fluvio")]
            Address::Fluvio { cluster, topic } => {
                let topic = topic.unwrap_or_else(|| super::fluvio::INCIDENT_TOPIC.to_owned());
                let url = format!("fluvio://{cluster}/{topic}");
                let producer =
                    Box::new(crate::transport::fluvio::Producer::new(cluster, topic.clone()));
                Ok((Self::Fluvio { producer, url, topic }, args.device.clone()))
            }
            #[cfg(not(feature = "fluvio"))]
            Address::Fluvio { .. } => anyhow::bail!(crate::transport::NO_FLUVIO),
        }
    }

    async fn send(&mut self, events: &[(String, String)]) -> Result<()> {
        match self {
            Self::Mqtt { remote, batch, connection } => {
                let message = |events: &[(String, String)]| Message {
                    topic: events[0].0.clone(),
                    payload: Vec::from_iter(events.iter().map(|(_, json)| json.as_str()))
                        .join("\n")
                        .into(),
                    retain: false,
                };
                let messages: Vec<_> = events
                    .chunk_by(|one, other| one.0 == other.0)
                    .flat_map(|run| run.chunks(*batch))
                    .map(message)
                    .collect();
                let send = async {
                    let mut open =
                        match connection.take() {
                            Some(open) => open,
                            None => {
                                Connection::open(remote.options(format!(
                                    "milepost-replay-{:08x}",
                                    rand::random::<u32>()
                                )))
                                .await?
                            }
                        };
                    open.publish(&messages).await?;
                    *connection = Some(open);
                    anyhow::Ok(())
                };
                send.await.with_context(|| format!("cannot send to {}", remote.address))
            }
            #[cfg(feature = "fluvio")]
            Self::Fluvio { producer, url, topic } => {
                let values =
                    events.iter().map(|(_, json)| (topic.clone(), json.clone().into())).collect();
                producer.send(None, values).await.with_context(|| format!("cannot send to {url}"))
            }
        }
    }

    async fn close(self) {
        if let Self::Mqtt { connection: Some(connection), .. } = self {
            connection.close().await;
        }
    }
}
