//! EDC's refresh. The border starts an empty list down each branch; a router drops what is
//! listed, appends the rest of its store, and passes the list on.
//!
//! Names travel as 64-bit hashes. Each round has its own hash key, so a collision costs one
//! copy once.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use rand::Rng;

use super::bidder::Bidder;
use crate::face::{Peer, PeerId, Record};
use crate::forward::{Agent, Desk};
use crate::scheme::sweep::Sweep;
use crate::status::Status;
use crate::table::topology::Topology;
use crate::table::{HashSet, NameHasher, Named};
use crate::wire::tlv::Reader;
use crate::{DropReason, Time};

/// The round's key, whether this chunk is the first and the last, and hashes.
const LIST: Record = Record(7);
const FIRST: u8 = 1;
const LAST: u8 = 2;

const CHUNK: usize = 900;
const PACE: Duration = Duration::from_millis(1);
const BUSY_BACKLOG: usize = 128 << 10;
/// Names beyond this are not listed, which bounds the memory of a round to about 40 MB.
const LONGEST_LIST: usize = 1 << 21;
const ROUNDS_AT_ONCE: usize = 4;
const ROUNDS_REMEMBERED: usize = 64;

type RoundKey = [u8; 16];

enum Stage {
    Receiving,
    Comparing(Sweep),
    /// For each branch, how much of the list it has been sent.
    Sending(Vec<(PeerId, usize)>),
}

struct Round {
    key: RoundKey,
    list: Vec<u64>,
    listed_above: HashSet,
    stage: Stage,
}

pub struct Refresh {
    /// Set at the border.
    interval: Option<Duration>,
    start_at: Time,
    step_at: Time,
    /// The peers whose Interests come from the group below.
    branches: BTreeSet<PeerId>,
    /// By the peer that sends the list.
    rounds: BTreeMap<PeerId, Round>,
    /// Ends a round that comes back around a cycle.
    seen: VecDeque<RoundKey>,
    rounds_done: u64,
    removed: u64,
}

impl Refresh {
    pub fn new(interval: Option<Duration>) -> Self {
        Self {
            interval,
            start_at: Time::NEVER,
            step_at: Time::NEVER,
            branches: BTreeSet::new(),
            rounds: BTreeMap::new(),
            seen: VecDeque::new(),
            rounds_done: 0,
            removed: 0,
        }
    }

    fn on_list(&mut self, desk: &mut Desk<'_>, from: Peer, mut body: Reader<'_>) -> Option<()> {
        let (key, [flags]): (RoundKey, _) = (body.array()?, body.array()?);
        if flags & FIRST != 0 && !self.seen.contains(&key) {
            self.rounds.retain(|&sender, _| desk.faces().peer(sender).is_some());
            // A round that is still at work is finished first, or a long list would never get through.
            if self.rounds.len() < ROUNDS_AT_ONCE && !self.rounds.contains_key(&from.id) {
                self.seen.truncate(ROUNDS_REMEMBERED);
                self.seen.push_front(key);
                self.rounds.insert(
                    from.id,
                    Round {
                        key,
                        list: Vec::new(),
                        listed_above: HashSet::default(),
                        stage: Stage::Receiving,
                    },
                );
            }
        }
        let Some(round) =
            self.rounds.get_mut(&from.id).filter(|round| matches!(round.stage, Stage::Receiving))
        else {
            return Some(());
        };
        // The sender has given up on the round that is here.
        if round.key != key {
            self.rounds.remove(&from.id);
            return Some(());
        }
        while let Some(hash) =
            body.array().map(u64::from_be_bytes).filter(|_| round.list.len() < LONGEST_LIST)
        {
            round.list.push(hash);
            round.listed_above.insert(hash);
        }
        if flags & LAST != 0 {
            let mut sweep = Sweep::default();
            sweep.request(desk.now());
            (round.stage, self.step_at) = (Stage::Comparing(sweep), desk.now());
        }
        Some(())
    }
}

impl Agent for Refresh {
    fn on_alert(&mut self, desk: &mut Desk<'_>) {
        self.branches.clear();
        desk.visit::<Bidder>(|bidder, _| self.branches.extend(&bidder.branches));
        if let Some(interval) = self.interval.filter(|_| !self.branches.is_empty()) {
            self.start_at = self.start_at.min(desk.now() + interval);
        }
    }

