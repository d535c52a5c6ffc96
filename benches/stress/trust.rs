//! A router with `[[trust]]`, beside the library's own rate and a router without the rule.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use hansel::trust::{Credential, Validator, Verdict};
use hansel::wire::{Data, InterestBuilder, Name, NameRef};
use rayon::prelude::*;

use crate::Missed;
use crate::common::Daemon;
use crate::load::{Consumer, Object, packet, serve_with};

const PACKETS: u64 = 50_000;
const ROUNDS: usize = 5;
/// Each of these objects has a rule, and the last is forged.
const SIGNED: Object = Object { number: 0, segments: PACKETS, size: 1000 };
const FORGED: Object = Object { number: 1, ..SIGNED };
const FREE: Object = Object { number: 2, segments: 10 * PACKETS, ..SIGNED };

fn prefix(object: Object) -> String {
    object.packets().next().unwrap().view().prefixes().nth(3).unwrap().to_string()
}

/// In packets a second.
fn rate(packets: u64, work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    packets as f64 / start.elapsed().as_secs_f64()
}

pub fn run() -> Vec<String> {
    let (mut missed, mut guarded, mut plain) =
        (Missed::default(), Daemon::plan("r"), Daemon::plan("r"));
    guarded.run(&["key", "new", "/data", "data.key"]).ok();
    let Ok(Credential::Key(key)) = Credential::read(&guarded.path("data.key")) else {
        panic!("no key")
    };
    let sign = |name: Name| {
        let mut wire = key.sign(&packet(name.view()).unwrap()).unwrap();
        wire[500] ^= u8::from(name.to_string().starts_with(&prefix(FORGED)));
        (name, wire)
    };
    let names = Vec::from_iter(SIGNED.packets().chain(FORGED.packets()));
    let signed: Arc<HashMap<_, _>> = Arc::new(names.into_par_iter().map(sign).collect());
    let rule = |object| format!("[[trust]]\nprefix = '{}'\nanchor = 'data.cert'\n", prefix(object));
    let start = |daemon: &mut Daemon, config: &str| {
        daemon.launch(config);
        for object in [SIGNED, FORGED, FREE] {
            let signed = signed.clone();
            let answer = move |name: NameRef<'_>| {
                signed.get(&name.to_name()).cloned().or_else(|| packet(name))
            };
            serve_with(daemon, &prefix(object), answer);
        }
    };
    let fetch = |daemon: &Daemon, object: Object, times: usize| {
        let mut consumer = Consumer::new(daemon);
        let all =
            || assert_eq!((consumer.fetch(vec![object; times]).unwrap(), consumer.wrong), (0, 0));
        rate(object.segments * times as u64, all)
    };

    let wires = Vec::from_iter(SIGNED.packets().map(|name| &signed[&name]));
    let validator = Validator::new([key.certificate().clone()]);
    let Verdict::Check(check) = validator.judge(&Data::parse(wires[0]).unwrap(), SystemTime::now())
    else {
        panic!("refused")
    };
    let mut rates = [(); 6].map(|()| Vec::new());
    for _ in 0..ROUNDS {
        start(&mut guarded, &(rule(SIGNED) + &rule(FORGED)));
        start(&mut plain, "");
        fetch(&plain, SIGNED, 1);
        let round = [
            rate(PACKETS, || wires.par_iter().for_each(|wire| check.run(wire).unwrap())),
            fetch(&guarded, SIGNED, 1),
            fetch(&plain, SIGNED, 10),
            fetch(&guarded, SIGNED, 10),
            fetch(&plain, FREE, 1),
            fetch(&guarded, FREE, 1),
        ];
        rates.iter_mut().zip(round).for_each(|(all, rate)| all.push(rate));
    }
    let rates = rates.map(crate::median);
    let rows = [
        ("verified", "the library on all cores", 0.7),
        ("hits", "no rules", 0.9),
        ("other prefixes", "no rules", 0.9),
    ];
    for ((what, other, least), &[theirs, own]) in rows.into_iter().zip(rates.as_chunks().0) {
        let share = own / theirs;
        missed.report(
            share >= least,
            format!("{what}: {own:.0} a second, {:.0}% of {other} ({theirs:.0})", 100.0 * share),
        );
    }

    let is_over = AtomicBool::new(false);
    let [ruled, free] = thread::scope(|scope| {
        scope.spawn(|| flood(&guarded, &is_over));
        let rates = [SIGNED, FREE].map(|object| fetch(&guarded, object, 1));
        is_over.store(true, Ordering::Relaxed);
        rates
    });
    let drops = guarded.status().drops;
    missed.report(
        drops["trust_limit"] > 0,
        format!(
            "beside a flood ({} refused, {} unchecked), all was answered: {ruled:.0} a second under another rule, {free:.0} under none",
            drops["untrusted"], drops["trust_limit"]
        ),
    );
    missed.0
}

fn flood(daemon: &Daemon, is_over: &AtomicBool) {
    let mut socket = UnixStream::connect(daemon.socket()).unwrap();
    let mut nacks = socket.try_clone().unwrap();
    thread::spawn(move || while nacks.read(&mut [0; 1 << 16]).is_ok_and(|count| count > 0) {});
    let names = Vec::from_iter(FORGED.packets());
    for (nonce, names) in (0..).zip(names.chunks(100).cycle()) {
        let interests = names.iter().map(|name| InterestBuilder::new(name.view()).nonce(nonce));
        let wires = interests.flat_map(|it| it.lifetime(Duration::from_millis(300)).encode());
        socket.write_all(&Vec::from_iter(wires)).unwrap();
        thread::sleep(Duration::from_millis(1));
        if is_over.load(Ordering::Relaxed) {
            return;
        }
    }
}
