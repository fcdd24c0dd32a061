//! Who gets in, and what they may do.

use std::{fs, sync::Arc};

use rustls::pki_types::{CertificateDer, pem::PemObject};

use crate::support::*;

fn subscribe(service: &Service, user: &str, args: &[&str]) -> Option<Subscriber> {
    Subscriber::with(service.mqtt, &[&["-u", user, "-P", &format!("{user}-secret")], args].concat())
}

fn publish(service: &Service, user: &str, topic: &str, args: &[&str]) -> bool {
    let password = format!("{user}-secret");
    mosquitto_pub(
        service.mqtt,
        &[&["-u", user, "-P", &password, "-t", topic, "-s"], args].concat(),
        incident(user).to_string(),
    )
}

#[test]
fn listening_beyond_loopback_needs_credentials_or_consent() {
    let dir = tempfile::tempdir().unwrap();
    for flag in ["--http", "--mqtt"] {
        let error = fails(milepost(&["serve", flag, "0.0.0.0:0"]).current_dir(&dir));
        assert!(error.contains(flag) && error.contains("--allow-anonymous"), "{error}");
    }
}

#[test]
fn a_device_logs_in_and_publishes_only_under_its_own_name() {
    let service = Service::guarded(&[]);
    for login in [None, Some(("a", "wrong-secret")), Some(("nobody", "a-secret"))] {
        assert!(Device::log_in(service.mqtt, login).is_err(), "{login:?}");
    }
    for version in ["311", "5"] {
        for (user, topic) in [
            ("a", "milepost/in/incident/b"),
            ("a", "milepost/out/prediction/oh/4"),
            ("reader", "milepost/in/incident/reader"),
        ] {
            assert!(!publish(&service, user, topic, &["-V", version]), "{user} {topic} {version}");
        }
    }
    assert!(!publish(
        &service,
        "a",
        "milepost/in/incident/a",
        &["--will-topic", "milepost/out/warning/b", "--will-payload", "stop"]
    ));
    assert_eq!((service.total(), service.dropped("not_authorized")), (0, 10.0));

    assert!(
        publish(&service, "a", "milepost/in/incident/a", &[])
            && publish(&service, "gateway", "milepost/in/incident/b", &[])
    );
    // More than the gate lets through before a login.
    Device::log_in(service.mqtt, Some(("a", "a-secret")))
        .unwrap()
        .publish("milepost/in/incident/a", incidents("", 0..1000))
        .unwrap();
    assert_eq!(service.total(), 1002);
    let written = [
        service.log(),
        service.get("/api/health").to_string(),
        fs::read_to_string(service.path("users.toml")).unwrap(),
    ]
    .concat();
    assert!(
        !written.contains("-secret") && !written.contains(service.token.as_ref().unwrap()),
        "{written}"
    );
}

#[test]
fn a_device_reads_only_what_is_addressed_to_it_and_takes_over_no_session() {
    let service = Service::guarded(&[]);
    for filter in [
        "#",
        "milepost/out/#",
        "milepost/out/rejected/+",
        "milepost/out/warning/b",
        "milepost/in/position/b",
    ] {
        assert!(subscribe(&service, "a", &["-t", filter]).is_none(), "{filter}");
    }
    let own = subscribe(&service, "a", &["-t", "milepost/out/rejected/a"]).unwrap();
    let reader =
        subscribe(&service, "reader", &["-t", "milepost/out/#", "-c", "-i", "screen"]).unwrap();
    service.post("/api/events?device=b", format!("{}{{}}", incident(1)));
    service.try_post("/api/events?device=a", "{}");
    assert_eq!((own.next().1["device"].as_str(), reader.take(3).len()), (Some("a"), 3));

    drop(reader);
    assert!(
        subscribe(&service, "a", &["-t", "milepost/out/rejected/a", "-c", "-i", "screen"])
            .is_none()
    );
}

#[test]
fn changed_credentials_count_without_a_restart() {
    let service = Service::guarded(&[]);
    let mut connected = Device::log_in(service.mqtt, Some(("a", "a-secret"))).unwrap();
    service.edit_credentials(&["user", "remove", "a"]);
    let password = service.edit_credentials(&["user", "add", "b"]);
    wait_until("the new password", || Device::log_in(service.mqtt, Some(("b", &password))).is_ok());
    assert!(Device::log_in(service.mqtt, Some(("b", "b-secret"))).is_err());
    assert!(connected.publish("milepost/in/incident/a", incident(1).to_string()).is_err());

    fs::write(service.path("users.toml"), "[users").unwrap();
    assert!(service.wait_for_part("credentials", "degraded").contains("line 1"));
    assert!(
        Device::log_in(service.mqtt, Some(("b", &password))).is_ok()
            && Device::connect(service.mqtt).is_err()
    );
}

