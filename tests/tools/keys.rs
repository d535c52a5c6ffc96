//! `hansel key`, and the files of earlier releases and of `ndnsec`, which `samples/` holds.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use hansel::trust::{Certificate, Credential, Key, KeyError, Search, Validator, Verdict};
use hansel::wire::{Data, DataBuilder};
use serde_json::Value;
use tempfile::TempDir;

use crate::assert_says;
use crate::common::{Outcome, hansel, run};

const KINDS: [&str; 3] = ["ecdsa", "ed25519", "rsa"];

fn sample(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tools/samples").join(file)
}

struct Folder(TempDir);

impl Folder {
    fn with_key() -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.key(&["new", "/lab", "lab.key"]).ok();
        folder
    }

    fn key(&self, args: &[&str]) -> Outcome {
        self.key_with("secret", args)
    }

    fn key_with(&self, passphrase: &str, args: &[&str]) -> Outcome {
        run(hansel(&["key"]).args(args).env("HANSEL_PASSPHRASE", passphrase).current_dir(&self.0))
    }

    fn show(&self, file: &str) -> Value {
        serde_json::from_str(&self.key(&["show", file, "--json"]).ok()).unwrap()
    }

    fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    fn read(&self, file: &str) -> Vec<u8> {
        fs::read(self.path(file)).unwrap()
    }

    fn is_private(&self, file: &str) -> bool {
        fs::metadata(self.path(file)).unwrap().permissions().mode() & 0o077 == 0
    }
}

/// Verifies `wire` under an anchor, at a time when the samples were valid.
fn assert_verifies(wire: &[u8], anchor: &Certificate, issued: &Certificate) {
    let (mut validator, then) = (Validator::new([anchor.clone()]), *issued.validity().end());
    let mut search = Search::new(issued.name().to_name());
    search.offer(&validator, &issued.data(), then).unwrap();
    validator.accept(search.next_check(&validator, then).unwrap().unwrap().run().unwrap());
    match validator.judge(&Data::parse(wire).unwrap(), then) {
        Verdict::Check(check) => check.run(wire).unwrap(),
        other => panic!("{other:?}"),
    }
}

fn sign(key: &Key) -> Vec<u8> {
    key.sign(&DataBuilder::new(key.certificate().identity(), b"sample").encode()).unwrap()
}

#[test]
fn a_private_key_is_its_owners_alone_and_nothing_overwrites_it() {
    let folder = Folder::with_key();
    let before = [folder.read("lab.key"), folder.read("lab.cert")];
    assert!(folder.is_private("lab.key"));
    let attempts: [(&[&str], &str); 5] = [
        (&["new", "/lab", "lab.key"], "a key is never overwritten"),
        (&["new", "/lab", "lab.pem"], "lab.cert exists, and is not a certificate of this key"),
        (&["new", "/lab", "new.cert"], "end it in .key"),
        (&["issue", "lab.cert", "--key", "lab.key", "-o", "lab.key"], "lab.key exists"),
        (&["export", "lab.key", "lab.key"], "a key is never overwritten"),
    ];
    for (args, expected) in attempts {
        assert_says(&folder.key(args).fails(1), &[expected]);
    }
    assert_eq!([folder.read("lab.key"), folder.read("lab.cert")], before);
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 2);

    fs::set_permissions(folder.path("lab.key"), fs::Permissions::from_mode(0o644)).unwrap();
    let said = folder.key(&["issue", "lab.cert", "--key", "lab.key"]).stderr;
    assert_says(&said, &["every user can read lab.key"]);
}

#[test]
fn a_key_vouches_for_those_under_its_name() {
    let folder = Folder::with_key();
    folder.key(&["new", "/lab/host", "host.key", "--type", "ed25519"]).ok();
    assert_says(&folder.key(&["show", "host.key"]).ok(), &["Ed25519", "Issued by    itself"]);
    let text = folder.key(&["issue", "host.cert", "--key", "lab.key", "--valid", "30d"]).ok();
    fs::write(folder.path("issued"), text).unwrap();
    let (issued, lab) = (folder.show("issued"), folder.show("lab.cert"));
    assert_eq!((&issued["issuer"], &issued["identity"]), (&lab["name"], &"/lab/host".into()));
    assert_eq!((&issued["self_signed"], &issued["valid_now"]), (&false.into(), &true.into()));
    assert!(issued["not_after"].as_str() < lab["not_after"].as_str());

    let said = folder.key(&["issue", "lab.cert", "--key", "host.key"]).fails(1);
    assert_says(&said, &["names under /lab/host, and cannot vouch for /lab"]);
    fs::copy(folder.path("lab.cert"), folder.path("host.cert")).unwrap();
    let said = folder.key(&["issue", "issued", "--key", "host.key"]).fails(1);
    assert_says(&said, &["cannot use host.cert with host.key", "for another key"]);
}

