//! Commands that go by keys: from neighbours, from certified operators, and from the router itself.

use std::fs;
use std::time::{Duration, SystemTime};

use hansel::trust::{Algorithm, Credential, Key};
use hansel::wire::{Component, DataBuilder, Interest, InterestBuilder, Packet};
use hansel::{Config, FaceId, Schemes};

use crate::management::prefix;
use crate::rig::{Rig, data, element, interest, interest_with, name, number, packet, status_code};

const HOUR: Duration = Duration::from_secs(3600);
const REGISTER: &str = "/localhop/nfd/rib/register";
const FACE: u64 = 105;
const ORIGIN: u64 = 111;
/// Any certified key may register anything, as on the NDN testbed.
const RULES: &str = "[rib.remote]\nanchor = 'ndn.cert'\nrule = [
    { for = 'interest', filter.regex = '^<localhop><nfd><rib><>{1,4}$', checker.key_locator.regex = '<KEY>' },
    { for = 'data', filter = { name = '/', relation = 'is-prefix-of' }, checker.hierarchical = true }]\n";

fn key(identity: &str, issuer: Option<&Key>) -> Key {
    let (now, seed) = (SystemTime::UNIX_EPOCH, identity.len() as u8);
    let key = Key::generate(name(identity).view(), Algorithm::Ecdsa, now, HOUR, |it| it.fill(seed))
        .unwrap();
    let issued = issuer.unwrap_or(&key).issue(key.certificate(), now, HOUR).unwrap();
    key.with_certificate(issued).unwrap()
}

/// These settings, beside the files of the anchor `/ndn` and of `/ndn/site`.
fn config(settings: &str) -> Config {
    let (folder, root) = (tempfile::tempdir().unwrap(), key("/ndn", None));
    let write = |file, text: String| fs::write(folder.path().join(file), text).unwrap();
    write("ndn.cert", Credential::Certificate(root.certificate().clone()).encode());
    write("site.key", Credential::Key(key("/ndn/site", Some(&root))).encode());
    write("hansel.toml", settings.into());
    Schemes::default().load_config(Some(&folder.path().join("hansel.toml")), &[]).unwrap()
}

fn command(rig: &mut Rig, words: &str, parameters: &[Vec<u8>], key: Option<&Key>) -> Vec<u8> {
    rig.wait(1);
    let name = name(words).view().child(Component::generic(&element(104, &parameters.concat())));
    let wire = InterestBuilder::new(name.view()).signed(rig.now.as_micros() / 1000, 1).encode();
    key.map_or(wire.clone(), |key| key.sign_interest(&wire).unwrap())
}

/// Sends a command, serves these keys' certificates, and returns the reply's code.
fn submit(rig: &mut Rig, face: FaceId, command: &[u8], keys: &[&Key]) -> u16 {
    rig.send(face, command);
    reply(rig, face, keys)
}

fn reply(rig: &mut Rig, face: FaceId, keys: &[&Key]) -> u16 {
    for _ in 0..100 {
        rig.wait(50);
        for frame in rig.take(face) {
            match packet(&frame) {
                Packet::Data(data) => return status_code(data.content),
                Packet::Nack(..) => return 0,
                Packet::Interest(asked) => {
                    let wanted = keys.iter().find(|it| asked.matches(&it.certificate().data()));
                    wanted.into_iter().for_each(|key| rig.send(face, key.certificate().wire()));
                }
            }
        }
    }
    panic!("no reply came");
}

fn register(rig: &mut Rig, face: FaceId, text: &str, keys: &[&Key]) -> u16 {
    let wire = command(rig, REGISTER, &[prefix(text)], keys.first().copied());
    submit(rig, face, &wire, keys)
}

fn routes(rig: &Rig) -> Vec<String> {
    rig.status().routes.iter().map(|route| format!("{} {}", route.prefix, route.origin)).collect()
}

