//! From a packet to the frames in a link's queue.

use super::reassembly::MAX_FRAGMENTS;
use super::repeats::History;
use super::{Kind, Link, Pool};
use crate::wire::{Extra, Fields, Headers, tlv};
use crate::{DropReason, Time};

impl Link {
    /// Queues a packet. `headers` is left with what went along with it.
    #[inline(always)]
    pub fn send(
        &mut self,
        now: Time,
        kind: Kind,
        headers: &mut Headers<'_>,
        packet: &[u8],
        pool: &mut Pool,
    ) -> Result<(), DropReason> {
        let size = headers.size();
        let frame_size = Headers::frame_size(size, packet.len());
        // Nearly every frame goes as it is, into a queue that is far from every limit.
        if self.is_plain
            && frame_size <= self.send_limit
            && self.marking.is_calm(self.queued())
            && self.queued() + frame_size <= pool.link_limit / 2
            && pool.queued <= pool.total_limit
        {
            self.queue.push(pool, |out| headers.encode_sized(size, packet, out));
            return Ok(());
        }
        self.send_with_care(now, kind, headers, packet, pool)
    }

    #[inline(never)]
    fn send_with_care(
        &mut self,
        now: Time,
        kind: Kind,
        headers: &mut Headers<'_>,
        packet: &[u8],
        pool: &mut Pool,
    ) -> Result<(), DropReason> {
        let queued = self.queued();
        let is_filling = self.marking.is_due(now, queued) || queued > pool.link_limit / 2;
        if !self.has_room(pool, kind, packet.len()) {
            return Err(DropReason::QueueFull);
        }
        let hides_congestion = kind == Kind::Data
            && self.reliability.as_mut().is_some_and(|own| own.repeats.take_mark());
        if (is_filling || hides_congestion) && self.marking.enabled && !kind.is_control() {
            headers.congestion_mark = headers.congestion_mark.max(1);
        }
        let size = headers.size();
        let is_numbered =
            self.repeats_frames() || (self.invites_fragments && kind == Kind::Interest);
        let fits = Headers::frame_size(size, packet.len()) <= self.send_limit;
        if (fits && !is_numbered) || kind == Kind::Probe {
            self.queue.push(pool, |out| headers.encode_sized(size, packet, out));
            return Ok(());
        }
        self.send_large(now, headers, packet, pool).then_some(()).ok_or(DropReason::Oversize)
    }

    /// A stream loses nothing. It acknowledges for the sake of an NFD that expects it.
    #[inline]
    fn repeats_frames(&self) -> bool {
        self.is_reliable && self.terms.is_datagram
    }

    /// A stream cannot fragment, and a frame over the limit would make its reader hang up. The
    /// packet matters more than its headers, so those go first, the token last.
    #[inline(never)]
    fn send_large(
        &mut self,
        now: Time,
        headers: &mut Headers<'_>,
        packet: &[u8],
        pool: &mut Pool,
    ) -> bool {
        let omissions: [fn(&mut Headers<'_>); 5] = [
            |_| {},
            |headers| headers.extra = Extra::None,
            |headers| (headers.fields, headers.congestion_mark) = (Fields::NONE, 0),
            |headers| headers.incoming_face = None,
            |headers| headers.token = &[],
        ];
        omissions.into_iter().any(|omit| {
            omit(headers);
            if self.terms.is_datagram {
                return self.send_numbered(now, headers, packet, pool);
            }
            let fits = Headers::frame_size(headers.size(), packet.len()) <= self.send_limit;
            if fits {
                self.queue.push(pool, |out| headers.encode(packet, out));
            }
            fits
        })
    }

    /// Queues a packet in as many frames as it needs, unless that cannot be done. All fragments
    /// but the last have one size, so that the kernel can take them in one call.
    fn send_numbered(
        &mut self,
        now: Time,
        headers: &Headers<'_>,
        packet: &[u8],
        pool: &mut Pool,
    ) -> bool {
        let (limit, tx_sequence) = (self.send_limit, self.repeats_frames().then_some(0));
        if tx_sequence.is_some() {
            self.begin_reliability(now);
        }
        // The numbers are placeholders of the largest size.
        let mut first = Headers { sequence: Some(0), tx_sequence, ..*headers };
        let mut later = Headers { sequence: Some(0), tx_sequence, ..Headers::default() };
        if Headers::frame_size(first.size(), packet.len()) <= limit {
            first.sequence = Some(self.take_sequence());
            self.emit(now, &first, packet, History::new(now), pool);
            return true;
        }
        let [first_room, later_room] = [&mut first, &mut later].map(|headers| {
            let most = Some(MAX_FRAGMENTS as u64);
            (headers.fragment_index, headers.fragment_count) = (most, most);
            limit.saturating_sub(2 * (tlv::element_size(1, limit) - limit) + headers.size())
        });
        if first_room == 0 {
            return false;
        }
        let (head, rest) = packet.split_at(first_room.min(packet.len()));
        let count = 1 + rest.len().div_ceil(later_room);
        if count > MAX_FRAGMENTS {
            return false;
        }
        for (index, piece) in (0..).zip(std::iter::once(head).chain(rest.chunks(later_room))) {
            let headers = if index == 0 { &mut first } else { &mut later };
            headers.sequence = Some(self.take_sequence());
            (headers.fragment_index, headers.fragment_count) = (Some(index), Some(count as u64));
            self.emit(now, headers, piece, History::new(now), pool);
        }
        true
    }

    fn take_sequence(&mut self) -> u64 {
        self.next_sequence += 1;
        self.next_sequence - 1
    }

    /// Queues one frame. If it has a TxSequence it gets the next one, takes Acks along, and is kept.
    pub(super) fn emit(
        &mut self,
        now: Time,
        headers: &Headers<'_>,
        payload: &[u8],
        history: History,
        pool: &mut Pool,
    ) {
        let Some(own) = self.reliability.as_deref_mut().filter(|_| headers.tx_sequence.is_some())
        else {
            self.queue.push(pool, |out| headers.encode(payload, out));
            return;
        };
        // Acks may make the frame's length two bytes longer.
        let used = Headers::frame_size(headers.size(), payload.len()) + 2;
        own.receipts.take(self.send_limit.saturating_sub(used), &mut own.acks);
        let tx_sequence = Some(own.repeats.next_tx_sequence());
        let headers = Headers { tx_sequence, acks: &own.acks, ..*headers };
        let start = self.queue.entered();
        let frame = self.queue.push(pool, |out| headers.encode(payload, out));

        let others = pool.kept - own.repeats.size();
        own.repeats.keep(now, frame, start + frame.len() as u64, history);
        // Anybody can ask for reliability, and must not use up what neighbours and peers need.
        let is_stranger = !self.terms.is_set_up && self.terms.session.is_none();
        let total_limit = pool.total_limit >> u8::from(is_stranger);
        let limit = pool.link_limit.min(total_limit.saturating_sub(others));
        while own.repeats.size() > limit && own.repeats.abandon_oldest() {
            self.abandoned += 1;
        }
        pool.kept = others + own.repeats.size();
    }
}
