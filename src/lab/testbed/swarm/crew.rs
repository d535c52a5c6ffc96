//! A run on a swarm, as the command sees it. In rounds, it hands each agent its requests ahead of
//! their time, and takes its notes into one tally.

use std::mem::take;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::UnixStream;
use tokio::time::{Instant, sleep};

use super::protocol::{Brief, Channel, Cue, Lost, Notes, Order, in_time, order};
use crate::Time;
use crate::lab::measure::{Load, Sighting, Tally, Ticket, Witness};
use crate::lab::plan::Plan;
use crate::lab::testbed::blueprint::Blueprint;
use crate::lab::testbed::folder::Folder;
use crate::lab::testbed::traffic::{Played, allow_many_sockets};
use crate::lab::workload::Manner;

const ROUND: Duration = Duration::from_millis(250);
/// How far ahead agents know their requests, which is how long a round may be held up.
const LEAD: Duration = Duration::from_secs(3);
/// From the first round to the first request.
const RUN_UP: Duration = Duration::from_secs(1);

pub struct Crew {
    epoch: Instant,
    /// For each node. Those without applications only show that they are alive.
    agents: Vec<Agent>,
}

struct Agent {
    channel: Channel<UnixStream>,
    /// For the next round.
    tickets: Vec<Ticket>,
}

impl Crew {
    /// The producers answer from now on.
    pub async fn brief(folder: &Folder, blueprint: &Blueprint, plan: &Plan) -> Result<Self> {
        allow_many_sockets();
        // An agent's clock starts later than this one, so cues only ever put it forward.
        let (epoch, mut agents) = (Instant::now(), Vec::new());
        for (index, node) in blueprint.nodes.iter().enumerate() {
            let (manner, producers) = (Manner::of(plan), &blueprint.producers);
            let work = Order::Work(Box::new(Brief {
                catalog: (*plan.catalog).clone(),
                manner: Manner { seed: manner.seed ^ (index as u64) << 48, ..manner },
                consumers: (0..plan.consumers.len())
                    .filter(|&it| plan.consumers[it] == index)
                    .collect(),
                producers: (0..producers.len())
                    .filter(|&it| producers[it].contains(&index))
                    .collect(),
            }));
            let (_, channel) = order(&folder.agent(&node.id), &work).await.context(Lost(index))?;
            agents.push(Agent { channel, tickets: Vec::new() });
        }
        let mut crew = Self { epoch, agents };
        crew.round(false).await?;
        Ok(crew)
    }

    pub async fn play(
        &mut self,
        plan: &Plan,
        mut on_measuring: impl FnMut(),
        progress: &dyn Fn(u64),
    ) -> Result<Played> {
        let start = self.now() + RUN_UP;
        let mut requests = plan.demand.stream(plan.seed).peekable();
        let (mut tally, mut end, mut late_requests) = (Tally::new(plan, start), start, 0);
        let (mut made, mut finished, mut measure_at) = (0, 0, None);
        loop {
            let now = self.now();
            while let Some(request) = requests.next_if(|next| start + next.after <= now + LEAD) {
                let (consumer, content, due) =
                    (request.consumer, request.content, start + request.after);
                let agent = &mut self.agents[plan.consumers[consumer as usize]];
                agent.tickets.push(Ticket { number: made, consumer, content, made: due });
                if made == plan.demand.warmup {
                    measure_at = Some(due);
                }
                made += 1;
            }
            let measuring = measure_at.take_if(|due| *due <= now);
            if let Some(due) = measuring {
                tally.start_measuring(due);
                on_measuring();
            }
            let (mut loads, before) = (vec![Load::default(); plan.producers.len()], finished);
            for notes in self.round(measuring.is_some()).await? {
                late_requests += notes.late_requests;
                loads.iter_mut().zip(notes.loads).for_each(|(total, load)| *total += load);
                for sighting in notes.sightings {
                    match sighting {
                        Sighting::Completed { at, .. } => {
                            (end, finished) = (end.max(at), finished + 1)
                        }
                        Sighting::Unanswered(_) => (end, finished) = (end.max(now), finished + 1),
                        _ => {}
                    }
                    tally.see(sighting);
                }
            }
            progress(finished - before);
            if finished >= made && requests.peek().is_none() && measure_at.is_none() {
                return Ok(Played { tally, made, end, loads, late_requests });
            }
            sleep(measure_at.map_or(ROUND, |due| ROUND.min(due - self.now()))).await;
        }
    }

    fn now(&self) -> Time {
        Time::ZERO + self.epoch.elapsed()
    }

    async fn round(&mut self, starts_measuring: bool) -> Result<Vec<Notes>> {
        for (index, Agent { channel, tickets }) in self.agents.iter_mut().enumerate() {
            let cue = Cue { now: self.epoch.elapsed(), tickets: take(tickets), starts_measuring };
            in_time(channel.send(&cue)).await.context(Lost(index))?;
        }
        let mut all = Vec::new();
        for (index, agent) in self.agents.iter_mut().enumerate() {
            all.push(in_time(agent.channel.receive()).await.context(Lost(index))?);
        }
        Ok(all)
    }
}
