//! The routes of history. Each request looks at the files anew, so an import shows at once.

use std::sync::Arc;

use clap::ValueEnum;
use tokio::sync::Semaphore;
use warp::{Filter, filters::BoxedFilter, http::StatusCode};

use super::{
    App,
    query::Query,
    reply::{self, ApiError, ApiResult},
};
use crate::{
    event::ValidationError,
    history::{
        Dataset, History, Points, Selection,
        analysis::{self, Analysis, Question},
        condition_columns,
    },
    hotspot::Hotspots,
};

const DEFAULT_PLACES: usize = 100;
const MAX_PLACES: usize = 50_000;

/// One analysis runs at a time: it uses every core, and this bounds its memory.
static TURN: Semaphore = Semaphore::const_new(1);

pub fn routes(get: &BoxedFilter<(Arc<App>, Query)>) -> Vec<BoxedFilter<(ApiResult,)>> {
    let route =
        |name| warp::path("api").and(warp::path(name)).and(warp::path::end()).and(get.clone());
    let analyses = Analysis::value_variants().iter().map(|&analysis| {
        route(analysis.route()).then(move |app, query| analyse(analysis, app, query)).boxed()
    });
    analyses.chain([route("datasets").then(datasets).boxed()]).collect()
}

async fn analyse(analysis: Analysis, app: Arc<App>, query: Query) -> ApiResult {
    let (selection, limit) = (selection(&query)?, query.limit_up_to(DEFAULT_PLACES, MAX_PLACES)?);
    in_turn(app, move |app, history| {
        let dataset = dataset(history, &selection)?;
        let question = Question::new(dataset.as_ref(), Some(&app.log), &selection, limit)?;
        reply::json(&question.answer(analysis)?)
    })
    .await
}

/// `None` if the query has no filter, so that the node's own hotspots are meant.
pub async fn hotspots(app: Arc<App>, query: &Query) -> Result<Option<Hotspots>, ApiError> {
    let selection = selection(query)?;
    if selection.dataset.is_none() && !selection.has_filters() {
        return Ok(None);
    }
    in_turn(app, move |app, history| {
        let dataset = dataset(history, &selection)?.ok_or_else(|| {
            ValidationError::new("dataset", "is needed for filters, and none has been imported")
        })?;
        Ok(Some(Hotspots::find(
            &Points::new(&dataset, Some(&app.log), &selection)?,
            app.tracker.hotspots().percent(),
        )?))
    })
    .await
}

/// `None` before the first import.
fn dataset(history: &History, selection: &Selection) -> Result<Option<Dataset>, ApiError> {
    match (history.dataset(selection.dataset.as_ref())?, &selection.dataset) {
        (None, Some(name)) => Err(ApiError::of(StatusCode::NOT_FOUND, history.no_such(name)?)),
        (dataset, _) => Ok(dataset),
    }
}

async fn datasets(app: Arc<App>, _: Query) -> ApiResult {
    in_turn(app, |_, history| reply::json(&analysis::datasets(history)?)).await
}

async fn in_turn<T: Send + 'static>(
    app: Arc<App>,
    work: impl FnOnce(&App, &History) -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    let turn = TURN.acquire().await.map_err(anyhow::Error::from)?;
    // The turn goes with the work, which goes on if the client leaves.
    reply::off_thread(move || {
        let _turn = turn;
        work(&app, &History::new(&app.data_dir))
    })
    .await
}

fn selection(query: &Query) -> Result<Selection, ValidationError> {
    let text = |name| query.get(name, str::parse::<String>);
    let given = |column| text(column).map(|list| Some((column, list?))).transpose();
    Ok(Selection {
        dataset: query.get("dataset", str::parse)?,
        start_date: text("start_date")?,
        end_date: text("end_date")?,
        state: text("state")?,
        county: text("county")?,
        city: text("city")?,
        severity: text("severity")?,
        conditions: condition_columns().filter_map(given).collect::<Result<_, _>>()?,
    })
}
