//! The disk's threads. The packet loop only ever puts an order into a queue, or takes a report out.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use super::clock::Clock;
use crate::Router;
use crate::config::{self, Mistake};
use crate::disk::{Moment, READERS, Reader, Refusal, Writer};
use crate::table::store::orders::{Edit, Order, Report, Wanted};

/// A disk that takes longer to open is done without.
const OPENING: Duration = Duration::from_secs(5);
/// The start waits this long for what the disk holds, so that a small cache is whole at once.
const HEAD_START: Duration = Duration::from_millis(400);
/// For how long a stop waits for each of: the last writes, and the closing of the index.
pub const CLOSING: Duration = Duration::from_secs(2);
/// A report holds up to a megabyte, so the threads wait when the packet loop falls behind.
const MOST_REPORTS: usize = 16;

pub type Reports = tokio::sync::mpsc::Receiver<Report>;
type Outlet = tokio::sync::mpsc::Sender<Report>;

/// The way to the threads, which end when it is dropped. The store bounds what it orders.
#[derive(Clone)]
pub struct Orders {
    writes: Sender<(usize, Vec<Edit>)>,
    reads: Sender<(usize, Wanted)>,
}

impl Orders {
    pub fn give(&self, shard: usize, order: Order) {
        // A thread that has died looks like a disk that has stalled.
        match order {
            Order::Write(edits) => drop(self.writes.send((shard, edits))),
            Order::Read(wanted) => drop(self.reads.send((shard, wanted))),
        }
    }
}

pub struct Disk {
    pub orders: Orders,
    /// For each worker. All but the answers to its own reads go to the first.
    pub reports: Vec<Reports>,
    pub closing: Closing,
}

/// Tells when the folder is free for another router.
pub struct Closing(Receiver<Opened>);

type Opened = Result<(u64, Reader), Refusal>;

impl Closing {
    pub fn wait(self) {
        let _ = self.0.recv_timeout(CLOSING);
    }
}

/// Opens the disk for a router. One that is merely broken is reported to that, and is left out.
pub fn attach(
    router: &mut Router,
    settings: &config::Disk,
    clock: Clock,
    workers: usize,
) -> io::Result<Result<Option<Disk>, Mistake>> {
    let ((writes, edits), (reads, wanted)) = (mpsc::channel(), mpsc::channel());
    let channel = |_| tokio::sync::mpsc::channel(MOST_REPORTS.div_ceil(workers).max(4));
    let (outlets, mut reports): (Vec<_>, Vec<_>) = (0..workers).map(channel).unzip();
    let (tell, opening) = mpsc::channel();
    let (own, own_outlet) = (settings.clone(), outlets[0].clone());
    spawn("disk-writer", move || write(&own, clock, &tell, &edits, &own_outlet))?;
    let opened = match opening.recv_timeout(OPENING) {
        Ok(Err(Refusal::Foreign(problem))) => return Ok(Err(Mistake::new("disk.path", problem))),
        Ok(opened) => opened.map_err(|error| error.to_string()),
        Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => {
            Err("it does not answer".into())
        }
    };
    router.attach_disk(clock.now(), settings, opened.clone().map(|(first, _)| first));
    let Ok((_, reader)) = opened else { return Ok(Ok(None)) };

    let wanted = Arc::new(Mutex::new(wanted));
    for own in 0..READERS {
        let (reader, wanted, outlets) = (reader.clone(), wanted.clone(), outlets.clone());
        spawn("disk-reader", move || read(own, &reader, &wanted, &outlets))?;
    }
    let until = Instant::now() + HEAD_START;
    while router.is_loading_disk() && Instant::now() < until {
        match reports[0].try_recv() {
            Ok(report) => router.on_disk(clock.now(), report),
            Err(_) => thread::sleep(Duration::from_micros(200)),
        }
    }
    Ok(Ok(Some(Disk { orders: Orders { writes, reads }, reports, closing: Closing(opening) })))
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread::Builder::new().name(name.into()).spawn(work).map(drop)
}

fn write(
    settings: &config::Disk,
    clock: Clock,
    tell: &Sender<Opened>,
    batches: &Receiver<(usize, Vec<Edit>)>,
    outlet: &Outlet,
) {
    let moment = Moment::of_system();
    let mut writer = match Writer::open(settings, moment(clock.now())) {
        Ok(writer) => writer,
        Err(refusal) => return drop(tell.send(Err(refusal))),
    };
    let trash = writer.hand_out_trash(settings.capacity);
    if let Err(error) =
        spawn("disk-deleter", || trash.into_iter().for_each(|path| drop(fs::remove_file(path))))
    {
        return drop(tell.send(Err(error.into())));
    }
    let _ = tell.send(Ok((writer.first_object(), writer.reader())));
    loop {
        let batch = if writer.has_chores() {
            batches.try_recv()
        } else {
            batches.recv().map_err(Into::into)
        };
        let is_idle = batch.is_err();
        match batch {
            Ok((shard, edits)) => writer.write(shard, edits, moment(clock.now())),
            Err(TryRecvError::Empty) => {}
            Err(TryRecvError::Disconnected) => return,
        }
        // Writes alone must not keep the disk's objects from coming back.
        if is_idle || writer.is_loading() {
            writer.do_chores();
        }
        writer.take_reports().into_iter().for_each(|report| drop(outlet.blocking_send(report)));
    }
}

fn read(
    own: usize,
    reader: &Reader,
    orders: &Mutex<Receiver<(usize, Wanted)>>,
    outlets: &[Outlet],
) {
    let next = || orders.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
    while let Some((shard, wanted)) = next() {
        let outcome = reader.read(own, wanted);
        let _ =
            outlets[shard].blocking_send(Report::Read { shard, ticket: wanted.ticket, outcome });
    }
}
