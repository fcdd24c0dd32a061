//! Follows the log and hands each record to a sink, in order and at least once.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use actix::{Actor, Context, Handler, Message, ResponseFuture};
use anyhow::Result;
use async_trait::async_trait;
use futures_util::future::select_all;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{Progress, store_writer::SinkPositions};
use crate::{
    event::{Record, RecordKind, Seq, StoredRecord},
    runtime::{Backoff, NodeContext},
    store::{Cursor, Log},
    telemetry::Dropped,
};

/// While a sink fails, it is offered newer records too, up to this many in all.
const MAX_RECORDS_IN_HAND: usize = 1024;
/// A cursor that has found only lost records does not return, so it is asked after this long.
const READ_PATIENCE: Duration = Duration::from_secs(1);

/// Somewhere that records go. It reports the state of its own connection.
#[async_trait]
pub trait Sink: Send {
    /// Sends records, and returns once the other side has them or has refused them for good.
    ///
    /// The sink may tell `progress` of each record on the way. After an error the others are offered
    /// again, with newer ones behind them.
    async fn deliver(&mut self, records: &[Arc<StoredRecord>], progress: &Progress) -> Result<()>;

    /// Closes the connection, and says so to the other side. Gives up after one second.
    async fn close(&mut self);
}

/// A sink, with the records that it gets. It keeps its position across restarts.
pub struct Output {
    pub name: &'static str,
    pub kinds: &'static [RecordKind],
    pub sink: Box<dyn Sink>,
}

impl Output {
    fn checkpoint(&self, kind: RecordKind) -> Arc<str> {
        format!("output/{}/{}", self.name, kind.name()).into()
    }

    pub fn checkpoints(&self) -> impl Iterator<Item = (RecordKind, Arc<str>)> {
        self.kinds.iter().map(|&kind| (kind, self.checkpoint(kind)))
    }
}

