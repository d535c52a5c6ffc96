use std::collections::BTreeMap;
use std::time::Duration;

use super::{Document, text, typed, units};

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
