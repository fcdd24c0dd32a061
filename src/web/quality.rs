//! Routes about the models, and how right they are.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;
use warp::http::StatusCode;

use super::{
    App, Route,
    openapi::Parameter,
    query::{KIND, Query},
    reply::{ApiError, Json, JsonResult},
};
use crate::{
    event::{Scale, Seq},
    learning::LearnerReport,
    model::{DriftReport, Model},
    monitor::{Cluster, Figures, Scoreboard, Subject},
    store::Totals,
};

const MAX_CLUSTERS: usize = 20;
const SIMULATED: Parameter =
    Parameter::boolean("simulated").about("Count simulated events instead of real ones");

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/statistics", "Counts, and accuracy where the truth is known")
            .query(&[KIND, SIMULATED])
            .to(statistics),
        Route::get("/api/error-clusters", "Groups of wrong predictions")
            .query(&[KIND, SIMULATED, Parameter::integer("k").about("How many groups")])
            .to(error_clusters),
        Route::get("/api/model", "The bundles in use").to(model),
        Route::post("/api/model/reload", "Read the bundles again").to(reload),
        Route::get("/api/learning", "What the node has learnt from its outcomes").to(learning),
        Route::post("/api/learning/reset", "Forget what has been learnt").to(reset_learning),
    ]
}

/// The counts since the store was made, and the accuracy where the truth is known.
#[derive(Serialize, ToSchema)]
struct Statistics {
    total: u64,
    simulated: u64,
    /// How many of them the store still holds.
    retained: u64,
    last_seq: Seq,
    #[serde(flatten)]
    counts: SubjectCounts,
    #[serde(flatten)]
    figures: Figures,
}

/// The counts that only incidents have, or only rain estimates.
#[derive(Default, Serialize, ToSchema)]
struct SubjectCounts {
    #[serde(skip_serializing_if = "Option::is_none")]
    severity_breakdown: Option<IndexMap<String, u64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    adverse_weather: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outcomes: Option<u64>,
    /// Corrections. Each has replaced an earlier prediction, which the other counts leave out.
    #[serde(skip_serializing_if = "Option::is_none")]
    revisions: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    duplicates: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rejected: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unforwarded: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    events_per_second: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rain: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    no_rain: Option<u64>,
}

impl SubjectCounts {
    fn of_incidents(totals: &Totals, events_per_second: f64) -> Self {
        let levels = Scale::Delay.levels();
        let by_severity = levels.map(|level| (level.to_string(), totals.predicted(level)));
        Self {
            severity_breakdown: Some(by_severity.collect()),
            adverse_weather: Some(totals.adverse_weather),
            outcomes: Some(totals.outcomes),
            revisions: Some(totals.revisions),
            duplicates: Some(totals.duplicates),
            rejected: Some(totals.rejected),
            unforwarded: Some(totals.unforwarded),
            events_per_second: Some(events_per_second),
            ..Self::default()
        }
    }

    fn of_rain(totals: &Totals) -> Self {
        let [dry, wet] = totals.by_rain;
        Self { rain: Some(wet), no_rain: Some(dry), ..Self::default() }
    }
}

async fn statistics(app: Arc<App>, query: Query) -> JsonResult<Statistics> {
    let subject = query.subject()?;
    let figures = app.monitor.with(subject, query.flag("simulated")?, Scoreboard::figures).await;
    let summary = app.log.summary();
    let totals = &summary.totals;
    let span = summary.span(query.kind()?);
    Ok(Json::new(&match subject {
        Subject::Incident | Subject::Injury => Statistics {
            total: totals.predictions(),
            simulated: totals.simulated,
            retained: span.records,
            last_seq: span.last,
            counts: SubjectCounts::of_incidents(totals, app.node.metrics.events_per_second.get()),
            figures,
        },
        Subject::Rain => Statistics {
            total: totals.by_rain.iter().sum(),
            simulated: totals.simulated_rain,
            retained: span.records,
            last_seq: span.last,
            counts: SubjectCounts::of_rain(totals),
            figures,
        },
    }))
}

