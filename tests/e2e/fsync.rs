//! Acknowledged means on disk. `kill -9` leaves the page cache alone, so only the system calls can
//! show this.

use std::{collections::HashMap, fs, process::Command};

use rustix::process::Signal;

use crate::support::*;

#[derive(Clone, Copy, PartialEq)]
enum Action {
    /// A write to the store's file.
    Write,
    /// An `fdatasync` of the store's file. sled also calls `fsync` twice a second. Those calls are
    /// not traced, because one could by luck stand in for a sync that the node has left out.
    Sync,
    /// A PUBACK or an HTTP 200.
    Acknowledge,
}

impl Action {
    fn of(call: &str) -> Option<Self> {
        if call.contains("events/db>") {
            Some(if call.starts_with("fdatasync(") { Self::Sync } else { Self::Write })
        } else if call.contains(r#""@\2\0\1""#) || call.contains("HTTP/1.1 200") {
            Some(Self::Acknowledge)
        } else {
            None
        }
    }
}

/// A system call, with the numbers of the lines of the trace on which it began and ended.
struct SystemCall {
    action: Action,
    began: usize,
    /// `usize::MAX` if the trace stops first.
    ended: usize,
    returned_zero: bool,
}

/// Reads the output of `strace -f -y`. When another thread makes a call during this one, strace
/// splits this one into an `<unfinished ...>` line and a `<... resumed>` line.
fn parse(trace: &str) -> Vec<SystemCall> {
    let mut calls = Vec::new();
    let mut unfinished: HashMap<&str, usize> = HashMap::new();
    for (number, line) in (1..).zip(trace.lines()) {
        let Some((thread, text)) = line.trim().split_once(' ') else { continue };
        let text = text.trim();
        let returned_zero = text.ends_with("= 0");
        if text.starts_with("<...") {
            if let Some(index) = unfinished.remove(thread) {
                calls[index] = SystemCall { ended: number, returned_zero, ..calls[index] };
            }
        } else if let Some(action) = Action::of(text) {
            let mut ended = number;
            if text.ends_with("...>") {
                unfinished.insert(thread, calls.len());
                ended = usize::MAX;
            }
            calls.push(SystemCall { action, began: number, ended, returned_zero });
        }
    }
    calls
}

/// Counts the acknowledgements in the trace of a node that gets one event at a time.
///
/// Fails unless each has a write of its own, and a successful sync that began after all earlier
/// writes had ended and that ended before the acknowledgement began.
fn count_synced_acknowledgements(trace: &str) -> Result<usize, String> {
    let calls = parse(trace);
    let all = |action| calls.iter().filter(move |call| call.action == action);
    let mut previous = 0;
    for line in all(Action::Acknowledge).map(|call| call.began) {
        let writes = all(Action::Write).filter(|write| write.began < line);
        if !writes.clone().any(|write| write.began > previous) {
            return Err(format!("line {line} acknowledges without a write"));
        }
        let written = writes.map(|write| write.ended).max().expect("there is a write");
        if !all(Action::Sync)
            .any(|sync| sync.returned_zero && written < sync.began && sync.ended < line)
        {
            return Err(format!("line {line} acknowledges without a sync after the last write"));
        }
        previous = line;
    }
    Ok(all(Action::Acknowledge).count())
}

