//! Milepost: road-safety streaming for the edge. `pipeline::Pipeline::start` shows how an event
//! travels, and `node` how the service is put together.

// Parts of the shared modules serve only the optional ones.
#![cfg_attr(
    not(all(feature = "fluvio", feature = "history", feature = "training")),
    allow(dead_code, unused_imports)
)]

mod access;
mod alert;
mod atomic_file;
mod cli;
mod enrich;
mod event;
mod feed;
#[cfg(feature = "history")]
mod history;
mod hotspot;
mod learning;
mod mapping;
mod model;
mod monitor;
mod node;
mod pipeline;
mod road;
mod runtime;
mod simulator;
mod spatial;
mod store;
mod table;
mod telemetry;
#[cfg(test)]
mod testing;
mod transport;
mod vehicle;
mod weather;
mod web;

use std::{
    io::{self, IsTerminal},
    process::ExitCode,
};

use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

/// Events are made on one thread and freed on another, which leaves glibc's allocator slower and a
/// third larger.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// The allocator's settings. Under load they save 15 MB: it gives freed pages back sooner, threads share
/// its arenas, and they cache only small blocks.
#[allow(unsafe_code, reason = "jemalloc finds its settings by this name")]
#[unsafe(export_name = "_rjem_malloc_conf")]
static ALLOCATOR_SETTINGS: &[u8; 45] = b"dirty_decay_ms:200,narenas:2,tcache_max:2048\0";

fn main() -> ExitCode {
    start_logging();
    quieten_sled();
    match cli::run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of our output has what it wants, as with `milepost score FILE | head`.
        Err(error) if error.chain().count() == 1 && is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// sled panics on a damaged file. The store catches that and says what to do, in one line.
fn quieten_sled() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if runtime::panics::is_from_sled(panic) {
            tracing::debug!("{panic}");
        } else {
            report(panic);
        }
    }));
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// `MILEPOST_LOG` sets the level of our own lines only. Libraries stay silent: their errors reach
/// us as values, and their debug lines hold whole packets, passwords included.
fn start_logging() {
    let level = std::env::var("MILEPOST_LOG")
        .ok()
        .and_then(|level| level.parse().ok())
        .unwrap_or(Level::INFO);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false);
    tracing_subscriber::registry()
        .with(lines)
        .with(Targets::new().with_target("milepost", level))
        .init();
}
