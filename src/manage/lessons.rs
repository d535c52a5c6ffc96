//! The routes that self-learning finds and loses.

use super::manager::Manager;
use crate::control::Parts;
use crate::forward::Lesson;

impl Manager {
    pub fn learn(&mut self, parts: &mut Parts, lesson: Lesson) {
        match lesson {
            Lesson::Announced { face, wire } => {
                tracing::debug!(%face, size = wire.len(), "no rule admits an announcement");
            }
            Lesson::Refused { face, name } => {
                parts.control.routes.forget_announced(name.view(), face);
            }
        }
    }
}
