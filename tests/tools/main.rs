//! The tools, end to end: the real binary against real daemons.

#[path = "../common/mod.rs"]
mod common;

mod basics;
