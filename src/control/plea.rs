//! What the gate holds until it is verified.

use crate::config::Realm;
use crate::face::FaceId;
use crate::forward::Suspect;
use crate::trust::Signed;
use crate::wire::{Data, Interest, Name};

/// A command or a prefix announcement. It carries all that management needs to go on with it, so
/// one that the gate has to drop leaves nothing behind.
#[derive(Debug)]
pub struct Plea {
    pub realm: Realm,
    pub face: FaceId,
    pub wire: Vec<u8>,
    /// The prefix that it is about.
    pub claim: Name,
    /// The name and the PIT token of the Interest that waits for the outcome, if one does.
    pub asked: Option<(Name, Vec<u8>)>,
    /// Whether the command that has brought an announcement was.
    pub is_privileged: bool,
}

impl Plea {
    pub fn signed(&self) -> Option<Signed<'_>> {
        match self.realm {
            Realm::Announcements => Some(Signed::data(&Data::parse(&self.wire).ok()?)),
            _ => Signed::interest(&Interest::parse(&self.wire).ok()?),
        }
    }
}

#[allow(clippy::large_enum_variant, reason = "nearly all are the large one")]
pub enum Held {
    Data(Suspect),
    Plea(Plea),
}

impl Held {
    pub fn into_plea(self) -> Option<Plea> {
        match self {
            Self::Data(_) => None,
            Self::Plea(plea) => Some(plea),
        }
    }

    pub fn signed(&self) -> Option<Signed<'_>> {
        match self {
            Self::Data(suspect) => Some(Signed::data(&Data::parse(&suspect.wire).ok()?)),
            Self::Plea(plea) => plea.signed(),
        }
    }
}

/// Stands for one of the gate's validators.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Court {
    /// The position of a `[[trust]]` rule.
    Rule(usize),
    Realm(Realm),
}

impl Court {
    pub fn is_realm(self) -> bool {
        matches!(self, Self::Realm(_))
    }
}