#[test]
fn tokens_cover_every_route_and_the_feeds() {
    let mut service = Service::guarded(&[]);
    let (write, read) =
        (service.token.take().unwrap(), service.edit_credentials(&["token", "add", "screen"]));
    wait_until("the new token", || {
        service.try_get(&format!("/api/statistics?token={read}")).0 == 200
    });
    let status = |method, path: &str, token: &str| {
        service
            .request(
                method,
                path,
                &[("Authorization", &format!("Bearer {token}"))],
                incident(1).to_string().as_bytes(),
            )
            .0
    };
    for path in [
        "/api/predictions",
        "/api/rejected",
        "/api/nodes",
        "/api/streaming/latest",
        "/api/streaming/events",
        "/ws",
        "/metrics",
    ] {
        assert_eq!(
            (service.try_get(path).0, service.try_get(&format!("{path}?token=guess")).0),
            (401, 401),
            "{path}"
        );
    }
    for (path, expected) in [
        ("/api/predict", [401, 200, 200]),
        ("/api/events", [401, 403, 200]),
        ("/api/streaming/stop", [401, 403, 200]),
    ] {
        assert_eq!(
            ["guess", &read, &write].map(|token| status("POST", path, token)),
            expected,
            "{path}"
        );
    }
    assert_eq!(ids(&Feed::open(&service, &format!("?after=0&token={read}")).take(1)), ["1"]);
    assert_eq!(service.get("/api/health"), serde_json::json!({"status": "ok"}));
    assert_eq!(service.request("GET", "/", &[], b"").0, 200);
}

#[test]
fn another_origin_or_an_unknown_host_name_gets_403_even_on_loopback() {
    let service = Service::start(&[
        "--allow-host",
        "edge.example.org",
        "--allow-origin",
        "https://ops.example.org",
    ]);
    for (header, expected) in [
        (("Origin", service.http.as_str()), 200),
        (("Origin", "https://ops.example.org"), 200),
        (("Origin", "https://elsewhere.example"), 403),
        (("Origin", "http://127.0.0.1:1"), 403),
        (("Origin", "null"), 403),
        (("Host", "localhost:8080"), 200),
        (("Host", "Edge.example.org"), 200),
        (("Host", "localhost.elsewhere.example"), 403),
        (("Sec-Fetch-Site", "cross-site"), 403),
    ] {
        for (method, path) in [("GET", "/api/statistics"), ("POST", "/api/streaming/stop")] {
            assert_eq!(
                service.request(method, path, &[header], b"").0,
                expected,
                "{header:?} {path}"
            );
        }
    }
    let upgrade = [
        ("Connection", "Upgrade"),
        ("Upgrade", "websocket"),
        ("Sec-WebSocket-Version", "13"),
        ("Sec-WebSocket-Key", "MDEyMzQ1Njc4OWFiY2RlZg=="),
    ];
    assert_eq!(
        service
            .request(
                "GET",
                "/ws",
                &[&upgrade[..], &[("Origin", "https://elsewhere.example")]].concat(),
                b""
            )
            .0,
        403
    );
}

#[test]
fn over_tls_a_device_shows_a_password_or_a_certificate() {
    let (authority, stranger) = (Authority::create(), Authority::create());
    let (ca, (certificate, key)) = (authority.path(), authority.issue("node"));
    let service =
        Service::guarded(&["--tls-cert", &certificate, "--tls-key", &key, "--tls-client-ca", &ca]);
    let by_certificate = |(certificate, key): &(String, String), device: &str| {
        let topic = format!("milepost/in/incident/{device}");
        mosquitto_pub(
            service.mqtt,
            &[
                "--cafile",
                &ca,
                "--cert",
                certificate,
                "--key",
                key,
                "-u",
                device,
                "-t",
                &topic,
                "-s",
            ],
            incident(device).to_string(),
        )
    };
    let own = authority.issue("c");
    assert!(
        by_certificate(&own, "c")
            && !by_certificate(&own, "b")
            && !by_certificate(&stranger.issue("d"), "d")
    );
    assert!(
        publish(&service, "a", "milepost/in/incident/a", &["--cafile", &ca])
            && !publish(&service, "b", "milepost/in/incident/b", &[])
    );
    service.edit_credentials(&["user", "add", "c", "--role", "blocked"]);
    wait_until("the certificate to be blocked", || !by_certificate(&own, "c"));

    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&ca).unwrap()).unwrap();
    #[expect(deprecated, reason = "the provider that the service uses")]
    let config =
        rustls::ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    let connection =
        rustls::ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
    let stream = rustls::StreamOwned::new(
        connection,
        std::net::TcpStream::connect(service.http.strip_prefix("https://").unwrap()).unwrap(),
    );
    let (mut feed, _) = tungstenite::client(
        format!("wss://localhost/ws?after=0&token={}", service.token.as_ref().unwrap()),
        stream,
    )
    .unwrap();
    assert_eq!(
        ids(&json_lines(&[(); 2].map(|()| feed.read().unwrap().to_string()).join("\n"))),
        ["c", "a"]
    );
}

#[test]
fn text_from_an_event_adds_no_level_or_wildcard_to_a_topic() {
    let service = Service::start(&[]);
    let subscriber = Subscriber::new(service.mqtt, "milepost/out/#");
    service
        .post("/api/events", serde_json::json!({"latitude": 10, "longitude": 10, "state": "/#"}));
    assert!(subscriber.next().0.starts_with("milepost/out/prediction/xx/"));
    service.try_post("/api/events", serde_json::json!({"device": "a/+/#"}));
    assert_eq!(subscriber.next().0, "milepost/out/rejected/a____");
    assert_eq!(service.try_post("/api/events?device=a%2Fb", incident(1)).1["field"], "device");
}
