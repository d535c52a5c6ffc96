//! Hansel, a Named Data Networking router.

pub mod cli;
pub mod client;
pub mod config;
pub mod daemon;
mod input;
pub mod status;
#[cfg(test)]
mod testing;
mod time;
pub mod wire;

pub use config::Config;
pub use time::Time;
