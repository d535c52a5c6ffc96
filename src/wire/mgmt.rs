//! The commands and replies of NFD's management protocol, and the types in its datasets.

use nom::Parser;
use nom::branch::alt;

use super::grammar::{Parsed, field, keep, name, number, record, text, whole};
use super::tlv::{self, Elements, Put};
use super::{Component, Malformed, Name, NameRef};

/// NFD's commands and datasets.
pub const NFD: NameRef<'static> = NameRef::trusted(b"\x08\x09localhost\x08\x03nfd");
/// Where a hub takes its neighbours' commands.
pub const LOCALHOP_NFD: NameRef<'static> = NameRef::trusted(b"\x08\x08localhop\x08\x03nfd");
/// Hansel's own, in the same form.
pub const HANSEL: NameRef<'static> = NameRef::trusted(b"\x08\x09localhost\x08\x06hansel");

pub const RESPONSE: u32 = 101;
pub const STATUS_CODE: u32 = 102;
pub const STATUS_TEXT: u32 = 103;
pub const PARAMETERS: u32 = 104;
pub const FACE_ID: u32 = 105;
pub const COST: u32 = 106;
pub const STRATEGY: u32 = 107;
pub const FLAGS: u32 = 108;
pub const EXPIRATION: u32 = 109;
pub const ORIGIN: u32 = 111;
pub const MASK: u32 = 112;
pub const URI: u32 = 114;
/// One record of a dataset.
pub const ENTRY: u32 = 128;
/// A next hop or a route within such a record.
pub const HOP: u32 = 129;
pub const LOCAL_URI: u32 = 129;
pub const CAPACITY: u32 = 131;
pub const COUNT: u32 = 132;
pub const PERSISTENCY: u32 = 133;
pub const MARKING_INTERVAL: u32 = 135;
pub const CONGESTION_THRESHOLD: u32 = 136;
pub const MTU: u32 = 137;

pub const CHILD_INHERIT: u64 = 1;
pub const CAPTURE: u64 = 2;

pub const ORIGIN_APP: u64 = 0;
pub const ORIGIN_CLIENT: u64 = 65;
pub const ORIGIN_ANNOUNCEMENT: u64 = 129;
/// Routes that come from the domain's link state. NFD has no such origin.
pub const ORIGIN_DOMAIN: u64 = 192;
pub const ORIGIN_STATIC: u64 = 255;

/// ControlParameters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parameters {
    pub name: Option<Name>,
    pub face_id: Option<u64>,
    pub uri: Option<String>,
    pub local_uri: Option<String>,
    pub origin: Option<u64>,
    pub cost: Option<u64>,
    pub capacity: Option<u64>,
    pub count: Option<u64>,
    pub flags: Option<u64>,
    pub mask: Option<u64>,
    pub strategy: Option<Name>,
    pub expiration_ms: Option<u64>,
    pub persistency: Option<u64>,
    pub marking_interval_ns: Option<u64>,
    pub congestion_threshold: Option<u64>,
    pub mtu: Option<u64>,
}

impl Parameters {
    /// Reads a whole ControlParameters element, whose fields may come in any order.
    pub fn parse(wire: &[u8]) -> Result<Self, Malformed> {
        whole(field(PARAMETERS, Self::fields), wire)
    }

    fn fields(value: &[u8]) -> Parsed<'_, Self> {
        let mut all = Self::default();
        let (rest, ()) = record(alt((
            keep(tlv::NAME, name, &mut all.name),
            keep(STRATEGY, field(tlv::NAME, name), &mut all.strategy),
            keep(URI, text, &mut all.uri),
            keep(LOCAL_URI, text, &mut all.local_uri),
            keep(FACE_ID, number, &mut all.face_id),
            keep(ORIGIN, number, &mut all.origin),
            keep(COST, number, &mut all.cost),
            keep(CAPACITY, number, &mut all.capacity),
            keep(COUNT, number, &mut all.count),
            keep(FLAGS, number, &mut all.flags),
            keep(MASK, number, &mut all.mask),
            keep(EXPIRATION, number, &mut all.expiration_ms),
            keep(PERSISTENCY, number, &mut all.persistency),
            keep(MARKING_INTERVAL, number, &mut all.marking_interval_ns),
            keep(CONGESTION_THRESHOLD, number, &mut all.congestion_threshold),
            keep(MTU, number, &mut all.mtu),
        )))
        .parse(value)?;
        Ok((rest, all))
    }

    /// The whole element, with its fields in the order that ndn-cxx expects.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_nested(PARAMETERS, |out| self.put_fields(out));
        out
    }

    /// The types of the fields that are set.
    pub fn kinds(&self) -> Vec<u32> {
        let mut value = Vec::new();
        self.put_fields(&mut value);
        Elements(&value).flatten().map(|element| element.kind).collect()
    }

    /// The name of the command `root/module/verb` with these parameters, yet to be signed.
    pub fn command(&self, root: NameRef<'_>, module: &str, verb: &str) -> Name {
        let parts = [module.as_bytes(), verb.as_bytes(), &self.encode()];
        parts
            .into_iter()
            .fold(root.to_name(), |name, part| name.view().child(Component::generic(part)))
    }

    fn put_fields(&self, out: &mut Vec<u8>) {
        let numbers = |out: &mut Vec<u8>, fields: &[(u32, Option<u64>)]| {
            for &(kind, number) in fields {
                number.into_iter().for_each(|number| out.put_number(kind, number));
            }
        };
        if let Some(name) = &self.name {
            out.put_element(tlv::NAME, name.view().as_bytes());
        }
        numbers(out, &[(FACE_ID, self.face_id)]);
        for (kind, uri) in [(URI, &self.uri), (LOCAL_URI, &self.local_uri)] {
            uri.iter().for_each(|uri| out.put_element(kind, uri.as_bytes()));
        }
        numbers(
            out,
            &[
                (ORIGIN, self.origin),
                (COST, self.cost),
                (CAPACITY, self.capacity),
                (COUNT, self.count),
                (FLAGS, self.flags),
                (MASK, self.mask),
            ],
        );
        if let Some(strategy) = &self.strategy {
            out.put_nested(STRATEGY, |out| out.put_element(tlv::NAME, strategy.view().as_bytes()));
        }
        numbers(
            out,
            &[
                (EXPIRATION, self.expiration_ms),
                (PERSISTENCY, self.persistency),
                (MARKING_INTERVAL, self.marking_interval_ns),
                (CONGESTION_THRESHOLD, self.congestion_threshold),
                (MTU, self.mtu),
            ],
        );
    }
}

/// A ControlResponse.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Response {
    pub code: u64,
    pub text: String,
    /// Written even if empty: python-ndn cannot read a response without one.
    pub body: Parameters,
}

impl Response {
    pub fn parse(wire: &[u8]) -> Result<Self, Malformed> {
        let mut response = Self::default();
        let known = alt((
            keep(STATUS_CODE, number, &mut response.code),
            keep(STATUS_TEXT, text, &mut response.text),
            keep(PARAMETERS, Parameters::fields, &mut response.body),
        ));
        whole(field(RESPONSE, record(known)), wire)?;
        Ok(response)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_nested(RESPONSE, |out| {
            out.put_number(STATUS_CODE, self.code);
            out.put_element(STATUS_TEXT, self.text.as_bytes());
            out.extend(self.body.encode());
        });
        out
    }
}
