//! Deals the waiting batches out to the workers.

use std::collections::VecDeque;

use actix::{Addr, Message};
use parking_lot::Mutex;

use super::{
    Input, InputKind,
    batch::Batch,
    worker::{Wake, Worker},
};

/// Past this, more events at once are no faster each, and only keep the disk waiting.
const EVENTS_PER_JOB: usize = 256;

/// Counts the jobs from 0. The store takes them in this order.
pub type JobNumber = u64;

/// Consecutive batches that one worker scores together.
pub struct Job<T> {
    pub number: JobNumber,
    pub batches: Vec<Batch<T>>,
}

impl<T> Message for Job<T> {
    type Result = ();
}

/// The batches that no worker has taken. It holds at most as many events as there are permits.
pub struct WorkQueue(Mutex<State>);

#[derive(Default)]
struct State {
    waiting: VecDeque<Batch<Input>>,
    waiting_events: usize,
    next_number: JobNumber,
    workers: usize,
    idle: Vec<Addr<Worker>>,
    busy: usize,
    /// Whether the job under way has observations. An observation changes the weather of the
    /// incidents after it, and not of those before it, so such a job runs alone.
    runs_alone: bool,
}

impl WorkQueue {
    pub fn new(workers: usize) -> Self {
        Self(Mutex::new(State { workers, ..State::default() }))
    }

    pub fn push(&self, batch: Batch<Input>) {
        let mut state = self.0.lock();
        state.waiting_events += weight(&batch);
        state.waiting.push_back(batch);
        let worker = state.worker_to_wake();
        drop(state);
        wake(worker);
    }

    /// Gives a worker its next job. If there is none, the worker is woken when there is.
    pub fn take(&self, worker: &Addr<Worker>) -> Option<Job<Input>> {
        let mut state = self.0.lock();
        let mut batches = Vec::new();
        let mut events = 0;
        let mut runs_alone = false;
        // A worker leaves a share to each other one that is free, so that a few events are done sooner.
        let share = state.waiting_events.div_ceil(state.workers - state.busy).min(EVENTS_PER_JOB);
        while events < share
            && state.may_start()
            && let Some(batch) = state.waiting.pop_front()
        {
            events += weight(&batch);
            runs_alone |= has_observations(&batch);
            batches.push(batch);
        }
        if batches.is_empty() {
            state.idle.push(worker.clone());
            return None;
        }
        state.waiting_events -= events;
        let number = state.next_number;
        state.next_number += 1;
        state.busy += 1;
        state.runs_alone = runs_alone;
        let other = state.worker_to_wake();
        drop(state);
        wake(other);
        Some(Job { number, batches })
    }

    /// Notes that a worker has finished a job. That worker must then call [`Self::take`].
    pub fn finish(&self) {
        let mut state = self.0.lock();
        state.busy -= 1;
        state.runs_alone = false;
    }
}

impl State {
    /// Whether the oldest batch may start beside the jobs that are under way.
    fn may_start(&self) -> bool {
        let can_share = |batch| !self.runs_alone && !has_observations(batch);
        self.waiting.front().is_some_and(|oldest| self.busy == 0 || can_share(oldest))
    }

    /// Takes the worker that has worked last, as its caches are the warmest.
    fn worker_to_wake(&mut self) -> Option<Addr<Worker>> {
        self.may_start().then(|| self.idle.pop()).flatten()
    }
}

fn weight(batch: &Batch<Input>) -> usize {
    batch.items.len().max(1)
}

fn has_observations(batch: &Batch<Input>) -> bool {
    batch.items.iter().any(|input| input.kind == InputKind::Weather)
}

fn wake(worker: Option<Addr<Worker>>) {
    // It fails only if the worker has ended, and the process then ends too.
    let _ = worker.map(|worker| worker.try_send(Wake));
}
