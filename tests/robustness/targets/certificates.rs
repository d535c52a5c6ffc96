//! Certificates, key files and SafeBags, and the validator behind their parsers.

use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use hansel::trust::{Algorithm, Certificate, CertificateCheck, Credential, Key, Search, Validator};
use hansel::wire::{Data, Name};

const NOW: SystemTime = SystemTime::UNIX_EPOCH;

/// An anchor, and the only certificate that it has issued.
static GENUINE: LazyLock<[Certificate; 2]> = LazyLock::new(|| {
    let lifetime = Duration::from_secs(3600);
    let [lab, host] = [("/lab", 1), ("/lab/host", 2)].map(|(name, seed)| {
        let name = name.parse::<Name>().unwrap();
        Key::generate(name.view(), Algorithm::Ecdsa, NOW, lifetime, |it| it.fill(seed)).unwrap()
    });
    [lab.certificate().clone(), lab.issue(host.certificate(), NOW, lifetime).unwrap()]
});

/// The bytes as a file, and as changes to a genuine certificate, of which none may be accepted.
pub fn certificates(bytes: &[u8]) {
    match Credential::decode(bytes, Path::new("file")) {
        Ok(file) => {
            let again = Credential::decode(file.encode().as_bytes(), Path::new("file")).unwrap();
            assert_eq!(again.certificate(), file.certificate());
            offer(file.certificate().wire());
        }
        Err(error) => assert!(!error.to_string().contains('\x1b')),
    }
    let mut wire = GENUINE[1].wire().to_vec();
    let length = wire.len();
    for &[high, low, byte] in bytes.as_chunks().0.iter().take(8) {
        offer(&wire);
        wire[usize::from(u16::from_be_bytes([high, low])) % length] = byte;
    }
    offer(&wire);
}

fn offer(wire: &[u8]) {
    let Ok(data) = Data::parse(wire) else { return };
    let [anchor, genuine] = &*GENUINE;
    let (mut validator, mut search) =
        (Validator::new([anchor.clone()]), Search::new(data.name.to_name()));
    let _ = validator.judge(&data, NOW);
    let mut refusal = search.offer(&validator, &data, NOW).err();
    match search.next_check(&validator, NOW).map(|check| check.and_then(CertificateCheck::run)) {
        Some(Ok(accepted)) => {
            assert_eq!(data.signed, genuine.data().signed);
            validator.accept(accepted);
        }
        Some(Err(reason)) => refusal = Some(reason),
        None => {}
    }
    assert!(wire != genuine.wire() || validator.knows(data.name, NOW));
    assert!(refusal.is_none_or(|refusal| !refusal.to_string().contains(char::is_control)));
    assert_eq!(search.interests(2).count(), search.wanted().len());
}
