//! The HTTP API, the live feeds and the dashboard.
//!
//! Each module of routes lists its [`Route`]s. That one list gives both the server its filters and
//! [`openapi`] its description.

mod body;
mod dashboard;
mod events;
mod feeds;
mod guard;
#[cfg(feature = "history")]
mod history;
mod incidents;
mod limit;
mod mqtt;
pub mod openapi;
mod pages;
mod predict;
mod quality;
mod query;
mod reply;
mod risk;
mod roads;
mod route;
mod route_line;
mod server;
mod status;

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

use warp::{Filter, filters::BoxedFilter, reply::Response};

pub use dashboard::{TileTemplate, Tiles};
pub use guard::Guard;
pub use server::{Settings, serve};

use crate::{
    learning::Learning,
    model::Models,
    monitor::Monitor,
    pipeline::{Intake, Pipeline},
    runtime::NodeContext,
    simulator::Simulator,
    store::Log,
    transport::broker::Broker,
    vehicle::{FeedItems, VehicleTracker},
    weather::LiveWeather,
};
use limit::ConcurrencyLimit;
use query::Query;
use route::Route;

const HEAVY_REQUESTS: usize = 32;

/// What the routes work with.
pub struct App {
    node: NodeContext,
    models: Models,
    learning: Option<Learning>,
    weather: LiveWeather,
    tracker: VehicleTracker,
    monitor: Monitor,
    items: FeedItems,
    data_dir: PathBuf,
    log: Log,
    intake: Intake,
    simulator: Simulator,
    tiles: Tiles,
    /// `None` on a node that uses an outside broker.
    broker: Option<Arc<Broker>>,
    started: Instant,
    /// Bounds the requests that hold a large body or a page in memory.
    heavy_requests: ConcurrencyLimit,
    /// Runs requests that compute for long one at a time, which leaves a core to the pipeline.
    slow_requests: ConcurrencyLimit,
    /// Draws one tile of roads at a time, for the same reason.
    road_tiles: ConcurrencyLimit,
    /// Runs analyses of history one at a time: each uses every core, and this bounds their memory.
    #[cfg(feature = "history")]
    analyses: ConcurrencyLimit,
}

/// What follows the log for the routes.
pub struct Views {
    pub monitor: Monitor,
    pub items: FeedItems,
}

impl App {
    pub fn new(
        node: &NodeContext,
        pipeline: &Pipeline,
        Views { monitor, items }: Views,
        data_dir: &Path,
        log: Log,
        simulator: Simulator,
        tiles: Tiles,
    ) -> Self {
        Self {
            node: node.clone(),
            models: pipeline.scoring.models.clone(),
            learning: pipeline.scoring.learning.clone(),
            weather: pipeline.weather.clone(),
            tracker: pipeline.tracker.clone(),
            monitor,
            items,
            data_dir: data_dir.to_owned(),
            log,
            intake: pipeline.intake.clone(),
            simulator,
            tiles,
            broker: None,
            started: Instant::now(),
            heavy_requests: ConcurrencyLimit::new(HEAVY_REQUESTS),
            slow_requests: ConcurrencyLimit::new(1),
            road_tiles: ConcurrencyLimit::new(1),
            #[cfg(feature = "history")]
            analyses: ConcurrencyLimit::new(1),
        }
    }

    /// Offers the embedded broker over websockets.
    pub fn with_broker(self, broker: Option<Arc<Broker>>) -> Self {
        Self { broker, ..self }
    }
}

/// Lists every route of the API.
fn routes() -> impl Iterator<Item = Route> {
    let modules = [
        predict::routes(),
        events::routes(),
        incidents::routes(),
        pages::routes(),
        feeds::routes(),
        mqtt::routes(),
        quality::routes(),
        risk::routes(),
        roads::routes(),
        #[cfg(feature = "history")]
        history::routes(),
        status::routes(),
        dashboard::routes(),
        openapi::routes(),
    ];
    modules.into_iter().flatten()
}

/// Builds the filter that answers every request: the dashboard's files, and the API.
fn filter(app: Arc<App>) -> BoxedFilter<(Response,)> {
    let query = warp::query::<HashMap<String, String>>().map(Query);
    let request = warp::any().map(move || app.clone()).and(query).boxed();
    let mut any_route = dashboard::files(&request);
    for route in routes() {
        any_route = any_route.or(route.into_filter(&request)).unify().boxed();
    }
    any_route.recover(reply::no_route).unify().map(reply::respond).boxed()
}