#[test]
fn a_neighbour_registers_only_with_a_chain_that_the_rules_allow() {
    let (mut rig, root) = (Rig::of(&config("management.open = true")), key("/ndn", None));
    let (face, site) = (rig.remote(), key("/ndn/site", Some(&root)));
    assert_eq!(register(&mut rig, face, "/a", &[&site]), 0, "closed unless configured");
    rig.router.reconfigure(rig.now, &config(RULES), &Schemes::default()).unwrap();

    let (user, outsider) = (key("/ndn/site/user", Some(&site)), key("/ndn/elsewhere", Some(&site)));
    for keys in [
        &[][..],
        &[&key("/ndn/own", None)],
        &[&outsider, &site],
        &[&key("/ndn/unserved/x", Some(&key("/ndn/unserved", Some(&root))))],
    ] {
        assert_eq!(register(&mut rig, face, "/b", keys), 403, "{keys:?}");
    }
    assert_eq!(register(&mut rig, face, "/a", &[&user, &site]), 200);
    assert_eq!((routes(&rig), rig.drops("unauthorized")), (vec!["/a app".into()], 4));
    assert_eq!(rig.router.stored().count(), 0, "a false certificate would keep the true one out");
    let app = rig.app();
    rig.send(app, &interest("/a/1"));
    assert_eq!(rig.seen(face), ["interest /a/1"]);
    rig.send(face, &interest_with("/localhop/nfd/rib/list", |it| it.can_be_prefix(true)));
    assert!(rig.seen(face)[0].starts_with("data /localhop/nfd/rib/list/v="));
    let other = command(&mut rig, "/localhop/nfd/cs/config", &[number(131, 1)], Some(&user));
    assert_eq!(submit(&mut rig, face, &other, &[]), 0);
}

#[test]
fn without_rules_a_key_registers_under_its_identity() {
    let mut rig = Rig::of(&config("rib.remote.anchor = 'ndn.cert'"));
    let (face, site) = (rig.remote(), key("/ndn/site", Some(&key("/ndn", None))));
    let codes = ["/ndn/site/a", "/ndn/other", "/"].map(|it| register(&mut rig, face, it, &[&site]));
    assert_eq!(codes, [200, 403, 403]);
}

#[test]
fn a_neighbour_speaks_for_its_own_face_and_within_its_limit() {
    let mut rig = Rig::of(&config(
        "rib.remote.any = true\nmanagement.open = true\nlimits.routes_per_client = 1",
    ));
    let (face, other) = (rig.remote(), rig.producer("/p"));
    for (words, parameters) in [
        (REGISTER, vec![prefix("/a"), number(FACE, other.0)]),
        ("/localhop/nfd/rib/unregister", vec![prefix("/p"), number(FACE, other.0)]),
        (REGISTER, vec![prefix("/localhost/nlsr")]),
        (REGISTER, vec![prefix("/a"), number(ORIGIN, 192)]),
    ] {
        let wire = command(&mut rig, words, &parameters, None);
        assert_eq!(submit(&mut rig, face, &wire, &[]), 403, "{parameters:?}");
    }
    assert_eq!(["/a", "/b"].map(|it| register(&mut rig, face, it, &[])), [200, 507]);
    assert_eq!(routes(&rig), ["/a app", "/p app"]);
}

#[test]
fn a_replayed_command_does_nothing() {
    let root = key("/ndn", None);
    for (settings, key) in [(RULES, Some(&root)), ("rib.remote.any = true", None)] {
        let mut rig = Rig::of(&config(settings));
        let (face, thief) = (rig.remote(), rig.remote());
        let first = command(&mut rig, REGISTER, &[prefix("/a")], key);
        let second = command(&mut rig, "/localhop/nfd/rib/unregister", &[prefix("/a")], key);
        assert_eq!([&first, &second].map(|it| submit(&mut rig, face, it, &[])), [200; 2]);
        let changed = config(&format!("rib.announcements.any = true\n{settings}"));
        rig.router.reconfigure(rig.now, &changed, &Schemes::default()).unwrap();
        for pause in [0, 119, 2, 600] {
            rig.leap(Duration::from_secs(pause));
            assert_eq!([face, thief].map(|it| submit(&mut rig, it, &first, &[])), [403; 2]);
        }
        assert_eq!((routes(&rig), rig.drops("replay")), (vec![], 8));
        assert!(!rig.status().gauges.contains_key("command_signers"));
    }
}

