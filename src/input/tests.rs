use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::time::Duration;

use super::{Document, Lines, Unpacked, text, typed, units};

#[test]
fn every_unicode_encoding_reads_alike() {
    let clean = "name = \"é\"\nx = 1\n";
    let windows = clean.replace('\n', "\r\n");
    let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("{bom}{windows}").encode_utf16().flat_map(bytes).collect()
    };
    for bytes in [
        format!("\u{feff}{clean}").into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
    ] {
        assert_eq!(text::decode(&bytes).as_deref(), Ok(clean));
    }
}

#[test]
fn a_code_page_is_refused_only_where_it_would_matter() {
    assert!(text::decode(b"x = 1 # caf\xe9\n").is_ok());
    assert_eq!(text::decode(b"x = 1\nname = \"#caf\xe9\"\n").unwrap_err().0, Some(2));
}

#[test]
fn quantities_need_a_unit_and_no_comma() {
    assert_eq!(units::parse_bytes(" 1.5 gib"), Ok(3 << 29));
    assert_eq!(units::parse_bytes("2MB"), Ok(2_000_000));
    assert_eq!(units::parse_duration("1.5 S"), Ok(Duration::from_millis(1500)));
    assert_eq!(units::parse_duration("5M"), Ok(Duration::from_secs(300)));
    assert!(units::parse_bytes("1,5GiB").unwrap_err().contains("comma"));
    assert!(units::parse_duration("1,5s").unwrap_err().contains("comma"));
    assert!(units::parse_duration("30").is_err());
}

#[test]
fn control_characters_are_shown_not_obeyed() {
    assert_eq!(text::printable("a\x1b[2J\né\u{202e}"), "a\\u{1b}[2J\\né\\u{202e}");
}

#[test]
fn a_mistake_quotes_the_value_as_it_was_written() {
    for (value, found) in [("'bitmap'", "string \"bitmap\""), ("[1]", "a list"), ("{}", "a table")]
    {
        let table = format!("x = {value}").parse().unwrap();
        let mistake = typed::<BTreeMap<String, bool>>(&table).unwrap_err();
        assert_eq!(mistake.to_string(), format!("x: expected true or false, found {found}"));
    }
}

#[test]
fn a_number_as_the_first_key_is_set_like_any_other() {
    let document = Document::load(None, &["0=1".into()]).unwrap();
    assert_eq!(document.table["0"].as_integer(), Some(1));
}

#[test]
fn lines_that_are_streamed_are_those_of_the_whole_text() {
    // Lines of five bytes put each of their bytes at the end of some chunk.
    let text = format!("\u{feff}{}last\rof all", "aé\r\n".repeat(80_000));
    let utf16 = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [text.into_bytes(), utf16] {
        let (mut lines, whole) = (Lines::new(&bytes[..], &bytes), text::decode(&bytes).unwrap());
        for expected in (1..).zip(whole.lines()) {
            assert_eq!(lines.next(), Ok(Some(expected)));
        }
        assert_eq!(lines.next(), Ok(None));
    }
}

fn unpack(bytes: &[u8]) -> Result<String, String> {
    let mut text = String::new();
    let read = Unpacked::new(bytes).and_then(|mut file| file.read_to_string(&mut text));
    read.map(|_| text).map_err(|error| error.to_string())
}

#[test]
fn packed_files_are_read_to_their_end_and_never_in_part() {
    let text: String = (0..500).map(|number| format!("{number}\n")).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(text.as_bytes()).unwrap();
    let level = ruzstd::encoding::CompressionLevel::Fastest;
    let zstd = ruzstd::encoding::compress_to_vec(text.as_bytes(), level);
    let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0ab";
    assert_eq!(unpack(&[&skippable[..], &zstd, skippable].concat()).as_ref(), Ok(&text));
    for mut packed in [gzip.finish().unwrap(), zstd] {
        assert_eq!(unpack(&packed.repeat(2)), Ok(text.repeat(2)));
        for length in 4..packed.len() {
            assert!(unpack(&packed[..length]).unwrap_err().contains("cut short"), "{length}");
        }
        *packed.last_mut().unwrap() ^= 1;
        assert!(unpack(&packed).unwrap_err().contains("damaged"));
    }
    assert!(unpack(b"\xfd7zXZ\0\0").unwrap_err().contains("xz"));
}
