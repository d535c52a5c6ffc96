//! The daemon on real sockets: through its API, and as the process `hansel run`.

#[path = "../common/mod.rs"]
mod common;

mod check;
mod conformance;
mod disk;
mod hosts;
mod http;
mod links;
mod neighbors;
mod networks;
mod nfd;
mod process;
mod reload;
mod streams;
mod support;
mod udp;
mod websocket;
mod workers;
