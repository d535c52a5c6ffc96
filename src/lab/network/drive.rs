//! A router's `[disk]`: real files, which are read and written in no virtual time.

use std::collections::VecDeque;

use crate::config::{Config, Mistake};
use crate::disk::{Moment, Refusal, Writer};
use crate::table::store::orders::{Order, Report};
use crate::{Router, Time};

pub(super) struct Drive {
    writer: Writer,
    /// The wall clock at [`Time::ZERO`].
    epoch: u64,
    pub is_stalled: bool,
    orders: VecDeque<(usize, Order)>,
}

impl Drive {
    pub fn attach(
        router: &mut Router,
        config: &Config,
        now: Time,
        epoch: u64,
    ) -> Result<Option<Box<Self>>, Mistake> {
        let Some(disk) = &config.disk else { return Ok(None) };
        let opened = match Writer::open(disk, moment(now, epoch)) {
            Err(Refusal::Foreign(problem)) => return Err(Mistake::new("disk.path", problem)),
            opened => opened,
        };
        router.attach_disk(
            now,
            disk,
            opened.as_ref().map(Writer::first_object).map_err(ToString::to_string),
        );
        let drive =
            |writer| Box::new(Self { writer, epoch, is_stalled: false, orders: VecDeque::new() });
        Ok(opened.ok().map(drive))
    }

    /// Does all that the router wants, and all that follows from that.
    pub fn serve(&mut self, router: &mut Router, now: Time) {
        loop {
            self.orders.extend(std::iter::from_fn(|| router.poll_disk(now)));
            match self.orders.pop_front_if(|_| !self.is_stalled) {
                Some((shard, Order::Write(edits))) => {
                    self.writer.write(shard, edits, moment(now, self.epoch))
                }
                Some((shard, Order::Read(wanted))) => {
                    let outcome = self.writer.reader().read(0, wanted);
                    router.on_disk(now, Report::Read { shard, ticket: wanted.ticket, outcome });
                }
                None if self.writer.has_chores() && !self.is_stalled => self.writer.do_chores(),
                None => return,
            }
            self.writer.take_reports().into_iter().for_each(|report| router.on_disk(now, report));
        }
    }
}

fn moment(now: Time, epoch: u64) -> Moment {
    let uptime = now.millis_since(Time::ZERO);
    Moment { router: now, wall: epoch + uptime, boot: 1, uptime }
}
