//! The command line, with a file per subcommand.

mod access;
mod alert;
mod choice;
#[cfg(feature = "training")]
mod compare;
mod config;
mod evaluate;
#[cfg(feature = "history")]
mod export;
#[cfg(all(feature = "history", feature = "training"))]
mod features;
mod feed;
mod fluvio;
#[cfg(feature = "history")]
mod history;
#[cfg(feature = "history")]
mod hotspots;
#[cfg(feature = "history")]
mod import;
mod input;
mod links;
mod login;
mod mapping;
#[cfg(feature = "training")]
mod model;
mod openapi;
mod progress;
mod rain;
mod records;
mod replay;
#[cfg(feature = "history")]
mod report;
mod roads;
mod score;
mod serve;
mod settings;
mod speed;
mod store;
#[cfg(feature = "training")]
mod train;
#[cfg(feature = "training")]
mod training_data;
mod vehicles;
mod weather;

use std::{io::Write, path::PathBuf};

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser};

/// Road-safety streaming for the edge: incidents in, scored and stored predictions out.
#[derive(Parser)]
#[command(name = "milepost", version)]
enum Command {
    /// Run the service with simulated traffic
    Demo(settings::ServeArgs),
    /// Run the service
    Serve(settings::ServeArgs),
    /// Train a severity bundle on labelled incidents
    #[cfg(feature = "training")]
    Train(train::Args),
    /// Train every kind of model on one split, and compare them
    #[cfg(feature = "training")]
    Compare(compare::Args),
    /// Write the feature matrix as Parquet, for LightGBM or XGBoost
    #[cfg(all(feature = "history", feature = "training"))]
    Features(features::Args),
    /// Bring in trees that were trained elsewhere
    #[cfg(feature = "training")]
    #[command(subcommand)]
    Model(model::Command),
    /// Measure a bundle on labelled incidents
    Evaluate(evaluate::Args),
    /// Print a prediction for each row of a file, as JSON Lines
    Score(score::Args),
    /// Time a bundle on this machine, on one thread
    Speed(speed::Args),
    /// Train, measure and use the rain model
    #[command(subcommand)]
    Rain(rain::Command),
    /// Send the rows of a file as events
    Replay(replay::Args),
    /// Add files of accidents to history
    #[cfg(feature = "history")]
    Import(import::Args),
    /// List or remove imports and data sets
    #[cfg(feature = "history")]
    #[command(subcommand)]
    History(history::Command),
    /// Import, show or remove the roads that vehicles are warned along
    #[command(subcommand)]
    Roads(roads::Command),
    /// Read a saved feed of an agency
    #[command(subcommand)]
    Feed(feed::Command),
    /// Try the alerts of a config
    #[command(subcommand)]
    Alert(alert::Command),
    /// Draft, show or try a mapping of another system's columns or payloads
    #[command(subcommand)]
    Mapping(mapping::Command),
    /// Analyse history
    #[cfg(feature = "history")]
    Report(report::Args),
    /// List the places where accidents cluster, as CSV or GeoJSON
    #[cfg(feature = "history")]
    Hotspots(hotspots::Args),
    /// Write history or stored predictions as CSV or Parquet
    #[cfg(feature = "history")]
    Export(export::Args),
    /// Back up, restore or salvage the event store
    #[command(subcommand)]
    Store(store::Command),
    /// Manage who may log in over MQTT
    #[command(subcommand)]
    User(access::UserCommand),
    /// Manage the tokens of the HTTP API
    #[command(subcommand)]
    Token(access::TokenCommand),
    /// Set up a Fluvio cluster
    #[cfg(feature = "fluvio")]
    #[command(subcommand)]
    Fluvio(fluvio::Command),
    /// Check a config file
    #[command(subcommand)]
    Config(config::Subcommand),
    /// Print the OpenAPI description of the HTTP API
    Openapi,
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
}

/// Reads the command line, and runs the subcommand that it names.
pub fn run() -> Result<()> {
    match parse()? {
        Command::Demo(args) => serve::demo(args),
        Command::Serve(args) => serve::serve(args),
        #[cfg(feature = "training")]
        Command::Train(args) => train::run(&args),
        #[cfg(feature = "training")]
        Command::Compare(args) => compare::run(&args),
        #[cfg(all(feature = "history", feature = "training"))]
        Command::Features(args) => features::run(&args),
        #[cfg(feature = "training")]
        Command::Model(command) => model::run(&command),
        Command::Evaluate(args) => evaluate::run(&args),
        Command::Score(args) => score::run(&args),
        Command::Speed(args) => speed::run(&args),
        Command::Rain(command) => rain::run(&command),
        Command::Replay(args) => replay::run(&args),
        #[cfg(feature = "history")]
        Command::Import(args) => import::run(&args),
        #[cfg(feature = "history")]
        Command::Report(args) => report::run(&args),
        #[cfg(feature = "history")]
        Command::Export(args) => export::run(&args),
        #[cfg(feature = "history")]
        Command::Hotspots(args) => hotspots::run(&args),
        #[cfg(feature = "history")]
        Command::History(command) => history::run(&command),
        Command::Roads(command) => roads::run(&command),
        Command::Feed(command) => feed::run(&command),
        Command::Alert(command) => alert::run(command),
        Command::Mapping(command) => mapping::run(&command),
        Command::Store(command) => store::run(&command),
        Command::User(command) => access::user(&command),
        Command::Token(command) => access::token(&command),
        #[cfg(feature = "fluvio")]
        Command::Fluvio(command) => fluvio::run(&command),
        Command::Config(config::Subcommand::Check { file }) => config::check(&file),
        Command::Openapi => openapi::run(),
        Command::Completions { shell } => print_completions(shell),
    }
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "milepost", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

/// Runs async work to its end on this thread, for a command that starts no node.
fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

/// Parses the arguments. With a config file they are parsed again, with its values as the defaults.
fn parse() -> Result<Command> {
    let mut matches = Command::command().get_matches();
    if let Some((name @ ("serve" | "demo"), args)) = matches.subcommand()
        && let Some(path) = args.get_one::<PathBuf>("config")
    {
        let command = Command::command();
        let subcommand = command.find_subcommand(name).expect("it was just parsed").clone();
        let configured = config::apply(path, subcommand)?;
        matches = command.mut_subcommand(name, |_| configured).get_matches();
    }
    Ok(Command::from_arg_matches(&matches)?)
}
