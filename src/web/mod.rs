//! The HTTP API, the live feeds and the dashboard.

mod dashboard;
mod events;
mod feeds;
mod guard;
#[cfg(feature = "history")]
mod history;
mod pages;
mod quality;
mod query;
mod reply;
mod risk;
mod server;
mod status;

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

use tokio::sync::Semaphore;

use warp::{Filter, filters::BoxedFilter, reply::Response};

pub use dashboard::Tiles;
pub use guard::Guard;
pub use server::{Settings, serve};

use crate::{
    model::Models,
    monitor::Monitor,
    pipeline::{InputKind, Intake, Pipeline},
    runtime::NodeContext,
    simulator::Simulator,
    store::Log,
    vehicle::VehicleTracker,
    weather::LiveWeather,
};
use query::Query;
use reply::{ApiResult, respond};

/// What the routes work with.
pub struct App {
    node: NodeContext,
    models: Models,
    weather: LiveWeather,
    tracker: VehicleTracker,
    monitor: Monitor,
    data_dir: PathBuf,
    log: Log,
    intake: Intake,
    simulator: Simulator,
    tiles: Tiles,
    started: Instant,
    /// Requests that hold a large body or a page in memory take one of these.
    heavy_requests: Semaphore,
    /// Requests that compute for long take this, so that they leave a core to the pipeline.
    slow_requests: Semaphore,
}

impl App {
    pub fn new(
        node: &NodeContext,
        pipeline: &Pipeline,
        monitor: Monitor,
        data_dir: &Path,
        log: Log,
        simulator: Simulator,
        tiles: Tiles,
    ) -> Self {
        Self {
            node: node.clone(),
            models: pipeline.models.clone(),
            weather: pipeline.weather.clone(),
            tracker: pipeline.tracker.clone(),
            monitor,
            data_dir: data_dir.to_owned(),
            log,
            intake: pipeline.intake.clone(),
            simulator,
            tiles,
            started: Instant::now(),
            heavy_requests: Semaphore::new(HEAVY_REQUESTS),
            slow_requests: Semaphore::new(1),
        }
    }
}

const HEAVY_REQUESTS: usize = 32;

fn routes(app: Arc<App>) -> BoxedFilter<(Response,)> {
    use warp::path;

    let context = warp::any()
        .map(move || app.clone())
        .and(warp::query::<HashMap<String, String>>().map(Query));
    let get = warp::get().or(warp::head()).unify().and(context.clone()).boxed();
    let post = warp::post().and(context).boxed();
    let with_body = post.clone().and(warp::body::stream().map(events::Body::new)).boxed();

    let routes: Vec<BoxedFilter<(ApiResult,)>> = vec![
        path::full()
            .and_then(dashboard::find)
            .and(get.clone())
            .and(warp::header::optional("accept-encoding"))
            .map(dashboard::file)
            .boxed(),
        path!("api" / "dashboard").and(get.clone()).map(dashboard::settings).boxed(),
        path!("api" / "openapi.json")
            .and(get.clone())
            .map(|_, _| reply::raw_json(include_str!("openapi.json").to_owned()))
            .boxed(),
        path!("api" / "predict").and(with_body.clone()).then(events::predict).boxed(),
        path!("api" / "events")
            .and(with_body.clone())
            .then(|app, query, body| events::store(InputKind::Incident, app, query, body))
            .boxed(),
        path!("api" / "outcomes")
            .and(with_body.clone())
            .then(|app, query, body| events::store(InputKind::Outcome, app, query, body))
            .boxed(),
        path!("api" / "outcomes").and(get.clone()).then(pages::outcomes).boxed(),
        path!("api" / "observations")
            .and(with_body.clone())
            .then(|app, query, body| events::store(InputKind::Weather, app, query, body))
            .boxed(),
        path!("api" / "hotspots").and(get.clone()).then(risk::hotspots).boxed(),
        path!("api" / "risk").and(get.clone()).then(risk::point).boxed(),
        path!("api" / "risk").and(with_body.clone()).then(risk::route).boxed(),
        path!("api" / "vehicles").and(get.clone()).then(risk::vehicles).boxed(),
        path!("api" / "stations").and(get.clone()).map(status::stations).boxed(),
        path!("api" / "predictions").and(get.clone()).then(pages::predictions).boxed(),
        path!("api" / "rejected").and(get.clone()).then(pages::rejected).boxed(),
        path!("api" / "streaming" / "latest").and(get.clone()).then(pages::latest).boxed(),
        path!("ws")
            .and(get.clone())
            .and(warp::ws())
            .and(warp::ext::get())
            .map(feeds::websocket)
            .boxed(),
        path!("api" / "streaming" / "events")
            .and(get.clone())
            .and(warp::header::optional("last-event-id"))
            .map(feeds::server_sent_events)
            .boxed(),
        path!("api" / "streaming" / "status").and(get.clone()).map(status::streaming).boxed(),
        path!("api" / "streaming" / "start").and(post.clone()).map(status::start_simulator).boxed(),
        path!("api" / "streaming" / "stop").and(post.clone()).map(status::stop_simulator).boxed(),
        path!("api" / "statistics").and(get.clone()).then(quality::statistics).boxed(),
        path!("api" / "error-clusters").and(get.clone()).then(quality::error_clusters).boxed(),
        path!("api" / "model").and(get.clone()).map(quality::model).boxed(),
        path!("api" / "model" / "reload").and(post).then(quality::reload).boxed(),
        path!("api" / "nodes").and(get.clone()).map(status::nodes).boxed(),
        path!("api" / "health").and(get.clone()).and(warp::ext::get()).map(status::health).boxed(),
        path!("metrics").and(get.clone()).then(status::metrics).boxed(),
    ];
    #[cfg(feature = "history")]
    let routes = routes.into_iter().chain(history::routes(&get));
    let any_route = routes
        .into_iter()
        .reduce(|one, other| one.or(other).unify().boxed())
        .expect("there are routes");
    any_route.recover(reply::no_route).unify().map(respond).boxed()
}
