//! The tasks that give a hub its turns.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::unix::AsyncFd;
use tokio::task::{spawn_local, yield_now};

use super::disk::Reports;
use super::hub::{Hub, Shared};
use super::task::INPUT;

/// What a turn at a source has left.
#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    /// Nothing, which saves the read that would only say so.
    Drained,
    More,
    /// Something that cannot be taken before this has passed.
    Pause(Duration),
}

/// Calls `turn` whenever `source` is readable, and the other workers have room for what it brings.
pub async fn take_turns<T: AsRawFd>(
    hub: Shared,
    source: Arc<AsyncFd<T>>,
    turn: impl FnMut(&mut Hub, &T) -> Turn,
) {
    when_readable(hub, source, true, turn).await;
}

/// Starts those that every hub has.
pub fn start(shared: &Shared, reports: Option<Reports>) {
    let hub = shared.borrow();
    spawn_local(when_readable(shared.clone(), hub.alarm.clone(), false, |hub, _| {
        hub.on_alarm(hub.clock.now());
        Turn::Drained
    }));
    spawn_local(when_readable(shared.clone(), hub.watcher.clone(), false, |hub, watcher| {
        let (faces, is_all) = watcher.take();
        hub.step(|hub, now| faces.into_iter().for_each(|face| hub.flush(now, face)));
        if is_all { Turn::Drained } else { Turn::More }
    }));
    let (own, settle_soon) = (shared.clone(), hub.settle_soon.clone());
    spawn_local(async move {
        loop {
            settle_soon.notified().await;
            own.borrow_mut().step(|_, _| ());
        }
    });
    let (own, signals) = (shared.clone(), hub.router.signals.clone());
    spawn_local(async move {
        loop {
            while own
                .borrow_mut()
                .step(|hub, now| hub.router.take_batches(now) | hub.run_errands(now))
            {
                yield_now().await;
            }
            signals.bell.notified().await;
        }
    });
    reports.map(|reports| spawn_local(take_reports(shared.clone(), reports)));
}

async fn when_readable<T: AsRawFd>(
    hub: Shared,
    source: Arc<AsyncFd<T>>,
    brings_packets: bool,
    mut turn: impl FnMut(&mut Hub, &T) -> Turn,
) {
    let (signals, _fuse) = (hub.borrow().router.signals.clone(), hub.borrow().router.crew.fuse());
    while let Ok(mut guard) = source.ready(INPUT).await {
        while brings_packets && hub.borrow().router.is_ahead() {
            let relief = signals.relief.notified();
            hub.borrow_mut().step(|_, _| ());
            if hub.borrow().router.is_ahead() {
                relief.await;
            }
        }
        let left = turn(&mut hub.borrow_mut(), source.get_ref());
        match left {
            Turn::Drained => guard.clear_ready(),
            Turn::More => yield_now().await,
            Turn::Pause(pause) => tokio::time::sleep(pause).await,
        }
        // A closed socket stays ready for ever.
        if guard.ready().is_read_closed() {
            yield_now().await;
        }
    }
}

async fn take_reports(hub: Shared, mut reports: Reports) {
    while let Some(first) = reports.recv().await {
        hub.borrow_mut().step(|hub, now| {
            hub.router.on_disk(now, first);
            // Small reads share a turn, and so a write to their face.
            while hub.clock.now() < now + Duration::from_micros(50)
                && let Ok(report) = reports.try_recv()
            {
                hub.router.on_disk(now, report);
            }
        });
        yield_now().await;
    }
}
