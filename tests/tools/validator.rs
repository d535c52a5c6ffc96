//! The rules of trust, on the validator alone and at any wall time.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use hansel::client::random_bytes;
use hansel::trust::{
    Algorithm, Certificate, CertificateCheck, Key, Refusal, Search, Validator, Verdict,
};
use hansel::wire::{Data, DataBuilder, Name};

const DAY: Duration = Duration::from_secs(86_400);
const ALGORITHMS: [Algorithm; 3] = [Algorithm::Ecdsa, Algorithm::Ed25519, Algorithm::Rsa];

fn day(number: u32) -> SystemTime {
    SystemTime::UNIX_EPOCH + (20_000 + number) * DAY
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// Valid from day 1 to day 101.
fn key_of(identity: &str, algorithm: Algorithm) -> Key {
    Key::generate(name(identity).view(), algorithm, day(1), 100 * DAY, random_bytes).unwrap()
}

fn key(identity: &str) -> Key {
    key_of(identity, Algorithm::Ecdsa)
}

/// The same key, with a certificate from `issuer` for ten days.
fn issued_on(first: u32, issuer: &Key, subject: &Key) -> Key {
    let certificate = issuer.issue(subject.certificate(), day(first), 10 * DAY).unwrap();
    subject.with_certificate(certificate).unwrap()
}

fn below(issuer: &Key, identity: &str) -> Key {
    issued_on(1, issuer, &key(identity))
}

fn unsigned(uri: &str) -> Vec<u8> {
    DataBuilder::new(name(uri).view(), b"content").last_segment(3).encode()
}

fn signed(key: &Key, uri: &str) -> Vec<u8> {
    key.sign(&unsigned(uri)).unwrap()
}

fn trusting(anchor: &Key) -> Validator {
    Validator::new([anchor.certificate().clone()])
}

fn key_name(key: &Key) -> Name {
    key.certificate().key_name().to_name()
}

fn refused(key: &Key, reason: Refusal) -> Refusal {
    Refusal::Certificate(key.certificate().name().to_name(), Box::new(reason))
}

/// Verifies a packet in a network that answers with these certificates, in their order.
fn verify_among(
    validator: &mut Validator,
    wire: &[u8],
    network: &[Certificate],
    now: SystemTime,
) -> Result<(), Refusal> {
    let data = Data::parse(wire).unwrap();
    let mut search = match validator.judge(&data, now) {
        Verdict::Refused(refusal) => return Err(refusal),
        Verdict::Check(check) => return check.run(wire),
        Verdict::Needs(goal) => Search::new(goal),
    };
    let mut refusal = None;
    for certificate in network.iter().cycle().take(2 * network.len()) {
        refusal = search.offer(validator, &certificate.data(), now).err().or(refusal);
        while let Some(check) = search.next_check(validator, now) {
            match check.and_then(CertificateCheck::run) {
                Ok(accepted) => validator.accept(accepted),
                Err(reason) => refusal = Some(reason),
            }
        }
        if validator.knows(search.goal(), now) {
            return verify_among(validator, wire, &[], now);
        }
    }
    Err(refusal.unwrap_or_else(|| Refusal::NoCertificate(search.missing().to_name())))
}

fn certificates(keys: &[&Key]) -> Vec<Certificate> {
    keys.iter().map(|key| key.certificate().clone()).collect()
}

fn verify(anchor: &Key, wire: &[u8], network: &[&Key]) -> Result<(), Refusal> {
    verify_among(&mut trusting(anchor), wire, &certificates(network), day(2))
}

#[test]
fn each_algorithm_signs_the_same_bytes_again_and_no_changed_byte_passes() {
    for algorithm in ALGORITHMS {
        let key = key_of("/lab", algorithm);
        let wire = signed(&key, "/lab/a");
        assert_eq!(verify(&key, &wire, &[]), Ok(()));
        assert_eq!(key.sign(&wire).unwrap(), wire);
        for at in 0..wire.len() {
            let mut changed = wire.clone();
            changed[at] ^= 1;
            let is_refused = Data::parse(&changed).is_err() || verify(&key, &changed, &[]).is_err();
            assert!(is_refused, "{algorithm}, byte {at}");
        }
    }
}

/// Two signatures with one nonce would give the private key away.
#[test]
fn ecdsa_has_another_nonce_for_each_packet_and_each_key() {
    let mut seen = BTreeSet::new();
    for key in [key("/lab"), key("/lab")] {
        for segment in 0..100 {
            let wire = signed(&key, &format!("/lab/a/seg={segment}"));
            let signature = Data::parse(&wire).unwrap().signature;
            let r = &signature[4..][..signature[3].into()];
            assert!(seen.insert(r.to_vec()));
        }
    }
}

#[test]
fn a_digest_alone_and_another_key_are_refused() {
    let (lab, other, far) = (key("/lab"), key("/lab"), key("/far"));
    assert_eq!(verify(&lab, &unsigned("/lab/a"), &[]), Err(Refusal::Unsigned));
    let wire = signed(&other, "/lab/a");
    assert_eq!(verify(&lab, &wire, &[&other]), Err(Refusal::NoAnchor(key_name(&other))));
    let absent = other.certificate().name().to_name();
    assert_eq!(verify(&lab, &wire, &[]), Err(Refusal::NoCertificate(absent)));
    assert_eq!(verify(&lab, &signed(&far, "/far/a"), &[]), Err(Refusal::NoAnchor(key_name(&far))));
}

#[test]
fn a_key_signs_and_issues_only_inside_its_namespace() {
    let lab = key("/lab");
    let alice = below(&lab, "/lab/alice");
    let outside = || Refusal::OutsideNamespace(key_name(&alice));
    assert_eq!(verify(&lab, &signed(&alice, "/lab/alice/a"), &[&alice]), Ok(()));
    assert_eq!(verify(&lab, &signed(&alice, "/lab/alice2/a"), &[&alice]), Err(outside()));
    let bob = below(&alice, "/lab/bob");
    let wire = signed(&bob, "/lab/bob/a");
    assert_eq!(verify(&lab, &wire, &[&bob, &alice]), Err(refused(&bob, outside())));

    // Its identity is a prefix of the certificate's name, but not of the identity in that.
    let narrow = below(&lab, "/lab/KEY");
    let wide = below(&narrow, "/lab");
    let expected = refused(&wide, Refusal::OutsideNamespace(key_name(&narrow)));
    assert_eq!(verify(&lab, &signed(&wide, "/lab/a"), &[&wide, &narrow]), Err(expected));
}

#[test]
fn each_anchor_holds_for_its_own_prefix() {
    let (lab, far) = (key("/lab"), key("/far"));
    let mut both = Validator::new(certificates(&[&lab, &far]));
    let mut verify = |key, uri| verify_among(&mut both, &signed(key, uri), &[], day(2));
    assert_eq!((verify(&lab, "/lab/a"), verify(&far, "/far/a")), (Ok(()), Ok(())));
    assert_eq!(verify(&far, "/lab/a"), Err(Refusal::OutsideNamespace(key_name(&far))));
}

#[test]
fn every_certificate_must_be_valid_now_and_may_be_renewed() {
    let lab = key("/lab");
    let site = below(&lab, "/lab/site");
    let host = issued_on(8, &site, &key("/lab/site/host"));
    let (wire, mut validator) = (signed(&host, "/lab/site/host/a"), trusting(&lab));
    let mut verify = |network: &[&Key], on| {
        let verdict = verify_among(&mut validator, &wire, &certificates(network), day(on));
        verdict.map_err(|refusal| refusal.to_string())
    };
    let text = |key, reason| Err(refused(key, reason).to_string());
    let early = Refusal::NotYetValid("2024-10-11T23:00:00Z".into());
    assert_eq!(verify(&[&host, &site], 7), text(&host, early));
    assert_eq!(verify(&[&host, &site], 9), Ok(()));
    assert_eq!(verify(&[], 11), Ok(()));
    let expired = Refusal::Expired("2024-10-15T00:00:00Z".into());
    assert_eq!(verify(&[&host, &site], 12), text(&site, expired));
    assert_eq!(verify(&[&host, &issued_on(12, &lab, &site)], 12), Ok(()));

    let expired = refused(&lab, Refusal::Expired("2025-01-13T00:00:00Z".into()));
    assert_eq!(verify_among(&mut validator, &signed(&lab, "/lab/a"), &[], day(102)), Err(expired));
}

#[test]
fn a_chain_that_loops_is_refused() {
    let (lab, one, two) = (key("/lab"), key("/lab/a"), key("/lab/a"));
    let (one, two) = (issued_on(1, &two, &one), issued_on(1, &one, &two));
    let wire = signed(&one, "/lab/a/b");
    assert_eq!(verify(&lab, &wire, &[&one, &two]), Err(Refusal::Loop(key_name(&one))));
}

#[test]
fn a_chain_that_is_too_long_is_refused_also_where_most_of_it_is_known() {
    let (lab, most) = (key("/lab"), Validator::LONGEST_CHAIN);
    let mut keys = vec![below(&lab, "/lab")];
    (0..most).for_each(|_| keys.insert(0, below(&keys[0], "/lab")));
    let (network, mut validator) = (certificates(&Vec::from_iter(&keys)), trusting(&lab));
    let mut verify = |key| verify_among(&mut validator, &signed(key, "/lab/a"), &network, day(2));
    assert_eq!(verify(&keys[0]), Err(Refusal::TooLong(most)));
    assert_eq!(verify(&keys[1]), Ok(()));
    assert_eq!(verify(&keys[0]), Err(refused(&keys[0], Refusal::TooLong(most))));
}

#[test]
fn false_certificates_that_come_first_do_not_stand_in_the_way() {
    let lab = key("/lab");
    let site = below(&lab, "/lab/a");
    let host = below(&site, "/lab/a");
    let mut forged = host.certificate().wire().to_vec();
    *forged.last_mut().unwrap() ^= 1;
    let mut network = vec![Certificate::parse(&forged).unwrap()];
    // They lead nowhere, and round in a circle.
    let (strays, circle) = ([(); 100].map(|()| key("/lab")), issued_on(1, &host, &site));
    network.extend(strays.iter().map(|stray| issued_on(1, stray, &host).certificate().clone()));
    network.push(circle.certificate().clone());
    let (wire, mut validator) = (signed(&host, "/lab/a/b"), trusting(&lab));
    assert!(verify_among(&mut validator, &wire, &network, day(2)).is_err());

    network.extend(certificates(&[&host, &circle, &site]));
    assert_eq!(verify_among(&mut validator, &wire, &network, day(2)), Ok(()));
    let Verdict::Check(check) = validator.judge(&Data::parse(&wire).unwrap(), day(2)) else {
        panic!("the chain is forgotten");
    };
    assert_eq!(Vec::from_iter(check.chain().cloned()), certificates(&[&host, &site, &lab]));
    assert_eq!(std::thread::spawn(move || check.run(&wire)).join().unwrap(), Ok(()));
}

#[test]
fn what_one_validator_has_proved_counts_for_none_with_another_anchor() {
    let (lab, other) = (key("/lab"), key("/lab"));
    let host = below(&other, "/lab/host");
    let mut search = Search::new(key_name(&host));
    search.offer(&trusting(&other), &host.certificate().data(), day(2)).unwrap();
    let accepted = search.next_check(&trusting(&other), day(2)).unwrap().unwrap().run().unwrap();
    for (anchor, expected) in [(&other, true), (&lab, false)] {
        let mut validator = trusting(anchor);
        validator.accept(accepted.clone());
        assert_eq!(validator.knows(search.goal(), day(2)), expected);
    }
}

#[test]
fn only_so_many_keys_are_remembered() {
    let lab = key("/lab");
    let (keys, mut validator) = ([(); 1025].map(|()| below(&lab, "/lab")), trusting(&lab));
    for key in &keys {
        verify_among(&mut validator, &signed(key, "/lab/a"), &certificates(&[key]), day(2))
            .unwrap();
    }
    let known = keys.map(|key| validator.knows(key.certificate().name(), day(2)));
    assert!(!known[0] && !known[1..].contains(&false));
}
