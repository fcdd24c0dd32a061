//! The task of one client that has logged in.
//!
//! It reads, writes, and waits for the disk at the same time, so a client that does not read, or a
//! slow fsync, holds up nothing else of the connection.

mod inbound;
mod outbound;
mod requests;
mod window;

use std::{pin::Pin, sync::Arc, time::Duration};

use futures_util::FutureExt;
use rmqtt_codec::v5::{self, DisconnectReasonCode as Reason, Packet};
use tokio::time::{Instant, Sleep, sleep_until};

use super::{
    Broker, PART,
    login::Admitted,
    message::Will,
    registry::Detached,
    session::{Exchanges, Link},
    wire::Wire,
};
use crate::telemetry::Dropped;
use inbound::Inbound;
use outbound::Outbound;

/// A client whose socket takes nothing for this long is disconnected, unless its session is kept.
const SEND_TIMEOUT: Duration = Duration::from_secs(5);
/// A client that has not read this many answers is not read from.
const MAX_UNSENT_ANSWERS: usize = 4096;
/// A connection that has to end still reads this often, for the packets that have arrived already.
const LAST_READS: usize = 64;
/// Stands for no deadline.
const NEVER: Duration = Duration::from_secs(365 * 86_400);

/// Why a connection ends.
enum Ending {
    /// The client has sent a DISCONNECT, or has closed its socket.
    Left,
    /// Its socket has taken nothing for too long.
    Stalled,
    /// The broker ends it, and tells a client of MQTT 5 why.
    Closed(Reason, Option<String>),
}

pub struct Connection {
    broker: Arc<Broker>,
    link: Arc<Link>,
    wire: Wire,
    inbound: Inbound,
    outbound: Outbound,
    will: Option<Will>,
    keep_alive: Duration,
    expiry: Duration,
    /// The CONNACK, and whether the session must be saved before it. `None` once it is sent.
    greeting: Option<(Box<v5::ConnectAck>, bool)>,
    /// The packets that have arrived since all output was last written.
    unsent_answers: usize,
    timer: Pin<Box<Sleep>>,
    guard: SessionGuard,
}

/// Gives the session back when the connection is dropped, so that even a panic leaves the client id free.
struct SessionGuard {
    broker: Arc<Broker>,
    link: Arc<Link>,
    /// `None` after a panic, which ends the session.
    detached: Option<Detached>,
}

impl Drop for SessionGuard {
    fn drop(&mut self) {
        let detached = self.detached.take().unwrap_or_else(|| Detached {
            exchanges: Exchanges::default(),
            unacknowledged: Vec::new(),
            leases: Vec::new(),
            delayed_will: None,
            expiry: Duration::ZERO,
            missed_as: Dropped::AbsentSubscriber,
        });
        self.broker.registry.lock().detach(&self.link, detached);
        self.broker.node.metrics.clients.with_label_values(&[PART]).dec();
        self.link.released.cancel();
    }
}

impl Connection {
    pub fn new(broker: Arc<Broker>, wire: Wire, admitted: Admitted) -> Self {
        let Admitted { link, exchanges, will, keep_alive, expiry, .. } = admitted;
        broker.node.metrics.clients.with_label_values(&[PART]).inc();
        let Exchanges { unreleased, uncompleted, last_id } = exchanges;
        let window = window::Window::new(admitted.window, last_id, uncompleted);
        Self {
            inbound: Inbound::new(&broker, &link, unreleased, !expiry.is_zero()),
            outbound: Outbound::new(&broker, &link, window),
            guard: SessionGuard { broker: broker.clone(), link: link.clone(), detached: None },
            greeting: Some((admitted.answer, admitted.must_save)),
            unsent_answers: 0,
            timer: Box::pin(sleep_until(Instant::now() + NEVER)),
            broker,
            link,
            wire,
            will,
            keep_alive,
            expiry,
        }
    }

    /// Serves the client until the connection ends.
    pub async fn run(mut self) {
        if let Some((answer, must_save)) = self.greeting.take() {
            if must_save {
                self.broker.save().await;
            }
            self.wire.send(Packet::ConnectAck(answer));
        }
        self.outbound.resume(&mut self.wire);
        let ending = loop {
            if let Err(ending) = self.turn().await {
                break ending;
            }
        };
        self.end(ending).await;
    }

