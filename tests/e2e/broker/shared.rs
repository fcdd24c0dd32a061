//! Shared subscriptions: each message goes to one member.

use super::{seqs, store, wait_for_clients};
use crate::support::*;

const GROUP: &str = "$share/workers/milepost/out/prediction/#";

#[test]
fn members_take_turns_and_what_one_leaves_unacknowledged_goes_to_the_other() {
    let service = Service::start(&[]);
    let mut members = ["a", "b"].map(|id| Hello::clean(id).connect(service.mqtt).subscribed(GROUP));
    for number in 0..10 {
        store(&service, number..number + 1);
        let member = &mut members[number % 2];
        assert_eq!(member.take_seqs(1), [number as u64 + 1]);
        member.ping();
    }

    let [mut staying, mut leaving] = members;
    store(&service, 10..210);
    leaving.next_message();
    drop(leaving);
    let mut taken = staying.take_seqs(200);
    taken.sort_unstable();
    assert_eq!(taken, seqs(10..210));
    staying.ping();
}

#[test]
fn a_group_of_kept_sessions_survives_kill_9() {
    let mut service = Service::start(&[]);
    for id in ["a", "b"] {
        drop(Hello::kept(id).connect(service.mqtt).subscribed(GROUP));
    }
    wait_for_clients(&service, 0);
    store(&service, 0..300);
    service.kill();
    service.start_again();
    assert_eq!(Hello::kept("b").connect(service.mqtt).take_seqs(300), seqs(0..300));
}

#[test]
fn the_clients_own_messages_are_shared_too() {
    let service = Service::start(&[]);
    let member = |id| Hello::clean(id).connect(service.mqtt).subscribed("$share/workers/jobs/+");
    let mut members = ["a", "b"].map(member);
    let mut sender = Hello::clean("sender").connect(service.mqtt);
    for number in 0..10 {
        sender.publish("jobs/1", number);
        assert_eq!(members[number % 2].take_message().payload, number.to_string());
    }
    members.iter_mut().for_each(Client::ping);
}
