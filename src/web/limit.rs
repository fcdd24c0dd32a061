//! Bounds on how many requests of one kind are worked on at a time.
//!
//! When a client leaves, the server drops the future of its request, but work on another thread
//! goes on. So a permit must move into that work, and not stay with the request.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::reply::ApiError;

/// Lets a fixed number of requests work at a time. The others wait in line.
pub struct ConcurrencyLimit(Arc<Semaphore>);

impl ConcurrencyLimit {
    pub fn new(permits: usize) -> Self {
        Self(Arc::new(Semaphore::new(permits)))
    }

    /// Waits for a permit.
    pub async fn acquire(&self) -> OwnedSemaphorePermit {
        self.0.clone().acquire_owned().await.expect("the semaphore is never closed")
    }

    /// Waits for a permit, and then runs `work` to its end, even if the client leaves.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, ApiError>> + Send + 'static,
    ) -> Result<T, ApiError> {
        let permit = self.acquire().await;
        let task = tokio::spawn(async move {
            let _permit = permit;
            work.await
        });
        task.await.map_err(anyhow::Error::from)?
    }

    /// Does the same as [`Self::run`], for work that blocks.
    pub async fn run_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        off_thread(self.acquire().await, work).await
    }
}

/// Runs work that would hold up other connections, and keeps `permits` until it has ended.
pub async fn off_thread<T: Send + 'static>(
    permits: impl Send + 'static,
    work: impl FnOnce() -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    let task = tokio::task::spawn_blocking(move || {
        let _permits = permits;
        work()
    });
    task.await.map_err(anyhow::Error::from)?
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::sync::oneshot;

    use super::*;

    #[tokio::test]
    async fn an_abandoned_request_keeps_its_permit_until_its_work_ends() {
        let limit = ConcurrencyLimit::new(2);
        let (end_blocking, blocking_ended) = oneshot::channel::<()>();
        let (end_task, task_ended) = oneshot::channel::<()>();
        // Each request is started, and then dropped.
        let blocking = limit.run_blocking(|| Ok(blocking_ended.blocking_recv()));
        assert!(blocking.now_or_never().is_none());
        assert!(limit.run(task_ended.map(Ok)).now_or_never().is_none());
        assert_eq!(limit.0.available_permits(), 0);

        drop((end_blocking, end_task));
        assert!(limit.0.acquire_many(2).await.is_ok());
    }
}
