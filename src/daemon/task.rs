//! Tasks with an owner, and descriptors that wake them.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::task::{AbortHandle, spawn_local};

/// An ICMP error makes a socket neither readable nor closed, but reading is what reports it.
pub const INPUT: Interest = Interest::READABLE.add(Interest::ERROR);

/// A task that ends with whatever holds this.
pub struct Task(AbortHandle);

impl Task {
    pub fn spawn(future: impl Future<Output = ()> + 'static) -> Self {
        Self(spawn_local(future).abort_handle())
    }

    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// A type that owns one descriptor for all its life.
pub trait Owner: AsRawFd {}

impl Owner for socket2::Socket {}

#[allow(unsafe_code)] // Tokio has no safe way to register for reading alone.
pub fn readable<T: Owner>(source: T) -> io::Result<Arc<AsyncFd<T>>> {
    // SAFETY: the descriptor stays open and the same until its owner is dropped.
    Ok(Arc::new(unsafe { AsyncFd::register_with_interest(source, INPUT) }?))
}
