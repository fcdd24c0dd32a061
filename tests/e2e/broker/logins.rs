//! Sessions and connections under credentials.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use rumqttc::v5::mqttbytes::v5::{DisconnectReasonCode, Packet};

use super::{PREDICTIONS, store, wait_for_clients};
use crate::support::*;

#[track_caller]
fn assert_is_shut_out(mut client: Client) {
    let Packet::Disconnect(told) = client.next() else { panic!("the client is not told") };
    assert_eq!(told.reason_code, DisconnectReasonCode::NotAuthorized);
    assert!(client.receive().is_none());
}

#[test]
fn a_revoked_login_loses_its_connections_and_its_sessions_and_no_other_does() {
    let service = Service::guarded(&[]);
    let connect = |id, user| Hello::kept(id).with_login(user).connect(service.mqtt);
    let reader = connect("screen", "reader").subscribed("$share/all/milepost/out/#");
    drop(connect("away", "reader").subscribed(PREDICTIONS));
    let renewed = connect("a", "a").subscribed("milepost/out/rejected/a");
    let mut untouched = connect("b", "b").subscribed("milepost/out/rejected/b");

    service.edit_credentials(&["user", "remove", "reader"]);
    assert_is_shut_out(reader);
    let password = service.edit_credentials(&["user", "add", "a"]);
    assert_is_shut_out(renewed);
    untouched.ping();

    // The same user keeps its session under a new password, and a later user of the name starts anew.
    let log_in = |id, user: &str, password: &str| {
        let mut hello = Hello::kept(id).with_login(user);
        hello.login.as_mut().unwrap().password = password.to_owned();
        wait_until("the new password", || {
            Device::log_in(service.mqtt, Some((user, password))).is_ok()
        });
        hello.connect(service.mqtt)
    };
    assert!(log_in("a", "a", &password).has_session);
    let password = service.edit_credentials(&["user", "add", "reader", "--role", "reader"]);
    assert!(!log_in("screen", "reader", &password).has_session);
    assert!(!log_in("away", "reader", &password).has_session);
}

#[test]
fn a_revoked_token_loses_its_feeds() {
    let service = Service::guarded(&[]);
    let token = service.edit_credentials(&["token", "add", "screen", "--role", "read"]);
    let path = format!("/api/streaming/events?token={token}");
    let mut events = wait_for("the new token", || {
        let mut socket = TcpStream::connect(service.http.trim_start_matches("http://")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        write!(socket, "GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
            .unwrap();
        let mut status = [0; 12];
        socket.read_exact(&mut status).unwrap();
        status.ends_with(b"200").then_some(socket)
    });
    let mut revoked = Feed::open(&service, &format!("?token={token}"));
    let mut other = Feed::open(&service, &format!("?token={}", service.token.as_ref().unwrap()));

    service.edit_credentials(&["token", "remove", "screen"]);
    assert!(revoked.0.read().is_err());
    events.read_to_end(&mut Vec::new()).unwrap();
    store(&service, 0..1);
    assert_eq!(ids(&other.take(1)), ["0"]);
}

#[test]
fn a_user_over_its_limit_loses_its_own_oldest_session_and_no_other_user_does() {
    let service = Service::guarded(&["--max-user-sessions", "3"]);
    let connect = |id: &str, user| {
        let has_session = Hello::kept(id).with_login(user).connect(service.mqtt).has_session;
        wait_for_clients(&service, 0);
        has_session
    };
    connect("other", "b");
    for id in ["1", "2", "3", "4", "5"] {
        connect(id, "a");
    }
    assert_eq!(service.dropped("over_limit"), 2.0);
    let kept = [("other", "b"), ("3", "a"), ("4", "a"), ("5", "a"), ("1", "a")];
    assert_eq!(kept.map(|(id, user)| connect(id, user)), [true, true, true, true, false]);
}
