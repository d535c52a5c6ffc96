//! The router on real sockets.

pub(crate) mod socket_path;
