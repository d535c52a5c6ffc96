//! Strategies: one from outside the crate, and the built-in ones where faces come and go.

#[path = "../../examples/own_strategy.rs"]
#[allow(dead_code, reason = "its `main` is the example's")]
mod example;

use hansel::Schemes;
use hansel::wire::{Frame, NackReason};

use crate::management::prefix;
use crate::rig::{Rig, command, config, data, element, framed, interest, name, number};

const NOTHING: [&str; 0] = [];

fn sticky(settings: &str) -> Rig {
    let config = config(&format!("strategy.'/' = 'Sticky/patience~50'\n{settings}"));
    Rig::with_schemes(&config, &Schemes::default().with_strategy::<example::Sticky>("sticky"))
}

#[test]
fn an_outside_strategy_has_parameters_a_timer_and_a_memory() {
    let mut rig = sticky("");
    let (consumer, silent, willing) = (rig.app(), rig.producer("/a"), rig.producer("/a"));
    rig.send(consumer, &interest("/a/1"));
    rig.wait(49);
    assert_eq!(rig.seen(silent), ["interest /a/1"]);
    assert_eq!(rig.seen(willing), NOTHING);
    rig.wait(1);
    assert_eq!(rig.seen(willing), ["interest /a/1"]);
    rig.send(willing, &data("/a/1"));

    rig.send(consumer, &interest("/a/2"));
    assert_eq!(rig.seen(willing), ["interest /a/2"]);
    rig.wait(61_000);
    rig.take(silent);
    rig.send(consumer, &interest("/a/3"));
    assert_eq!(rig.seen(silent), ["interest /a/3"], "the memory has expired");
}

#[test]
fn measurements_stay_within_their_limit() {
    let mut rig = sticky("limits.measurements = 10");
    let (consumer, producer) = (rig.app(), rig.producer("/"));
    for index in 0..25 {
        rig.send(consumer, &interest(&format!("/{index}")));
        rig.send(producer, &data(&format!("/{index}")));
    }
    assert_eq!(rig.drops("measurement_limit"), 15);
}

#[test]
fn a_config_is_told_what_is_wrong_with_its_strategy() {
    for (text, expected) in [
        ("multicats", "did you mean `multicast`?"),
        ("best-route/retx-suppression-max~soon", "retx-suppression-max cannot be"),
        ("multicast/5", "KEY~VALUE"),
    ] {
        let mistake = Schemes::default().check(&config(&format!("strategy.'/a' = '{text}'")));
        let message = mistake.unwrap_err().to_string();
        assert!(message.contains("strategy./a") && message.contains(expected), "{message}");
    }
}

#[test]
fn an_interest_waits_for_a_face_that_is_being_dialled_again() {
    let mut rig = Rig::new("");
    let (consumer, neighbor) = (rig.app(), rig.neighbor("/a", None));
    rig.send(consumer, &interest("/a/before"));
    rig.router.set_face_up(rig.now, neighbor, false);
    rig.send(consumer, &interest("/a/during"));
    rig.send(consumer, &interest("/a/before"));
    assert_eq!(rig.seen(consumer), NOTHING);
    rig.wait(1);
    rig.router.set_face_up(rig.now, neighbor, true);
    assert_eq!(rig.seen(neighbor), ["interest /a/before", "interest /a/during"]);
}

#[test]
fn an_upstream_that_has_closed_is_not_waited_for() {
    let mut rig = Rig::new("");
    let (consumer, first, second) = (rig.app(), rig.producer("/a"), rig.producer("/a"));
    rig.send(consumer, &interest("/a/1"));
    rig.send(consumer, &interest("/a/2"));
    rig.router.remove_face(rig.now, first);
    rig.send(consumer, &interest("/a/1"));
    let forwarded = Frame::parse(&rig.take(second)[0]).unwrap().payload.to_vec();
    rig.send(second, &framed(&forwarded, |headers| headers.nack = Some(NackReason::Congestion)));
    rig.router.remove_face(rig.now, second);
    rig.send(consumer, &interest("/a/2"));
    let expected = [(NackReason::Congestion, 1), (NackReason::NoRoute, 2)];
    assert_eq!(rig.seen(consumer), expected.map(|(reason, index)| format!("{reason} /a/{index}")));
}

#[test]
fn a_new_next_hop_gets_whichever_waiting_interest_may_go_there() {
    let mut rig = Rig::new("strategy.'/localhop/sync' = 'multicast'");
    let (old, application, new) = (rig.remote(), rig.app(), rig.remote());
    rig.send(old, &interest("/localhop/sync/1"));
    rig.send(application, &interest("/localhop/sync/1"));
    rig.send(old, &interest("/localhop/sync/2"));
    rig.route("/localhop/sync", new);
    assert_eq!(rig.seen(new), ["interest /localhop/sync/1"]);
}

#[test]
fn of_equal_routes_the_older_keeps_its_interests() {
    let mut rig = Rig::new("");
    let (consumer, later) = (rig.app(), rig.app());
    let earlier = rig.producer("/a");
    rig.route("/a", later);
    rig.route("/a", earlier);
    rig.send(consumer, &interest("/a/1"));
    assert_eq!(rig.seen(earlier), ["interest /a/1"]);
}

#[test]
fn the_null_face_swallows_and_fib_commands_leave_the_rib_alone() {
    let mut rig = Rig::new("");
    let (consumer, operator, producer) = (rig.app(), rig.operator(), rig.producer("/a"));
    let null = [prefix("/a/blocked"), number(105, 255)].concat();
    rig.send(operator, &command("nfd/fib/add-nexthop", &null));
    rig.send(consumer, &interest("/a/blocked/1"));
    assert_eq!((rig.seen(producer), rig.seen(consumer)), (vec![], vec![]));

    let hop = [prefix("/a"), number(105, producer.0)].concat();
    rig.send(operator, &command("nfd/fib/remove-nexthop", &hop));
    rig.send(consumer, &interest("/a/1"));
    assert_eq!(rig.seen(consumer), [format!("{} /a/1", NackReason::NoRoute)]);
    assert!(rig.status().routes.iter().any(|route| route.face == producer.0));
}

#[test]
fn an_announcement_makes_a_route_only_while_it_is_valid() {
    use hansel::wire::{DataBuilder, InterestBuilder};
    // The rig's clock starts with 1970.
    for (begins, ends, lasts_ms) in [
        ("19700101T000000", "20300101T000000", Some(60_000)),
        ("19600101T000000", "19700101T000010", Some(9000)),
        ("19700101T000000", "19700101T000000", None),
        ("20200101T000000", "20300101T000000", None),
        ("19700101T000000", "2030-01-01", None),
    ] {
        let mut rig = Rig::new("");
        let producer = rig.app();
        rig.wait(1000);
        let period = [element(254, begins.as_bytes()), element(255, ends.as_bytes())].concat();
        let content = [number(109, 60_000), element(253, &period)].concat();
        let announced = name("/a/32=PA/v=1/seg=0");
        let announcement = DataBuilder::new(announced.view(), &content).content_type(5).encode();
        let words = name("/localhost/nfd/rib/announce");
        let request = InterestBuilder::new(words.view()).parameters(&announcement).signed(1, 1);
        rig.send(producer, &request.encode());
        rig.wait(0);
        let route = rig.status().routes.into_iter().find(|route| route.face == producer.0);
        assert_eq!(route.and_then(|route| route.expires_ms), lasts_ms, "{begins} to {ends}");
    }
}
