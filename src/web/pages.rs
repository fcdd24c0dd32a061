//! Routes that read the log a page at a time.

use std::{borrow::Cow, sync::Arc};

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use utoipa::ToSchema;

use super::{
    App, Route,
    query::{
        self, AFTER, BEFORE, EXPLAIN, LIMIT, MAX_EXPLAINED, MAX_PAGE, Query, SELECTION, Selection,
    },
    reply::{Json, JsonResult},
};
use crate::{
    enrich::enrich,
    event::{
        Alert, ItemRecord, Outcome, Prediction, RainEstimate, RecordKind, Rejection, Scale, Seq,
        StoredRecord, ValidationError,
    },
    model::ModelPair,
    store::Log,
};

const DEFAULT_PAGE: usize = 100;
const DEFAULT_NEWEST: usize = 50;
/// How far one request looks for predictions that match its filter.
const MAX_SCANNED: u64 = 50_000;

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/predictions", "Stored predictions, in rising order")
            .query(&[AFTER, LIMIT, EXPLAIN, super::query::KIND])
            .query(SELECTION)
            .to(predictions),
        Route::get("/api/streaming/latest", "The newest predictions, oldest first")
            .query(&[BEFORE, LIMIT, EXPLAIN, super::query::KIND])
            .query(SELECTION)
            .to(latest),
        Route::get("/api/rejected", "Refused messages").query(&[AFTER, BEFORE, LIMIT]).to(rejected),
        Route::get("/api/outcomes", "Stored outcomes").query(&[AFTER, LIMIT]).to(outcomes),
        Route::get("/api/items", "Stored items of feeds").query(&[AFTER, LIMIT]).to(items),
        Route::get("/api/alerts", "Stored alerts").query(&[AFTER, BEFORE, LIMIT]).to(alerts),
    ]
}

#[derive(Serialize, ToSchema)]
struct PredictionPage {
    #[schema(value_type = Vec<PredictionOrRain>)]
    items: Vec<Item>,
    /// The `after` of the following page
    next: Seq,
}

/// Declares a page of stored records of one type.
macro_rules! page {
    ($page:ident of $record:ident) => {
        #[derive(Serialize, ToSchema)]
        struct $page {
            #[schema(value_type = Vec<$record>)]
            items: Vec<Item>,
            /// The `after` of the following page
            next: Seq,
        }
    };
}

page!(RejectionPage of Rejection);
page!(OutcomePage of Outcome);
page!(ItemPage of ItemRecord);
page!(AlertPage of Alert);

/// A prediction, or with `kind=rain` a rain estimate.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the stored JSON")]
enum PredictionOrRain {
    Prediction(Box<Prediction>),
    Rain(Box<RainEstimate>),
}

/// A record as it is stored, or with an explanation added.
#[derive(Serialize)]
#[serde(untagged)]
enum Item {
    Stored(Arc<StoredRecord>),
    Explained(Box<RawValue>),
}

async fn predictions(app: Arc<App>, query: Query) -> JsonResult<PredictionPage> {
    let request = PageRequest::forward(query.kind()?, &query)?;
    answer(app, request, |items, next| PredictionPage { items, next }).await
}

async fn latest(app: Arc<App>, query: Query) -> JsonResult<PredictionPage> {
    let request = PageRequest::newest(query.kind()?, &query)?;
    answer(app, request, |items, next| PredictionPage { items, next }).await
}

async fn rejected(app: Arc<App>, query: Query) -> JsonResult<RejectionPage> {
    let request = PageRequest::either_way(RecordKind::Rejection, &query)?;
    answer(app, request, |items, next| RejectionPage { items, next }).await
}

async fn outcomes(app: Arc<App>, query: Query) -> JsonResult<OutcomePage> {
    let request = PageRequest::forward(RecordKind::Outcome, &query)?;
    answer(app, request, |items, next| OutcomePage { items, next }).await
}

async fn items(app: Arc<App>, query: Query) -> JsonResult<ItemPage> {
    let request = PageRequest::forward(RecordKind::Item, &query)?;
    answer(app, request, |items, next| ItemPage { items, next }).await
}

async fn alerts(app: Arc<App>, query: Query) -> JsonResult<AlertPage> {
    let request = PageRequest::either_way(RecordKind::Alert, &query)?;
    answer(app, request, |items, next| AlertPage { items, next }).await
}

/// Which records a client asks for.
struct PageRequest {
    kind: RecordKind,
    start: Start,
    limit: usize,
    selection: Selection,
    explain: bool,
}

enum Start {
    After(Seq),
    /// The newest records, or those just before a `seq`.
    Before(Option<Seq>),
}

/// The records of a page, the oldest first, and the `seq` after which to go on.
struct Page {
    records: Vec<Arc<StoredRecord>>,
    next: Seq,
}

impl PageRequest {
    fn either_way(kind: RecordKind, query: &Query) -> Result<Self, ValidationError> {
        if query.0.contains_key("before") {
            Self::newest(kind, query)
        } else {
            Self::forward(kind, query)
        }
    }

