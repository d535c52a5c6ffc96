//! An agent's part of a run: the consumers and producers beside its router. Requests are timed
//! here, so the way to the manager is in no figure.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::Result;
use tokio::net::TcpStream;
use tokio::time::sleep_until;

use super::protocol::{Brief, Channel, Cue, Notes};
use crate::Time;
use crate::lab::measure::Ticket;
use crate::lab::testbed::blueprint::SWARM_SOCKET;
use crate::lab::testbed::traffic::{LATE, Traffic};
use crate::lab::workload::Askers;

/// Ends with the connection.
pub async fn work(brief: Brief, mut channel: Channel<TcpStream>) -> Result<()> {
    let Brief { catalog, manner, consumers, producers } = brief;
    let owners = consumers.iter().map(|_| None).chain(producers.into_iter().map(Some));
    let catalog = Arc::new(catalog);
    let mut traffic = Traffic::new(&catalog, owners.map(|owner| (SWARM_SOCKET.into(), owner)));
    let mut askers = Askers::new(catalog, manner);
    let (mut tickets, mut notes) = (VecDeque::<Ticket>::new(), Notes::default());
    loop {
        let due = tickets.front().map_or(Time::NEVER, |ticket| ticket.made).min(askers.deadline());
        let wake = traffic.instant_toward(due);
        // What has arrived goes first, so that a stall of this process is not taken for loss.
        let arrival = tokio::select! {
            biased;
            cue = channel.receive::<Cue>() => {
                let cue = cue?;
                traffic.catch_up(cue.now);
                tickets.extend(cue.tickets);
                if cue.starts_measuring {
                    traffic.forget_loads();
                }
                notes.loads = traffic.loads();
                channel.send(&std::mem::take(&mut notes)).await?;
                continue;
            }
            arrival = traffic.next_for_consumer() => arrival,
            () = sleep_until(wake) => None,
        };
        let (now, witness) = (traffic.now(), &mut notes.sightings);
        let send = &mut |consumer: usize, frame: &[u8]| {
            consumers
                .binary_search(&consumer)
                .into_iter()
                .for_each(|port| traffic.send(port, frame));
        };
        if let Some((port, frame)) = arrival {
            askers.receive(now, consumers[port], &frame, witness, send);
            continue;
        }
        askers.handle_timeout(now, witness, send);
        while let Some(ticket) = tickets.pop_front_if(|ticket| ticket.made <= now) {
            notes.late_requests += u64::from(now - ticket.made > LATE);
            askers.start(Ticket { made: now, ..ticket }, witness, send);
        }
    }
}
