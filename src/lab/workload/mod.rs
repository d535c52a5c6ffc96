//! Consumers and producers. Like a router they are plain values, with frames and the time
//! going in and frames coming out, so any driver can run them.

mod askers;
mod asking;
mod consumers;
mod downloads;
mod packets;
mod producer;
#[cfg(test)]
mod tests;

pub(crate) use askers::Askers;
pub(crate) use asking::Manner;
pub(crate) use consumers::Consumers;
pub(crate) use producer::Producer;
