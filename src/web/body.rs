//! Reads the body of a request, within limits of size and time.

use std::{sync::Arc, time::Duration};

use bytes::{Buf, BufMut, Bytes};
use futures_util::{Stream, StreamExt, TryStreamExt, stream::BoxStream};
use tokio::sync::OwnedSemaphorePermit;
use warp::{Filter, filters::BoxedFilter, http::StatusCode};

use super::{App, guard::Bearer, reply::ApiError};
use crate::event::{ValidationError, payload};

const SMALL_BODY_BYTES: usize = 4096;
const BODY_TIMEOUT: Duration = Duration::from_secs(20);
/// An oversized body is read and discarded up to this size, so that a client that is still sending
/// gets the reason and not a reset.
const MAX_DISCARDED_BYTES: usize = 32 << 20;

/// A body that has not been read yet. warp's own limit refuses chunked uploads, so the bytes are
/// counted here as they come.
pub struct Body {
    chunks: BoxStream<'static, Result<Bytes, warp::Error>>,
    /// The token that it was sent with.
    pub bearer: Bearer,
}

/// A body in memory.
#[derive(Clone)]
pub struct ReadBody {
    /// Of an oversized body, this is only enough to show that it is too large.
    pub bytes: Bytes,
    /// A large body counts among the heavy requests until its last clone is dropped.
    _permit: Option<Arc<OwnedSemaphorePermit>>,
}

impl Body {
    pub fn filter() -> BoxedFilter<(Self,)> {
        warp::body::stream().and(warp::ext::get()).map(Self::new).boxed()
    }

    fn new(
        chunks: impl Stream<Item = Result<impl Buf, warp::Error>> + Send + 'static,
        bearer: Bearer,
    ) -> Self {
        Self {
            chunks: chunks.map_ok(|mut chunk| chunk.copy_to_bytes(chunk.remaining())).boxed(),
            bearer,
        }
    }

    /// Reads the body. A large one first waits for a permit.
    pub async fn read(mut self, app: &App) -> Result<ReadBody, ApiError> {
        let mut bytes = Vec::new();
        let mut length = 0;
        let mut permit = None;
        let read = async {
            while length < MAX_DISCARDED_BYTES
                && let Some(chunk) = self.chunks.try_next().await?
            {
                length += chunk.len();
                if length > SMALL_BODY_BYTES && permit.is_none() {
                    permit = Some(Arc::new(app.heavy_requests.acquire().await));
                }
                bytes.put(chunk.take(payload::MAX_BYTES + 1 - bytes.len()));
            }
            Ok::<(), warp::Error>(())
        };
        match tokio::time::timeout(BODY_TIMEOUT, read).await {
            Ok(Ok(())) => Ok(ReadBody { bytes: bytes.into(), _permit: permit }),
            Ok(Err(_)) => Err(ValidationError::new("payload", "broke off").into()),
            Err(_) => Err(ApiError::of(
                StatusCode::REQUEST_TIMEOUT,
                ValidationError::new("payload", "took over 20 seconds to arrive"),
            )),
        }
    }
}

impl ReadBody {
    /// The status with which to answer if nothing in the body can be used.
    pub fn refusal_status(&self) -> StatusCode {
        if self.bytes.len() > payload::MAX_BYTES {
            StatusCode::PAYLOAD_TOO_LARGE
        } else {
            StatusCode::BAD_REQUEST
        }
    }
}
