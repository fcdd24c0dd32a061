//! Makes up a past, so that the demo has history to show.

use std::{
    io::{BufWriter, Write},
    path::Path,
};

use anyhow::Result;
use jiff::Timestamp;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use super::{Traffic, routes, town};
use crate::{
    history::{
        History, SIMULATED,
        import::{Settings, import},
    },
    road::Network,
};

const ACCIDENTS: usize = 20_000;
/// This many of them are on the main roads around the middle of the network.
const ON_ROADS: usize = 160;
const ROUTES: usize = 10;

/// Imports the data set `simulated`, unless the folder has history.
pub fn provide(data_dir: &Path, seed: u64, network: &Network) -> Result<()> {
    let history = History::new(data_dir);
    if !history.names()?.is_empty() {
        return Ok(());
    }
    let mut file = BufWriter::new(tempfile::Builder::new().suffix(".jsonl").tempfile_in(data_dir)?);
    let mut traffic = Traffic::new(seed);
    let now = Timestamp::now();
    let routes = routes::through_middle(network, ROUTES);
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    for number in 0..ACCIDENTS {
        let mut accident = traffic.past_accident(now);
        if number < ON_ROADS {
            // Most are on one stretch of each route.
            let route = &routes[number % routes.len()];
            let stretch = route.middle_metres + 300.0 * (1 + number % routes.len() % 2) as f64;
            let metres = if random.random_bool(0.8) {
                stretch + random.random_range(-80.0..80.0)
            } else {
                random.random_range(0.0..route.metres)
            };
            let position = route.place(metres).0;
            let in_town = |name: &str| Value::from(network.summary.simulated.then_some(name));
            accident["latitude"] = position.latitude().into();
            accident["longitude"] = position.longitude().into();
            accident["state"] = in_town(town::STATE);
            accident["city"] = in_town(town::NAME);
            accident["street"] = Value::Null;
            accident["pedestrian"] = (route.mph < 50.0 && random.random_bool(0.2)).into();
        }
        writeln!(file, "{accident}")?;
    }
    file.flush()?;
    let settings = Settings {
        dataset: SIMULATED.parse().ok(),
        reading: &Default::default(),
        keep_unplaced: false,
        strict: true,
        rejects: None,
        state_at: &|_| None,
    };
    import(&history, settings, &[file.get_ref().path().to_owned()], |_| |_, _| {}).map(drop)
}
