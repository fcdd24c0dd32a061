//! Runs a node's rules. Each follows the predictions with a cursor of its own, and stores its alerts.

use std::{path::Path, sync::Arc, time::Duration};

use anyhow::Result;
use jiff::Timestamp;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{Gate, Passage, Rule, Verdict, gate::REMEMBERED, webhook::Webhook};
use crate::{
    event::{Alert, Record, RecordKind, Seq, StoredRecord},
    pipeline::{Input, Intake, Output, Pipeline, SinkPositions},
    runtime::{Backoff, NodeContext},
    store::{Checkpoint, Log, Store},
    telemetry::Dropped,
};

/// The name of this source in metrics.
const SOURCE: &str = "alert";
/// The position of a rule that has left the config. If it comes back, it is a new rule.
const REMOVED: u64 = u64::MAX;
const CHECKPOINT_PREFIXES: [&str; 2] = ["alert/", "output/alert_"];
/// New predictions are left to gather for this long, and a held summary is looked at this often.
const PAUSE: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_millis(500);
/// Conditions are tested at this priority, which leaves the processor to the intake.
const NICENESS: i32 = 10;

/// The rules of a node, checked but not yet running.
pub struct Alerts(Vec<Arc<Rule>>);

fn checkpoint(rule: &Rule) -> Arc<str> {
    format!("alert/{}", rule.name).into()
}