    fn on_record(&mut self, desk: &mut Desk<'_>, peer: Peer, record: Record, body: Reader<'_>) {
        if record == LIST && self.interval.is_none() && self.on_list(desk, peer, body).is_none() {
            desk.count_drop(DropReason::Malformed);
        }
    }

    fn deadline(&self) -> Time {
        self.start_at.min(self.step_at)
    }

    fn report(&self, _: Time, _: &Topology, status: &mut Status) {
        status.add_counters(&[
            ("edc_refreshes", self.rounds_done),
            ("edc_duplicates_removed", self.removed),
        ]);
    }

    fn on_timeout(&mut self, desk: &mut Desk<'_>) {
        if let Some(interval) = self.interval.filter(|_| self.start_at <= desk.now()) {
            self.start_at = desk.now() + interval;
            self.rounds_done += 1;
            let mut key = None;
            desk.visit::<Bidder>(|_, cx| key = key.or_else(|| Some(cx.rng().random())));
            let key = key.unwrap_or_default();
            for peer in self
                .branches
                .iter()
                .filter_map(|&branch| desk.faces().peer(branch))
                .collect::<Vec<_>>()
            {
                send_chunk(desk, peer, &key, &[], 0);
            }
        }
        let mut rounds = std::mem::take(&mut self.rounds);
        rounds.retain(|&sender, round| self.advance(desk, sender, round));
        let is_busy = rounds.values().any(|round| !matches!(round.stage, Stage::Receiving));
        (self.rounds, self.step_at) =
            (rounds, if is_busy { desk.now() + PACE } else { Time::NEVER });
    }
}

impl Refresh {
    /// Returns whether the round has more to do.
    fn advance(&mut self, desk: &mut Desk<'_>, sender: PeerId, round: &mut Round) -> bool {
        if let Stage::Comparing(sweep) = &mut round.stage {
            let hasher = NameHasher::new(&round.key);
            let mut limit = 0;
            desk.visit::<Bidder>(|_, cx| limit = cx.store().positions().max(limit));
            let slice = sweep.slice(desk.now(), limit);
            desk.visit::<Bidder>(|_, cx| {
                let mut duplicates = Vec::new();
                for (handle, stored) in cx
                    .store()
                    .at(slice.clone())
                    .filter(|(_, stored)| !stored.is_private() && !stored.is_busy(cx.now()))
                {
                    let hash = hasher.key(stored.name()).hash;
                    if round.listed_above.contains(hash) {
                        duplicates.push(handle);
                    } else if round.list.len() < LONGEST_LIST && stored.is_whole() {
                        round.list.push(hash);
                    }
                }
                self.removed +=
                    duplicates.into_iter().map(|handle| cx.store_mut().remove(handle)).sum::<u64>();
            });
            if sweep.is_idle() {
                self.rounds_done += 1;
                round.stage = Stage::Sending(
                    self.branches
                        .iter()
                        .filter(|&&branch| branch != sender)
                        .map(|&branch| (branch, 0))
                        .collect(),
                );
            }
        }
        let Stage::Sending(branches) = &mut round.stage else { return true };
        branches.retain_mut(|(branch, sent)| {
            let Some(peer) = desk.faces().peer(*branch) else { return false };
            if desk.faces().backlog(peer) > BUSY_BACKLOG {
                return true;
            }
            *sent = send_chunk(desk, peer, &round.key, &round.list, *sent);
            *sent < round.list.len()
        });
        !branches.is_empty()
    }
}

/// Sends the chunk that begins at `start`, and returns where the next begins.
fn send_chunk(
    desk: &mut Desk<'_>,
    peer: Peer,
    key: &RoundKey,
    list: &[u64],
    start: usize,
) -> usize {
    let end = list.len().min(start + CHUNK);
    let flags = (u8::from(start == 0) * FIRST) | (u8::from(end == list.len()) * LAST);
    let record: Vec<u8> = key
        .iter()
        .copied()
        .chain([flags])
        .chain(list[start..end].iter().flat_map(|hash| hash.to_be_bytes()))
        .collect();
    desk.tell(peer, LIST, &record, Duration::ZERO);
    end
}
