use std::time::{Duration, UNIX_EPOCH};

use super::checks::{Checks, Job};
use super::plea::Court;
use crate::face::FaceId;
use crate::testing::name;
use crate::trust::{Algorithm, Key, Search, Validator};

fn job() -> impl Fn() -> Job {
    let (now, day) = (UNIX_EPOCH + Duration::from_secs(1 << 30), Duration::from_secs(86_400));
    let key = |byte| {
        Key::generate(name("/a").view(), Algorithm::Ed25519, now, day, |it: &mut [u8]| {
            it.fill(byte)
        })
        .unwrap()
    };
    let certificate = key(1).issue(key(2).certificate(), now, day).unwrap();
    let (validator, mut search) =
        (Validator::new([key(1).certificate().clone()]), Search::new(certificate.name().to_name()));
    search.offer(&validator, &certificate.data(), now).unwrap();
    let check = search.next_check(&validator, now).unwrap().unwrap();
    move || Job::Certificate(check.clone())
}

#[test]
fn a_flood_neither_keeps_out_nor_holds_up_another_line() {
    let (mut checks, job) = (Checks::default(), job());
    let taken = (0..5000).filter(|_| checks.add((FaceId(300), Court::Rule(0)), job())).count();
    assert_eq!(taken, 4096);
    (0..3).for_each(|_| _ = checks.add((FaceId(300), Court::Rule(1)), job()));

    let [first, second] = [(); 2].map(|()| checks.next_batch(2).unwrap().run());
    assert!(checks.next_batch(2).is_none());
    checks.take_back(second);
    assert!(checks.next_checked().is_none(), "they come back in order");
    checks.take_back(first);
    let done = std::iter::from_fn(|| checks.next_checked()).map(|it| (it.court, it.outcomes.len()));
    assert_eq!(Vec::from_iter(done), [(Court::Rule(0), 16), (Court::Rule(1), 3)]);
}