    fn forward(kind: RecordKind, query: &Query) -> Result<Self, ValidationError> {
        Self::new(kind, Start::After(query.after()?.unwrap_or_default()), DEFAULT_PAGE, query)
    }

    fn newest(kind: RecordKind, query: &Query) -> Result<Self, ValidationError> {
        Self::new(kind, Start::Before(query.get("before", query::seq)?), DEFAULT_NEWEST, query)
    }

    fn new(
        kind: RecordKind,
        start: Start,
        default_limit: usize,
        query: &Query,
    ) -> Result<Self, ValidationError> {
        let explain = query.flag("explain")?;
        let limit =
            query.limit_up_to(default_limit, if explain { MAX_EXPLAINED } else { MAX_PAGE })?;
        Ok(Self { kind, start, limit, selection: query.selection()?, explain })
    }

    /// Reads on from `after`. At the end of the log, the page's `next` equals `after`.
    async fn read_forward(&self, log: &Log, after: Seq) -> anyhow::Result<Page> {
        let mut page = Page { records: Vec::new(), next: after };
        let mut scanned = 0;
        while page.records.len() < self.limit && scanned < MAX_SCANNED {
            let step = if scanned == 0 { self.limit } else { MAX_PAGE };
            let records = log.read(self.kind, page.next, step).await?;
            if records.is_empty() {
                break;
            }
            for record in records {
                if page.records.len() == self.limit {
                    break;
                }
                page.next = record.seq;
                scanned += 1;
                if self.selection.wants(&record) {
                    page.records.push(record);
                }
            }
        }
        Ok(page)
    }

    /// Reads back from the newest record, or from `before`. A feed can resume at the page's `next`.
    async fn read_backward(&self, log: &Log, before: Option<Seq>) -> anyhow::Result<Page> {
        let span = log.summary().span(self.kind);
        let newest =
            before.map_or(span.last, |before| span.last.min(Seq(before.0.saturating_sub(1))));
        let mut found = Vec::new();
        let mut until = newest;
        while found.len() < self.limit && until > span.trimmed && newest.since(until) < MAX_SCANNED
        {
            let step = if until == newest { self.limit } else { MAX_PAGE };
            let after = Seq(until.0.saturating_sub(step as u64));
            let records = log.read(self.kind, after, step).await?.into_iter().rev();
            found.extend(records.filter(|one| one.seq <= until && self.selection.wants(one)));
            until = after;
        }
        found.truncate(self.limit);
        found.reverse();
        Ok(Page { records: found, next: newest })
    }
}

/// Reads a page, and makes the response with `wrap`.
async fn answer<T: Serialize + 'static>(
    app: Arc<App>,
    request: PageRequest,
    wrap: fn(Vec<Item>, Seq) -> T,
) -> JsonResult<T> {
    let shared = app.clone();
    let work = async move {
        let Page { records, next } = match request.start {
            Start::After(after) => request.read_forward(&app.log, after).await?,
            Start::Before(before) => request.read_backward(&app.log, before).await?,
        };
        if !request.explain {
            return Ok(Json::new(&wrap(records.into_iter().map(Item::Stored).collect(), next)));
        }
        let pair = app.models.current();
        let item = move |record: Arc<StoredRecord>| {
            explained(&pair, &record).map_or(Item::Stored(record), Item::Explained)
        };
        let explain = move || Ok(Json::new(&wrap(records.into_iter().map(item).collect(), next)));
        app.slow_requests.run_blocking(explain).await
    };
    shared.heavy_requests.run(work).await
}

/// Adds explanations to a stored prediction. Only the model that made a score can give one, and only
/// if it still gives the same answer.
fn explained(models: &ModelPair, record: &StoredRecord) -> Option<Box<RawValue>> {
    let stored = record.record.as_prediction()?;
    let event = enrich(stored.as_scored(), stored.received_at?);
    // The stored text is extended, so that fields which this version does not know are kept.
    let mut fields: IndexMap<&str, Cow<RawValue>> = raw_fields(record.text())?;
    for model in models.published() {
        let forecast = stored.forecast(model.scale()).filter(|it| it.model == model.id());
        let Some(explanation) =
            forecast.and_then(|it| model.explain(&model.prepare(event.clone()), it))
        else {
            continue;
        };
        let explanation = Cow::Owned(to_raw_value(&explanation).ok()?);
        if model.scale() == Scale::Delay {
            fields.insert("explanation", explanation);
        } else {
            let mut injury = raw_fields(fields.get("injury")?.get())?;
            injury.insert("explanation", explanation);
            let injury = to_raw_value(&injury).ok()?;
            fields.insert("injury", Cow::Owned(injury));
        }
    }
    to_raw_value(&fields).ok()
}

/// Splits a JSON object into its fields, each still as text.
fn raw_fields(json: &str) -> Option<IndexMap<&str, Cow<'_, RawValue>>> {
    let fields: IndexMap<&str, &RawValue> = serde_json::from_str(json).ok()?;
    Some(fields.into_iter().map(|(name, value)| (name, Cow::Borrowed(value))).collect())
}
