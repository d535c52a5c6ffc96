//! What a user can do about each failure, and the exit status by which a script tells them apart.

use std::io::ErrorKind;
use std::process::ExitCode;

use super::output::{PipeClosed, counted};
use super::stop::Stopped;
use crate::client::Error;
use crate::input::text::printable;
use crate::status::Servers;
use crate::trust::Refusal;

const NO_ANSWER: u8 = 3;
const NO_ROUTE: u8 = 4;
const NO_ROUTER: u8 = 5;
const UNTRUSTED: u8 = 6;
/// What a shell reports for a program that SIGPIPE has ended.
const PIPE_CLOSED: u8 = 141;

/// Some of a folder's names have failed verification, and warnings have said why.
#[derive(Debug, thiserror::Error)]
#[error("{} failed verification", counted(*.0, "name"))]
pub struct SomeUntrusted(pub u64);

/// Prints an error and its causes as one line, and chooses the exit status.
pub fn report(error: &anyhow::Error) -> ExitCode {
    if error.is::<PipeClosed>() {
        return PIPE_CLOSED.into();
    }
    if let Some(Stopped(signal)) = error.downcast_ref() {
        return (128 + *signal as u8).into();
    }
    let plain = if error.is::<SomeUntrusted>() { UNTRUSTED } else { 1 };
    let (status, advice) = error.downcast_ref().map_or((plain, None), diagnose);
    let advice = advice.map(|advice| format!(". {advice}")).unwrap_or_default();
    note!("hansel: {}", printable(&format!("{error:#}{advice}")));
    status.into()
}

fn diagnose(error: &Error) -> (u8, Option<&'static str>) {
    let (status, advice) = match error {
        Error::NoRouter { cause, .. } if cause.kind() == ErrorKind::PermissionDenied => {
            (NO_ROUTER, "Check the permissions of the socket and its folder")
        }
        Error::NoRouter { .. } => {
            (NO_ROUTER, "Start one with `hansel run`, or say where it is with --connect URI")
        }
        Error::Disconnected(_) => (NO_ROUTER, "See its log, and start it again if it has stopped"),
        Error::RouterSilent => (
            NO_ANSWER,
            "It takes commands only from its own host; check --connect, and that it is not stopped",
        ),
        Error::NoRoute(_) => (
            NO_ROUTE,
            "Check the name, and that its producer runs without a warning; see `hansel route list` and `hansel route add`",
        ),
        Error::NoAnswer(..) | Error::Returned(..) => (
            NO_ANSWER,
            "Check that the producer runs and that the links in `hansel face list` work, or raise --timeout",
        ),
        Error::Unconfirmed(_) => {
            (NO_ANSWER, "Check that the producer runs, or take it with --cached")
        }
        Error::Changed(_) => (1, "Fetch it again"),
        Error::NotFound(_) => (1, "Check the name"),
        Error::NotHansel(_) => (1, "Use that forwarder's own tools, such as nfdc"),
        Error::Damaged(_) => {
            (1, "If a cache holds the bad copy, remove it with `hansel cache erase NAME`")
        }
        Error::Untrusted(_, Refusal::NoCertificate(_)) => (
            UNTRUSTED,
            "Check that its name has a route, and that a producer serves it, as `hansel serve --cert` does",
        ),
        Error::Untrusted(..) => (
            UNTRUSTED,
            "Check --trust and the producer's --key; if a cache holds a false copy, remove it with `hansel cache erase NAME`",
        ),
        Error::Refused { code: 403, .. } => (
            1,
            "Connect to its Unix socket as root, as the router's user or as a member of management.group",
        ),
        _ => return (1, None),
    };
    (status, Some(advice))
}

/// Says where a prefix is served, if that is more than once.
pub fn several_servers(servers: &Servers) -> Option<String> {
    let prefix =
        servers.prefix.as_ref().filter(|_| servers.local + servers.routers.len() as u64 > 1)?;
    let here =
        (servers.local > 0).then(|| format!("by {} here", counted(servers.local, "program")));
    let others = servers.routers.iter().take(8).map(|router| format!("at {}", printable(router)));
    Some(format!(
        "{prefix} is served {}",
        Vec::from_iter(here.into_iter().chain(others)).join(" and ")
    ))
}
