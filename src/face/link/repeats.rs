//! The sending half of link reliability: the frames that wait for an Ack, and when one is lost.
//!
//! On the wire this is NFD's protocol. Three things differ in the sender alone. Frames that have
//! been overtaken are given more time once the path is seen to reorder. Silence repeats a few
//! frames, not all, because it more often means a queue or a busy receiver than loss. And since
//! repeats hide loss from consumers, loss that looks like congestion becomes a mark.

use std::collections::VecDeque;
use std::time::Duration;

use super::receipts::ACK_DELAY;
use crate::{DropReason, Time};

/// NFD's: how often a frame is repeated, how many later ones must arrive before it counts as
/// lost, and the timeout before any round trip is known.
const MOST_REPEATS: u8 = 3;
const OVERTAKERS: u64 = 3;
const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
/// The least that a timeout exceeds the round trip by.
const MARGIN: Duration = Duration::from_millis(25);
/// An Interest's usual lifetime, after which nobody waits for the frame.
const LIFETIME: Duration = Duration::from_secs(4);
/// Frames that one timeout repeats. An Ack for any of them shows what else was lost.
const GUESSES: usize = 8;
/// Repeats that are remembered, in case their originals were only late.
const DOUBTS: usize = 64;
/// The shortest round trip is that of the last one or two such spans, since routes change.
const SHORTEST_SPAN: Duration = Duration::from_secs(10);
/// Losing more than this share of the last few hundred frames is congestion even without a queue.
const HEAVY_LOSS: f32 = 0.125;
const LOSS_GAIN: f32 = 1.0 / 512.0;
const MOST_MARKS_OWED: u8 = 4;

/// A frame that has been sent.
#[derive(Debug)]
pub struct Kept {
    pub frame: Box<[u8]>,
    pub history: History,
    at: Time,
    /// Its end among all bytes that were ever queued.
    position: u64,
}

/// What a repeat takes over from the frame that was lost.
#[derive(Clone, Copy, Debug)]
pub struct History {
    repeats: u8,
    expiry: Time,
}

impl History {
    pub fn new(now: Time) -> Self {
        Self { repeats: 0, expiry: now + LIFETIME }
    }
}

#[derive(Debug)]
pub struct Repeats {
    /// By TxSequence, from `first` on. Acks leave holes, but never at the front.
    kept: VecDeque<Option<Kept>>,
    first: u64,
    origin: u64,
    frame_bytes: usize,
    /// The highest TxSequence that has been acknowledged, and its round trip.
    leader: Option<(u64, Duration)>,
    /// The timeout runs from here: the latest new Ack or the latest timeout.
    progress: Time,
    timeouts: u32,
    round_trip: Option<RoundTrip>,
    /// The time that an overtaken frame is given.
    reordering: Duration,
    /// The TxSequences that were last taken for lost, in order, and when each was sent.
    doubted: VecDeque<(u64, Time)>,
    loss: f32,
    marks_owed: u8,
}

impl Repeats {
    /// `origin` is the first TxSequence, and so far below 2^64 that none wraps.
    pub fn new(origin: u64) -> Self {
        Self {
            kept: VecDeque::new(),
            first: origin,
            origin,
            frame_bytes: 0,
            leader: None,
            progress: Time::ZERO,
            timeouts: 0,
            round_trip: None,
            reordering: Duration::ZERO,
            doubted: VecDeque::new(),
            loss: 0.0,
            marks_owed: 0,
        }
    }

    /// The memory in use. Holes count, or a receiver could make them pile up.
    pub fn size(&self) -> usize {
        self.frame_bytes + self.kept.len() * size_of::<Kept>()
    }

    pub fn next_tx_sequence(&self) -> u64 {
        self.first + self.kept.len() as u64
    }

    /// Keeps the frame that has the [next TxSequence](Self::next_tx_sequence).
    pub fn keep(&mut self, now: Time, frame: &[u8], position: u64, history: History) {
        self.frame_bytes += frame.len();
        self.kept.push_back(Some(Kept { frame: frame.into(), history, at: now, position }));
    }

    pub fn on_ack(&mut self, now: Time, tx_sequence: u64) -> Result<(), DropReason> {
        if !(self.origin..self.next_tx_sequence()).contains(&tx_sequence) {
            return Err(DropReason::BadAck);
        }
        let Some(index) = tx_sequence.checked_sub(self.first) else {
            self.on_late_ack(now, tx_sequence);
            return Ok(());
        };
        if let Some(kept) = self.remove(index as usize) {
            // Each transmission has its own TxSequence, so a repeat's round trip is known too.
            self.measure(now, now - kept.at);
            self.leader = self.leader.max(Some((tx_sequence, now - kept.at)));
            (self.progress, self.timeouts) = (now, 0);
            self.loss -= self.loss * LOSS_GAIN;
        }
        Ok(())
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.oldest()
            .map_or(Time::NEVER, |oldest| self.overtaken_at(oldest).min(self.timeout_at(oldest)))
    }

