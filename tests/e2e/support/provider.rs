//! A web server on loopback that stands in for a weather service, a feed or a webhook.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

/// The status with any further header lines, the body, and how long to wait before answering.
#[derive(Clone)]
pub struct Reply(pub &'static str, pub String, pub Duration);

impl Reply {
    /// An immediate 200 with this body.
    pub fn ok(body: impl ToString) -> Self {
        Self("200 OK", body.to_string(), Duration::ZERO)
    }
}

/// A fake weather service that records the requests it gets.
pub struct Provider {
    pub url: String,
    /// The head of each request.
    requests: Arc<Mutex<Vec<String>>>,
}

impl Provider {
    /// Starts the server. `answer` gets the path and the query of each request.
    pub fn start(answer: impl Fn(&str) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let requests = Arc::new(Mutex::new(Vec::new()));
        let answer = Arc::new(answer);
        let log = requests.clone();
        thread::spawn(move || {
            for mut socket in listener.incoming().flatten() {
                let log = log.clone();
                let answer = answer.clone();
                thread::spawn(move || {
                    let mut reader = BufReader::new(&socket);
                    let lines = (&mut reader).lines().map_while(Result::ok);
                    let head =
                        lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
                    let length = head
                        .lines()
                        .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
                    let body =
                        length.and_then(|length| std::io::read_to_string(reader.take(length)).ok());
                    log.lock()
                        .unwrap()
                        .push(body.map_or(head.clone(), |body| format!("{head}\n\n{body}")));
                    let Reply(status, body, delay) =
                        answer(head.split(' ').nth(1).unwrap_or_default());
                    thread::sleep(delay);
                    let _ = write!(
                        socket,
                        "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
                        body.len()
                    );
                });
            }
        });
        Self { url, requests }
    }

    /// The request line and the headers of each request so far, with any body after an empty line.
    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}
