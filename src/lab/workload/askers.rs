//! Consumers that make the requests which they are handed, check what comes and report it.

use std::sync::Arc;

use super::asking::{Manner, Outlet};
use super::downloads::Downloads;
use super::packets::Packets;
use crate::Time;
use crate::lab::measure::{Sighting, Ticket, Witness};
use crate::lab::plan::Catalog;
use crate::wire::{Data, Frame, Headers, Packet, rdr};

/// A content of one packet is asked for as the papers do, with one Interest. Any other is
/// downloaded as `hansel get` does.
pub struct Askers {
    catalog: Arc<Catalog>,
    packets: Packets,
    downloads: Downloads,
}

impl Askers {
    pub fn new(catalog: Arc<Catalog>, manner: Manner) -> Self {
        let packets = Packets::new(catalog.clone(), manner);
        Self { packets, downloads: Downloads::new(catalog.clone(), manner), catalog }
    }

    /// Whether every request has been answered or given up.
    pub fn is_idle(&self) -> bool {
        self.packets.is_idle() && self.downloads.is_idle()
    }

    /// When to call [`Self::handle_timeout`].
    #[inline]
    pub fn deadline(&self) -> Time {
        self.packets.deadline().min(self.downloads.deadline())
    }

    #[inline]
    pub fn handle_timeout(
        &mut self,
        now: Time,
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        self.packets.handle_timeout(now, witness, outlet);
        self.downloads.handle_timeout(now, witness, outlet);
    }

    #[inline]
    pub fn start(&mut self, ticket: Ticket, witness: &mut impl Witness, outlet: &mut impl Outlet) {
        if self.catalog.is_segmented(ticket.content) {
            self.downloads.start(ticket, witness, outlet);
        } else {
            self.packets.start(ticket, outlet);
        }
    }

    /// Handles a frame that has reached a consumer.
    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        consumer: usize,
        frame: &[u8],
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        let consumer = consumer as u32;
        let Ok(frame) = Frame::parse(frame) else { return witness.see(Sighting::Wrong) };
        match frame.packet() {
            Ok(Packet::Data(data)) => {
                self.on_data(now, consumer, &data, &frame.headers, witness, outlet)
            }
            Ok(Packet::Nack(interest, reason)) => {
                if let Some(content) = self.catalog.content_under(interest.name) {
                    let key = (consumer, content);
                    self.packets.pause(now, key, interest.nonce);
                    self.downloads.on_nack(now, key, (&interest, reason), witness, outlet);
                }
            }
            Ok(Packet::Interest(_)) => {}
            Err(_) => witness.see(Sighting::Wrong),
        }
    }

    #[inline]
    fn on_data(
        &mut self,
        now: Time,
        consumer: u32,
        data: &Data<'_>,
        headers: &Headers<'_>,
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        let piece = self.catalog.identify(data.name);
        let piece = piece.filter(|&piece| piece.version > 0 && self.catalog.verify(piece, data));
        let described = || self.catalog.identify(rdr::parse_reply(data)?.0);
        let Some(content) = piece.or_else(described).map(|piece| piece.content) else {
            return witness.see(Sighting::Wrong);
        };
        let key = (consumer, content);
        match piece {
            _ if self.catalog.is_segmented(content) => {
                self.downloads.on_data(now, key, (data, headers), piece, witness, outlet);
            }
            Some(piece) => self.packets.on_data(now, key, piece.version, &headers.fields, witness),
            // The reply to a router's check also matches a request by prefix.
            None => self.packets.pause(now, key, None),
        }
    }
}