/// Holds a few batches of records at most. A sink that is slow or away only moves its position back.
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
    cursors: Vec<(RecordKind, Cursor)>,
    progress: Progress,
    /// Outcomes that have been read before their predictions, and wait for those.
    early: VecDeque<Arc<StoredRecord>>,
    /// How many records damage has cost this output since the node started.
    lost: u64,
    has_read_failed: bool,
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
        let progress = Progress::new(node, output.name, sent);
        let mut cursors = Vec::new();
        for &kind in output.kinds {
            let checkpoint = output.checkpoint(kind);
            let after = Seq(log.checkpoint(&checkpoint).unwrap_or_default());
            progress.follow(kind, after, checkpoint);
            cursors.push((kind, log.cursor(kind, after)));
        }
        let finishing = CancellationToken::new();
        let follower = Follower {
            node: node.clone(),
            output,
            cursors,
            progress,
            early: VecDeque::new(),
            lost: 0,
            has_read_failed: false,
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
        while let Some(mut records) = self.next_batch().await {
            let mut backoff = Backoff::default();
            let _timer = self.node.metrics.stage("publish");
            self.show_backlog(records.len());
            while self.output.sink.deliver(&records, &self.progress).await.is_err() {
                let offered = records.len();
                records.retain(|record| !self.progress.is_past(record));
                if records.len() < offered {
                    backoff.reset();
                }
                self.show_backlog(records.len());
                if self.finishing.run_until_cancelled(backoff.wait()).await.is_none() {
                    return;
                }
                // Newer records let a sink tell one that is refused from a link that takes none.
                if records.len() < MAX_RECORDS_IN_HAND && self.unread() > 0 {
                    records.extend(self.read(READ_PATIENCE).await.unwrap_or_default());
                }
            }
            for record in &records {
                self.progress.delivered(record);
            }
            self.note_all_sent();
        }
    }

    /// Waits for records. `None` once the publisher is finishing and has caught up.
    async fn next_batch(&mut self) -> Option<Vec<Arc<StoredRecord>>> {
        let mut patience = READ_PATIENCE;
        while !self.finishing.is_cancelled() || self.unread() > 0 {
            if let Some(records) = self.read(patience).await {
                return Some(records);
            }
            self.note_all_sent();
            // A read of a slow disk must get through in the end.
            patience = if self.unread() > 0 { patience.saturating_mul(2) } else { READ_PATIENCE };
        }
        None
    }

    /// Reads the next records of any kind, and reports those that are lost. `None` if none come in
    /// time, or the publisher is told to finish.
    async fn read(&mut self, patience: Duration) -> Option<Vec<Arc<StoredRecord>>> {
        if let Some(outcomes) = self.due_outcomes() {
            return Some(outcomes);
        }
        let is_finishing = self.finishing.is_cancelled();
        // The kinds take turns to go first, so that a backlog of one cannot hold up the other.
        self.cursors.rotate_left(1);
        let has_early = !self.early.is_empty();
        let cursors =
            self.cursors.iter_mut().filter(|(kind, _)| !has_early || *kind != RecordKind::Outcome);
        let reads = select_all(cursors.map(|(_, cursor)| Box::pin(cursor.next())));
        let read = tokio::select! {
            (read, ..) = reads => Some(read),
            () = tokio::time::sleep(patience) => None,
            () = self.finishing.cancelled(), if !is_finishing => None,
        };
        self.report_lost();
        let name = self.output.name;
        let health = || self.node.health.reporter(format!("{name}_read"));
        match read? {
            Ok(records) => {
                if std::mem::take(&mut self.has_read_failed) {
                    health().ok("reading the store again");
                }
                if records[0].kind() != RecordKind::Outcome {
                    return Some(records);
                }
                self.early.extend(records);
                self.due_outcomes()
            }
            Err(error) => {
                self.has_read_failed = true;
                health().degraded(error.context("cannot read the store"));
                tokio::time::sleep(READ_PATIENCE).await;
                None
            }
        }
    }

    /// Takes the outcomes whose predictions have been read, so that a hub gets each after its own.
    fn due_outcomes(&mut self) -> Option<Vec<Arc<StoredRecord>>> {
        let predictions = self.cursors.iter().find(|(kind, _)| *kind == RecordKind::Prediction);
        let unread = predictions
            .filter(|(_, cursor)| cursor.backlog() > 0)
            .map(|(_, cursor)| cursor.position());
        let is_due = |stored: &mut Arc<StoredRecord>| !matches!(&stored.record, Record::Outcome(outcome) if unread.is_some_and(|read| outcome.prediction_seq > read));
        Some(Vec::from_iter(std::iter::from_fn(|| self.early.pop_front_if(is_due))))
            .filter(|due| !due.is_empty())
    }

    /// Counts the records that the cursors have passed over, and names them in health.
    fn report_lost(&mut self) {
        let name = self.output.name;
        for (kind, cursor) in &mut self.cursors {
            let lost = cursor.take_lost();
            if lost == 0 {
                continue;
            }
            self.lost += lost;
            let cause = format!(
                "{} records were not sent, as damage to the store has made them unreadable; the last \
                 were {}s up to {}",
                self.lost,
                kind.name(),
                cursor.position(),
            );
            self.node.metrics.dropped(Dropped::Unreadable, lost, format_args!("{name}: {cause}"));
            self.node.health.reporter(format!("{name}_lost")).degraded(cause);
        }
    }

    /// Moves the output's position past all that was read, which includes lost records.
    fn note_all_sent(&self) {
        for (kind, cursor) in &self.cursors {
            if *kind != RecordKind::Outcome || self.early.is_empty() {
                self.progress.advance(*kind, cursor.position());
            }
        }
        self.show_backlog(0);
    }

    fn unread(&self) -> u64 {
        self.cursors.iter().map(|(_, cursor)| cursor.backlog()).sum::<u64>()
            + self.early.len() as u64
    }

    fn show_backlog(&self, in_hand: usize) {
        self.progress.show_backlog(self.unread() + in_hand as u64);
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

#[cfg(test)]
mod tests {
    use anyhow::ensure;
    use parking_lot::Mutex;
    use serde_json::json;

    use super::*;
    use crate::{
        store::Entry,
        telemetry::Status,
        testing::{open_store, start},
    };

    /// Takes one record at each try, and then fails.
    struct OneAtATime(Arc<Mutex<Vec<u64>>>);

    #[async_trait]
    impl Sink for OneAtATime {
        async fn deliver(
            &mut self,
            records: &[Arc<StoredRecord>],
            progress: &Progress,
        ) -> Result<()> {
            self.0.lock().push(records[0].seq.0);
            progress.delivered(&records[0]);
            ensure!(records.len() == 1, "the link is cut");
            Ok(())
        }

        async fn close(&mut self) {}
    }

    #[tokio::test]
    async fn progress_is_kept_by_record_and_holes_are_counted_named_and_passed_over() {
        let dir = tempfile::tempdir().unwrap();
        let mut store = open_store(dir.path());
        for seq in 1..=5 {
            let json = json!({"seq": seq, "log": "a", "id": seq.to_string(), "device": "rsu",
                "node": "edge", "received_at": start(), "predicted_severity": 2});
            let entry = Entry::followed(json.to_string().as_bytes(), None).unwrap();
            store.commit(vec![entry], &[], start()).unwrap();
        }
        let log = store.log();
        for seq in [2, 5] {
            log.lose_chunk(RecordKind::Prediction, Seq(seq));
        }

        let node = NodeContext::for_test(start());
        let delivered = Arc::<Mutex<Vec<u64>>>::default();
        let sink = Box::new(OneAtATime(Arc::clone(&delivered)));
        let output = Output { name: "test", kinds: &[RecordKind::Prediction], sink };
        let alive = CancellationToken::new().drop_guard();
        let publisher = Publisher::new(&node, output, &log, SinkPositions::default(), alive);
        let mut follower = publisher.unstarted.unwrap();
        let lost = || node.health.parts().remove("test_lost");
        let finish = async {
            while delivered.lock().len() < 3
                || !lost().is_some_and(|part| part.detail.starts_with("2 records"))
            {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            publisher.finishing.cancel();
        };
        let both = async { tokio::join!(follower.run(), finish) };
        tokio::time::timeout(Duration::from_secs(90), both).await.unwrap();

        assert_eq!(*delivered.lock(), [1, 3, 4]);
        assert_eq!(lost().unwrap().status, Status::Degraded);
        let metrics = node.metrics.text().unwrap();
        assert!(metrics.contains("dropped_total{reason=\"unreadable\"} 2"));
        assert!(metrics.contains("output_backlog{output=\"test\"} 0"));
    }
}
