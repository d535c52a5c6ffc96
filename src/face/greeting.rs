//! What is known about a neighbour that is no peer now. It may be anybody, so all of it is small.

use std::time::Duration;

use crate::Time;
use crate::time::Throttle;

/// Why a neighbour that takes part in the handshake is no peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mismatch {
    Key,
    /// It has this router's name.
    Name,
}

#[derive(Debug, Default)]
pub struct Greeting {
    /// Sessions that the face has had. It makes each challenge a new one.
    pub sessions: u64,
    pub not_before: Time,
    pub unprompted: Throttle,
    pub complaints: Throttle,
    /// The challenge and the name of the latest opening that was answered.
    pub answered: Option<([u8; 16], Box<str>)>,
    /// When the first opening was sent.
    pub began: Option<Time>,
    /// Whether the log has told that the neighbour is silent or gone.
    pub is_missed: bool,
    /// Set while the neighbour is expected to speak: it is silent after this long without a frame.
    pub patience: Option<Duration>,
    /// What was wrong with its latest hello, and until when that is news.
    pub mismatch: Option<(Mismatch, Time)>,
    /// The name in that hello, which nothing proves.
    pub claimed_name: Option<Box<str>>,
}

impl Greeting {
    /// A session has begun, so whatever stood in its way is over.
    pub fn on_session(&mut self) {
        let Self { sessions, not_before, unprompted, .. } = *self;
        *self = Self { sessions: sessions + 1, not_before, unprompted, ..Self::default() };
    }
}
