//! nfd.conf, and the trust rules that it brings.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use hansel::trust::{Algorithm, Credential, Key};
use hansel::wire::{Component, InterestBuilder, Packet};
use hansel::{Config, Schemes};

use super::dice::Dice;
use crate::rig::{Rig, element, name, packet, status_code};

/// The bytes as a file. What is accepted must also run.
pub fn nfd_conf(bytes: &[u8]) {
    let (folder, text) =
        (tempfile::tempdir().unwrap(), String::from_utf8_lossy(bytes).to_lowercase());
    // Reading such a file can wait for ever.
    if text.contains("/dev") || text.contains("/proc") {
        return;
    }
    let file = folder.path().join("nfd.conf");
    std::fs::write(&file, bytes).unwrap();
    let no_keychain = format!("rib.propagate.keychain={}", folder.path().display());
    let overrides = Vec::from_iter(text.contains("propagate").then_some(no_keychain));
    match Schemes::default().load_config(Some(&file), &overrides) {
        Ok(config) => Rig::of(&config).wait(10),
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
    }
}

/// An anchor, a key that it has certified, and one of the same name that it has not.
static KEYS: LazyLock<[Key; 3]> = LazyLock::new(|| {
    let (now, hour) = (SystemTime::UNIX_EPOCH, Duration::from_secs(3600));
    let [root, site, forger] = [("/a", 1), ("/a/b", 2), ("/a/b", 3)].map(|(text, seed)| {
        Key::generate(name(text).view(), Algorithm::Ecdsa, now, hour, |it| it.fill(seed)).unwrap()
    });
    let site = site.with_certificate(root.issue(site.certificate(), now, hour).unwrap()).unwrap();
    [root, site, forger]
});

/// Any rules, and commands that are genuine, forged, changed or sent again. No rule may let a
/// command act that a certified key has not signed, or let one act twice.
pub fn trust_rules(bytes: &[u8]) {
    let (dice, [root, site, forger]) = (&mut Dice(bytes), &*KEYS);
    let anchor = Credential::Certificate(root.certificate().clone()).encode();
    let rules = ["interest", "data", "interest", "data"].map(|kind| rule(dice, kind));
    let settings =
        |rules: &str| format!("[rib.remote]\nanchor_base64 = {anchor:?}\nrule = [{rules}]");
    let is_valid = |rule: &&str| Config::parse(&settings(rule)).is_ok();
    let rules = Vec::from_iter(rules.iter().map(String::as_str).filter(is_valid));
    let mut rig = Rig::of(&Config::parse(&settings(&rules.join(","))).unwrap());
    let face = rig.remote();
    for time in 0..4 {
        let (key, prefix) = (dice.pick(&[site, root, forger]), dice.object());
        let parameters = element(104, &element(7, prefix.view().as_bytes()));
        let verb = name("/localhop/nfd/rib/register").view().child(Component::generic(&parameters));
        let unsigned = InterestBuilder::new(verb.view()).signed(time, 1).encode();
        let mut wire = key.sign_interest(&unsigned).unwrap();
        let (at, change) =
            (usize::from(dice.byte()) * wire.len() / 256, dice.pick(&[0, 0, 1, 128]));
        wire[at] ^= change;
        let mut successes = 0;
        for turn in 0..12 {
            if turn % 6 == 0 {
                rig.send(face, &wire);
            }
            rig.wait(300);
            for frame in rig.take(face) {
                match packet(&frame) {
                    Packet::Data(data) => {
                        successes += usize::from(status_code(data.content) == 200)
                    }
                    _ => rig.send(face, &dice.spoil(key.certificate().wire().into())),
                }
            }
        }
        assert!(successes <= usize::from(change == 0 && key != forger), "{rules:?}");
        assert!(successes == 1 || !bytes.is_empty(), "without input, rules and commands are good");
    }
}

fn rule(dice: &mut Dice<'_>, kind: &str) -> String {
    let test = |dice: &mut Dice<'_>| match dice.rarely(4) {
        true => format!(
            "{{ name = '{}', relation = 'is-prefix-of' }}",
            dice.pick(&["/", "/a", "/localhop"])
        ),
        false => format!("{{ regex = '{}' }}", pattern(dice)),
    };
    let side = |dice: &mut Dice<'_>, side| {
        let expansion = dice.pick(&["", r"\0", r"\1", r"\2\1", r"<a>\1", r"\"]);
        format!("{side}_regex = '{}', {side}_expand = '{expansion}'", pattern(dice))
    };
    let checker = match dice.byte() % 4 {
        0 => String::new(),
        1 => format!(
            "hierarchical = true, sig_type = '{}'",
            dice.pick(&["ecdsa-sha256", "rsa-sha256"])
        ),
        2 => format!("key_locator = {}", test(dice)),
        _ => format!(
            "hyper_relation = {{ {}, {}, h_relation = 'is-prefix-of' }}",
            side(dice, 'k'),
            side(dice, 'p')
        ),
    };
    format!("{{ for = '{kind}', filter = [{}], checker = [{{ {checker} }}] }}", test(dice))
}

fn pattern(dice: &mut Dice<'_>) -> String {
    const USUAL: [&str; 10] = [
        "<>*",
        "(<>*)",
        "<a>?",
        "<KEY>?",
        "[^<KEY>]*",
        "<(.)(.*)|b>",
        "((<>?)*<>){,2}",
        "<>{1,3}",
        "[<a><(r)ib>]*",
        "(<>+)?",
    ];
    let piece = |dice: &mut Dice<'_>| match dice.byte() {
        0..230 => dice.pick(&USUAL).into(),
        230..250 => dice.pick(&["(", ")", "[", "]", "<", ">", "*", "{9}", "{", "^", "$"]).into(),
        _ => String::from_utf8_lossy(dice.bytes()).into_owned(),
    };
    let (start, end, count) = (dice.pick(&["", "^"]), dice.pick(&["", "$"]), 1 + dice.byte() % 4);
    format!("{start}{}{end}", String::from_iter((0..count).map::<String, _>(|_| piece(dice))))
}
