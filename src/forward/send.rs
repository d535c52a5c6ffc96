//! Putting packets on faces, each with the link headers that its receiver may see.

use super::context::Outbox;
use super::events::{Notice, Suspect, Whence};
use super::io::Io;
use crate::DropReason;
use crate::face::{FaceId, Kind, Label};
use crate::table::pit::InRecord;
use crate::wire::tlv::Put;
use crate::wire::{Extra, Field, Fields, Headers, NackReason, ask};

/// What a local client that asks is told about its Data.
const TOLD: [Field; 4] = [Field::HOPS, Field::SOURCE, Field::AGE, Field::LANE];
/// Leaves room for the other headers beside a packet of the largest size.
const LONGEST_PATH: usize = 800;

/// A face that has asked for something.
#[derive(Clone, Copy, Debug)]
pub struct Recipient<'a> {
    pub face: FaceId,
    pub token: &'a [u8],
    /// The fields of its Interest.
    pub asked: &'a Fields,
}

impl<'a> Recipient<'a> {
    #[inline]
    pub fn of(record: &'a InRecord) -> Self {
        Self { face: record.face, token: &record.token, asked: &record.fields }
    }
}

#[derive(Debug)]
pub(super) struct Answer<'a> {
    pub wire: &'a [u8],
    pub from: FaceId,
    pub congestion_mark: u64,
    /// The rare header with which it came, if that may go on.
    pub extra: (Extra, &'a [u8]),
}

impl<'a> Answer<'a> {
    #[inline]
    pub fn stored(wire: &'a [u8]) -> Self {
        Self { wire, from: FaceId::STORE, congestion_mark: 0, extra: (Extra::None, &[]) }
    }
}

impl Io<'_> {
    #[inline]
    pub(super) fn send_interest(
        &mut self,
        to: FaceId,
        from: FaceId,
        wire: &[u8],
        fields: &Fields,
        headers: &mut Headers<'_>,
    ) {
        if let Some(face) = self.faces.get(to) {
            headers.incoming_face = face.local_fields.then_some(from.0);
            if face.peer.is_some() {
                headers.fields = *fields;
            }
        } else if to == FaceId::NULL {
            return self.drops.count(DropReason::NoRoute);
        }
        self.transmit(label(to, Kind::Interest, fields), headers, wire);
    }

    #[inline]
    pub(super) fn send_data(
        &mut self,
        outbox: &mut Outbox,
        to: Recipient<'_>,
        answer: &Answer<'_>,
        fields: &Fields,
    ) {
        if to.face == Suspect::SEARCH {
            return outbox.suspect(answer.wire, Whence::Search);
        }
        if to.face.is_internal() {
            let age_ms = fields.value(Field::AGE);
            return outbox.notices.push_back(Notice::Reply {
                face: to.face,
                wire: answer.wire.to_vec(),
                age_ms,
                is_marked: answer.congestion_mark > 0,
            });
        }
        let mut headers = Headers {
            token: to.token,
            congestion_mark: answer.congestion_mark,
            ..Headers::default()
        };
        if let Some(face) = self.faces.get(to.face) {
            headers.incoming_face = face.local_fields.then_some(answer.from.0);
            if face.peer.is_some() {
                headers.fields = *fields;
            } else if face.spec.local && to.asked.has(Field::ASK) {
                headers.fields = fields.only(&TOLD);
            }
        }
        let mut path = Vec::new();
        if to.asked.value(Field::ASK) == ask::PATH && !headers.fields.is_empty() {
            let passed = if answer.extra.0 == Extra::Path { answer.extra.1 } else { &[] };
            if passed.len() < LONGEST_PATH {
                path.extend_from_slice(passed);
                path.put_sized(self.profile.name.as_bytes());
                (headers.extra, headers.extra_value) = (Extra::Path, &path);
            }
        } else if answer.extra.0 == Extra::Announcement
            && self.faces.get(to.face).is_some_and(|face| !face.spec.local)
        {
            (headers.extra, headers.extra_value) = answer.extra;
        }
        self.transmit(label(to.face, Kind::Data, to.asked), &mut headers, answer.wire);
    }

    pub(super) fn send_nack(
        &mut self,
        outbox: &mut Outbox,
        to: Recipient<'_>,
        interest: &[u8],
        reason: NackReason,
    ) {
        if to.face.is_internal() {
            outbox.notices.push_back(Notice::Refusal {
                face: to.face,
                wire: interest.to_vec(),
                reason,
            });
        } else if !self.faces.link_type(to.face).is_group() {
            let mut headers = Headers { token: to.token, nack: Some(reason), ..Headers::default() };
            self.transmit(label(to.face, Kind::Nack, to.asked), &mut headers, interest);
        }
    }

    /// Sends the router's own answer to a management request, which is not forwarded traffic.
    pub fn send_management(&mut self, to: Recipient<'_>, data: &[u8]) {
        let local_fields = self.faces.get(to.face).is_some_and(|face| face.local_fields);
        let incoming_face = local_fields.then_some(FaceId::MANAGEMENT.0);
        let mut headers = Headers { token: to.token, incoming_face, ..Headers::default() };
        if let Err(reason) =
            self.faces.send(self.now, Label::new(to.face, Kind::Data), &mut headers, data)
        {
            self.drops.count(reason);
        }
    }

    /// A packet for another worker's link is counted there.
    #[inline]
    pub fn transmit(&mut self, label: Label, headers: &mut Headers<'_>, packet: &[u8]) {
        match self.faces.send(self.now, label, headers, packet) {
            Ok(Some(bytes)) => self.counts.traffic.count_out(label.kind, bytes),
            Ok(None) => {}
            Err(reason) => self.drops.count(reason),
        }
    }
}

/// `asked` are the fields of the packet's Interest.
#[inline]
fn label(face: FaceId, kind: Kind, asked: &Fields) -> Label {
    Label { face, kind, is_check: !asked.may_store_reply() }
}
