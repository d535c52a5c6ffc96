//! A thread and a runtime for each worker.

use std::cell::RefCell;
use std::io;
use std::rc::{Rc, Weak};
use std::thread::{self, JoinHandle};

use tokio::runtime::{Builder, LocalRuntime};
use tokio::sync::oneshot;

use super::disk::Reports;
use super::hub::{Hub, Outfit, Shared};
use super::shift::Shift;
use super::turns;

thread_local! {
    /// For the runtime's hooks, which can carry nothing that belongs to one thread.
    static HUB: RefCell<Weak<RefCell<Hub>>> = const { RefCell::new(Weak::new()) };
}

/// A worker on this thread. Its hub is dropped first, and so lets go of the router.
pub struct Seat {
    pub hub: Shared,
    pub runtime: LocalRuntime,
}

impl Seat {
    pub fn new(outfit: Outfit, worker: usize, reports: Option<Reports>) -> io::Result<Self> {
        // The other threads only look up host names. They start on demand, and there may be
        // enough of them that no neighbour's look-up waits for another's.
        let mut builder = Builder::new_current_thread();
        builder.enable_all().max_blocking_threads(1024).thread_name("resolver");
        if outfit.crew.desks.len() > 1 {
            let with = |act: fn(&mut Shift)| {
                move || {
                    _ = HUB.with_borrow(Weak::upgrade).map(|it| act(&mut it.borrow_mut().router))
                }
            };
            builder.on_thread_park(with(Shift::rest)).on_thread_unpark(with(Shift::wake));
        }
        let runtime = builder.build_local(Default::default())?;
        let hub = {
            let _inside = runtime.enter();
            Hub::new(outfit, worker).inspect(|hub| turns::start(hub, reports))?
        };
        HUB.set(Rc::downgrade(&hub));
        Ok(Self { hub, runtime })
    }

    /// Lets the other workers go on without this one, and closes its sockets.
    pub fn leave(self) {
        self.hub.borrow_mut().router.rest();
        drop(self.hub);
        // A look-up cannot be cancelled, and must not delay the stop.
        self.runtime.shutdown_background();
    }
}

/// A worker on a thread of its own, which ends when this is dropped.
pub struct Thread {
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Thread {
    pub fn start(outfit: Outfit, worker: usize, reports: Option<Reports>) -> io::Result<Self> {
        let ((stop, stopped), (tell, told)) = (oneshot::channel(), std::sync::mpsc::channel());
        let thread = thread::Builder::new().name(format!("worker-{worker}")).spawn(move || {
            let _fuse = outfit.crew.fuse();
            match Seat::new(outfit, worker, reports) {
                Ok(seat) => {
                    let _ = tell.send(Ok(()));
                    let _ = seat.runtime.block_on(stopped);
                    seat.leave();
                }
                Err(error) => drop(tell.send(Err(error))),
            }
        })?;
        told.recv().map_err(io::Error::other)??;
        Ok(Self { stop, thread })
    }

    pub fn stop(self) {
        drop(self.stop);
        let _ = self.thread.join();
    }
}
