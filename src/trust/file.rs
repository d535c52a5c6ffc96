//! Certificates, keys and SafeBags as files hold them.
//!
//! A certificate or a SafeBag is in base64, as `ndnsec` writes it, or is its bare encoding. A key
//! file has two PEM blocks: the private key in PKCS #8, and a certificate, which gives it its name.

use std::path::Path;

use base64ct::{Base64, Encoding};

use super::private::NOT_A_KEY;
use super::safebag::SAFE_BAG;
use super::{Certificate, Key, KeyError, SafeBag};
use crate::input::{InputError, text};
use crate::wire::tlv;

const LARGEST_FILE: u64 = 64 << 10;
const PRIVATE_LABEL: &str = "PRIVATE KEY";
const CERTIFICATE_LABEL: &str = "NDN CERT";
/// As many bytes as fill a line of 64 characters.
const LINE: usize = 48;

/// A message that follows a file's name, and the line that it is about. It never quotes the file.
type Complaint = (Option<usize>, String);

/// What a file holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Credential {
    /// Nothing secret.
    Certificate(Certificate),
    /// A key file of Hansel's.
    Key(Key),
    /// A key under a passphrase.
    SafeBag(SafeBag),
}

impl Credential {
    /// Reads a file of any of these kinds.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        let bytes = text::read_bytes(path, LARGEST_FILE);
        Self::decode(&bytes.map_err(|message| InputError::at(path, None, message))?, path)
    }

    /// Reads the bytes of a file. `path` only names it in an error.
    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self, InputError> {
        let decoded = match bytes.first().map(|&kind| kind.into()) {
            Some(tlv::DATA | SAFE_BAG) => Self::from_wire(bytes),
            _ => Self::from_text(bytes),
        };
        decoded.map_err(|(line, message)| InputError::at(path, line, message))
    }

    /// The certificate that each kind has.
    pub fn certificate(&self) -> &Certificate {
        match self {
            Self::Certificate(certificate) => certificate,
            Self::Key(key) => key.certificate(),
            Self::SafeBag(bag) => bag.certificate(),
        }
    }

    /// The text of its file. That of a [`Key`] is secret.
    pub fn encode(&self) -> String {
        let block = |label, bytes| {
            format!("-----BEGIN {label}-----\n{}-----END {label}-----\n", base64(bytes))
        };
        match self {
            Self::Certificate(certificate) => base64(certificate.wire()),
            Self::Key(key) => {
                block(PRIVATE_LABEL, key.pkcs8())
                    + &block(CERTIFICATE_LABEL, key.certificate().wire())
            }
            Self::SafeBag(bag) => base64(&bag.encode()),
        }
    }

    fn from_wire(wire: &[u8]) -> Result<Self, Complaint> {
        match (wire.first().map(|&kind| kind.into()), tlv::element(wire)) {
            (Some(tlv::DATA | SAFE_BAG), None) => Err((None, "is cut short".into())),
            (Some(tlv::DATA), _) => {
                Certificate::parse(wire).map(Self::Certificate).map_err(unusable("certificate"))
            }
            (Some(SAFE_BAG), _) => {
                SafeBag::parse(wire).map(Self::SafeBag).map_err(unusable("SafeBag"))
            }
            _ => Err((None, "is not an NDN certificate, a key file or a SafeBag".into())),
        }
    }

    fn from_text(bytes: &[u8]) -> Result<Self, Complaint> {
        let text = text::decode(bytes).map_err(|(line, message)| (line, message.into()))?;
        match &blocks(&text)?[..] {
            [] => Err((None, "is empty".into())),
            [only] if only.label == PRIVATE_LABEL => {
                Err((None, "has a private key without the certificate that names it".into()))
            }
            [only] => Self::from_wire(&only.decode()?),
            [private, public] if private.label == PRIVATE_LABEL => {
                let (secret, wire) = (private.decode()?, public.decode()?);
                let key = Certificate::parse(&wire).and_then(|certificate| {
                    Key::from_pkcs8(secret.try_into().map_err(|_| NOT_A_KEY)?, certificate)
                });
                key.map(Self::Key).map_err(unusable("key file"))
            }
            [.., last] => Err((Some(last.line), "a file holds one certificate or key".into())),
        }
    }
}

impl Certificate {
    /// Reads a file that holds a certificate and nothing secret.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        match Credential::read(path)? {
            Credential::Certificate(certificate) => Ok(certificate),
            _ => Err(InputError::at(path, None, "holds a private key; name its certificate")),
        }
    }
}

/// A run of base64, with the label of its PEM block if it is in one.
struct Block<'a> {
    label: &'a str,
    line: usize,
    base64: String,
}

impl Block<'_> {
    fn decode(&self) -> Result<Vec<u8>, Complaint> {
        let message = "the base64 that starts here is cut short, or is not all of one piece";
        Base64::decode_vec(&self.base64).map_err(|_| (Some(self.line), message.into()))
    }
}

fn blocks(text: &str) -> Result<Vec<Block<'_>>, Complaint> {
    let has_labels = text.contains("-----BEGIN ");
    let (mut blocks, mut is_inside) = (Vec::<Block<'_>>::new(), !has_labels);
    for (line, text) in (1..).zip(text.lines().map(str::trim)) {
        if let Some(label) = text.strip_prefix("-----BEGIN ") {
            blocks.push(Block { label: label.trim_end_matches('-'), line, base64: String::new() });
            is_inside = true;
        } else if text.starts_with("-----END ") {
            is_inside = false;
        } else if is_inside && !text.is_empty() && !text.starts_with('#') {
            let letters = text.chars().filter(|letter| !letter.is_whitespace());
            if !letters.clone().all(|it| it.is_ascii_alphanumeric() || "+/=".contains(it)) {
                return Err((Some(line), "is not base64, as a certificate or a key is".into()));
            }
            match blocks.last_mut() {
                Some(block) => block.base64.extend(letters),
                None => blocks.push(Block { label: "", line, base64: letters.collect() }),
            }
        }
    }
    Ok(blocks)
}

fn unusable(what: &str) -> impl Fn(KeyError) -> Complaint {
    move |error| (None, format!("is not a usable {what}: {error}"))
}

fn base64(bytes: &[u8]) -> String {
    bytes.chunks(LINE).map(|line| Base64::encode_string(line) + "\n").collect()
}
