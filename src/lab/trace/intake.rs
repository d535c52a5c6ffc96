//! Takes a trace's requests one by one. Its memory grows with the contents and the clients, and
//! not with the requests.

use std::time::Duration;

use foldhash::fast::RandomState;
use hashbrown::HashMap;
use siphasher::sip128::SipHasher13;

use super::spool::{Row, Spool, Spooler};
use crate::input::units;
use crate::lab::remarks::Remarks;

pub const MAX_CONTENT_SIZE: u64 = 4 << 30;
pub const MAX_SECONDS: f64 = 365.0 * 86_400.0;
pub const MAX_REQUESTS: u64 = 1_000_000_000;
const MAX_CONTENTS: usize = 100_000_000;
const MAX_CLIENTS: usize = 10_000_000;
/// Longer than any router's name, which is all that it is compared with.
const MAX_CLIENT_NAME: usize = 80;
/// They would all be pending at once.
const MAX_SIMULTANEOUS: u64 = 1_000_000;
/// Fewer requests show no habits of their file, and may well have been written by hand.
const MANY: u64 = 100;
/// In place of a size that the trace does not tell.
pub const UNKNOWN: u64 = u64::MAX;

/// One request, as a file has it.
pub struct Entry<'a> {
    pub key: &'a [u8],
    pub client: Option<&'a str>,
    pub micros: Option<u64>,
    pub size: Option<u64>,
}

/// Numbers names in the order of their first use. It keeps 96 bits of a hash for each: that two
/// of 100 million share them has a chance below one in a million million.
#[derive(Default)]
struct Numbering(HashMap<[u32; 3], u32, RandomState>);

impl Numbering {
    fn number(&mut self, name: &[u8], limit: usize, what: &str) -> Result<usize, String> {
        let hash = SipHasher13::new().hash(name).as_u128();
        let next = self.0.len() as u32;
        match *self.0.entry([0, 32, 64].map(|bit| (hash >> bit) as u32)).or_insert(next) as usize {
            number if number < limit => Ok(number),
            _ => Err(format!("has more than the limit of {limit} {what}")),
        }
    }
}

#[derive(Default)]
pub struct Intake {
    pub remarks: Remarks,
    spooler: Spooler,
    requests: u64,
    content_numbers: Numbering,
    client_numbers: Numbering,
    counts: Vec<u32>,
    sizes: Vec<u64>,
    /// Requests that gave their content another size than it had.
    resized: u64,
    clients: Vec<String>,
    times: Option<Times>,
}

#[derive(Clone, Copy, Default)]
struct Times {
    earliest: u64,
    latest: u64,
    previous: u64,
    /// The greatest common divisor of the gaps.
    step: u64,
    /// Requests that are earlier than the one before, and that have the same time.
    backward: u64,
    tied: u64,
    streak: u64,
    longest_streak: u64,
}

/// All that was taken. Contents are in the order of their first rows.
pub struct Harvest {
    pub remarks: Remarks,
    pub spool: Spool,
    pub requests: u64,
    /// The time of the first request, if they have times.
    pub start: Option<u64>,
    /// The microseconds over which requests of the same time are to be spread.
    pub spread: Option<u64>,
    pub counts: Vec<u32>,
    /// It may end before the last content.
    pub sizes: Vec<u64>,
    pub clients: Vec<String>,
}

impl Intake {
    pub fn add(&mut self, entry: &Entry<'_>) -> Result<(), String> {
        if self.requests == MAX_REQUESTS {
            return Err(format!("has more than the limit of {MAX_REQUESTS} requests"));
        }
        self.requests += 1;
        let content = self.content_numbers.number(entry.key, MAX_CONTENTS, "contents")?;
        self.counts.resize(self.counts.len().max(content + 1), 0);
        self.counts[content] += 1;
        let mut row = Row { micros: entry.micros.unwrap_or(0), client: 0, content: content as u32 };
        if let Some(name) = entry.client {
            let client = self.client_numbers.number(name.as_bytes(), MAX_CLIENTS, "consumers")?;
            if client == self.clients.len() {
                self.clients.push(name[..name.floor_char_boundary(MAX_CLIENT_NAME)].into());
            }
            row.client = client as u32;
        }
        entry.size.map_or(Ok(()), |size| self.add_size(content, size))?;
        entry.micros.inspect(|&micros| self.add_time(micros));
        self.spooler.push(row).map_err(|error| {
            format!("cannot be kept in {}: {error}; set TMPDIR", std::env::temp_dir().display())
        })
    }

    fn add_size(&mut self, content: usize, size: u64) -> Result<(), String> {
        if size > MAX_CONTENT_SIZE {
            let limit = units::format_bytes(MAX_CONTENT_SIZE);
            return Err(format!("the size is over the limit of {limit}"));
        }
        self.sizes.resize(self.sizes.len().max(content + 1), UNKNOWN);
        let known = &mut self.sizes[content];
        self.resized += u64::from(*known != UNKNOWN && *known != size);
        *known = if *known == UNKNOWN { size } else { size.max(*known) };
        Ok(())
    }

