//! Downloads over modelled paths and from all sorts of producers, in virtual time.

mod discovery;
mod speed;

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Download, Pace};
use crate::Time;
use crate::wire::{Data, Interest, NackReason};

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

enum Reply {
    Data(Vec<u8>),
    Marked(Vec<u8>),
    Nack(NackReason),
}

struct Run {
    download: Download,
    pace: Pace,
    took: Duration,
    interests: u64,
    /// The content of each segment that came.
    segments: BTreeMap<u64, Vec<u8>>,
}

/// Runs downloads side by side. `network` says when and how an Interest is answered.
fn run_all(
    downloads: Vec<Download>,
    window: usize,
    mut network: impl FnMut(Time, &Interest<'_>) -> Option<(Duration, Reply)>,
) -> Vec<Run> {
    let start = |download| {
        let (pace, segments) = (Pace::new(window), BTreeMap::new());
        Run { download, pace, took: Duration::ZERO, interests: 0, segments }
    };
    let mut runs: Vec<_> = downloads.into_iter().map(start).collect();
    let (mut now, mut arrivals) = (Time::ZERO, BTreeMap::new());
    loop {
        for (id, run) in runs.iter_mut().enumerate() {
            while let Some(interest) = run.download.poll(now, &mut run.pace) {
                let wire = interest.encode();
                run.interests += 1;
                if let Some((delay, reply)) = network(now, &Interest::parse(&wire).unwrap()) {
                    arrivals.insert((now + delay, id, run.interests), (wire, reply));
                }
            }
            if run.download.outcome().is_some() && run.took.is_zero() {
                run.took = now - Time::ZERO;
            }
        }
        let deadline = runs.iter().map(|run| run.download.deadline(&run.pace)).min().unwrap();
        if deadline == Time::NEVER {
            return runs;
        }
        assert!(deadline > now, "it would spin");
        let Some(arrival) = arrivals.first_entry().filter(|first| first.key().0 <= deadline) else {
            now = deadline;
            continue;
        };
        let ((at, id, _), (asked, reply)) = arrival.remove_entry();
        let Run { download, pace, segments, .. } = &mut runs[id];
        now = at;
        match &reply {
            Reply::Data(wire) | Reply::Marked(wire) => {
                let (data, marked) =
                    (Data::parse(wire).unwrap(), matches!(reply, Reply::Marked(_)));
                if let Some(segment) = download.on_data(now, pace, &data, marked) {
                    assert!(segments.insert(segment, data.content.to_vec()).is_none());
                }
            }
            Reply::Nack(reason) => {
                download.on_nack(now, pace, &Interest::parse(&asked).unwrap(), *reason);
            }
        }
    }
}
