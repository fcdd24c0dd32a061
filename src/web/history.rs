//! The routes of history. Each request looks at the files anew, so an import shows at once.

use std::sync::Arc;

use serde::Serialize;
use strum::VariantArray;
use utoipa::ToSchema;
use warp::{Filter, http::StatusCode};

use super::{
    App, Route,
    openapi::Parameter,
    query::{self, Query},
    reply::{ApiError, ApiResult, Json, JsonResult},
};
use crate::{
    event::{ROAD_FLAGS, ValidationError},
    history::{
        Dataset, History, Points, Selection,
        analysis::{
            self, AccidentSummary, Analysis, Analyzer, DatasetInfo, DateRange, Place,
            PlaceAnalysis, RoadAnalysis, TimeAnalysis, VictimAnalysis, WeatherAnalysis,
        },
        condition_columns,
    },
    hotspot::Accidents,
};

const DEFAULT_PLACES: usize = 100;
const MAX_PLACES: usize = 50_000;

pub fn routes() -> Vec<Route> {
    let mut routes = vec![Route::get("/api/datasets", "What has been imported").to(datasets)];
    routes.extend(Analysis::VARIANTS.iter().copied().map(analysis_route));
    routes
}

/// The data sets, the first imported first.
#[derive(Serialize, ToSchema)]
struct DatasetList(Vec<DatasetInfo>);

/// The states, those with the most accidents first.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the JSON")]
struct StateList(Vec<Place>);

fn analysis_route(analysis: Analysis) -> Route {
    let get = |summary| Route::get(format!("/api/{}", analysis.route()), summary).query(&filters());
    let route = match analysis {
        Analysis::Summary => get("History in all").returns::<AccidentSummary>(200, "OK"),
        Analysis::DateRange => {
            get("The first and the last day of history").returns::<DateRange>(200, "OK")
        }
        Analysis::States => get("History by state").returns::<StateList>(200, "OK"),
        Analysis::Places => get("History by state, county and city")
            .query(&[query::LIMIT])
            .returns::<PlaceAnalysis>(200, "OK"),
        Analysis::Time => get("History by time").returns::<TimeAnalysis>(200, "OK"),
        Analysis::Weather => get("History by weather").returns::<WeatherAnalysis>(200, "OK"),
        Analysis::Road => get("History by road").returns::<RoadAnalysis>(200, "OK"),
        Analysis::Victims => get("The victims in history")
            .query(&[query::LIMIT])
            .returns::<VictimAnalysis>(200, "OK"),
    };
    route.with_filter(move |request| {
        request.then(move |app, query| analyse(analysis, app, query)).boxed()
    })
}

async fn analyse(analysis: Analysis, app: Arc<App>, query: Query) -> ApiResult {
    let selection = selection(&query)?;
    let limit = query.limit_up_to(DEFAULT_PLACES, MAX_PLACES)?;
    with_history(&app, move |app, history| {
        let dataset = dataset(history, &selection)?;
        let analyzer = Analyzer::new(dataset.as_ref(), Some(&app.log), &selection, limit)?;
        Ok(Json::new(&analyzer.run(analysis)?).into())
    })
    .await
}

/// Whether the query selects accidents. One that does not asks for those of the node's own hotspots.
pub fn selects(query: &Query) -> Result<bool, ValidationError> {
    selection(query).map(|selection| selection.dataset.is_some() || selection.has_filters())
}

/// Runs `work` on the accidents that the query selects.
pub async fn with_accidents<T: Send + 'static>(
    app: &Arc<App>,
    query: &Query,
    work: impl FnOnce(&dyn Accidents) -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    let selection = selection(query)?;
    with_history(app, move |app, history| {
        let dataset = dataset(history, &selection)?.ok_or_else(|| {
            ValidationError::new("dataset", "is needed for filters, and none has been imported")
        })?;
        work(&Points::new(dataset, Some(&app.log), &selection)?)
    })
    .await
}

/// Opens the selected data set. It gives `None` before the first import.
fn dataset(history: &History, selection: &Selection) -> Result<Option<Dataset>, ApiError> {
    match (history.dataset(selection.dataset.as_ref())?, &selection.dataset) {
        (None, Some(name)) => Err(ApiError::of(StatusCode::NOT_FOUND, history.no_such(name)?)),
        (dataset, _) => Ok(dataset),
    }
}

async fn datasets(app: Arc<App>, _: Query) -> JsonResult<DatasetList> {
    with_history(&app, |_, history| Ok(Json::new(&DatasetList(analysis::datasets(history)?)))).await
}

/// Runs work on the history, when no other analysis is running.
async fn with_history<T: Send + 'static>(
    app: &Arc<App>,
    work: impl FnOnce(&App, &History) -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    let shared = app.clone();
    app.analyses.run_blocking(move || work(&shared, &History::new(&shared.data_dir))).await
}

/// Describes the parameters that [`selection`] reads.
pub fn filters() -> Vec<Parameter> {
    let mut filters = vec![
        Parameter::text("dataset").about("By default the first imported"),
        Parameter::text("start_date"),
        Parameter::text("end_date").about("Inclusive"),
        query::STATE,
        Parameter::text("county"),
        Parameter::text("city"),
        Parameter::text("severity").about("Levels, separated by commas"),
    ];
    filters.extend(condition_columns().map(|column| {
        if ROAD_FLAGS.contains(&column) {
            Parameter::boolean(column)
        } else {
            Parameter::text(column)
        }
    }));
    filters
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