#[test]
fn a_command_that_waits_through_a_reload_is_judged_by_the_new_rules() {
    let root = key("/ndn", None);
    let site = key("/ndn/site", Some(&root));
    for (signer, prefixes, code) in
        [(&root, "/ndn/a", 200), (&root, "/a", 403), (&site, "/ndn/site", 200)]
    {
        let mut rig = Rig::of(&config(RULES));
        let (face, wire) =
            (rig.remote(), command(&mut rig, REGISTER, &[prefix(prefixes)], Some(signer)));
        rig.send(face, &wire);
        let stricter = config("rib.remote.anchor = 'ndn.cert'");
        rig.router.reconfigure(rig.now, &stricter, &Schemes::default()).unwrap();
        assert_eq!(reply(&mut rig, face, &[signer]), code, "{prefixes}");
    }
}

#[test]
fn a_key_name_makes_the_router_ask_no_local_program() {
    let mut rig = Rig::of(&config(RULES));
    let (face, nlsr) = (rig.remote(), rig.producer("/localhost/nlsr"));
    assert_eq!(
        register(&mut rig, face, "/a", &[&key("/localhost/nlsr/rib/register/x", None)]),
        403
    );
    assert_eq!(rig.seen(nlsr), [""; 0]);
}

#[test]
fn floods_of_commands_are_bounded_and_spare_other_faces() {
    let (mut rig, root) = (Rig::of(&config(RULES)), key("/ndn", None));
    let (flooder, face) = (rig.remote(), rig.remote());
    let unknown = command(&mut rig, REGISTER, &[prefix("/a")], Some(&key("/ndn/nobody", None)));
    (0..600).for_each(|_| rig.send(flooder, &unknown));
    assert_eq!(rig.drops("trust_limit"), 600 - 512);
    assert_eq!(register(&mut rig, face, "/b", &[&key("/ndn/site", Some(&root))]), 200);

    let mut rig = Rig::of(&config("rib.remote.any = true"));
    let (face, name) = (
        rig.remote(),
        name(REGISTER).view().child(Component::generic(&element(104, &prefix("/a")))),
    );
    for nonce in 0..16_390 {
        rig.send(face, &InterestBuilder::new(name.view()).signed(0, nonce).encode());
        rig.take(face);
    }
    assert_eq!((rig.status().gauges["command_signers"], rig.drops("signer_limit")), (16_384, 6));
    rig.leap(Duration::from_secs(121));
    assert_eq!(register(&mut rig, face, "/b", &[]), 200);
}

#[test]
fn neighbours_that_list_the_routes_do_not_end_an_operators_listing() {
    let mut rig = Rig::of(&config("rib.remote.any = true"));
    let list =
        |scope| interest_with(&format!("/{scope}/nfd/rib/list"), |it| it.can_be_prefix(true));
    let operator = rig.operator();
    rig.send(operator, &list("localhost"));
    let first = rig.seen(operator);
    for _ in 0..200 {
        let face = rig.remote();
        rig.send(face, &list("localhop"));
    }
    rig.send(operator, &interest(first[0].strip_prefix("data ").unwrap()));
    assert_eq!(rig.seen(operator), first);
}

