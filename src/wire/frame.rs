//! NDNLPv2: what crosses a link.

use std::fmt;

use super::tlv::{self, Element, Elements, Put};
use super::{Data, Field, Fields, Interest, Malformed};

const LP_PACKET: u32 = 100;
const FRAGMENT: u32 = 80;
const SEQUENCE: u32 = 81;
const FRAGMENT_INDEX: u32 = 82;
const FRAGMENT_COUNT: u32 = 83;
const PIT_TOKEN: u32 = 98;
const NACK: u32 = 800;
const NACK_REASON: u32 = 801;
const INCOMING_FACE: u32 = 812;
const NEXT_HOP_FACE: u32 = 816;
const CACHE_POLICY: u32 = 820;
const CACHE_POLICY_TYPE: u32 = 821;
const CONGESTION_MARK: u32 = 832;
const ACK: u32 = 836;
const TX_SEQUENCE: u32 = 840;
const NON_DISCOVERY: u32 = 844;
const ANNOUNCEMENT: u32 = 848;
const PATH: u32 = 956;

const MISPLACED: Malformed = Malformed("a link header is meant for another kind of packet");

/// Why an Interest was returned. The order runs from the mildest reason to the gravest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum NackReason {
    /// A table or a link is full.
    Congestion,
    /// The Interest looped.
    Duplicate,
    /// There is no route.
    NoRoute,
    /// No reason was given, or an unknown one.
    Unspecified,
}

impl NackReason {
    const fn code(self) -> u64 {
        match self {
            Self::Congestion => 50,
            Self::Duplicate => 100,
            Self::NoRoute => 150,
            Self::Unspecified => 0,
        }
    }

    fn from_code(code: u64) -> Self {
        let known = [Self::Congestion, Self::Duplicate, Self::NoRoute];
        known.into_iter().find(|reason| reason.code() == code).unwrap_or(Self::Unspecified)
    }
}

impl fmt::Display for NackReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Congestion => "congestion",
            Self::Duplicate => "duplicate",
            Self::NoRoute => "no route",
            Self::Unspecified => "no reason given",
        })
    }
}

/// The rare headers, of which a frame keeps one. They share a place, so that they cost other
/// frames nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Extra {
    #[default]
    None,
    /// On an Interest: it follows a route, and is not to be flooded. It has no value.
    NonDiscovery,
    /// On Data: the Data that announces its prefix.
    Announcement,
    /// On traced Data: for each router that it passed, a length and a name.
    Path,
}

/// The link headers of one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Headers<'a> {
    /// The frame's number on its link.
    pub sequence: Option<u64>,
    /// Which piece of a packet this is, from 0.
    pub fragment_index: Option<u64>,
    /// How many pieces the packet has.
    pub fragment_count: Option<u64>,
    /// The PIT token, or nothing.
    pub token: &'a [u8],
    /// Set if the frame returns an Interest.
    pub nack: Option<NackReason>,
    /// The face on which the router received the packet.
    pub incoming_face: Option<u64>,
    /// The face to which the router is to send the Interest.
    pub next_hop_face: Option<u64>,
    /// Whether the Data must not be cached.
    pub no_cache: bool,
    /// Above 0 if the packet met a filling queue.
    pub congestion_mark: u64,
    /// The number by which a reliable link acknowledges this transmission of the frame.
    pub tx_sequence: Option<u64>,
    /// Whole Ack elements, back to back.
    pub(crate) acks: &'a [u8],
    /// The state of schemes.
    pub fields: Fields,
    pub(crate) extra: Extra,
    pub(crate) extra_value: &'a [u8],
}

impl<'a> Headers<'a> {
    /// The bytes that an Ack or a TxSequence takes.
    pub(crate) const ACK_SIZE: usize = 12;

