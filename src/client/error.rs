//! What can go wrong between a client and its Data.

use std::io;
use std::time::Duration;

use crate::pace::Failure;
use crate::trust::Refusal;
use crate::wire::{MAX_PACKET, Malformed, NackReason, Name, NameRef, rdr};

/// Why a request failed. Each message includes its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting that says where the router is cannot be understood.
    #[error("{0}")]
    BadEndpoint(String),
    /// No connection could be made.
    #[error("no router at {tried}: {cause}")]
    NoRouter {
        /// Where it was looked for.
        tried: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The connection broke.
    #[error("lost the router: {0}")]
    Disconnected(io::Error),
    /// The router did not answer a management request.
    #[error("no answer from the router itself")]
    RouterSilent,
    /// Only Hansel has what was asked for.
    #[error("this needs a Hansel router, and the forwarder is another (version {0})")]
    NotHansel(String),
    /// A router on the way has no route for the name.
    #[error("no route to {0}")]
    NoRoute(Name),
    /// Neither Data nor a Nack came in this time.
    #[error("no answer for {0} within {1:?}")]
    NoAnswer(Name, Duration),
    /// The producer was reached, and has no such Data.
    #[error("the producer does not have {0}")]
    NotFound(Name),
    /// The Interest was returned for another reason.
    #[error("the Interest for {0} was returned: {1}")]
    Returned(Name, NackReason),
    /// Only a stale copy of this version answered, and its producer did not.
    #[error("{0} is cached, but may not be the latest: the producer does not confirm it")]
    Unconfirmed(Name),
    /// The object was replaced while it was being fetched.
    #[error("{0} changed during the download")]
    Changed(Name),
    /// The Data does not match its own digest.
    #[error("{0} arrived damaged: its digest is wrong")]
    Damaged(Name),
    /// The Interest would not fit in a packet.
    #[error("the name is too long for a packet of {MAX_PACKET} bytes")]
    TooLong,
    /// No Interest can have this name.
    #[error("an Interest needs a name of at least one component, and one parameter digest at most")]
    BadName,
    /// The router turned a command down.
    #[error("the router refused: {text} (code {code})")]
    Refused {
        /// The StatusCode.
        code: u64,
        /// The StatusText.
        text: String,
    },
    /// A reply makes no sense.
    #[error("unexpected reply: {0}")]
    Protocol(String),
    /// What was fetched could not be stored.
    #[error("{0}")]
    Output(io::Error),
    /// This packet failed verification, and asking again brought no better one.
    #[error("{0} is not trusted: {1}")]
    Untrusted(Name, Refusal),
}

impl Error {
    pub(crate) fn nacked(name: NameRef<'_>, reason: NackReason) -> Self {
        match reason {
            NackReason::NoRoute => Self::NoRoute(name.to_name()),
            NackReason::Unspecified => Self::NotFound(name.to_name()),
            _ => Self::Returned(name.to_name(), reason),
        }
    }

    /// Whether the producer was not reached, so that a cache is the only hope.
    pub(crate) fn is_out_of_reach(&self) -> bool {
        matches!(
            self,
            Self::NoRoute(_) | Self::NoAnswer(..) | Self::Returned(..) | Self::Unconfirmed(_)
        )
    }

    /// The same failure, told of the folder rather than of its listing.
    pub(crate) fn about_folder(mut self) -> Self {
        if let Self::NoRoute(name)
        | Self::NoAnswer(name, _)
        | Self::NotFound(name)
        | Self::Returned(name, _) = &mut self
            && let Some(folder) = rdr::without(name.view(), rdr::LISTING)
        {
            *name = folder.to_name();
        }
        self
    }

    pub(crate) fn failed(failure: Failure, waited: Duration) -> Self {
        match failure {
            Failure::Silence(name) => Self::NoAnswer(name, waited),
            Failure::Nacked(name, reason) => Self::nacked(name.view(), reason),
            Failure::Unrelated(name) => {
                Self::Protocol(format!("only {name} came, which is not what was asked for"))
            }
            Failure::Unconfirmed(name) => Self::Unconfirmed(name),
            Failure::Inconsistent(name) => {
                Self::Protocol(format!("the segments of {name} disagree on its end"))
            }
            Failure::Changed(name) => Self::Changed(name),
        }
    }
}

impl From<Malformed> for Error {
    fn from(error: Malformed) -> Self {
        Self::Protocol(error.to_string())
    }
}
