//! A TCP proxy that simulates network faults.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread,
};

/// A link between two loopback ports that can be cut, taken down, or stalled.
pub struct Proxy {
    pub port: u16,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    is_down: AtomicBool,
    is_ended: AtomicBool,
    sockets: Mutex<Vec<OpenSocket>>,
}

struct OpenSocket {
    socket: TcpStream,
    /// Whether what the socket receives is discarded.
    is_stalled: Arc<AtomicBool>,
}

impl Proxy {
    /// Starts a proxy on a free port, which forwards to the `target` port.
    pub fn to(target: u16) -> Self {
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
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let from = from.try_clone().unwrap();
                    let to = to.try_clone().unwrap();
                    let is_stalled = Arc::<AtomicBool>::default();
                    sockets.push(OpenSocket {
                        socket: from.try_clone().unwrap(),
                        is_stalled: Arc::clone(&is_stalled),
                    });
                    thread::spawn(move || pump(from, to, &is_stalled));
                }
            }
        });
        proxy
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
