//! Replies that wait until the disk has what their commands did, so that a kill cannot undo it.

use std::collections::VecDeque;
use std::time::Duration;

use super::caller::{Caller, Outcome, respond};
use crate::Time;
use crate::control::Parts;
use crate::wire::mgmt::Parameters;

/// A disk that takes longer is in trouble. The command holds all the same, and is written later.
const PATIENCE: Duration = Duration::from_secs(1);
const MOST: usize = 256;

struct Held {
    until: Time,
    /// One for each shard.
    marks: Vec<u64>,
    caller: Caller,
    body: Parameters,
}

#[derive(Default)]
pub struct Receipts(VecDeque<Held>);

impl Receipts {
    /// The outcome of a command that has succeeded.
    pub fn hold(&mut self, parts: &mut Parts, caller: &Caller, body: Parameters) -> Outcome {
        let marks: Vec<_> = parts.shards.stores_mut().map(|store| store.hurry()).collect();
        if has_written(parts, &marks) || self.0.len() >= MOST {
            return Ok(Some(body));
        }
        self.0.push_back(Held { until: parts.now + PATIENCE, marks, caller: caller.clone(), body });
        Ok(None)
    }

    pub fn deadline(&self) -> Time {
        self.0.front().map_or(Time::NEVER, |held| held.until)
    }

    pub fn release(&mut self, parts: &mut Parts) {
        while let Some(held) =
            self.0.pop_front_if(|held| held.until <= parts.now || has_written(parts, &held.marks))
        {
            respond(parts, &held.caller, Ok(Some(held.body)));
        }
    }
}

fn has_written(parts: &Parts, marks: &[u64]) -> bool {
    parts.shards.stores().zip(marks).all(|(store, &mark)| store.has_written(mark))
}
