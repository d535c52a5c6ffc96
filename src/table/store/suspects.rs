//! Packets that have to be verified before they answer, because they were stored under other
//! rules of trust. All that is inserted has passed the present ones.

use super::books::Store;
use super::entry::Handle;
use super::orders::place;
use crate::table::Rules;
use crate::table::names::Named;

impl Store {
    #[inline]
    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    /// It goes through all of memory in one step. Packets on the disk carry a seal instead.
    pub fn set_rules(&mut self, rules: Rules) {
        let earlier = std::mem::replace(&mut self.rules, rules);
        for slot in 0..self.table.slot_limit() {
            let Some(stored) = self.table.get(slot).filter(|it| it.resident().packets > 0) else {
                continue;
            };
            for index in Vec::from_iter(stored.indexes_from(0)) {
                let Some(packet) = self.table[slot].packet_mut(index) else { continue };
                let seal = self.rules.seal(packet.name());
                if seal != earlier.seal(packet.name()) {
                    packet.is_suspect = seal != 0;
                }
            }
        }
    }

    /// Clears a suspect or takes it out, unless its place has other bytes by now.
    pub fn on_verdict(&mut self, (handle, index): (Handle, u64), wire: &[u8], is_trusted: bool) {
        let known = self.get(handle).and_then(|stored| stored.packet(index));
        if known.is_none_or(|packet| packet.wire() != wire) {
            return;
        }
        if !is_trusted {
            let (run, bit) = place(index);
            self.lose(handle, run, bit);
        } else if let Some(packet) = self.table[handle.slot].packet_mut(index) {
            packet.is_suspect = false;
        }
    }
}
