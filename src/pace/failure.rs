//! Why a download has ended without its object.

use crate::wire::{NackReason, Name};

/// Each variant names what was asked for, unless it says otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Nothing at all came back.
    Silence(Name),
    /// It was returned. A producer's "no", in whatever form, is [`NackReason::Unspecified`].
    Nacked(Name, NackReason),
    /// Only this Data came, which is no part of such an object.
    Unrelated(Name),
    /// Only this version came, and perhaps from a cache: the producer did not confirm it.
    Unconfirmed(Name),
    /// The segments of this object disagree on its end.
    Inconsistent(Name),
    /// This object has no version, and its content changed during the download.
    Changed(Name),
}
