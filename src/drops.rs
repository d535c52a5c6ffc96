//! Every reason for which a packet, a connection or a table entry is refused.

use std::collections::BTreeMap;

macro_rules! reasons {
    ($($(#[$doc:meta])* $variant:ident = $key:literal,)*) => {
        /// Why something was refused. Each reason is a key of `drops` in the status.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum DropReason {
            $($(#[$doc])* $variant,)*
        }

        const KEYS: &[&str] = &[$($key),*];
    };
}

reasons! {
    /// A frame or packet could not be parsed.
    Malformed = "malformed",
    /// A packet was too large for its face.
    Oversize = "oversize",
    /// A `/localhost` packet would have left the host, or came from outside.
    Scope = "scope",
    /// An Interest's HopLimit ran out.
    HopLimit = "hop_limit",
    /// An Interest came back in a loop.
    Loop = "loop",
    /// An Interest had no next hop.
    NoRoute = "no_route",
    /// A Data or Nack matched no pending Interest.
    Unsolicited = "unsolicited",
    /// An Interest named a next hop that its face may not name, or that does not exist.
    NextHop = "next_hop",
    /// A management command lacked the privilege.
    Unauthorized = "unauthorized",
    /// A control message was forged, replayed, reflected or not from a peer.
    Unauthenticated = "unauthenticated",
    /// A face's send queue was full.
    QueueFull = "queue_full",
    /// A face was down or gone.
    FaceDown = "face_down",
    /// The fragments of a packet did not all arrive in time.
    Incomplete = "incomplete",
    /// `limits.reassembly` was reached.
    ReassemblyLimit = "reassembly_limit",
    /// `limits.pit` was reached.
    PitLimit = "pit_limit",
    /// `limits.pit_per_face` was reached.
    PitFaceLimit = "pit_face_limit",
    /// `limits.dead_nonces` was reached.
    DeadNonceLimit = "dead_nonce_limit",
    /// `limits.routes` or `limits.routes_per_client` was reached.
    RouteLimit = "route_limit",
    /// `limits.trails` was reached.
    TrailLimit = "trail_limit",
    /// `limits.mirror_counters` was reached.
    MirrorCounterLimit = "mirror_counter_limit",
    /// `limits.fit` was reached.
    FitLimit = "fit_limit",
    /// `limits.link_state` was reached.
    LinkStateLimit = "link_state_limit",
    /// Too many control records waited to be sent to a peer.
    ControlBacklog = "control_backlog",
    /// `limits.faces` was reached.
    FaceLimit = "face_limit",
    /// `limits.connections` was reached.
    ConnectionLimit = "connection_limit",
    /// The process had no file descriptor left.
    NoDescriptors = "no_descriptors",
    /// `limits.http_connections` was reached.
    HttpLimit = "http_limit",
    /// The kernel refused a frame.
    SendError = "send_error",
    /// A neighbour's `loss` or `delay` option dropped a frame.
    LinkLoss = "link_loss",
    /// The kernel dropped a datagram, because a UDP socket's receive buffer was full.
    ReceiveOverflow = "receive_overflow",
    /// `limits.measurements` was reached.
    MeasurementLimit = "measurement_limit",
    /// A reliable link got a frame for the second time.
    DuplicateFrame = "duplicate_frame",
    /// A frame acknowledged one that was never sent.
    BadAck = "bad_ack",
    /// A peer claimed an MTU that its link cannot have.
    BadMtu = "bad_mtu",
    /// A Data under a `[[trust]]` rule was refused, or its certificate could not be fetched.
    Untrusted = "untrusted",
    /// Too many packets waited to be verified.
    TrustLimit = "trust_limit",
    /// A signed command came again, or its time was too far from the router's.
    Replay = "replay",
    /// Too many signers of commands were remembered.
    SignerLimit = "signer_limit",
    /// Too many prefixes were registered with NLSR or at a hub.
    ReadvertiseLimit = "readvertise_limit",
}

#[derive(Debug)]
pub(crate) struct Drops([u64; KEYS.len()]);

impl Default for Drops {
    fn default() -> Self {
        Self([0; KEYS.len()])
    }
}

impl Drops {
    #[cold]
    pub fn count(&mut self, reason: DropReason) {
        self.add(reason, 1);
    }

    #[cold]
    pub fn add(&mut self, reason: DropReason, count: usize) {
        tracing::trace!(reason = KEYS[reason as usize], count, "dropped");
        self.0[reason as usize] += count as u64;
    }

    pub fn absorb(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }

    pub fn report(&self) -> BTreeMap<String, u64> {
        KEYS.iter().map(ToString::to_string).zip(self.0).collect()
    }
}
