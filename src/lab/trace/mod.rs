//! Request traces, in the formats in which they are published.
//!
//! A file is read once, so it may be a pipe. Each run replays the spool that this leaves.

mod choice;
mod intake;
mod layout;
mod names;
mod oracle;
mod sizes;
mod spool;
#[cfg(test)]
mod tests;
mod text;
mod values;

use std::collections::{HashMap, HashSet};
use std::io::Read;
use std::iter::Peekable;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::remarks::{Remarks, counted, quoted};
use super::sheet::Flaw;
use crate::input::{self, InputError, Unpacked};
pub(super) use choice::Choices;
use intake::{Harvest, Intake, UNKNOWN};
pub(super) use intake::{MAX_CONTENT_SIZE, MAX_REQUESTS, MAX_SECONDS};
pub(super) use sizes::Sizes;
use spool::{Replay, Row, Spool};

/// Its contents are numbered from the most requested on.
#[derive(Debug)]
pub struct Trace {
    pub(super) requests: u64,
    pub(super) remarks: Remarks,
    spool: Arc<Spool>,
    /// The time of the first request, if they have times.
    start: Option<u64>,
    /// The microseconds over which requests of the same time are spread.
    spread: Option<u64>,
    /// The number of each content, in the spool's order of them.
    ranks: Vec<u32>,
    pub(super) sizes: Sizes,
    /// Empty if the trace does not say who asked.
    clients: Vec<String>,
}

/// A trace's requests in order of time, which starts at 0.
pub struct Rows {
    trace: Arc<Trace>,
    replay: Replay,
    /// Runs ahead to count the rows of the same time, where those are spread.
    scout: Peekable<Replay>,
    /// The places of those rows that are still to come.
    places: Range<u64>,
}

impl Trace {
    /// `file` is the name of `source` in messages.
    pub(super) fn read(
        file: &Path,
        source: impl Read,
        choices: &Choices,
    ) -> Result<Self, InputError> {
        let (harvest, account) = Self::harvest(source, choices)
            .map_err(|(line, why)| InputError::at(file, line, why))?;
        let Harvest { remarks: found, spool, requests, start, spread, counts, sizes, clients } =
            harvest;
        let mut ranked: Vec<_> = (0..counts.len() as u32).collect();
        ranked.sort_unstable_by_key(|&content| {
            (std::cmp::Reverse(counts[content as usize]), content)
        });
        let mut ranks = counts;
        (0..).zip(&ranked).for_each(|(rank, &content)| ranks[content as usize] = rank);
        let size = |&content: &u32| sizes.get(content as usize).copied().unwrap_or(UNKNOWN);
        let sizes = if sizes.is_empty() { Vec::new() } else { ranked.iter().map(size).collect() };
        let sizes = sizes.into();

        let mut remarks = Remarks::default();
        let contents = counted(ranks.len() as u64, "content");
        remarks.note(format!("{} for {contents}; {account}", counted(requests, "request")));
        remarks.extend(&found);
        let remarks = remarks.about(file);
        Ok(Self { requests, remarks, spool: Arc::new(spool), start, spread, ranks, sizes, clients })
    }

    fn harvest(source: impl Read, choices: &Choices) -> Result<(Harvest, String), Flaw> {
        let whole = |why: String| (None, why);
        let file = Unpacked::new(source).map_err(|error| whole(error.to_string()))?;
        let (packing, mut intake) = (file.packing, Intake::default());
        let is_oracle = oracle::is_at_start_of(&file.head);
        let account = if is_oracle {
            oracle::read(file, choices, &mut intake).map_err(whole)?
        } else if input::text::is_binary(&file.head) {
            return Err(whole("is neither text nor libCacheSim's oracleGeneral".into()));
        } else {
            text::read(file, choices, &mut intake)?
        };
        let packing = packing.map(|packing| format!("{packing}; ")).unwrap_or_default();
        // That format has whole seconds only, however close its requests were.
        let harvest = intake.finish(choices.spread.unwrap_or(is_oracle));
        Ok((harvest.map_err(whole)?, packing + &account))
    }

    pub(super) fn contents(&self) -> usize {
        self.ranks.len()
    }

    /// Whether the rows have times; if not, they come at `workload.rate`.
    pub(super) const fn is_timed(&self) -> bool {
        self.start.is_some()
    }

    pub(super) fn rows(self: &Arc<Self>) -> Rows {
        let replay = || Replay::new(self.spool.clone());
        Rows { trace: self.clone(), replay: replay(), scout: replay().peekable(), places: 0..0 }
    }

    /// How many requests, from the one at `from` on, fall within a span.
    pub(super) fn requests_within(self: &Arc<Self>, from: u64, span: Duration) -> u64 {
        let mut rows = self.rows().skip(from.min(self.requests) as usize).peekable();
        let first = rows.peek().map_or(0, |row| row.micros);
        rows.take_while(|row| u128::from(row.micros - first) < span.as_micros()).count() as u64
    }

    /// The consumer of each client: the one on the router of that name or, where clients are
    /// not routers, the next in turn. `routers` has each consumer's router, and `all` every router.
    pub(super) fn consumers<'a>(
        &self,
        routers: &[&str],
        all: impl Iterator<Item = &'a str>,
        remarks: &mut Remarks,
    ) -> Result<Vec<u32>, String> {
        let numbered = || routers.iter().enumerate().rev();
        let exact: HashMap<_, _> = numbered().map(|(at, &name)| (name, at as u32)).collect();
        let folded: HashMap<_, _> =
            numbered().map(|(at, name)| (name.to_ascii_lowercase(), at as u32)).collect();
        let on =
            |client: &str| exact.get(client).or_else(|| folded.get(&client.to_ascii_lowercase()));
        let Some(named) = self.clients.iter().find(|client| on(client).is_some()) else {
            let dealt = format!(
                "the trace's {} consumers are dealt to the routers in turn",
                self.clients.len()
            );
            let all: HashSet<_> = all.collect();
            match self.clients.iter().find(|client| all.contains(client.as_str())) {
                Some(name) => remarks.warn(format!(
                    "{dealt}, although {} is a router's name; see workload.consumers",
                    quoted(name)
                )),
                None if self.clients.is_empty() => {}
                None => remarks.note(dealt),
            }
            return Ok((0..routers.len() as u32).cycle().take(self.clients.len()).collect());
        };
        let find = |client: &String| {
            on(client).copied().ok_or_else(|| {
                format!("the trace's consumer `{named}` is a router with a consumer, but `{client}` is not; see workload.consumers")
            })
        };
        self.clients.iter().map(find).collect()
    }
}

impl Iterator for Rows {
    type Item = Row;

    #[inline]
    fn next(&mut self) -> Option<Row> {
        let (row, trace) = (self.replay.next()?, &self.trace);
        let content = *trace.ranks.get(row.content as usize)?;
        let mut micros = trace.start.map_or(0, |start| row.micros - start);
        if let Some(step) = trace.spread {
            if self.places.is_empty() {
                let tied = std::iter::from_fn(|| self.scout.next_if(|it| it.micros == row.micros));
                self.places = 0..tied.count() as u64;
            }
            let share = u128::from(step) * u128::from(self.places.next()?);
            micros += (share / u128::from(self.places.end)) as u64;
        }
        Some(Row { micros, content, ..row })
    }
}
