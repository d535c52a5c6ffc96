//! What needs no router.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use hansel::config::DomainKey;

use crate::common::{hansel, run};

#[test]
fn keygen_writes_a_private_key_and_never_overwrites() {
    let folder = tempfile::tempdir().unwrap();
    let keygen = |file| run(hansel(&["keygen", file]).current_dir(&folder));
    let read = |file| DomainKey::read_file(&folder.path().join(file)).unwrap();
    keygen("a").ok();
    keygen("b").ok();
    let first = read("a");
    assert_ne!(first, read("b"));
    assert_eq!(fs::metadata(folder.path().join("a")).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(keygen("a").fails(1).contains("never overwritten"));
    assert_eq!(read("a"), first);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}