/// A trace cannot tell whose data a write holds, so nothing but the events may write. This node has
/// no output that saves checkpoints, and too little data for retention or for sled's compaction.
/// sled's background flusher can only write a commit's data early, which the commit waits for.
#[test]
fn the_fsync_comes_between_the_last_write_and_the_acknowledgement() {
    let service = Service::start(&[]);
    service.wait_for_part("integrity", "ok");
    let messages = service.path("strace.log");
    let mut strace = Process::spawn(
        Command::new("strace")
            .args(["-f", "-y", "-e", "trace=pwrite64,pwritev,fdatasync,write,writev,sendto"])
            .args(["-p", &service.process.0.id().to_string()])
            .arg("-o")
            .arg(service.path("trace"))
            .stderr(fs::File::create(&messages).unwrap()),
    );
    wait_until("strace to attach or give up", || {
        fs::read_to_string(&messages).unwrap().contains('\n')
    });
    if !fs::read_to_string(&messages).unwrap().contains("attached") {
        return skipped("strace may not attach here");
    }
    let mut device = Device::connect(service.mqtt).unwrap();
    for id in 0..10 {
        device.publish("milepost/in/incident/rsu", incident(id).to_string()).unwrap();
        service.post("/api/events", incident(id));
    }
    strace.end(Signal::INT);

    let trace = fs::read_to_string(service.path("trace")).unwrap();
    assert_eq!(count_synced_acknowledgements(&trace), Ok(20), "{trace}");
}

const WRITE: &str = r#"11  pwrite64(7</data/events/db>, "abc", 3, 96) = 3"#;
const WRITE_BEGINS: &str = r#"12  pwrite64(7</data/events/db>, "abc", 3, 99 <unfinished ...>"#;
const WRITE_ENDS: &str = "12  <... pwrite64 resumed>) = 3";
const SYNC: &str = "13  fdatasync(8</data/events/db>) = 0";
const SYNC_BEGINS: &str = "13  fdatasync(8</data/events/db> <unfinished ...>";
const SYNC_ENDS: &str = "13  <... fdatasync resumed>)       = 0";
const SYNC_FAILS: &str = "13  fdatasync(8</data/events/db>) = -1 EIO (Input/output error)";
const OTHER_SYNC: &str = "14  fdatasync(9</data/store.json>) = 0";
const OTHER_SYNC_BEGINS: &str = "14  fdatasync(9</data/store.json> <unfinished ...>";
const OTHER_SYNC_ENDS: &str = "14  <... fdatasync resumed>) = 0";
const ACK: &str = r#"15  writev(5<socket:[1]>, [{iov_base="@\2\0\1", iov_len=4}], 1) = 4"#;
const ACK_BEGINS: &str = r#"15  write(6<socket:[2]>, "HTTP/1.1 200 OK", 15 <unfinished ...>"#;
const ACK_ENDS: &str = "15  <... write resumed>) = 15";

#[test]
fn the_trace_check_accepts_a_sync_after_the_last_write() {
    let trace = [
        [WRITE, SYNC, WRITE, SYNC, ACK].as_slice(),
        &[WRITE_BEGINS, WRITE, WRITE_ENDS, SYNC_BEGINS, OTHER_SYNC, SYNC_ENDS, ACK_BEGINS],
        &[WRITE, ACK_ENDS, SYNC, ACK],
    ];
    assert_eq!(count_synced_acknowledgements(&trace.concat().join("\n")), Ok(3));
}

#[test]
fn the_trace_check_refuses_an_acknowledgement_of_unsynced_data() {
    let traces: [&[&str]; 11] = [
        &[WRITE, SYNC, WRITE, ACK],
        &[WRITE, ACK, SYNC],
        &[WRITE, SYNC, ACK, SYNC, ACK],
        &[WRITE, SYNC_FAILS, ACK],
        &[WRITE, OTHER_SYNC, ACK],
        &[WRITE_BEGINS, SYNC, WRITE_ENDS, ACK],
        &[WRITE_BEGINS, WRITE, SYNC, ACK],
        &[SYNC_BEGINS, WRITE, SYNC_ENDS, ACK],
        &[WRITE, SYNC_BEGINS, ACK, SYNC_ENDS],
        &[WRITE, ACK_BEGINS, SYNC, ACK_ENDS],
        &[WRITE, SYNC_BEGINS, OTHER_SYNC_BEGINS, OTHER_SYNC_ENDS, ACK],
    ];
    for lines in traces {
        let trace = lines.join("\n");
        assert!(count_synced_acknowledgements(&trace).is_err(), "this has passed:\n{trace}");
    }
}
