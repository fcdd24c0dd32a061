//! Routes that read the log a page at a time.

use std::sync::Arc;

use super::{
    App,
    query::{MAX_EXPLAINED, MAX_PAGE, Query},
    reply::{self, ApiResult},
};
use crate::{
    enrich::enrich,
    event::{RecordKind, Seq, StoredPrediction, StoredRecord, ValidationError},
    model::Model,
};

const DEFAULT_PAGE: usize = 100;
/// How far one request looks for predictions that match its filter.
const MAX_SCANNED: u64 = 50_000;

pub async fn predictions(app: Arc<App>, query: Query) -> ApiResult {
    page(&app, query.kind()?, &query).await
}

pub async fn rejected(app: Arc<App>, query: Query) -> ApiResult {
    match query.0.contains_key("before") {
        true => newest(&app, RecordKind::Rejection, &query).await,
        false => page(&app, RecordKind::Rejection, &query).await,
    }
}

pub async fn outcomes(app: Arc<App>, query: Query) -> ApiResult {
    page(&app, RecordKind::Outcome, &query).await
}

/// `next` is the `after` of the following page, and equals `after` at the end of the log.
async fn page(app: &App, kind: RecordKind, query: &Query) -> ApiResult {
    let (after, limit, selection) =
        (query.after()?.unwrap_or_default(), limit(query, DEFAULT_PAGE)?, query.selection()?);
    let _permit = app.heavy_requests.acquire().await;
    let (mut items, mut next, mut scanned) = (Vec::new(), after, 0);
    while items.len() < limit && scanned < MAX_SCANNED {
        let records = app.log.read(kind, next, if scanned == 0 { limit } else { MAX_PAGE }).await?;
        if records.is_empty() {
            break;
        }
        for record in records {
            if items.len() < limit {
                (next, scanned) = (record.seq, scanned + 1);
                items.extend(selection.wants(&record).then_some(record));
            }
        }
    }
    answer(app, query, items, next).await
}

/// The newest predictions, or those just `before` a seq, oldest first. `next` is where a feed should resume.
pub async fn latest(app: Arc<App>, query: Query) -> ApiResult {
    newest(&app, query.kind()?, &query).await
}

async fn newest(app: &App, kind: RecordKind, query: &Query) -> ApiResult {
    let (limit, selection) = (limit(query, 50)?, query.selection()?);
    let _permit = app.heavy_requests.acquire().await;

    let span = app.log.summary().span(kind);
    let before = query.get("before", super::query::seq)?;
    let newest = before.map_or(span.last, |before| span.last.min(Seq(before.0.saturating_sub(1))));
    let (mut newest_first, mut until) = (Vec::new(), newest);
    while newest_first.len() < limit && until > span.trimmed && newest.since(until) < MAX_SCANNED {
        let step = if until == newest { limit } else { MAX_PAGE };
        let after = Seq(until.0.saturating_sub(step as u64));
        let records = app.log.read(kind, after, step).await?;
        newest_first.extend(
            records
                .into_iter()
                .rev()
                .filter(|record| record.seq <= until && selection.wants(record)),
        );
        until = after;
    }
    newest_first.truncate(limit);
    newest_first.reverse();
    answer(app, query, newest_first, newest).await
}

fn limit(query: &Query, default: usize) -> Result<usize, ValidationError> {
    query.limit_up_to(default, if query.flag("explain")? { MAX_EXPLAINED } else { MAX_PAGE })
}

async fn answer(app: &App, query: &Query, records: Vec<Arc<StoredRecord>>, next: Seq) -> ApiResult {
    let page =
        move |items: String| reply::raw_json(format!(r#"{{"items":[{items}],"next":{next}}}"#));
    if !query.flag("explain")? {
        return page(Vec::from_iter(records.iter().map(|record| record.text())).join(","));
    }
    let (_turn, pair) = (app.slow_requests.acquire().await, app.models.current());
    reply::off_thread(move || {
        let item = |record: &Arc<StoredRecord>| {
            explained(&pair.main.model, record).unwrap_or_else(|| record.text().to_owned())
        };
        page(Vec::from_iter(records.iter().map(item)).join(","))
    })
    .await
}

/// Only the model that made a prediction can say why, and only if it still gives the same answer.
fn explained(model: &Model, record: &StoredRecord) -> Option<String> {
    let stored = (record.about.kind() == RecordKind::Prediction)
        .then(|| StoredPrediction::parse(record.text()))??;
    let prepared = model.prepare(enrich(stored.as_scored()?, stored.received_at));
    if stored.model != model.id()
        || model.score([&prepared])[0].probabilities != stored.probabilities
    {
        return None;
    }
    let explanation =
        serde_json::to_string(&model.explain(&prepared, stored.predicted_severity)).ok()?;
    Some(format!(r#"{},"explanation":{explanation}}}"#, record.text().strip_suffix('}')?))
}