impl Alerts {
    pub fn read(config: Option<&Path>) -> Result<Self> {
        let rules = config.map(Rule::read_all).transpose()?.unwrap_or_default();
        Ok(Self(rules.into_iter().map(Arc::new).collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Makes an output for each webhook. It saves the present as the start of each rule and webhook
    /// that is new, before any event can arrive.
    pub fn attach(&self, node: &NodeContext, store: &mut Store) -> Result<Vec<Output>> {
        let log = store.log();
        let mut cursors = Vec::new();
        let mut outputs = Vec::new();
        for rule in &self.0 {
            store.hold_for(RecordKind::Prediction, checkpoint(rule));
            cursors.push((RecordKind::Prediction, checkpoint(rule)));
            if let Some(hook) = rule.hook.clone() {
                let name = format!("alert_{}_webhook", rule.name).leak();
                let sink = Box::new(Webhook::new(node, name, rule.name.clone(), hook));
                let output = Output { name, kinds: &[RecordKind::Alert], sink };
                cursors.extend(output.checkpoints());
                outputs.push(output);
            }
        }
        let mut changes = Vec::new();
        for (name, position) in log.checkpoints() {
            let is_of_alert = CHECKPOINT_PREFIXES.iter().any(|prefix| name.starts_with(prefix));
            if is_of_alert && position != REMOVED && cursors.iter().all(|(_, own)| **own != name) {
                changes.push(Checkpoint { name: name.into(), position: REMOVED });
            }
        }
        for (kind, name) in cursors {
            if log.checkpoint(&name).is_none_or(|position| position == REMOVED) {
                changes.push(Checkpoint { name, position: log.last(kind).0 });
            }
        }
        if !changes.is_empty() {
            store.commit(Vec::new(), &changes, node.clock.now().steady)?;
        }
        Ok(outputs)
    }

    /// Starts a task and a thread for each rule.
    pub fn start(
        self,
        node: &NodeContext,
        pipeline: &Pipeline,
        log: &Log,
        log_id: &str,
    ) -> Result<()> {
        for rule in self.0 {
            let be_nice = |_| {
                _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS)
            };
            let thread = ThreadPoolBuilder::new().num_threads(1).thread_name(|_| SOURCE.to_owned());
            let part = format!("alert_{}", rule.name);
            let watcher = Watcher {
                node: node.clone(),
                log: log.clone(),
                log_id: log_id.to_owned(),
                intake: pipeline.intake.clone(),
                positions: pipeline.checkpoints.clone(),
                // A panic then ends the rule's task, which health shows, and not the process.
                thread: thread.start_handler(be_nice).panic_handler(drop).build()?,
                part: part.clone(),
                rule,
            };
            node.health.reporter(&part).ok("watching");
            node.spawn(&part, node.stopping.clone().run_until_cancelled_owned(watcher.run()));
        }
        Ok(())
    }
}

struct Watcher {
    node: NodeContext,
    log: Log,
    log_id: String,
    intake: Intake,
    positions: SinkPositions,
    thread: ThreadPool,
    /// Its name in health.
    part: String,
    rule: Arc<Rule>,
}

/// An alert that is due: its prediction, its text, and for a summary how many it is for.
type Due = (Arc<StoredRecord>, String, Option<u64>);

impl Watcher {
    async fn run(self) {
        let health = self.node.health.reporter(&self.part);
        let mut backoff = Backoff::default();
        loop {
            let Err(error) = self.follow().await;
            health.degraded(error.context("alerts are late"));
            backoff.wait().await;
        }
    }

    /// Follows the predictions until the store fails. All of its state comes from the store.
    async fn follow(&self) -> Result<std::convert::Infallible> {
        let health = self.node.health.reporter(&self.part);
        let (mut gate, mut saved) = self.restore().await?;
        let mut cursor = self.log.cursor(RecordKind::Prediction, saved);
        let (mut tested, mut undecided) = (0, 0);
        loop {
            if cursor.backlog() == 0 {
                self.log.gather(PAUSE).await;
            }
            let records = match cursor.backlog() {
                0 => {
                    tokio::time::timeout(PATIENCE, cursor.next()).await.unwrap_or(Ok(Vec::new()))?
                }
                _ => cursor.next().await?,
            };
            let lost = cursor.take_lost();
            if lost > 0 {
                self.node.metrics.dropped(
                    Dropped::Unreadable,
                    lost,
                    "an alert has passed over damaged records",
                );
            }
            tested += records.len();
            let (rule, now) = (self.rule.clone(), self.node.clock.now().steady);
            let (reply, answer) = tokio::sync::oneshot::channel();
            self.thread
                .spawn(move || _ = reply.send((test(&rule, &mut gate, &records, now), gate)));
            let (due, lacking);
            ((due, lacking), gate) = answer.await.expect("a rule does not panic");
            undecided += lacking;
            let inputs = Vec::from_iter(due.into_iter().map(|due| self.input(due)));
            if !inputs.is_empty() {
                self.intake.store(SOURCE, inputs).await.map_err(anyhow::Error::msg)?;
            }

            let position = gate.first_held().map_or(cursor.position(), |first| Seq(first.0 - 1));
            if position != std::mem::replace(&mut saved, position) {
                self.positions.set(checkpoint(&self.rule), position.0);
            }
            match undecided {
                0 => health.ok("watching"),
                _ if undecided == tested => health
                    .ok("watching, but each prediction so far has lacked a field that it needs"),
                _ => health.ok("watching; some predictions lack a field that it needs"),
            }
        }
    }

    /// Reads the rule's newest alerts back, and finds the last prediction that it is done with.
    async fn restore(&self) -> Result<(Gate, Seq)> {
        let mut gate = Gate::new(&self.rule);
        let mut position = Seq(self.log.checkpoint(&checkpoint(&self.rule)).unwrap_or_default());
        let end = self.log.last(RecordKind::Alert);
        let mut after = Seq(end.0.saturating_sub(REMEMBERED as u64));
        while after < end {
            let records = self.log.read_past_damage(RecordKind::Alert, after, 256).await?;
            for stored in &records {
                if let Record::Alert(alert) = &stored.record
                    && alert.alert == self.rule.name
                {
                    gate.restore(&alert.prediction, stored.stored_at);
                    position = position.max(alert.prediction.seq);
                }
            }
            after = records.last().map_or(end, |stored| stored.seq);
        }
        Ok((gate, position))
    }

    fn input(&self, (prediction, text, held_back): Due) -> Input {
        let name = twox_hash::XxHash3_128::oneshot(self.rule.name.as_str().as_bytes()) as u32;
        Input::of_record(&Record::Alert(Box::new(Alert {
            seq: None,
            log: None,
            alert: self.rule.name.clone(),
            idempotency_key: format!("{}-{name:08x}-{}", self.log_id, prediction.seq),
            node: self.node.name.clone(),
            fired_at: self.node.clock.now().wall,
            text,
            mrkdwn: false,
            topic: self.rule.topic.clone(),
            held_back,
            prediction,
        })))
    }
}

/// Gives the alerts that are due after these predictions, and how many could not be decided.
fn test(
    rule: &Rule,
    gate: &mut Gate,
    records: &[Arc<StoredRecord>],
    now: Timestamp,
) -> (Vec<Due>, usize) {
    let mut due =
        Vec::from_iter(gate.take_summary(now).map(|it| (it.last, it.text, Some(it.count))));
    let mut undecided = 0;
    for stored in records {
        let verdict = rule.judge(stored);
        undecided += usize::from(verdict == Verdict::Undecided);
        if verdict == Verdict::Match
            && let Passage::Fire(text) = gate.pass(stored, now)
        {
            due.push((stored.clone(), text, None));
        }
    }
    (due, undecided)
}
