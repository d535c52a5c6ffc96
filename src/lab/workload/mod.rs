//! Consumers and producers. Like a router they are plain values, with frames and the time
//! going in and frames coming out, so any driver can run them.

mod catalog;
mod consumers;
mod demand;
mod producer;
#[cfg(test)]
mod tests;
mod trace;

pub(crate) use catalog::Catalog;
pub(crate) use consumers::Consumers;
pub(crate) use demand::Demand;
pub(crate) use producer::{Load, Producer};
pub(super) use trace::{MAX_TRACE_SIZE, Trace};