#[derive(Serialize, ToSchema)]
struct ErrorClusters {
    /// How many wrong predictions were grouped.
    errors: usize,
    clusters: Vec<Cluster>,
}

async fn error_clusters(app: Arc<App>, query: Query) -> JsonResult<ErrorClusters> {
    let subject = query.subject()?;
    let simulated = query.flag("simulated")?;
    let wanted = query.get("k", |text| {
        text.parse().ok().filter(|k| (1..=MAX_CLUSTERS).contains(k)).ok_or("is not from 1 to 20")
    })?;
    let permit = app.slow_requests.acquire().await;
    let mistakes = app.monitor.with(subject, simulated, Scoreboard::mistakes).await;
    super::limit::off_thread(permit, move || {
        let clusters = mistakes.clusters(wanted);
        Ok(Json::new(&ErrorClusters { errors: mistakes.list.len(), clusters }))
    })
    .await
}

/// The bundles in use. `model` and `training` are those of the main one.
#[derive(Serialize, ToSchema)]
#[schema(as = Model)]
struct ModelsInUse {
    #[serde(flatten)]
    main: Bundle,
    /// The bundle's README, in Markdown.
    #[schema(required)]
    card: Option<String>,
    #[schema(required)]
    drift: Option<DriftReport>,
    #[schema(required)]
    shadow: Option<Bundle>,
    #[schema(required)]
    rain: Option<Bundle>,
    /// The bundle that predicts injury. It is the main one too if there is none for delay.
    #[schema(required)]
    injury: Option<Bundle>,
    #[schema(required)]
    injury_card: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Bundle {
    model: String,
    /// How it was made.
    #[schema(required, value_type = Option<IndexMap<String, Value>>)]
    training: serde_json::Value,
}

impl Bundle {
    fn of(model: &Model) -> Self {
        Self { model: model.id().to_owned(), training: model.training.clone() }
    }
}

fn models_in_use(app: &App) -> Json<ModelsInUse> {
    let pair = app.models.current();
    let rain = app.weather.rain.as_ref();
    Json::new(&ModelsInUse {
        main: Bundle::of(&pair.main.model),
        card: pair.main.model.card.clone(),
        injury: pair.on_scale(Scale::Injury).map(Bundle::of),
        injury_card: pair.on_scale(Scale::Injury).and_then(|model| model.card.clone()),
        drift: pair.main.drift_report(),
        shadow: pair.shadow.as_ref().map(|shadow| Bundle::of(&shadow.model)),
        rain: rain
            .map(|rain| Bundle { model: rain.id().to_owned(), training: rain.training.clone() }),
    })
}

async fn model(app: Arc<App>, _: Query) -> JsonResult<ModelsInUse> {
    Ok(models_in_use(&app))
}

async fn reload(app: Arc<App>, _: Query) -> JsonResult<ModelsInUse> {
    let models = app.models.clone();
    let conflict = |error| ApiError::new(StatusCode::CONFLICT, format!("{error:#}"));
    app.slow_requests.run_blocking(move || models.reload().map_err(conflict)).await?;
    Ok(models_in_use(&app))
}

#[derive(Serialize, ToSchema)]
struct LearningStatus {
    /// Whether the node was started with `--learn`.
    enabled: bool,
    /// One for each bundle that has had an outcome. Simulated events have their own.
    learners: Vec<LearnerReport>,
}

async fn learning(app: Arc<App>, _: Query) -> JsonResult<LearningStatus> {
    let learners = app.learning.iter().flat_map(|learning| learning.reports()).collect();
    Ok(Json::new(&LearningStatus { enabled: app.learning.is_some(), learners }))
}

async fn reset_learning(app: Arc<App>, query: Query) -> JsonResult<LearningStatus> {
    let is_off =
        || ApiError::new(StatusCode::CONFLICT, "this node does not learn: start it with --learn");
    let state = app.learning.clone().ok_or_else(is_off)?;
    app.slow_requests.run_blocking(move || Ok(state.reset()?)).await?;
    learning(app, query).await
}
