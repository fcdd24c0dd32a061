//! Follows the log and hands each record to a sink, in order and at least once.

use std::{sync::Arc, time::Duration};

use actix::{Actor, Context, Handler, Message, ResponseFuture};
use anyhow::Result;
use async_trait::async_trait;
use futures_util::future::select_all;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::store_writer::SinkPositions;
use crate::{
    event::{RecordKind, Seq, StoredRecord},
    runtime::{Backoff, NodeContext},
    store::{Cursor, Log},
};

/// Somewhere that records go. It reports the state of its own connection.
#[async_trait]
pub trait Sink: Send {
    /// Sends records, and returns once the other side has them. After an error they are offered again.
    async fn deliver(&mut self, records: &[Arc<StoredRecord>]) -> Result<()>;

    /// Closes the connection, and says so to the other side. Gives up after one second.
    async fn close(&mut self);
}

/// A sink, with the records that it gets.
pub struct Output {
    pub name: &'static str,
    pub kinds: &'static [RecordKind],
    /// Whether the output keeps its position across restarts. If not, it starts at the newest record.
    pub durable: bool,
    pub sink: Box<dyn Sink>,
}

impl Output {
    fn checkpoint(&self, kind: RecordKind) -> Option<Arc<str>> {
        self.durable.then(|| format!("output/{}/{}", self.name, kind.name()).into())
    }

    pub(super) fn checkpoints(&self) -> impl Iterator<Item = (RecordKind, Arc<str>)> {
        self.kinds.iter().filter_map(|&kind| Some((kind, self.checkpoint(kind)?)))
    }
}

/// Holds one batch of records. A sink that is slow or away only moves its position back.
pub struct Publisher {
    unstarted: Option<Follower>,
    task: Option<JoinHandle<Box<dyn Sink>>>,
    finishing: CancellationToken,
    out_of_time: CancellationToken,
}

/// Tells a publisher to send what is stored, for this long at most, and to close its sink.
pub struct Finish(pub Duration);

struct Follower {
    node: NodeContext,
    output: Output,
    cursors: Vec<(Cursor, Option<Arc<str>>)>,
    sent: SinkPositions,
    finishing: CancellationToken,
    _alive: DropGuard,
}

impl Publisher {
    pub fn new(
        node: &NodeContext,
        output: Output,
        log: &Log,
        sent: SinkPositions,
        alive: DropGuard,
    ) -> Self {
        let cursor = |&kind: &RecordKind| {
            let checkpoint = output.checkpoint(kind);
            let after = checkpoint.as_ref().map_or(log.last(kind), |checkpoint| {
                Seq(log.checkpoint(checkpoint).unwrap_or_default())
            });
            (log.cursor(kind, after), checkpoint)
        };
        let cursors = output.kinds.iter().map(cursor).collect();
        let finishing = CancellationToken::new();
        let follower = Follower {
            node: node.clone(),
            output,
            cursors,
            sent,
            finishing: finishing.clone(),
            _alive: alive,
        };
        Self {
            unstarted: Some(follower),
            task: None,
            finishing,
            out_of_time: CancellationToken::new(),
        }
    }
}

impl Follower {
    async fn run(&mut self) {
        while let Some(records) = self.next_batch().await {
            let mut backoff = Backoff::default();
            let timer = self.node.metrics.stage("publish");
            while self.output.sink.deliver(&records).await.is_err() {
                self.show_backlog(records.len());
                if self.finishing.run_until_cancelled(backoff.wait()).await.is_none() {
                    return;
                }
            }
            drop(timer);
            self.node
                .metrics
                .published
                .with_label_values(&[self.output.name])
                .inc_by(records.len() as u64);
            self.show_backlog(0);
            for (cursor, checkpoint) in &self.cursors {
                if let Some(name) = checkpoint.clone() {
                    self.sent.set(name, cursor.position().0);
                }
            }
        }
    }

    /// `None` once the publisher is finishing and has caught up.
    async fn next_batch(&mut self) -> Option<Vec<Arc<StoredRecord>>> {
        let mut backoff = Backoff::default();
        loop {
            let finishing = self.finishing.is_cancelled();
            if finishing && self.cursors.iter().all(|(cursor, _)| cursor.backlog() == 0) {
                return None;
            }
            // The kinds take turns to go first, so that a backlog of one cannot hold up the other.
            self.cursors.rotate_left(1);
            let reads =
                select_all(self.cursors.iter_mut().map(|(cursor, _)| Box::pin(cursor.next())));
            let read = tokio::select! {
                (read, ..) = reads => read,
                () = self.finishing.cancelled(), if !finishing => continue,
            };
            match read {
                Ok(records) => return Some(records),
                Err(error) => {
                    tracing::warn!("{} cannot read on: {error:#}", self.output.name);
                    backoff.wait().await;
                }
            }
        }
    }

    fn show_backlog(&self, in_hand: usize) {
        let unread: u64 = self.cursors.iter().map(|(cursor, _)| cursor.backlog()).sum();
        self.node
            .metrics
            .backlog
            .with_label_values(&[self.output.name])
            .set((unread + in_hand as u64) as i64);
    }
}

impl Actor for Publisher {
    type Context = Context<Self>;

    fn started(&mut self, _: &mut Context<Self>) {
        let mut follower = self.unstarted.take().expect("an actor starts once");
        let out_of_time = self.out_of_time.clone();
        self.task = Some(actix::spawn(async move {
            follower.show_backlog(0);
            out_of_time.run_until_cancelled(follower.run()).await;
            follower.output.sink
        }));
    }
}

impl Message for Finish {
    type Result = ();
}

impl Handler<Finish> for Publisher {
    type Result = ResponseFuture<()>;

    fn handle(&mut self, Finish(time): Finish, _: &mut Context<Self>) -> Self::Result {
        self.finishing.cancel();
        let task = self.task.take();
        let out_of_time = self.out_of_time.clone();
        actix::spawn(async move {
            tokio::time::sleep(time).await;
            out_of_time.cancel();
        });
        Box::pin(async move {
            if let Some(task) = task
                && let Ok(mut sink) = task.await
            {
                sink.close().await;
            }
        })
    }
}