    fn add_time(&mut self, micros: u64) {
        let Some(times) = &mut self.times else {
            let first =
                Times { earliest: micros, latest: micros, previous: micros, ..Times::default() };
            return self.times = Some(first);
        };
        (times.earliest, times.latest) = (times.earliest.min(micros), times.latest.max(micros));
        let mut gap = micros.abs_diff(times.previous);
        while gap > 0 {
            (times.step, gap) = (gap, times.step % gap);
        }
        times.backward += u64::from(micros < times.previous);
        times.tied += u64::from(micros == times.previous);
        times.streak = if micros == times.previous { times.streak + 1 } else { 0 };
        (times.longest_streak, times.previous) = (times.longest_streak.max(times.streak), micros);
    }

    pub const fn has_sizes(&self) -> bool {
        !self.sizes.is_empty()
    }

    /// Whether many requests came, and over ten seconds apart on average.
    pub fn is_sparse(&self) -> bool {
        let span = self.times.as_ref().map_or(0, |times| times.latest - times.earliest);
        self.requests >= MANY && span / self.requests >= 10_000_000
    }

    /// Forgets the times if they are all the same, and returns whether it did.
    pub fn drop_stopped_clock(&mut self) -> bool {
        self.times.take_if(|times| times.earliest == times.latest).is_some()
    }

    pub fn finish(mut self, may_spread: bool) -> Result<Harvest, String> {
        if self.requests == 0 {
            return Err("holds no requests".into());
        }
        let is_coarse = |times: &Times| times.step > 1 && times.tied + times.backward > 0;
        let spread =
            self.times.filter(|times| may_spread && is_coarse(times)).map(|times| times.step);
        self.judge_times(spread)?;
        self.judge_contents();
        let Self { remarks, spooler, requests, counts, sizes, clients, times, .. } = self;
        let start = times.map(|times| times.earliest);
        Ok(Harvest {
            remarks,
            spool: spooler.finish(),
            requests,
            start,
            spread,
            counts,
            sizes,
            clients,
        })
    }

    fn judge_times(&mut self, spread: Option<u64>) -> Result<(), String> {
        const UNTIMED: &str =
            "workload.columns.time = false replays the file's order at workload.rate";
        let Some(times) = &self.times else { return Ok(()) };
        let (Times { backward, tied, .. }, requests) = (*times, self.requests);
        let span = times.latest - times.earliest;
        if span as f64 > MAX_SECONDS * 1e6 {
            return Err(format!(
                "spans over a year; if its times are not seconds, set workload.columns.time_unit, while {UNTIMED}"
            ));
        }
        // Sorting can bring together what the file has apart.
        let moments = span / times.step.max(1) + 1;
        if times.longest_streak.max(requests / moments) >= MAX_SIMULTANEOUS {
            return Err(format!("has over {MAX_SIMULTANEOUS} requests at one time; {UNTIMED}"));
        }
        let sorted = format!("{backward} of {requests} requests are earlier than the one before");
        if backward > requests / 4 && requests >= MANY {
            self.remarks.warn(format!(
                "{sorted}, so the time may be no clock; they are sorted by it, while {UNTIMED}"
            ));
        } else if backward > 0 {
            self.remarks.note(format!("{sorted}; they are sorted by time"));
        }
        if let Some(step) = spread {
            let step = humantime::format_duration(Duration::from_micros(step));
            self.remarks.note(format!(
                "requests of the same time are spread evenly over the clock's step of {step}"
            ));
        } else if tied > requests / 2 && requests >= MANY {
            self.remarks.warn(format!(
                "{tied} of {requests} requests have the time of the one before, so many will join a pending miss and not hit; workload.columns.spread = true spreads them over the clock's step, while {UNTIMED}"
            ));
        }
        Ok(())
    }

    fn judge_contents(&mut self) {
        let contents = self.counts.len();
        if self.requests >= MANY && contents as u64 == self.requests {
            self.remarks
                .warn("no content is requested twice; is the right column taken for it?".into());
        } else if self.requests >= MANY && contents == 1 {
            self.remarks
                .warn("all requests are for one content; is the right column taken for it?".into());
        }
        let count = |wanted| self.sizes.iter().filter(|&&size| size == wanted).count();
        let (unknown, empty) = (count(UNKNOWN) + contents - self.sizes.len(), count(0));
        if unknown > 0 && unknown < contents {
            self.remarks.warn(format!(
                "{unknown} of {contents} contents have no size, and get workload.size"
            ));
        }
        if empty > 0 {
            self.remarks.warn(format!(
                "{empty} of {contents} contents have the size 0, and are empty packets"
            ));
        }
        if self.resized > 0 {
            self.remarks.warn(format!(
                "{} requests give their content another size than before; it has the largest throughout",
                self.resized
            ));
        }
    }
}
