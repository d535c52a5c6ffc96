//! A producer's answers on their way out: framed, and signed if it has a key.

use rayon::prelude::*;

use super::connection::unwrap;
use crate::trust::{Certificate, Key};
use crate::wire::{Data, Headers, Interest, MAX_PACKET, NackReason, Packet};

/// Enough to keep many cores busy, and few enough to be sent without delay.
const MOST_UNSIGNED: usize = 64;

#[derive(Default)]
pub struct Outgoing {
    pub key: Option<Key>,
    pub certificates: Vec<Certificate>,
    /// The frame of each Interest, and the Data that is to be signed for it.
    unsigned: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Outgoing {
    pub fn certificate_for(&self, interest: &Interest<'_>) -> Option<&[u8]> {
        let mut near =
            self.certificates.iter().filter(|it| interest.name.starts_with(it.key_name()));
        near.find(|certificate| interest.matches(&certificate.data())).map(Certificate::wire)
    }

    /// Takes the Data for the Interest in `frame`. With a key, it waits for [`Self::flush`].
    pub fn push(&mut self, frame: &[u8], token: &[u8], data: &mut Vec<u8>, outbox: &mut Vec<u8>) {
        if self.key.is_none() {
            return send(token, None, data, outbox);
        }
        self.unsigned.push((frame.into(), std::mem::take(data)));
        if self.unsigned.len() == MOST_UNSIGNED {
            self.flush(outbox);
        }
    }

    /// Signs what is waiting, on all cores, and queues it in its order.
    pub fn flush(&mut self, outbox: &mut Vec<u8>) {
        let Some(key) = self.key.as_ref().filter(|_| !self.unsigned.is_empty()) else { return };
        let signed: Vec<_> = self.unsigned.par_iter().map(|(_, data)| key.sign(data)).collect();
        for ((frame, _), wire) in self.unsigned.drain(..).zip(signed) {
            let Some((Headers { token, .. }, Packet::Interest(interest))) = unwrap(&frame) else {
                continue;
            };
            // Only now is the implicit digest known.
            let is_asked_for = |wire: &Vec<u8>| {
                !interest.by_digest || Data::parse(wire).is_ok_and(|data| interest.matches(&data))
            };
            match wire.ok().filter(is_asked_for) {
                Some(wire) => send(token, None, &wire, outbox),
                None => send(token, Some(NackReason::Unspecified), interest.wire, outbox),
            }
        }
    }
}

pub fn send(token: &[u8], nack: Option<NackReason>, packet: &[u8], outbox: &mut Vec<u8>) {
    // A frame over the limit would make the router close the connection.
    let with_token = Headers { token, nack, ..Headers::default() };
    let choices = [with_token, Headers { token: &[], ..with_token }];
    let fits =
        |headers: &&Headers<'_>| Headers::frame_size(headers.size(), packet.len()) <= MAX_PACKET;
    if let Some(headers) = choices.iter().find(fits) {
        headers.encode(packet, outbox);
    }
}
