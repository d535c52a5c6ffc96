//! When an Interest waits for the disk or for a verdict, and how it goes on.

use std::time::Duration;

use super::events::{Notice, Request};
use super::interest::Turn;
use super::io::Io;
use super::send::Recipient;
use super::shard::Shard;
use super::waiting::Waiter;
use crate::Time;
use crate::table::store::Handle;
use crate::wire::{Headers, Interest};

/// How long an Interest waits for the disk: to read, to write, and to read where nobody else could answer.
const PATIENCE: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(40);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const WAITERS_PER_TURN: usize = 64;

impl Shard {
    /// Returns whether the Interest now waits, for the disk or for its packet to be verified.
    pub(super) fn wait(
        &mut self,
        io: &mut Io<'_>,
        request: &Request<'_>,
        headers: &Headers<'_>,
        (handle, index): (Handle, u64),
        turn: Turn,
    ) -> bool {
        let (now, store) = (io.now, &mut self.reach.store);
        let is_suspect = store.get(handle).and_then(|it| it.packet(index)).map(|it| it.is_suspect);
        let is_here = is_suspect == Some(false);
        let lifetime = Duration::from_millis(request.interest.lifetime_ms);
        let until = match turn {
            Turn::Again { until } => until,
            // Where nobody else could answer, even a stalled disk is worth waiting for.
            _ if !is_here && io.upstream(request.key.name).is_none() => {
                now + lifetime.min(LONGEST_WAIT)
            }
            _ if store.disk_answers(now) => now + (lifetime / 4).min(PATIENCE),
            _ => now,
        };
        let is_coming = until > now
            && !self.waiting.is_full()
            && match is_suspect {
                None => store.summon(now, handle, index),
                Some(is_suspect) => !is_suspect || self.try_stored(now, (handle, index)),
            };
        if !is_coming {
            return false;
        }
        self.waiting.add(now, handle, Waiter::new(request, headers, index, until));
        true
    }

    /// Returns whether the Interest now waits, because its download is ahead of the disk's writes.
    pub(super) fn pause(
        &mut self,
        now: Time,
        request: &Request<'_>,
        headers: &Headers<'_>,
    ) -> bool {
        let (store, index) = (&self.reach.store, request.address.index());
        let is_ahead =
            |&handle: &Handle| store.outruns_disk(now, handle) || self.waiting.has_line(handle);
        let object = store.find(request.address.object).map(|(handle, _)| handle);
        let Some(handle) = object.filter(|it| index > 0 && !self.waiting.is_full() && is_ahead(it))
        else {
            return false;
        };
        let until = now + PAUSE.min(Duration::from_millis(request.interest.lifetime_ms / 4));
        self.waiting.add(now, handle, Waiter::new(request, headers, index, until));
        self.waiting.wake(handle);
        true
    }

    /// The disk or a check has something new about one object, or about any.
    pub(super) fn end_wait(&mut self, io: &mut Io<'_>, object: Option<Handle>) {
        match object {
            Some(object) => self.waiting.wake(object),
            None => self.waiting.wake_all(),
        }
        let lost = self.reach.store.tier.broken_pins.drain(..).map(Notice::Lost);
        self.reach.outbox.notices.extend(lost);
        self.serve_waiting(io);
    }

    /// Goes on with some of the Interests that have waited.
    pub(super) fn serve_waiting(&mut self, io: &mut Io<'_>) {
        for _ in 0..WAITERS_PER_TURN {
            let is_coming = |handle, index| {
                self.reach.store.is_coming(handle, index)
                    || self.reach.store.outruns_disk(io.now, handle)
                    || self.trials.contains_key(&(handle, index))
            };
            let Some(waiter) = self.waiting.next(io.now, is_coming) else { return };
            let Waiter { face, until, next_hop_face, congestion_mark, extra, .. } = waiter;
            let is_open = face.is_internal() || io.faces.get(face).is_some();
            let Some(Ok(interest)) = is_open.then(|| Interest::parse(&waiter.wire)) else {
                continue;
            };
            let (interest, fields, token) = (&interest, &waiter.fields, &waiter.token[..]);
            let key = io.profile.hasher.key(interest.data_name());
            let (located, peer) = (self.reach.store.locate(key), io.faces.peer_on(face));
            let request = Request { interest, key, address: located.address(), face, peer, fields };
            let headers =
                Headers { token, next_hop_face, congestion_mark, extra, ..Headers::default() };
            match self.find_entry(io, &request) {
                Ok(entry) => {
                    self.look_up(io, &request, &headers, entry, (Turn::Again { until }, false))
                }
                Err(refusal) => {
                    self.refuse(io, Recipient { face, token, asked: fields }, interest, refusal)
                }
            }
        }
    }
}