#[test]
fn an_announcement_needs_its_own_signature() {
    let site = key("/ndn/site", Some(&key("/ndn", None)));
    let announce = |rig: &mut Rig, face, text: &str, key: Option<&Key>| {
        let (object, content) = (name(&format!("{text}/32=PA/v=1/seg=0")), number(109, 60_000));
        let wire = DataBuilder::new(object.view(), &content).content_type(5).encode();
        let wire = key.map_or(wire.clone(), |key| key.sign(&wire).unwrap());
        let (verb, time) = (name("/localhop/nfd/rib/announce"), rig.now.as_micros() / 1000);
        let command = InterestBuilder::new(verb.view()).parameters(&wire).signed(time, 1).encode();
        submit(rig, face, &command, &[&site])
    };
    let mut rig = Rig::of(&config("rib.remote.any = true"));
    let face = rig.remote();
    assert_eq!(announce(&mut rig, face, "/ndn/site", Some(&site)), 403);
    let open = config("rib.remote.any = true\nrib.announcements.anchor = 'ndn.cert'");
    rig.router.reconfigure(rig.now, &open, &Schemes::default()).unwrap();
    let tries = [("/ndn/site/a", None), ("/ndn/b", Some(&site)), ("/ndn/site/c", Some(&site))];
    assert_eq!(tries.map(|(text, key)| announce(&mut rig, face, text, key)), [403, 403, 200]);
    assert_eq!(routes(&rig), ["/ndn/site/c prefixann"]);
    rig.wait(60_000);
    assert_eq!(routes(&rig), [""; 0]);
}

#[test]
fn with_grants_a_module_goes_by_the_key_and_not_by_the_connection() {
    let grants = "management.authorize = [{ certificate = 'ndn.cert', privileges = ['cs'] },
        { certificate = 'any', privileges = ['fib'] }]";
    let (mut rig, root) = (Rig::of(&config(grants)), key("/ndn", None));
    let (app, operator, child) = (rig.app(), rig.operator(), key("/ndn/site", Some(&root)));
    let (capacity, hop) = ([number(131, 5)], [prefix("/a"), number(FACE, operator.0)]);
    for (face, words, parameters, key, code) in [
        (app, "cs/config", &capacity[..], Some(&root), 200),
        (app, "cs/config", &capacity, Some(&child), 403),
        (operator, "cs/config", &capacity, None, 403),
        (app, "faces/destroy", &hop[1..], Some(&root), 403),
        (app, "fib/add-nexthop", &hop, None, 200),
        (app, "rib/register", &hop, Some(&root), 403),
        (operator, "rib/register", &hop, None, 200),
    ] {
        let wire = command(&mut rig, &format!("/localhost/nfd/{words}"), parameters, key);
        assert_eq!(submit(&mut rig, face, &wire, &[&child]), code, "{words} {key:?}");
    }
}

/// The verbs of the commands on a face, which are answered with this code.
fn answer(rig: &mut Rig, face: FaceId, code: u64) -> Vec<String> {
    let mut verbs = Vec::new();
    for frame in rig.take(face) {
        let Packet::Interest(Interest { name, .. }) = packet(&frame) else { continue };
        rig.send(face, &DataBuilder::new(name, &element(101, &number(102, code))).encode());
        verbs.push(name.components().nth(3).unwrap().to_string());
    }
    rig.wait(0);
    verbs
}

