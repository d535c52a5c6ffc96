//! The routes that self-learning finds and loses.

use super::announce;
use super::manager::Manager;
use crate::DropReason;
use crate::config::Realm;
use crate::control::{Parts, Plea};
use crate::forward::Lesson;

impl Manager {
    pub(super) fn learn(&mut self, parts: &mut Parts, lesson: Lesson) {
        match lesson {
            Lesson::Announced { face, wire } => {
                let announced = announce::parameters(&wire, parts.gate.unix_ms(parts.now));
                let Some(claim) = announced.and_then(|parameters| parameters.name) else {
                    return parts.drops.count(DropReason::Malformed);
                };
                let realm = Realm::Announcements;
                let plea = Plea { realm, face, wire, claim, asked: None, is_privileged: false };
                if parts.gate.policy(realm).is_some() {
                    parts.gate.hear(parts.now, &mut parts.drops, plea);
                } else {
                    let why = "self-learning needs [rib.announcements]";
                    self.refuse(parts, &plea, DropReason::Unauthorized, why);
                }
            }
            Lesson::Refused { face, name } => {
                parts.control.routes.forget_announced(name.view(), face);
            }
        }
    }
}