    /// The TxSequences that the frame acknowledges.
    pub fn acks(&self) -> impl Iterator<Item = u64> + use<'a> {
        Elements(self.acks).filter_map(|ack| tlv::number(ack.ok()?.value))
    }

    pub(crate) fn put_ack(acks: &mut Vec<u8>, tx_sequence: u64) {
        acks.put_element(ACK, &tx_sequence.to_be_bytes());
    }

    /// Appends a frame that has nothing but these Acks.
    pub(crate) fn encode_idle(acks: &[u8], out: &mut Vec<u8>) {
        out.put_element(LP_PACKET, acks);
    }

    /// Whether any header concerns fragments or link reliability.
    #[inline(always)]
    pub(crate) fn is_numbered(&self) -> bool {
        let numbers = [self.sequence, self.fragment_index, self.fragment_count, self.tx_sequence];
        numbers.iter().any(Option::is_some) || !self.acks.is_empty()
    }

    /// The routers that a traced Data passed, from its source down.
    pub fn path(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let mut reader = tlv::Reader(self.extra(Extra::Path));
        std::iter::from_fn(move || reader.text())
    }

    /// The value of that header, or nothing.
    #[inline]
    pub(crate) fn extra(&self, wanted: Extra) -> &'a [u8] {
        if self.extra == wanted { self.extra_value } else { &[] }
    }

    /// Appends a frame with these headers. Without any, that is the bare packet.
    #[inline]
    pub fn encode(&self, packet: &[u8], out: &mut Vec<u8>) {
        self.encode_sized(self.size(), packet, out);
    }

    /// The length of a frame whose headers take `size` bytes.
    #[inline]
    pub(crate) const fn frame_size(size: usize, packet: usize) -> usize {
        match size {
            0 => packet,
            _ => tlv::element_size(LP_PACKET, size + tlv::element_size(FRAGMENT, packet)),
        }
    }

    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.sizes().0
    }

    /// The bytes that all headers take, and the fields among them.
    #[inline(always)]
    pub(crate) fn sizes(&self) -> (usize, usize) {
        let fields = self.fields.size();
        (if self.has_only_fields() { fields } else { fields + self.size_without_fields() }, fields)
    }

    /// True of nearly every frame.
    #[inline(always)]
    fn has_only_fields(&self) -> bool {
        !self.is_numbered()
            && self.incoming_face.is_none()
            && self.next_hop_face.is_none()
            && self.nack.is_none()
            && !self.no_cache
            && self.congestion_mark == 0
            && self.token.is_empty()
            && self.extra == Extra::None
    }

    fn size_without_fields(&self) -> usize {
        let number = |kind, value: Option<u64>| {
            value.map_or(0, |value| tlv::element_size(kind, tlv::number_size(value)))
        };
        let bytes = |kind, value: &[u8]| {
            if value.is_empty() { 0 } else { tlv::element_size(kind, value.len()) }
        };
        self.sequence.map_or(0, |_| 10)
            + number(FRAGMENT_INDEX, self.fragment_index)
            + number(FRAGMENT_COUNT, self.fragment_count)
            + bytes(PIT_TOKEN, self.token)
            + self.nack.map_or(0, |_| 9)
            + number(INCOMING_FACE, self.incoming_face)
            + number(NEXT_HOP_FACE, self.next_hop_face)
            + usize::from(self.no_cache) * 9
            + number(CONGESTION_MARK, self.mark())
            + self.acks.len()
            + self.tx_sequence.map_or(0, |_| Self::ACK_SIZE)
            + match self.extra {
                Extra::None => 0,
                // All their types take three bytes.
                _ => tlv::element_size(PATH, self.extra_value.len()),
            }
    }

    #[inline(always)]
    pub(crate) fn encode_sized(&self, size: usize, packet: &[u8], out: &mut Vec<u8>) {
        if size > 0 {
            out.put_header(LP_PACKET, size + tlv::element_size(FRAGMENT, packet.len()));
            if self.has_only_fields() {
                self.fields.encode(out)
            } else {
                self.encode_headers(out)
            }
            out.put_header(FRAGMENT, packet.len());
        }
        out.extend_from_slice(packet);
    }

    fn encode_headers(&self, out: &mut Vec<u8>) {
        let number = |out: &mut Vec<u8>, kind, value: Option<u64>| {
            if let Some(value) = value {
                out.put_number(kind, value);
            }
        };
        if let Some(sequence) = self.sequence {
            out.put_element(SEQUENCE, &sequence.to_be_bytes());
        }
        number(out, FRAGMENT_INDEX, self.fragment_index);
        number(out, FRAGMENT_COUNT, self.fragment_count);
        if !self.token.is_empty() {
            out.put_element(PIT_TOKEN, self.token);
        }
        // The reason is always written: python-ndn takes a Nack without one for an Interest.
        if let Some(reason) = self.nack {
            out.put_nested(NACK, |out| out.put_number(NACK_REASON, reason.code()));
        }
        number(out, INCOMING_FACE, self.incoming_face);
        number(out, NEXT_HOP_FACE, self.next_hop_face);
        if self.no_cache {
            out.put_nested(CACHE_POLICY, |out| out.put_number(CACHE_POLICY_TYPE, 1));
        }
        number(out, CONGESTION_MARK, self.mark());
        out.extend_from_slice(self.acks);
        if let Some(tx_sequence) = self.tx_sequence {
            out.put_element(TX_SEQUENCE, &tx_sequence.to_be_bytes());
        }
        match self.extra {
            Extra::NonDiscovery => out.put_element(NON_DISCOVERY, self.extra_value),
            Extra::Announcement => out.put_element(ANNOUNCEMENT, self.extra_value),
            Extra::None | Extra::Path => {}
        }
        self.fields.encode(out);
        if self.extra == Extra::Path {
            out.put_element(PATH, self.extra_value);
        }
    }

    fn mark(&self) -> Option<u64> {
        Some(self.congestion_mark).filter(|&mark| mark > 0)
    }

    fn read(&mut self, header: Element<'a>) -> Result<(), Malformed> {
        let inner_number = |kind| {
            let inner = Elements(header.value).next().transpose()?;
            inner.filter(|inner| inner.kind == kind).map_or(Ok(0), Element::number)
        };
        match header.kind {
            SEQUENCE | ACK | TX_SEQUENCE if header.value.len() != 8 => {
                return Err(Malformed("a sequence number does not have eight bytes"));
            }
            SEQUENCE => self.sequence = Some(header.number()?),
            TX_SEQUENCE => self.tx_sequence = Some(header.number()?),
            FRAGMENT_INDEX => self.fragment_index = Some(header.number()?),
            FRAGMENT_COUNT => self.fragment_count = Some(header.number()?),
            PIT_TOKEN if (1..=32).contains(&header.value.len()) => self.token = header.value,
            NACK => self.nack = Some(NackReason::from_code(inner_number(NACK_REASON)?)),
            INCOMING_FACE => self.incoming_face = Some(header.number()?),
            NEXT_HOP_FACE => self.next_hop_face = Some(header.number()?),
            CACHE_POLICY => self.no_cache = inner_number(CACHE_POLICY_TYPE)? == 1,
            CONGESTION_MARK => self.congestion_mark = header.number()?,
            NON_DISCOVERY => self.extra = Extra::NonDiscovery,
            ANNOUNCEMENT => (self.extra, self.extra_value) = (Extra::Announcement, header.value),
            PATH if self.extra == Extra::None => {
                (self.extra, self.extra_value) = (Extra::Path, header.value);
            }
            800..=959 if header.kind.is_multiple_of(4) => {}
            _ => return Err(Malformed("a link header is unknown or has the wrong length")),
        }
        Ok(())
    }
}