#[test]
fn nlsr_hears_of_every_client_route_whenever_it_starts() {
    let mut rig = Rig::of(&config("rib.readvertise_nlsr = true\nlimits.routes_per_client = 2000"));
    let client = rig.app();
    rig.route("/private", client);
    for index in 0..1100 {
        let parameters = [prefix(&format!("/guest/{index}")), number(ORIGIN, 65)];
        let wire = command(&mut rig, "/localhost/nfd/rib/register", &parameters, None);
        rig.send(client, &wire);
    }
    let all = |rig: &mut Rig, face| {
        std::iter::from_fn(|| Some(answer(rig, face, 200)).filter(|it| !it.is_empty()))
            .flatten()
            .collect::<Vec<_>>()
    };
    let earlier = rig.producer("/localhost/nlsr");
    assert_eq!(all(&mut rig, earlier), ["register"; 1100]);
    rig.router.remove_face(rig.now, earlier);
    let nlsr = rig.producer("/localhost/nlsr");
    assert_eq!(answer(&mut rig, nlsr, 500).len(), 16);
    assert_eq!(all(&mut rig, nlsr).len(), 1100 - 16);
    rig.wait(2000);
    assert_eq!(all(&mut rig, nlsr), ["register"; 16], "those that failed");
    rig.router.remove_face(rig.now, client);
    rig.wait(0);
    assert_eq!(all(&mut rig, nlsr), ["unregister"; 1100]);
    assert_eq!(rig.status().gauges["readvertised"], 0);
}

#[test]
fn a_host_keeps_its_identity_registered_at_a_hub() {
    let mut host = Rig::of(&config("rib.propagate = { key = 'site.key', refresh = '5s' }"));
    let mut hub = Rig::of(&config("rib.remote.anchor = 'ndn.cert'"));
    let (up, mut down) = (host.neighbor("/localhop/nfd", None), hub.remote());
    let (app, site) = (host.producer("/ndn/site/app"), key("/ndn/site", Some(&key("/ndn", None))));
    host.producer("/ndn/other");
    let run = |host: &mut Rig, hub: &mut Rig, down, millis: u64| {
        for _ in 0..millis / 10 {
            host.take(up).iter().for_each(|frame| hub.send(down, frame));
            for frame in hub.take(down) {
                match packet(&frame) {
                    Packet::Interest(it) if it.can_be_prefix => {
                        hub.send(down, site.certificate().wire())
                    }
                    _ => host.send(up, &frame),
                }
            }
            host.wait(10);
            hub.wait(10);
        }
    };
    run(&mut host, &mut hub, down, 100);
    assert_eq!(routes(&hub), ["/ndn/site client"]);
    let consumer = hub.app();
    hub.send(consumer, &interest("/ndn/site/app/1"));
    run(&mut host, &mut hub, down, 10);
    host.send(app, &data("/ndn/site/app/1"));
    run(&mut host, &mut hub, down, 10);
    assert_eq!(hub.seen(consumer), ["data /ndn/site/app/1"]);

    hub.router.remove_face(hub.now, down);
    down = hub.remote();
    run(&mut host, &mut hub, down, 5000);
    assert_eq!(routes(&hub), ["/ndn/site client"]);
    host.router.remove_face(host.now, app);
    run(&mut host, &mut hub, down, 100);
    assert_eq!((routes(&hub), host.status().gauges["readvertised"]), (vec![], 0));
}

#[test]
fn self_learning_keeps_a_route_for_ten_minutes_if_announcements_are_taken() {
    let strategy = "strategy.'/' = 'self-learning'\n";
    for (settings, expected) in
        [("", 0), ("rib.announcements.anchor = 'ndn.cert'", 0), ("rib.announcements.any = true", 1)]
    {
        let (mut near, mut far) =
            (Rig::of(&config(&format!("{strategy}{settings}"))), Rig::of(&config(strategy)));
        let (consumer, up, down, producer) =
            (near.app(), near.remote(), far.remote(), far.producer("/ndn/a"));
        near.send(consumer, &interest("/ndn/a/1"));
        near.take(up).iter().for_each(|frame| far.send(down, frame));
        far.send(producer, &data("/ndn/a/1"));
        far.take(down).iter().for_each(|frame| near.send(up, frame));
        assert_eq!(near.seen(consumer), ["data /ndn/a/1"]);
        near.wait(599_000);
        assert_eq!(routes(&near), vec!["/ndn/a prefixann"; expected]);
        assert_eq!(near.drops("unauthorized"), 1 - expected as u64);
        near.wait(1000);
        assert_eq!(routes(&near), [""; 0]);
    }
}
