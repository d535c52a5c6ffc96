use std::time::{Duration, SystemTime};

use base64ct::{Base64, Encoding};
use pkcs8::der::Decode;
use sha2::{Digest, Sha256};

use super::pattern::Pattern;
use super::*;
use crate::wire::tlv::{self, Put};
use crate::wire::{Component, Interest, InterestBuilder, Name};

const NOW: SystemTime = SystemTime::UNIX_EPOCH;

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn key(identity: &str) -> Key {
    let (identity, hour) = (name(identity), Duration::from_secs(3600));
    Key::generate(identity.view(), Algorithm::Ecdsa, NOW, hour, |it| it.fill(3)).unwrap()
}

#[test]
fn patterns_match_and_expand_components() {
    for (pattern, text, expansion, expected) in [
        ("^(<>*)<KEY><>{1,3}$", "/a/KEY/b/KEY/c", r"\1", Some("/a/KEY/b")),
        ("^(<>*)<KEY><>{1,3}$", "/a/KEY", r"\1", None),
        ("^<a>", "/a/b", r"\0", Some("/a/b")),
        ("^<a>", "/ab", r"\0", None),
        ("^<a>$", "/32=a", r"\0", None),
        ("<b>(<>)", "/b/1/b/2", r"\1", Some("/1")),
        ("<b>(<>)", "/a/b/1/b/2", r"\1", Some("/2")),
        ("^([^<KEY>]*)<KEY>(<>+)$", "/a/b/KEY/c/KEY", r"\2<x>\1", Some("/c/KEY/x/a/b")),
        ("^[<a><b.*>]{2}<c>?$", "/bee/a", r"\0", Some("/bee/a")),
        ("^<a|b>$", "/ab", r"\0", None),
        ("^<%C1.Router><v=[0-9]+>$", "/%C1.Router/v=7", "<ok>", Some("/ok")),
        (r"^<(.*)\.(.*)>(<>{,2})$", "/ucla.edu/x", r"\2\1\3", Some("/edu/ucla/x")),
        ("^((<a>)<b>){2,}$", "/a/b/a/b/a/b", r"\1\2", Some("/a/b/a")),
        ("^((<a>)<b>){2,}$", "/a/b", r"\1", None),
        ("^$", "/", "", Some("/")),
    ] {
        let parsed: Pattern = pattern.parse().unwrap();
        let made = parsed.expand(name(text).view(), &parsed.expansion(expansion).unwrap());
        assert_eq!(made, expected.map(name), "{pattern} on {text}");
    }
    for wrong in
        ["", "a", "<a", "(<a>", "<a>)", "[]", "<a>{2,1}", "<a>{}", "<a)|(b>", "(<>{99}){99}"]
    {
        assert!(wrong.parse::<Pattern>().is_err(), "{wrong}");
    }
    assert!("(<a>)".parse::<Pattern>().unwrap().expansion(r"\2").is_err());
}

/// Plain backtracking would not end.
#[test]
fn no_name_makes_a_pattern_slow() {
    let pattern: Pattern = "^((<>*)*<a>*)*<b>$".parse().unwrap();
    assert!(!pattern.matches(name(&"/a".repeat(120)).view()));
    assert!(pattern.matches(name(&("/a".repeat(120) + "/b")).view()));
}

#[test]
fn both_forms_of_signed_interest_are_read() {
    let (key, command) = (key("/site"), name("/localhop/nfd/rib/register/x"));
    let validator = Validator::with_policy(Policy::AnchorsOnly, [key.certificate().clone()]);
    let passes = |wire: &[u8]| {
        let signed = Signed::interest(&Interest::parse(wire).ok()?)?;
        let Verdict::Check(check) = validator.judge_claim(signed.name, &signed, NOW)? else {
            return None;
        };
        check.run_on(&signed).ok().and(signed.time)
    };
    let new = InterestBuilder::new(command.view()).parameters(b"enclosed").signed(77, 1).encode();
    assert_eq!(passes(&new), None);
    let new = key.sign_interest(&new).unwrap();

    let (mut info, mut value) = (Vec::new(), Vec::new());
    info.put_nested(22, |out| {
        out.put_number(27, 3);
        out.put_nested(28, |out| {
            out.put_element(tlv::NAME, key.certificate().key_name().as_bytes())
        });
    });
    let child = |name: Name, value: &[u8]| name.view().child(Component::generic(value));
    let signed = [&[77][..], b"nonce", &info].into_iter().fold(command, child);
    let private =
        private::PrivateKey::new(key.pkcs8().try_into().unwrap(), key.certificate().key());
    value.put_element(23, &private.unwrap().sign(signed.view().as_bytes()).unwrap());
    let old = InterestBuilder::new(child(signed, &value).view()).encode();

    for wire in [new, old] {
        assert_eq!(passes(&wire), Some(77));
        for at in 0..wire.len() {
            let mut changed = wire.clone();
            changed[at] ^= 1;
            assert_eq!(passes(&changed), None, "byte {at}");
        }
    }
}

#[test]
fn a_keychain_gives_its_default_keys() {
    let (folder, site, lost) = (tempfile::tempdir().unwrap(), key("/site"), key("/lost"));
    assert!(keychain::read(folder.path()).is_empty());
    let database = rusqlite::Connection::open(folder.path().join("pib.db")).unwrap();
    let tables =
        "CREATE TABLE keys(id, is_default); INSERT INTO keys VALUES (1, 1), (2, 1), (3, 0);
        CREATE TABLE certificates(key_id, certificate_data, is_default)";
    database.execute_batch(tables).unwrap();
    for (id, key) in (1..).zip([&site, &lost, &site]) {
        database
            .execute("INSERT INTO certificates VALUES (?, ?, 1)", (id, key.certificate().wire()))
            .unwrap();
    }
    let mut name = Vec::new();
    name.put_element(tlv::NAME, site.certificate().key_name().as_bytes());
    let file = folder.path().join(format!("ndnsec-key-file/{:x}.privkey", Sha256::digest(name)));
    std::fs::create_dir(file.parent().unwrap()).unwrap();
    let bare = pkcs8::PrivateKeyInfo::from_der(site.pkcs8()).unwrap().private_key;
    std::fs::write(file, Base64::encode_string(bare) + "\n").unwrap();
    let [first, second] = keychain::read(folder.path()).try_into().unwrap();
    assert_eq!(first, Ok(site));
    assert!(second.unwrap_err().starts_with("the key of /lost: "));
}
