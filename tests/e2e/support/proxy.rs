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
    /// Each open socket, and whether what it receives vanishes.
    sockets: Mutex<Vec<(TcpStream, Arc<AtomicBool>)>>,
}

impl Proxy {
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = proxy.state.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !state.is_ended.load(SeqCst))
            {
                let mut sockets = state.sockets.lock().unwrap();
                let Some(Ok(server)) = (!state.is_down.load(SeqCst))
                    .then(|| TcpStream::connect(("127.0.0.1", target)))
                else {
                    continue;
                };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let (from, to, is_stalled) = (
                        from.try_clone().unwrap(),
                        to.try_clone().unwrap(),
                        Arc::<AtomicBool>::default(),
                    );
                    sockets.push((from.try_clone().unwrap(), Arc::clone(&is_stalled)));
                    thread::spawn(move || pump(from, to, &is_stalled));
                }
            }
        });
        proxy
    }

    pub fn cut(&self) {
        for (socket, _) in self.state.sockets.lock().unwrap().drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    /// While it is down, nothing can connect.
    pub fn set_down(&self, is_down: bool) {
        self.state.is_down.store(is_down, SeqCst);
        self.cut();
    }

    /// Open connections go silent for good, and neither end is told. New ones work.
    pub fn stall(&self) {
        self.state
            .sockets
            .lock()
            .unwrap()
            .iter()
            .for_each(|(_, is_stalled)| is_stalled.store(true, SeqCst));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.is_ended.store(true, SeqCst);
        self.cut();
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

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
