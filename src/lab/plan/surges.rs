//! Flash crowds and scans: stretches in which a share of the requests goes to contents of their own.

use std::ops::Range;

use rand::Rng;

use super::select::Selector;
use crate::input::Mistake;
use crate::lab::settings::{self, Amount};

/// Each request is offered to each of them.
const MAX_SURGES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// Asks for a few contents at random, and for new ones each time that it returns.
    Flash,
    /// Asks for its contents in turn.
    Scan,
}

/// Times are in requests, from the start of the warm-up.
#[derive(Clone, Debug)]
pub struct Surge {
    kind: Kind,
    start: u64,
    length: u64,
    every: u64,
    share: f64,
    /// For each consumer, whether it takes part.
    members: Vec<bool>,
    /// Its first content, and how many it asks for at a time.
    first: u64,
    width: u64,
    /// The requests that it has taken.
    taken: u64,
}

/// What a surge needs to know of the run around it.
pub struct Frame<'a> {
    /// The numbers of the measured requests.
    pub measured: Range<u64>,
    pub in_requests: &'a dyn Fn(Amount) -> u64,
    /// The router of each consumer.
    pub consumers: &'a [usize],
    pub selector: &'a Selector<'a>,
}

/// The surges of a workload. Their contents are numbered from `contents` on, which grows by them.
pub fn plan(
    workload: &settings::Workload,
    frame: &Frame<'_>,
    contents: &mut u64,
    warnings: &mut Vec<String>,
    rng: &mut impl Rng,
) -> Result<Vec<Surge>, Mistake> {
    let mut surges = Vec::new();
    for (kind, name, listed) in
        [(Kind::Flash, "flash", &workload.flash), (Kind::Scan, "scan", &workload.scan)]
    {
        if listed.len() > MAX_SURGES {
            return Err(Mistake::new(
                format!("workload.{name}"),
                format!("is over the limit of {MAX_SURGES}"),
            ));
        }
        for (index, written) in listed.iter().enumerate() {
            let key = format!("workload.{name}.{index}");
            let surge = Surge::new(kind, written, frame, *contents, rng)
                .map_err(|mistake| mistake.under(&key))?;
            match frame.measured.end.checked_sub(surge.start) {
                Some(left @ 1..) => {
                    let sets = if kind == Kind::Flash { left.div_ceil(surge.every) } else { 1 };
                    *contents += sets * surge.width;
                    surges.push(surge);
                }
                _ => warnings.push(format!("the workload ends before {key} starts")),
            }
            if *contents > u32::MAX.into() {
                return Err(Mistake::new(
                    key,
                    format!("makes more than the limit of {} contents", u32::MAX),
                ));
            }
        }
    }
    Ok(surges)
}

impl Surge {
    fn new(
        kind: Kind,
        written: &settings::Surge,
        frame: &Frame<'_>,
        first: u64,
        rng: &mut impl Rng,
    ) -> Result<Self, Mistake> {
        let requests = |key: &str, amount: Option<Amount>| match amount.map(frame.in_requests) {
            Some(0) => Err(Mistake::new(key, "must come to 1 request or more")),
            requests => Ok(requests),
        };
        let every = requests("every", written.every)?.unwrap_or(u64::MAX);
        let length = match requests("length", written.length)? {
            Some(length) if length > every => {
                return Err(Mistake::new("length", "is longer than `every`"));
            }
            length => length.unwrap_or(every),
        };
        let start = frame.measured.start.saturating_add(written.start.map_or(0, frame.in_requests));
        let left = frame.measured.end.saturating_sub(start);
        let endless = if written.every.is_some() { left } else { left.min(length) };
        let usual_width = if kind == Kind::Flash { 1 } else { endless };
        let members = match &written.consumers[..] {
            [] => vec![true; frame.consumers.len()],
            terms => frame.selector.consumers_on("consumers", terms, frame.consumers, rng)?,
        };
        let share = written.share.map_or(0.5, |share| share.0);
        let width = written.contents.map_or(usual_width, |count| count.0 as u64);
        Ok(Self { kind, start, length, every, share, members, first, width, taken: 0 })
    }

    /// The content of the request with this number, if the surge takes it.
    #[inline]
    pub fn take(&mut self, number: u64, consumer: u32, rng: &mut impl Rng) -> Option<u32> {
        let since = number.checked_sub(self.start)?;
        if since % self.every >= self.length
            || !self.members[consumer as usize]
            || !rng.random_bool(self.share)
        {
            return None;
        }
        let offset = match self.kind {
            Kind::Flash => since / self.every * self.width + rng.random_range(0..self.width),
            Kind::Scan => self.taken % self.width,
        };
        self.taken += 1;
        Some((self.first + offset) as u32)
    }
}