    /// Removes the frames that are lost by now. Returns those to repeat, and how many others
    /// there were. No timeout hits a frame that lies beyond `departed`, and so is still queued.
    pub fn take_lost(&mut self, now: Time, departed: u64) -> (Vec<Kept>, u64) {
        let (mut lost, mut abandoned, mut guesses, timeout) = (Vec::new(), 0, 0, self.timeout());
        if self.oldest().is_some_and(|oldest| self.timeout_at(oldest) <= now) {
            (guesses, self.progress) = (GUESSES, now);
            self.timeouts = self.timeouts.saturating_add(1);
        }
        while let Some(oldest) = self.oldest() {
            let is_overtaken = self.overtaken_at(oldest) <= now;
            let is_overdue =
                guesses > 0 && oldest.at + timeout <= now && oldest.position <= departed;
            if !is_overtaken && !is_overdue && now < oldest.history.expiry {
                break;
            }
            let tx_sequence = self.first;
            let Some(mut kept) = self.remove(0) else { break };
            if is_overtaken {
                self.on_loss();
            }
            if self.doubted.len() == DOUBTS {
                self.doubted.pop_front();
            }
            self.doubted.push_back((tx_sequence, kept.at));
            if kept.history.repeats == MOST_REPEATS || kept.history.expiry <= now {
                abandoned += 1;
            } else {
                guesses -= usize::from(!is_overtaken);
                kept.history.repeats += 1;
                lost.push(kept);
            }
        }
        (lost, abandoned)
    }

    /// Gives up the oldest frame, to make room.
    pub fn abandon_oldest(&mut self) -> bool {
        self.remove(0).is_some()
    }

    /// Whether the next Data is to get a congestion mark, in place of a loss.
    pub fn take_mark(&mut self) -> bool {
        let is_owed = self.marks_owed > 0;
        self.marks_owed -= u8::from(is_owed);
        is_owed
    }

    /// RFC 6298's, but backing off ends at a second: these frames are soon of no use.
    pub fn timeout(&self) -> Duration {
        let Some(RoundTrip { mean, variation, .. }) = self.round_trip else { return FIRST_TIMEOUT };
        let usual = mean + (4 * variation).max(MARGIN);
        usual.max((usual * (1 << self.timeouts.min(6))).min(FIRST_TIMEOUT))
    }

    fn oldest(&self) -> Option<&Kept> {
        self.kept.front()?.as_ref()
    }

    fn timeout_at(&self, oldest: &Kept) -> Time {
        oldest.at.max(self.progress) + self.timeout()
    }

    /// When the oldest frame is lost, because a later one has arrived.
    fn overtaken_at(&self, oldest: &Kept) -> Time {
        let Some((leader, round_trip)) = self.leader.filter(|&(leader, _)| leader > self.first)
        else {
            return Time::NEVER;
        };
        let is_clear = leader - self.first >= OVERTAKERS;
        let doubt = if is_clear { Duration::ZERO } else { (round_trip / 4).max(ACK_DELAY) };
        let wait = self.reordering.max(doubt);
        if wait.is_zero() { Time::ZERO } else { oldest.at + round_trip + wait }
    }

    fn remove(&mut self, index: usize) -> Option<Kept> {
        let kept = self.kept.get_mut(index)?.take()?;
        self.frame_bytes -= kept.frame.len();
        while self.kept.pop_front_if(|place| place.is_none()).is_some() {
            self.first += 1;
        }
        if self.kept.is_empty() {
            self.kept.shrink_to(64);
        }
        Some(kept)
    }

    /// An Ack for a frame that is no longer kept. If that was repeated, it was too soon.
    fn on_late_ack(&mut self, now: Time, tx_sequence: u64) {
        let place = self.doubted.binary_search_by_key(&tx_sequence, |&(doubted, _)| doubted);
        let Some((_, sent)) = place.ok().and_then(|place| self.doubted.remove(place)) else {
            return;
        };
        let mean = self.measure(now, now - sent);
        self.reordering = (self.reordering + mean / 8).min(mean);
        self.loss = (self.loss - LOSS_GAIN).max(0.0);
    }

    fn on_loss(&mut self) {
        self.loss += (1.0 - self.loss) * LOSS_GAIN;
        self.reordering -= self.reordering / 64;
        if self.loss > HEAVY_LOSS || self.round_trip.is_some_and(RoundTrip::shows_queue) {
            self.marks_owed = (self.marks_owed + 1).min(MOST_MARKS_OWED);
        }
    }

    /// Returns the smoothed round trip.
    fn measure(&mut self, now: Time, sample: Duration) -> Duration {
        let sample = sample.min(LIFETIME);
        let known = self.round_trip.get_or_insert(RoundTrip {
            mean: sample,
            variation: sample / 2,
            shortest: [sample; 2],
            span_end: now + SHORTEST_SPAN,
        });
        known.variation = (known.variation * 3 + known.mean.abs_diff(sample)) / 4;
        known.mean = (known.mean * 7 + sample) / 8;
        if now >= known.span_end {
            (known.shortest, known.span_end) = ([sample, known.shortest[0]], now + SHORTEST_SPAN);
        }
        known.shortest[0] = known.shortest[0].min(sample);
        known.mean
    }
}

#[derive(Clone, Copy, Debug)]
struct RoundTrip {
    mean: Duration,
    variation: Duration,
    /// In this span and the one before.
    shortest: [Duration; 2],
    span_end: Time,
}

impl RoundTrip {
    fn shows_queue(self) -> bool {
        self.mean > self.shortest[0].min(self.shortest[1]) * 5 / 4 + 2 * ACK_DELAY
    }
}