/// A checked view of a frame: a bare packet or an LpPacket.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// Its headers; a bare packet has none.
    pub headers: Headers<'a>,
    /// A packet or a piece of one. An idle frame has nothing here.
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Checks the link layer of exactly one frame.
    #[inline]
    pub fn parse(wire: &'a [u8]) -> Result<Self, Malformed> {
        let mut frame = Self::default();
        frame.read(wire).map(|()| frame)
    }

    /// Parses into a default frame. Headers are large, so the router fills them in place.
    #[inline(always)]
    pub(crate) fn read(&mut self, wire: &'a [u8]) -> Result<(), Malformed> {
        let outer = Element::whole(wire)?;
        if outer.kind != LP_PACKET {
            self.payload = wire;
            return Ok(());
        }
        self.read_link_packet(outer.value)
    }

    fn read_link_packet(&mut self, value: &'a [u8]) -> Result<(), Malformed> {
        const DISORDER: Malformed = Malformed("link headers are repeated or out of order");
        let (mut elements, mut latest, mut from_acks) = (Elements(value), 0, value);
        while let Some(element) = elements.next().transpose()? {
            if element.kind == FRAGMENT {
                self.payload = element.value;
                return match (element.value, elements.0) {
                    ([], _) => Err(Malformed("an empty fragment")),
                    (_, []) => Ok(()),
                    _ => Err(DISORDER),
                };
            }
            if element.kind < latest || (element.kind == latest && latest != ACK) {
                return Err(DISORDER);
            }
            latest = element.kind;
            if latest < ACK {
                from_acks = elements.0;
            } else if latest == ACK {
                self.headers.acks = &from_acks[..from_acks.len() - elements.0.len()];
            }
            let Some(field) = Field::from_kind(element.kind) else {
                match element.kind {
                    super::fields::MORE_FIELDS => self.headers.fields.read_more(element.value),
                    _ => self.headers.read(element)?,
                }
                continue;
            };
            // Another stack may use these types for something else.
            if let Some(Ok(value)) = tlv::number(element.value).map(u32::try_from) {
                self.headers.fields.set(field, value);
            }
        }
        Ok(())
    }

    /// Whether the payload is only a piece of a packet.
    #[inline]
    pub fn is_fragment(&self) -> bool {
        self.headers.fragment_index.unwrap_or(0) != 0
            || self.headers.fragment_count.unwrap_or(1) != 1
    }

    /// Checks the packet in a frame that is neither idle nor a fragment.
    #[inline]
    pub fn packet(&self) -> Result<Packet<'a>, Malformed> {
        if self.holds_data() {
            return self.data().map(Packet::Data);
        }
        let interest = self.interest()?;
        Ok(self.headers.nack.map_or(Packet::Interest(interest), |why| Packet::Nack(interest, why)))
    }

    #[inline(always)]
    pub(crate) fn holds_data(&self) -> bool {
        tlv::varnum(self.payload).is_some_and(|(kind, _)| kind == u64::from(tlv::DATA))
    }

    #[inline(always)]
    pub(crate) fn data(&self) -> Result<Data<'a>, Malformed> {
        match (self.headers.nack, self.headers.next_hop_face) {
            (None, None) => Data::parse(self.payload),
            _ => Err(MISPLACED),
        }
    }

    /// The Interest, which may be one that is returned.
    #[inline(always)]
    pub(crate) fn interest(&self) -> Result<Interest<'a>, Malformed> {
        match (self.headers.nack, self.headers.next_hop_face, self.headers.no_cache) {
            (Some(_), Some(_), _) | (_, _, true) => Err(MISPLACED),
            _ => Interest::parse(self.payload),
        }
    }
}

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packet<'a> {
    /// A request.
    Interest(Interest<'a>),
    /// An answer.
    Data(Data<'a>),
    /// A request that was returned.
    Nack(Interest<'a>, NackReason),
}

/// The length of the first frame in a byte stream, or `None` until all of it has arrived.
///
/// # Errors
/// If the frame is longer than `limit`. The stream cannot be read any further.
#[inline]
pub fn frame_length(stream: &[u8], limit: usize) -> Result<Option<usize>, Malformed> {
    let Some((length, rest)) = tlv::varnum(stream).and_then(|(_, rest)| tlv::varnum(rest)) else {
        return Ok(None);
    };
    match length.saturating_add((stream.len() - rest.len()) as u64) {
        total if total > limit as u64 => Err(Malformed("a frame is over the size limit")),
        total => Ok(Some(total as usize).filter(|&total| total <= stream.len())),
    }
}
