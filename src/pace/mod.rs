//! Fetching an object: finding it, the window, timers and retries.
//!
//! These are plain values without a socket, a clock or randomness, and they keep no payload. The
//! client, the simulator's consumers and the router's own fetches all drive the same two:
//!
//! - a [`Download`] is one object, from its name to its last segment;
//! - a [`Pace`] is what has been learnt of the path. Downloads that run together may share one.
//!
//! ```text
//! while let Some(interest) = download.poll(now, &mut pace) { send it with a new nonce }
//! if let Some(outcome) = download.outcome() { done }
//! wait for a packet, or until download.deadline(&pace)
//! download.on_data(now, &mut pace, &data, marked), or download.on_nack(now, &interest, reason)
//! ```

mod discovery;
mod download;
mod failure;
mod losses;
mod object;
mod path;
mod queue;
mod segments;
#[cfg(test)]
mod tests;
mod timer;
mod window;

pub use discovery::Find;
pub use download::{Download, Options};
pub use failure::Failure;
pub use object::{Naming, Object};
pub use path::Pace;
