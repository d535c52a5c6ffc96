use std::os::unix::fs::{PermissionsExt, symlink};
use std::time::SystemTime;

use tempfile::TempDir;

use super::*;
use crate::testing::name;
use crate::wire::{InterestBuilder, MAX_PACKET};

const SMALL: FilesOptions =
    FilesOptions { freshness: Duration::from_secs(7), segment_size: 4, signer: None };

fn ask(files: &mut Files, text: &str, can_be_prefix: bool) -> Option<Vec<u8>> {
    let wire = InterestBuilder::new(name(text).view()).can_be_prefix(can_be_prefix).encode();
    let (interest, mut out) = (Interest::parse(&wire).unwrap(), Vec::new());
    loop {
        match files.answer(&interest, &mut out) {
            Answer::Later => std::thread::sleep(Duration::from_millis(5)),
            Answer::Data => {
                assert!(interest.matches(&Data::parse(&out).unwrap()) && out.len() <= MAX_PACKET);
                return Some(out);
            }
            _ => return None,
        }
    }
}

fn latest(files: &mut Files, prefix: &str) -> Option<Name> {
    let reply = ask(files, &format!("{prefix}/32=metadata"), true)?;
    Some(rdr::parse_reply(&Data::parse(&reply).unwrap()).unwrap().1.to_name())
}

fn content(files: &mut Files, version: &Name, segment: u64) -> Option<Vec<u8>> {
    let wire = ask(files, &format!("{version}/seg={segment}"), false)?;
    Some(Data::parse(&wire).unwrap().content.to_vec())
}

fn folder_with(file: &str, bytes: &[u8]) -> (TempDir, Files) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(file), bytes).unwrap();
    let files = Files::open(name("/d").view(), folder.path(), SMALL).unwrap();
    (folder, files)
}

#[test]
fn it_answers_as_ndnserve_does() {
    let mut files = Files::from_reader(name("/f/v=9").view(), &b"abcdefghi"[..], SMALL).unwrap();
    assert_eq!(latest(&mut files, "/f"), Some(name("/f/v=9")));
    let first = ask(&mut files, "/f/v=9/seg=0", false).unwrap();
    let data = Data::parse(&first).unwrap();
    assert_eq!(
        (data.content, data.last_segment(), data.freshness_ms),
        (&b"abcd"[..], Some(2), 7000)
    );
    let full_name = format!("/f/v=9/seg=0/sha256digest={}", hex::encode(data.digest()));
    for (text, can_be_prefix) in [("/f", true), ("/f/v=9", true), (&*full_name, false)] {
        assert_eq!(ask(&mut files, text, can_be_prefix).as_ref(), Some(&first));
    }
    assert_eq!(content(&mut files, &name("/f/v=9"), 2).unwrap(), b"i");
    let wrong_digest = format!("/f/v=9/seg=0/sha256digest={}", "0".repeat(64));
    let huge = format!("/f/v=9/seg={}", u64::MAX);
    for absent in [
        "/f",
        "/f/32=metadata",
        "/f/v=9/seg=3",
        "/f/v=8/seg=0",
        "/f/v=9/50=%00%01",
        &huge,
        &wrong_digest,
    ] {
        assert_eq!(ask(&mut files, absent, false), None, "{absent}");
    }
}

#[test]
fn an_empty_file_is_one_empty_segment() {
    let (_folder, mut files) = folder_with("f", b"");
    let version = latest(&mut files, "/d/f").unwrap();
    assert_eq!(
        (content(&mut files, &version, 0), content(&mut files, &version, 1)),
        (Some(vec![]), None)
    );
}

#[test]
fn a_write_that_keeps_size_and_time_still_ends_the_version() {
    let (folder, mut files) = folder_with("f", b"aaaabbbb");
    let (path, old) = (folder.path().join("f"), latest(&mut files, "/d/f").unwrap());
    assert_eq!(latest(&mut files, "/d/f").as_ref(), Some(&old));
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    fs::write(&path, b"ccccdddd").unwrap();
    File::open(&path).unwrap().set_modified(modified).unwrap();
    assert_eq!(content(&mut files, &old, 1), None);
    let new = latest(&mut files, "/d/f").unwrap();
    assert!(new > old);
    assert_eq!(content(&mut files, &new, 1).unwrap(), b"dddd");
    assert_eq!(content(&mut files, &old, 1), None);
}

#[test]
fn a_version_follows_from_the_file_alone() {
    // One that is read at once, and one that is read on a thread.
    for size in [9, 3 << 20] {
        let (folder, mut files) = folder_with("f", &vec![7; size]);
        let (path, version) = (folder.path().join("f"), latest(&mut files, "/d/f").unwrap());
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        fs::hard_link(&path, folder.path().join("link")).unwrap();
        assert_eq!(content(&mut files, &version, 1).unwrap(), [7; 4]);

        let (other, mut copies) = folder_with("f", &vec![7; size]);
        let copy = File::open(other.path().join("f")).unwrap();
        copy.set_modified(fs::metadata(&path).unwrap().modified().unwrap()).unwrap();
        let restart = |options| Files::open(name("/d").view(), folder.path(), options).unwrap();
        for server in [&mut files, &mut restart(SMALL), &mut copies] {
            assert_eq!(latest(server, "/d/f").as_ref(), Some(&version));
        }

        let mut recut = restart(FilesOptions { segment_size: 5, ..SMALL });
        assert_ne!(latest(&mut recut, "/d/f").unwrap(), version);
        assert_eq!(content(&mut recut, &version, 0), None);
    }
}

