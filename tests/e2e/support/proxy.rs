//! A TCP proxy that simulates network faults.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

/// A link between two loopback ports that can be slow, and can be cut, taken down, or stalled.
pub struct Proxy {
    pub port: u16,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    is_down: AtomicBool,
    is_ended: AtomicBool,
    connections: AtomicUsize,
    sockets: Mutex<Vec<OpenSocket>>,
}

/// What each direction of each connection is slowed to.
#[derive(Clone, Copy)]
struct Speed {
    bits_per_second: u32,
    delay: Duration,
}

struct OpenSocket {
    socket: TcpStream,
    /// Whether what the socket receives is discarded.
    is_stalled: Arc<AtomicBool>,
}

impl Proxy {
    /// Starts a proxy on a free port, which forwards to the `target` port.
    pub fn to(target: u16) -> Self {
        Self::start(target, None)
    }

    /// Starts a proxy that has this speed and this delay in each direction.
    pub fn slow(target: u16, bits_per_second: u32, delay: Duration) -> Self {
        Self::start(target, Some(Speed { bits_per_second, delay }))
    }

    fn start(target: u16, speed: Option<Speed>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = proxy.state.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !state.is_ended.load(SeqCst))
            {
                let mut sockets = state.sockets.lock().unwrap();
                if state.is_down.load(SeqCst) {
                    continue;
                }
                let Ok(server) = TcpStream::connect(("127.0.0.1", target)) else { continue };
                state.connections.fetch_add(1, SeqCst);
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let from = from.try_clone().unwrap();
                    let to = to.try_clone().unwrap();
                    let is_stalled = Arc::<AtomicBool>::default();
                    sockets.push(OpenSocket {
                        socket: from.try_clone().unwrap(),
                        is_stalled: Arc::clone(&is_stalled),
                    });
                    thread::spawn(move || match speed {
                        Some(speed) => pump_slowly(from, to, speed, is_stalled),
                        None => pump(from, to, &is_stalled),
                    });
                }
            }
        });
        proxy
    }

    /// How many connections have been forwarded.
    pub fn connections(&self) -> usize {
        self.state.connections.load(SeqCst)
    }

    /// Closes all open connections. New ones work.
    pub fn cut(&self) {
        for OpenSocket { socket, .. } in self.state.sockets.lock().unwrap().drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    /// Closes all open connections, and sets whether new ones are closed at once too.
    pub fn set_down(&self, is_down: bool) {
        self.state.is_down.store(is_down, SeqCst);
        self.cut();
    }

    /// Makes the open connections discard all data from now on, without closing them. New ones work.
    pub fn stall(&self) {
        for open in self.state.sockets.lock().unwrap().iter() {
            open.is_stalled.store(true, SeqCst);
        }
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.is_ended.store(true, SeqCst);
        self.cut();
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

/// Copies one direction of a connection until it closes.
fn pump(mut from: TcpStream, mut to: TcpStream, is_stalled: &AtomicBool) {
    let mut buffer = [0; 16 * 1024];
    let _ = to.set_nodelay(true);
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        if !is_stalled.load(SeqCst) && to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    if !is_stalled.load(SeqCst) {
        let _ = to.shutdown(Shutdown::Write);
    }
}

/// Copies one direction of a connection at a limited speed, and with a delay.
fn pump_slowly(mut from: TcpStream, mut to: TcpStream, speed: Speed, is_stalled: Arc<AtomicBool>) {
    let _ = to.set_nodelay(true);
    let (sender, on_the_way) = mpsc::sync_channel::<(Instant, Vec<u8>)>(1024);
    thread::spawn(move || {
        for (arrival, bytes) in on_the_way {
            thread::sleep(arrival.saturating_duration_since(Instant::now()));
            if is_stalled.load(SeqCst) || to.write_all(&bytes).is_err() {
                return;
            }
        }
        let _ = to.shutdown(Shutdown::Write);
    });
    let mut buffer = [0; 512];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        thread::sleep(Duration::from_secs(8) * length as u32 / speed.bits_per_second);
        if sender.send((Instant::now() + speed.delay, buffer[..length].to_vec())).is_err() {
            break;
        }
    }
}
