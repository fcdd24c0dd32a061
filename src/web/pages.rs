//! Routes that read the log a page at a time.

use std::sync::Arc;

use super::{
    App,
    query::{MAX_PAGE, Query},
    reply::{self, Answer},
};
use crate::store::{Kind, Record, Seq};

const DEFAULT_PAGE: usize = 100;
/// How far one request looks for predictions that match its filter.
const MAX_SCANNED: u64 = 50_000;

pub async fn predictions(app: Arc<App>, query: Query) -> Answer {
    page(&app, Kind::Prediction, &query).await
}

pub async fn rejected(app: Arc<App>, query: Query) -> Answer {
    page(&app, Kind::Rejection, &query).await
}

/// `next` is the `after` of the following page, and equals `after` at the end of the log.
async fn page(app: &App, kind: Kind, query: &Query) -> Answer {
    let (after, limit, selection) =
        (query.after()?.unwrap_or_default(), query.limit(DEFAULT_PAGE)?, query.selection()?);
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
    answer(&items, next)
}

/// The newest predictions, oldest first. `next` is where a feed should resume.
pub async fn latest(app: Arc<App>, query: Query) -> Answer {
    let (limit, selection) = (query.limit(50)?, query.selection()?);
    let _permit = app.heavy_requests.acquire().await;
    let span = app.log.summary().span(Kind::Prediction);
    let (mut newest_first, mut until) = (Vec::new(), span.last);
    while newest_first.len() < limit && until > span.trimmed && span.last.since(until) < MAX_SCANNED
    {
        let step = if until == span.last { limit } else { MAX_PAGE };
        let after = Seq(until.0.saturating_sub(step as u64));
        let records = app.log.read(Kind::Prediction, after, step).await?;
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
    answer(&newest_first, span.last)
}

fn answer(records: &[Arc<Record>], next: Seq) -> Answer {
    let items: Vec<&str> = records.iter().map(|record| record.text()).collect();
    reply::raw_json(format!(r#"{{"items":[{}],"next":{next}}}"#, items.join(",")))
}
