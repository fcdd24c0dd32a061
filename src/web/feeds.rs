//! The websocket and SSE feeds. Each client is a cursor on the log, so a slow one holds one batch
//! and misses nothing.

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures_util::{SinkExt, StreamExt, stream};
use prometheus::IntGauge;
use tokio::time::{Instant, interval_at, timeout};
use warp::{
    Filter, Reply,
    sse::Event,
    ws::{Message, WebSocket, Ws},
};

use super::{
    App, Route,
    guard::Bearer,
    query::{self, AFTER, ANY_KIND, Query, SELECTION, Selection},
    reply::ApiResult,
    server::Slot,
};
use crate::{
    event::{Seq, StoredRecord, ValidationError},
    store::Cursor,
    telemetry::Dropped,
};

const HEARTBEAT: Duration = Duration::from_secs(15);
/// A websocket client that takes nothing for this long is dropped. It can resume with `after`.
const SEND_TIMEOUT: Duration = Duration::from_secs(60);
/// The limit on a message from a client, which has no need to send any.
const MAX_INCOMING_BYTES: usize = 4096;
/// With many clients, each is served less often and gets more at a time. Otherwise the writes for
/// one record would hold up the next event's acknowledgement.
const PAUSE_PER_CLIENT: Duration = Duration::from_micros(200);
const UNPAUSED_CLIENTS: i64 = 16;
const GOING_AWAY: u16 = 1001;

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/ws", "The websocket feed")
            .query(&[AFTER, ANY_KIND])
            .query(SELECTION)
            .returns_text(101, None, "Each text message is a Prediction, or a record of the kind")
            .with_filter(|request| {
                request
                    .and(warp::ws())
                    .and(warp::ext::get())
                    .and(warp::ext::get())
                    .map(websocket)
                    .boxed()
            }),
        Route::get("/api/streaming/events", "The SSE feed")
            .query(&[AFTER, ANY_KIND])
            .query(SELECTION)
            .returns_text(200, Some("text/event-stream"), "OK")
            .with_filter(|request| {
                let last_event_id = warp::header::optional("last-event-id");
                request.and(last_event_id).and(warp::ext::get()).map(server_sent_events).boxed()
            }),
    ]
}

/// One client's place in the log.
struct Feed {
    app: Arc<App>,
    cursor: Cursor,
    selection: Selection,
    clients: IntGauge,
    due: Instant,
}

impl Feed {
    /// Starts at the newest record, unless `after` names an earlier one.
    fn open(
        app: Arc<App>,
        query: &Query,
        after: Option<Seq>,
        protocol: &str,
    ) -> Result<Self, ValidationError> {
        let selection = query.selection()?;
        let kind = query.any_kind()?;
        let last = app.log.last(kind);
        let cursor =
            app.log.cursor(kind, after.or(query.after()?).map_or(last, |after| after.min(last)));
        let clients = app.node.metrics.clients.with_label_values(&[protocol]);
        clients.inc();
        Ok(Self { app, cursor, selection, clients, due: Instant::now() })
    }

    /// Waits for the next records that the client wants. It gives `None` when the service stops, or
    /// the store cannot be read. Dropping the future loses nothing.
    async fn next(&mut self) -> Option<Vec<Arc<StoredRecord>>> {
        loop {
            if self.due > Instant::now() {
                tokio::time::sleep_until(self.due).await;
            }
            let stopping = self.app.node.stopping.is_cancelled();
            if stopping && self.cursor.backlog() == 0 {
                return None;
            }
            let mut records = tokio::select! {
                records = self.cursor.next() => records.inspect_err(|error| tracing::warn!("a feed has ended: {error:#}")).ok()?,
                () = self.app.node.stopping.cancelled(), if !stopping => continue,
            };
            let lost = self.cursor.take_lost();
            if lost > 0 {
                let cause = "a feed has passed over records that damage has made unreadable";
                self.app.node.metrics.dropped(Dropped::Unreadable, lost, cause);
            }
            // The pause is partly random, so that the clients do not all wake together. A client that
            // is behind makes none.
            let waiting =
                if self.cursor.backlog() == 0 { self.clients.get() - UNPAUSED_CLIENTS } else { 0 };
            self.due = Instant::now()
                + PAUSE_PER_CLIENT.mul_f64(waiting.max(0) as f64 * rand::random_range(0.5..1.5));
            records.retain(|record| self.selection.wants(record));
            if !records.is_empty() {
                return Some(records);
            }
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.clients.dec();
    }
}

fn websocket(app: Arc<App>, query: Query, upgrade: Ws, slot: Slot, bearer: Bearer) -> ApiResult {
    let tasks = app.node.tasks.clone();
    let feed = Feed::open(app, &query, None, "websocket")?;
    let upgrade = upgrade.max_message_size(MAX_INCOMING_BYTES).max_frame_size(MAX_INCOMING_BYTES);
    let reply = upgrade.on_upgrade(move |socket| {
        tasks.track_future(async move {
            let _slot = slot;
            tokio::select! {
                biased;
                () = bearer.revocation() => {}
                _ = send_to(socket, feed) => {}
            }
        })
    });
    Ok(reply.into_response())
}

async fn send_to(mut socket: WebSocket, mut feed: Feed) -> anyhow::Result<()> {
    let mut heartbeat = interval_at(Instant::now() + HEARTBEAT, HEARTBEAT);
    loop {
        let messages: Vec<Message> = tokio::select! {
            records = feed.next() => match records {
                Some(records) => records.iter().map(|record| Message::text(record.text())).collect(),
                None => break,
            },
            _ = heartbeat.tick() => vec![Message::ping(Vec::new())],
            incoming = socket.next() => match incoming.transpose()? {
                Some(_) => continue,
                None => return Ok(()),
            },
        };
        timeout(SEND_TIMEOUT, socket.send_all(&mut stream::iter(messages).map(Ok))).await??;
    }
    Ok(timeout(SEND_TIMEOUT, socket.send(Message::close_with(GOING_AWAY, "resume with ?after=")))
        .await??)
}

fn server_sent_events(
    app: Arc<App>,
    query: Query,
    last_event_id: Option<String>,
    bearer: Bearer,
) -> ApiResult {
    // A browser reconnects to the same URL, so its header is newer than the query.
    let resume = |id: String| {
        query::seq(&id).map_err(|problem| ValidationError::of_value("Last-Event-ID", &id, problem))
    };
    let feed = Feed::open(
        app,
        &query,
        last_event_id.filter(|id| !id.is_empty()).map(resume).transpose()?,
        "sse",
    )?;
    // With an id from the start, a browser that reconnects before the first prediction misses none.
    let opening = Event::default().comment("milepost").id(feed.cursor.position().to_string());
    let event =
        |record: Arc<StoredRecord>| Event::default().id(record.seq.to_string()).data(record.text());
    let batches = stream::unfold(feed, async |mut feed| Some((feed.next().await?, feed)));
    let events = stream::iter([opening])
        .chain(batches.flat_map(stream::iter).map(event))
        .take_until(bearer.revocation())
        .map(Ok::<_, Infallible>);
    Ok(warp::sse::reply(
        warp::sse::keep_alive().interval(HEARTBEAT).text("heartbeat").stream(events),
    )
    .into_response())
}
