//! The bodies of the fuzz targets. Each takes any bytes, and panics only if Hansel is wrong.

mod certificates;
mod control;
mod dice;
mod framing;
mod manage;
mod nfd;
mod parsers;
mod stage;
mod traffic;

pub use certificates::certificates;
pub use framing::framing;
pub use nfd::{nfd_conf, trust_rules};
pub use parsers::{files, packets};
use stage::Stage;

/// Commands and dataset requests, between packets.
pub fn management(bytes: &[u8]) {
    Stage::play(bytes, &[manage::command, manage::command, manage::dataset, traffic::exchange]);
}

/// Control messages, most of them correctly sealed, between packets.
pub fn control(bytes: &[u8]) {
    Stage::play(
        bytes,
        &[control::page, control::record, control::message, control::terms, traffic::exchange],
    );
}

/// Everything that can happen to a router.
pub fn router(bytes: &[u8]) {
    Stage::play(
        bytes,
        &[
            traffic::interest,
            traffic::data,
            traffic::exchange,
            traffic::exchange,
            traffic::answer,
            traffic::fragments,
            traffic::acknowledgements,
            control::terms,
            traffic::raw,
            Stage::change,
            control::page,
            control::record,
            manage::command,
        ],
    );
}
