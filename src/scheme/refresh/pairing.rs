//! Pairs popular entries with unpopular ones. They may lie in different shards, so the next
//! check after an answer is planned from here.

use super::checker::Checker;
use super::settings::{Mode, Settings};
use crate::Time;
use crate::forward::{Agent, Desk};

pub struct Pairing {
    settings: Settings,
    rank_again_at: Time,
}

impl Pairing {
    pub fn new(settings: Settings) -> Self {
        Self { settings, rank_again_at: Time::ZERO }
    }

    /// Pairs the most requested entry with the least, and so on inward until the rest are equal.
    fn rank(&mut self, desk: &mut Desk<'_>) {
        self.rank_again_at = desk.now() + self.settings.interval / 2;
        let mut rising = Vec::new();
        desk.visit::<Checker>(|checker, cx| checker.fit.unpair(cx.now(), &mut rising));
        rising.sort_unstable();
        let falling = rising.chunk_by(|a, b| a.0 == b.0).rev().flatten();
        let pairs: Vec<_> =
            rising.iter().zip(falling).take_while(|(low, high)| low.0 < high.0).collect();
        desk.visit::<Checker>(|checker, _| {
            pairs.iter().for_each(|(low, high)| checker.fit.pair(low.1, high.1))
        });
    }
}

impl Agent for Pairing {
    fn on_alert(&mut self, desk: &mut Desk<'_>) {
        let mut answered = Vec::new();
        desk.visit::<Checker>(|Checker { fit, .. }, _| answered.extend(fit.take_answered()));
        if !answered.is_empty()
            && self.settings.mode == Mode::Popularity
            && desk.now() >= self.rank_again_at
        {
            self.rank(desk);
        }
        for entry in answered {
            let (mut partner, mut is_there, mut gift) = (None, false, None);
            desk.visit::<Checker>(|checker, _| partner = partner.or(checker.fit.partner_of(entry)));
            desk.visit::<Checker>(|checker, _| {
                is_there |= partner.and_then(|it| checker.fit.resolve(it)).is_some()
            });
            desk.visit::<Checker>(|checker, cx| {
                gift = gift.or(checker.fit.on_answer(cx, entry, is_there))
            });
            if let (Some(due), Some(partner)) = (gift, partner) {
                desk.visit::<Checker>(|checker, cx| checker.fit.accept_gift(cx, due, partner));
            }
        }
    }
}
