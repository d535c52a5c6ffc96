//! The threads that check signatures. They start with the first, and the router bounds their work.

use std::num::NonZero;
use std::sync::OnceLock;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::control::{Batch, Checked};

pub struct Checkers {
    pub count: usize,
    pool: OnceLock<Option<ThreadPool>>,
    outlet: UnboundedSender<Checked>,
}

impl Checkers {
    pub fn new() -> (Self, UnboundedReceiver<Checked>) {
        let count = std::thread::available_parallelism().map_or(1, NonZero::get);
        let (outlet, results) = unbounded_channel();
        (Self { count, pool: OnceLock::new(), outlet }, results)
    }

    pub fn give(&self, batch: Batch) {
        let start = || {
            ThreadPoolBuilder::new()
                .num_threads(self.count)
                .thread_name(|_| "checker".into())
                .build()
                .ok()
        };
        let outlet = self.outlet.clone();
        let work = move || drop(outlet.send(batch.run()));
        match self.pool.get_or_init(start) {
            Some(pool) => pool.spawn_fifo(work),
            // The system has refused the threads.
            None => work(),
        }
    }
}