    /// Does all that can be done now, and then waits for one thing to happen.
    async fn turn(&mut self) -> Result<(), Ending> {
        if let Some(reason) = self.link.ending() {
            if reason == Reason::SessionTakenOver {
                self.read_last_packets().await?;
            }
            return Err(Ending::Closed(reason, None));
        }
        self.handle_packets().await?;
        self.outbound.fill(&mut self.wire);
        if !self.inbound.has_room() {
            // The client's pings may be among the packets that are not read.
            self.wire.reader.heard_at = Instant::now();
        }
        let (deadline, _) = self.deadline();
        if deadline < self.timer.deadline() {
            self.timer.as_mut().reset(deadline);
        }

        let has_output = self.wire.writer.waiting_since().is_some();
        let may_read = self.may_read();
        tokio::select! {
            written = self.wire.writer.flush(), if has_output => {
                if written.is_err() {
                    self.read_last_packets().await?;
                    return Err(Ending::Left);
                }
                self.unsent_answers = 0;
            }
            read = self.wire.reader.read(), if may_read => read.map_err(|_| Ending::Left)?,
            stored = self.inbound.next_stored() => self.inbound.answer(stored, &mut self.wire)?,
            () = self.outbound.read_log() => {}
            () = self.link.wake.notified() => self.outbound.wake(),
            () = &mut self.timer => {
                let (deadline, ending) = self.deadline();
                if deadline <= Instant::now() {
                    return Err(ending);
                }
                self.timer.as_mut().reset(deadline);
            }
        }
        Ok(())
    }

    fn may_read(&self) -> bool {
        self.inbound.has_room() && self.unsent_answers < MAX_UNSENT_ANSWERS
    }

    /// Gives the time at which the connection ends if nothing happens, and why it does.
    fn deadline(&self) -> (Instant, Ending) {
        let patience = if self.keep_alive.is_zero() { NEVER } else { self.keep_alive * 3 / 2 };
        let silent = self.wire.reader.heard_at + patience;
        let waiting_since = self.wire.writer.waiting_since().filter(|_| self.expiry.is_zero());
        match waiting_since.map(|since| since + SEND_TIMEOUT) {
            Some(stalled) if stalled < silent => (stalled, Ending::Stalled),
            _ => (silent, Ending::Closed(Reason::KeepAliveTimeout, None)),
        }
    }

    /// Handles the packets that have arrived, and submits their inputs together.
    async fn handle_packets(&mut self) -> Result<(), Ending> {
        let mut has_handled = false;
        while self.may_read() {
            match self.wire.next_packet() {
                Ok(Some(packet)) => self.handle(packet).await?,
                Ok(None) => break,
                Err(error) => return Err(self.refuse_packet(error).await),
            }
            has_handled = true;
        }
        if has_handled {
            self.inbound.submit(None).await;
            self.inbound.answer_stored(&mut self.wire)?;
            // A wait for the pipeline is not the client's silence.
            self.wire.reader.heard_at = Instant::now();
        }
        Ok(())
    }

    /// Handles what a client has sent before it went. A device may publish, disconnect and reconnect
    /// before this task has run.
    async fn read_last_packets(&mut self) -> Result<(), Ending> {
        for _ in 0..LAST_READS {
            self.unsent_answers = 0;
            self.handle_packets().await?;
            if !self.inbound.has_room() {
                self.inbound.finish(&mut self.wire).await?;
                continue;
            }
            let read = tokio::task::unconstrained(self.wire.reader.read()).now_or_never();
            if !matches!(read, Some(Ok(()))) {
                break;
            }
        }
        self.handle_packets().await
    }

    /// Answers the messages that are under way, publishes the will, gives the session back, and closes
    /// the socket.
    async fn end(mut self, ending: Ending) {
        let _ = self.inbound.finish(&mut self.wire).await;
        let Self { broker, link, mut wire, inbound, outbound, mut will, expiry, mut guard, .. } =
            self;
        // A client that the broker shuts out has not failed, or may no longer publish.
        if matches!(link.ending(), Some(Reason::NotAuthorized | Reason::ServerShuttingDown)) {
            will = None;
        }
        if let Some(will) = will.take_if(|will| will.delay.is_zero() || expiry.is_zero()) {
            broker.publish_will(&link.client, will).await;
        }

        let is_stalled = matches!(ending, Ending::Stalled);
        let unsent = outbound.into_unsent();
        guard.detached = Some(Detached {
            exchanges: Exchanges {
                unreleased: inbound.into_unreleased(),
                uncompleted: unsent.uncompleted,
                last_id: unsent.last_id,
            },
            unacknowledged: unsent.deliveries,
            leases: unsent.leases,
            delayed_will: will,
            expiry,
            missed_as: if is_stalled { Dropped::SlowSubscriber } else { Dropped::AbsentSubscriber },
        });
        drop(guard);

        if let Ending::Closed(reason, text) = ending {
            let reason_string = text.map(Into::into);
            wire.send(Packet::Disconnect(v5::Disconnect {
                reason_string,
                ..v5::Disconnect::new(reason)
            }));
        }
        if !is_stalled {
            wire.close().await;
        }
    }
}
