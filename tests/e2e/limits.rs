//! Connections that are too many, too slow or too large.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
};

use crate::support::*;

fn connect(address: &str, start: &[u8]) -> TcpStream {
    let mut socket = TcpStream::connect(address.trim_start_matches("http://")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let _ = socket.write_all(start);
    socket
}

/// What the server says before it closes the connection.
#[track_caller]
fn last_words(mut socket: TcpStream) -> String {
    let mut words = Vec::new();
    if let Err(error) = socket.read_to_end(&mut words) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset, "the connection stayed open");
    }
    String::from_utf8_lossy(&words).into_owned()
}

#[test]
fn http_caps_connections_and_drops_those_that_dawdle() {
    let service = Service::start(&["--max-connections", "3"]);
    let _feed = Feed::open(&service, "");
    let slow =
        [connect(&service.http, b""), connect(&service.http, b"GET / HTTP/1.1\r\nHost: loc")];
    let (status, answer) = service.try_get("/api/statistics");
    assert_eq!((status, answer["error"].as_str()), (503, Some("there are too many connections")));

    slow.into_iter().for_each(|socket| drop(last_words(socket)));
    wait_until("a place to be free", || service.try_get("/api/statistics").0 == 200);
    let huge_header =
        format!("GET / HTTP/1.1\r\nHost: localhost\r\nX: {}\r\n\r\n", "x".repeat(70_000));
    assert!(!last_words(connect(&service.http, huge_header.as_bytes())).contains("200 OK"));
}

#[test]
fn mqtt_caps_connections_and_drops_those_that_do_not_log_in() {
    let dir = tempfile::tempdir().unwrap();
    let password = succeeds(
        milepost(&["user", "add", "rsu", "--credentials", "users.toml"]).current_dir(&dir),
    );
    let service = Service::run(
        milepost(&["serve", "--credentials", "users.toml", "--max-connections", "3"]),
        dir,
    );
    let (address, log_in) = (format!("127.0.0.1:{}", service.mqtt), || {
        Device::log_in(service.mqtt, Some(("rsu", password.trim())))
    });
    let mut device = log_in().unwrap();
    let slow = [connect(&address, b""), connect(&address, b"\x10\xff\x7f\x00\x04MQTT\x04")];
    assert!(log_in().is_err());

    slow.into_iter().for_each(|socket| drop(last_words(socket)));
    wait_until("a place to be free", || log_in().is_ok());
    device.publish("milepost/in/incident/rsu", incident(1).to_string()).unwrap();
}

#[test]
fn a_websocket_client_cannot_make_the_server_hold_a_large_message() {
    let service = Service::start(&[]);
    let mut feed = Feed::open(&service, "");
    let _ = feed.0.send("x".repeat(100_000).into());
    assert!(feed.0.read().is_err());
    wait_until("the client to be gone", || {
        service.metric("clients{protocol=\"websocket\"}") == 0.0
    });
}