#[test]
fn notes_keep_versions_steady_and_rising_where_times_do_not() {
    let (folder, notes) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let after_restart = |bytes: &[u8], seconds| {
        let path = folder.path().join("f");
        fs::write(&path, bytes).unwrap();
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        File::open(&path).unwrap().set_modified(time).unwrap();
        let mut files = Files::open(name("/d").view(), folder.path(), SMALL).unwrap();
        files.keep_notes_in(notes.path().join("new"));
        latest(&mut files, "/d/f").unwrap()
    };
    let first = after_restart(b"aaaa", 5000);
    // This number must be the same in every release, or an upgrade would empty the caches.
    assert_eq!(first, name("/d/f/v=21477257651694"));
    assert_eq!(after_restart(b"aaaa", 6000), first);
    let (second, third) = (after_restart(b"bbbb", 5000), after_restart(b"cccc", 10));
    assert!(first < second && second < third);
    assert_eq!(after_restart(b"cccc", 10), third);
}

#[test]
fn folders_and_metadata_are_as_ndn6_file_server_has_them() {
    let (folder, mut files) = folder_with("f", b"abcdefghi");
    fs::create_dir(folder.path().join("sub")).unwrap();
    let facts = fs::metadata(folder.path().join("f")).unwrap();
    let listing = latest(&mut files, "/d/32=ls").unwrap();
    assert_eq!(latest(&mut files, "/d").unwrap(), listing);
    assert!(listing.to_string().starts_with("/d/32=ls/v="));
    assert_eq!([0, 1].map(|at| content(&mut files, &listing, at).unwrap()).concat(), b"f\0sub/\0");
    assert_eq!(latest(&mut files, "/d/f/32=ls"), None);

    let reply = ask(&mut files, "/d/f/32=metadata", true).unwrap();
    let elements = tlv::Elements(Data::parse(&reply).unwrap().content).flatten().skip(1);
    let nanos =
        facts.modified().unwrap().duration_since(SystemTime::UNIX_EPOCH).unwrap().as_nanos();
    let expected: [(u32, &[u8]); 5] = [
        (26, &[50, 1, 2]),
        (0xF500, &[4]),
        (0xF502, &[9]),
        (0xF504, &(facts.permissions().mode() as u16).to_be_bytes()),
        (0xF50C, &(nanos as u64).to_be_bytes()),
    ];
    assert!(elements.map(|element| (element.kind, element.value)).eq(expected));
}

#[test]
fn a_download_of_a_replaced_file_can_finish() {
    let (folder, mut files) = folder_with("f", b"aaaabbbb");
    let old = latest(&mut files, "/d/f").unwrap();
    fs::write(folder.path().join("next"), b"ccccdddd").unwrap();
    fs::rename(folder.path().join("next"), folder.path().join("f")).unwrap();
    let new = latest(&mut files, "/d/f").unwrap();
    assert_eq!(content(&mut files, &old, 1).unwrap(), b"bbbb");
    assert_eq!(content(&mut files, &new, 1).unwrap(), b"dddd");
}

#[test]
fn a_version_outlives_its_open_file() {
    let (folder, mut files) = folder_with("f", b"kept");
    let version = latest(&mut files, "/d/f").unwrap();
    (0..2 * MAX_OPEN)
        .for_each(|other| fs::write(folder.path().join(other.to_string()), "x").unwrap());
    (0..2 * MAX_OPEN)
        .for_each(|other| assert!(latest(&mut files, &format!("/d/{other}")).is_some()));
    assert_eq!(files.open.len(), MAX_OPEN);
    assert_eq!(content(&mut files, &version, 0).unwrap(), b"kept");
}

#[test]
fn no_name_leads_out_of_the_directory() {
    let top = TempDir::new().unwrap();
    let (secret, root) = (top.path().join("secret"), top.path().join("root"));
    fs::create_dir_all(root.join("sub")).unwrap();
    fs::write(&secret, "secret").unwrap();
    fs::write(root.join("sub/a b"), "open").unwrap();
    for (target, link) in [
        (&*secret, "absolute"),
        (Path::new("../secret"), "relative"),
        (top.path(), "up"),
        (Path::new("sub/a b"), "inner"),
        (Path::new("loop"), "loop"),
    ] {
        symlink(target, root.join(link)).unwrap();
    }
    nix::unistd::mkfifo(&root.join("fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let mut files = Files::open(name("/d").view(), &root, SMALL).unwrap();
    for inside in ["/d/sub/a%20b", "/d/inner"] {
        let version = latest(&mut files, inside).unwrap();
        assert_eq!(content(&mut files, &version, 0).unwrap(), b"open");
    }
    let rooted = secret.to_str().unwrap().replace('/', "%2F");
    for outside in [
        "absolute",
        "relative",
        "up/secret",
        "...../secret",
        "..%2Fsecret",
        &rooted,
        "sub/.../a%20b",
        "inner%00",
        "loop",
        "fifo",
    ] {
        assert_eq!(latest(&mut files, &format!("/d/{outside}")), None, "{outside}");
    }
}

#[test]
fn a_long_name_gets_shorter_segments() {
    let prefix = format!("/{}", "n".repeat(3000));
    let open = |prefix: &str| {
        Files::from_reader(name(prefix).view(), &[7; 9000][..], FilesOptions::default())
    };
    let mut files = open(&prefix).unwrap();
    let version = latest(&mut files, &prefix).unwrap();
    assert_eq!([0, 1].map(|at| content(&mut files, &version, at).unwrap()).concat(), [7; 9000]);
    assert!(open(&prefix.repeat(2)).is_err());
}