#[test]
fn a_key_survives_a_safebag() {
    let folder = Folder::with_key();
    assert_says(&folder.key_with("", &["export", "lab.key", "bag"]).fails(1), &["not empty"]);
    folder.key(&["export", "lab.key", "bag"]).ok();
    assert_eq!(folder.show("bag"), folder.show("lab.cert"));
    let import = ["import", "bag", "again.key"];
    assert_says(&folder.key_with("wrong", &import).fails(1), &["the passphrase is wrong"]);
    let mut without = hansel(&["key"]);
    without.args(import).env_remove("HANSEL_PASSPHRASE").current_dir(&folder.0);
    assert_says(&run(&mut without).fails(1), &["set HANSEL_PASSPHRASE"]);
    folder.key(&import).ok();
    assert!(folder.is_private("bag") && folder.is_private("again.key"));
    assert_eq!(folder.read("again.key"), folder.read("lab.key"));
}

#[test]
fn the_speed_of_each_kind_of_key_is_measured() {
    let text = run(&mut hansel(&["key", "speed", "--time", "1ms", "--json"])).ok();
    let rows: Vec<Value> = serde_json::from_str(&text).unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row["type"].clone())), KINDS);
    for rate in ["signed_per_second", "verified_per_second"] {
        assert!(rows.iter().all(|row| row[rate].as_f64() > Some(0.0)), "{text}");
    }
}

#[test]
fn the_key_files_of_earlier_releases_open_and_sign_as_they_did() {
    for kind in KINDS {
        let file = Credential::read(&sample(&format!("{kind}.key"))).unwrap();
        let Credential::Key(key) = &file else { panic!("{file:?}") };
        assert_eq!(sign(key), fs::read(sample(&format!("{kind}.data"))).unwrap(), "{kind}");
        assert_eq!(format!("{key:?}"), format!("Key({})", key.certificate().name()));
    }
}

#[test]
fn what_ndnsec_and_ndnserve_have_made_is_read_and_verified() {
    let anchor = Certificate::read(&sample("ndnsec-anchor.cert")).unwrap();
    for kind in ["ecdsa", "rsa"] {
        let file = Credential::read(&sample(&format!("ndnsec-{kind}.safebag"))).unwrap();
        let Credential::SafeBag(bag) = &file else { panic!("{file:?}") };
        assert_eq!(bag.open(b"other").unwrap_err(), KeyError::Passphrase);
        assert_verifies(&sign(&bag.open(b"sample").unwrap()), &anchor, bag.certificate());
        let segment = fs::read(sample(&format!("ndnserve-{kind}.data"))).unwrap();
        assert_verifies(&segment, &anchor, bag.certificate());
    }
}

#[test]
fn a_certificate_is_read_however_it_was_saved_and_a_bad_one_is_explained() {
    let text = fs::read_to_string(sample("ndnsec-anchor.cert")).unwrap();
    let decode = |bytes: &[u8]| {
        let decoded = Credential::decode(bytes, Path::new("f"));
        decoded.map(|file| file.certificate().clone()).map_err(|error| error.to_string())
    };
    let certificate = decode(text.as_bytes()).unwrap();
    let forms: [Vec<u8>; 5] = [
        certificate.wire().into(),
        text.replace('\n', "").into(),
        format!("\u{feff}# The lab\n\n{text}").replace('\n', " \r\n").into(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("Hello,\n-----BEGIN NDN CERT-----\n{text}-----END NDN CERT-----\nBye!").into(),
    ];
    forms.iter().for_each(|form| assert_eq!(decode(form).as_ref(), Ok(&certificate)));

    let key = fs::read_to_string(sample("ecdsa.key")).unwrap();
    let private = &key[..key.find("-----BEGIN NDN").unwrap()];
    let mistakes: [(Vec<u8>, &str); 7] = [
        (b"\n".into(), "f: is empty"),
        (text.replacen('\n', "\n?", 1).into(), "f:2: is not base64"),
        (text[..130].into(), "f: is cut short"),
        (b"0123abcd".into(), "f: is not an NDN certificate"),
        (fs::read(sample("ecdsa.data")).unwrap(), "its name is not IDENTITY/KEY/"),
        (private.into(), "without the certificate"),
        (format!("{private}-----BEGIN NDN CERT-----\n{text}").into(), "for another key"),
    ];
    for (bytes, expected) in mistakes {
        assert_says(&decode(&bytes).unwrap_err(), &[expected]);
    }
    let said = run(hansel(&["get", "/a", "--trust"]).arg(sample("ecdsa.key"))).fails(2);
    assert_says(&said, &["holds a private key"]);
}
