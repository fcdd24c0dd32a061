//! MQTT over websockets: hands the bytes of a websocket to the embedded broker.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, TryStreamExt, future::ready};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Message,
        handshake::derive_accept_key,
        protocol::{Role, WebSocketConfig},
    },
};
use tokio_util::{
    io::{CopyToBytes, InspectReader, SinkWriter, StreamReader},
    sync::CancellationToken,
};
use warp::{
    Filter, Reply,
    http::{HeaderMap, HeaderValue, StatusCode, header},
};

use super::{
    App, Route,
    query::Query,
    reply::{ApiError, ApiResult},
    server::Slot,
};
use crate::{
    telemetry::{Dropped, Metrics},
    transport::broker::{BYTES_BEFORE_LOGIN, MAX_PACKET_BYTES, Place},
};

pub const PATH: &str = "/mqtt";
/// The standard's name, and the one that clients of MQTT 3.1 send.
const SUBPROTOCOLS: [&str; 2] = ["mqtt", "mqttv3.1"];
const READ_BUFFER_BYTES: usize = 4096;
/// The largest packet, and room for its header.
const MAX_MESSAGE_BYTES: usize = MAX_PACKET_BYTES as usize + 1024;

pub fn routes() -> Vec<Route> {
    let route = Route::get(PATH, "MQTT over websockets")
        .returns_text(101, None, "The binary messages carry MQTT. The login is that of the CONNECT")
        .with_filter(|request| {
            let upgrade = warp::header::headers_cloned().and(warp::ext::optional());
            request.and(upgrade).and(warp::ext::get()).map(accept).boxed()
        });
    vec![route]
}

/// Answers the handshake. warp's own websocket could not limit what is read before the login.
fn accept(
    app: Arc<App>,
    _: Query,
    headers: HeaderMap,
    upgrade: Option<OnUpgrade>,
    slot: Slot,
) -> ApiResult {
    let Some(broker) = &app.broker else {
        return Err(ApiError::new(
            StatusCode::NOT_FOUND,
            "this node uses an outside broker: connect to that",
        ));
    };
    let Some((upgrade, key)) = upgrade.zip(headers.get(header::SEC_WEBSOCKET_KEY)) else {
        return Err(ApiError::new(StatusCode::BAD_REQUEST, "this route takes only websockets"));
    };
    let Some(place) = broker.place() else {
        return Err(ApiError::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the broker takes no more connections",
        ));
    };
    let metrics = app.node.metrics.clone();
    app.node.tasks.spawn(app.node.supervised("mqtt", async move {
        let _slot = slot;
        serve(upgrade, place, &metrics).await;
    }));

    let offered = headers.get_all(header::SEC_WEBSOCKET_PROTOCOL).iter();
    let offered: Vec<&str> = offered
        .filter_map(|list| list.to_str().ok())
        .flat_map(|list| list.split(','))
        .map(str::trim)
        .collect();
    let mut response = StatusCode::SWITCHING_PROTOCOLS.into_response();
    let answer = response.headers_mut();
    answer.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    answer.insert(header::UPGRADE, HeaderValue::from_static("websocket"));
    let accept_key =
        derive_accept_key(key.as_bytes()).parse().expect("Base64 is valid in a header");
    answer.insert(header::SEC_WEBSOCKET_ACCEPT, accept_key);
    if let Some(name) = SUBPROTOCOLS.into_iter().find(|name| offered.contains(name)) {
        answer.insert(header::SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(name));
    }
    Ok(response)
}

async fn serve(upgrade: OnUpgrade, place: Place, metrics: &Metrics) {
    let Ok(socket) = upgrade.await else { return };

    // The broker sees a websocket's message only once it is whole, so its bytes are counted here.
    let is_logged_in = Arc::new(AtomicBool::new(false));
    let too_much = CancellationToken::new();
    let count = {
        let is_logged_in = is_logged_in.clone();
        let too_much = too_much.clone();
        let mut total = 0;
        move |bytes: &[u8]| {
            total += bytes.len();
            if total > 2 * BYTES_BEFORE_LOGIN as usize && !is_logged_in.load(Ordering::Relaxed) {
                too_much.cancel();
            }
        }
    };
    let socket = InspectReader::new(TokioIo::new(socket), count);

    let config = WebSocketConfig::default()
        .read_buffer_size(READ_BUFFER_BYTES)
        .write_buffer_size(0)
        .max_write_buffer_size(2 * MAX_MESSAGE_BYTES)
        .max_message_size(Some(MAX_MESSAGE_BYTES))
        .max_frame_size(Some(MAX_MESSAGE_BYTES));
    let (sink, messages) =
        WebSocketStream::from_raw_socket(socket, Role::Server, Some(config)).await.split();
    let bytes =
        messages.map_err(io::Error::other).try_filter_map(|message| ready(bytes_of(message)));
    let sink = sink
        .sink_map_err(io::Error::other)
        .with(|bytes| ready(io::Result::Ok(Message::Binary(bytes))));
    let stream = tokio::io::join(StreamReader::new(bytes), SinkWriter::new(CopyToBytes::new(sink)));
    let serve = place.serve(stream, None, || is_logged_in.store(true, Ordering::Relaxed));
    if too_much.run_until_cancelled(serve).await.is_none() {
        metrics.dropped(
            Dropped::OverLimit,
            1,
            "an MQTT websocket has sent too much before its login",
        );
    }
}

fn bytes_of(message: Message) -> io::Result<Option<Bytes>> {
    match message {
        Message::Binary(bytes) => Ok(Some(bytes)),
        Message::Text(_) => Err(io::Error::other("MQTT needs binary messages")),
        _ => Ok(None),
    }
}
