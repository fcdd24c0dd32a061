//! Starting, configuring and stopping.

use std::{collections::BTreeSet, fs, net::TcpListener, thread};

use rustix::process::Signal;
use serde_json::json;

use crate::support::*;

#[test]
fn the_demo_needs_no_set_up_and_marks_what_it_makes_up() {
    let service = Service::run(milepost(&["demo"]), tempfile::tempdir().unwrap());
    assert_eq!(
        Subscriber::new(service.mqtt, "milepost/out/prediction/#").next().1["simulated"],
        true
    );
    assert!(service.path("milepost-demo-data").exists() && !service.path("milepost-data").exists());
    let (status, page) = service.request("GET", "/", &[], b"");
    assert!(status == 200 && page.contains("Milepost"));

    assert_eq!(service.post("/api/streaming/stop", "")["simulator"]["running"], false);
    service.post("/api/events", incident("real"));
    let statistics = service.get("/api/statistics");
    assert_eq!(
        statistics["total"].as_u64().unwrap() - statistics["simulated"].as_u64().unwrap(),
        1
    );
    assert_eq!(service.get("/api/streaming/status")["sources"]["http"]["received"], 1);
    service.post("/api/streaming/start?rate=500", "");
    service.wait_for_total(service.total() + 100);
}

#[test]
fn a_signal_drains_what_was_acknowledged_and_says_offline() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut service = Service::start(&["--node", "edge-1"]);
        let status = Subscriber::new(service.mqtt, "milepost/status/+");
        assert_eq!(status.next_text(), ("milepost/status/edge-1".to_owned(), "online".to_owned()));
        let (mut feed, _deaf) = (Feed::open(&service, ""), Feed::open(&service, ""));
        let mut device = Device::connect(service.mqtt).unwrap();
        let sender = thread::spawn(move || {
            (0..100_000)
                .take_while(|id| {
                    device.publish("milepost/in/incident/rsu", incident(id).to_string()).is_ok()
                })
                .count()
        });
        service.wait_for_total(200);

        assert!(service.process.end(signal), "{}", service.log());
        let acknowledged: BTreeSet<String> =
            (0..sender.join().unwrap()).map(|id| id.to_string()).collect();
        assert_eq!(status.next_text().1, "offline");
        assert_eq!(
            BTreeSet::from_iter(ids(&feed.take(acknowledged.len())).into_iter().map(str::to_owned)),
            acknowledged
        );
        service.start_again();
        assert_eq!(service.total(), acknowledged.len());
    }
}

#[test]
fn a_taken_port_or_a_locked_folder_gets_one_clear_line() {
    let (service, dir) = (Service::start(&[]), tempfile::tempdir().unwrap());
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let (taken, free, dir) =
        (taken.local_addr().unwrap().to_string(), "127.0.0.1:0", dir.path().to_str().unwrap());
    for (http, mqtt, data_dir, says) in [
        (
            &*taken,
            free,
            dir,
            format!("cannot listen on {taken}; choose another address with --http"),
        ),
        (
            free,
            &*taken,
            dir,
            format!("cannot listen on {taken}; choose another address with --mqtt"),
        ),
        (free, free, &service.data_dir(), "is locked by another Milepost".to_owned()),
    ] {
        let error = fails(&mut milepost(&[
            "serve",
            "--http",
            http,
            "--mqtt",
            mqtt,
            "--data-dir",
            data_dir,
        ]));
        assert!(error.contains(&says) && error.lines().count() == 1, "{error}");
    }
}

#[test]
fn flags_override_variables_which_override_the_file() {
    let node = |variable: Option<&str>, flags: &[&str]| {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("m.toml"), "node = \"file\"\nrate = 7\nallow_anonymous = true\n")
            .unwrap();
        let mut command = milepost(&["serve", "--config", "m.toml"]);
        command.args(flags).envs(variable.map(|name| ("MILEPOST_NODE", name)));
        let service = Service::run(command, dir);
        assert_eq!(service.get("/api/streaming/status")["simulator"]["rate"], 7.0);
        service.get("/api/health")["node"].take()
    };
    assert_eq!(
        json!([
            node(None, &[]),
            node(Some("variable"), &[]),
            node(Some("variable"), &["--node", "flag"])
        ]),
        json!(["file", "variable", "flag"])
    );
}

#[test]
fn a_mistake_in_the_config_file_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (text, says) in [
        ("retension_age = \"1d\"", "retension_age is not a setting"),
        ("retention_size = \"1MB\"", "from 16MB"),
        ("\nhttp = 127.0.0.1", "line 2"),
    ] {
        fs::write(&file, text).unwrap();
        let error = fails(milepost(&["serve", "--config"]).arg(file.path()));
        assert!(error.contains(says), "{error}");
    }
}

#[test]
fn config_check_reads_every_example_and_the_files_that_it_names() {
    let dir = tempfile::tempdir().unwrap();
    let example = include_str!("../../edge/milepost.toml");
    let check = |text: &str| {
        fs::write(dir.path().join("a.toml"), text).unwrap();
        let mut command = milepost(&["config", "check", "a.toml"]);
        command.current_dir(&dir);
        command
    };
    assert_eq!(succeeds(&mut check(example)), "a.toml is valid\n");
    // Every commented example is read, before the first file is found to be missing.
    let uncommented = example
        .lines()
        .filter(|line| line.contains(" = ") || line.contains("[["))
        .map(|line| line.trim_start_matches("# "));
    assert!(fails(&mut check(&Vec::from_iter(uncommented).join("\n"))).contains("cannot read"));
    for (text, says) in [
        ("htp = 1", "htp is not a setting"),
        ("http = '0.0.0.0:80'", "open to the network"),
        ("model = 'gone'", "gone"),
        ("credentials = 'nobody'", "nobody"),
    ] {
        assert!(fails(&mut check(text)).contains(says), "{text}");
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1, "nothing was started");
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = succeeds(&mut milepost(&["completions", "bash"]));
    let file = tempfile::NamedTempFile::new().unwrap();
    let ask = "COMP_WORDS=(milepost serve --retention-a); COMP_CWORD=2; _milepost milepost --retention-a serve; echo $COMPREPLY";
    fs::write(&file, script + ask).unwrap();
    assert_eq!(succeeds(std::process::Command::new("bash").arg(file.path())), "--retention-age\n");
}

#[test]
fn speed_times_each_kind_of_instructions() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, incidents("", 0..10)).unwrap();
    let report = json_of(milepost(&["speed", "--json"]).arg(file.path()));
    assert!(
        report["trees"]["portable"].as_f64() > Some(0.0)
            && report["one_event"].as_f64() > Some(0.0),
        "{report}"
    );
}

#[test]
fn the_example_config_starts_a_node() {
    let service =
        Service::start(&["--config", concat!(env!("CARGO_MANIFEST_DIR"), "/edge/milepost.toml")]);
    service.post("/api/events", incident(1));
    assert!(service.path("milepost-data").exists());
}
