//! The datasets: which name gives which, and to whom.

use super::caller::{Caller, FRESHNESS, failure, refuse_unprivileged};
use super::listings::Cursor;
use super::manager::Manager;
use super::records::{self, FaceFilter, json};
use super::report;
use crate::control::Parts;
use crate::face::FaceId;
use crate::wire::mgmt::Response;
use crate::wire::{Component, Data, DataBuilder, Interest, Name, NameRef, tlv};

/// Leaves a segment's packet within the size limit.
const LONGEST_NAME: usize = 600;

/// The beginning of a dataset and where it goes on, or a refusal.
type Opened = Result<(Vec<u8>, Cursor), Box<Response>>;

impl Manager {
    /// Returns false if the request is not for a dataset.
    pub(super) fn serve_dataset(
        &mut self,
        parts: &mut Parts,
        caller: &Caller,
        interest: &Interest<'_>,
        words: &[&str],
    ) -> bool {
        let segment = interest.name.split_number(Component::SEGMENT);
        if let Some((versioned, segment)) =
            segment.filter(|(rest, _)| rest.split_number(Component::VERSION).is_some())
        {
            if let Some(data) = self.listings.segment(parts, caller.face, versioned, segment) {
                caller.send(parts, &data);
            }
            return true;
        }
        let Some(opened) = self.open_dataset(parts, caller, words) else {
            return false;
        };
        let opened = match opened {
            Ok(_) if !interest.can_be_prefix => return true,
            Ok(opened) => opened,
            Err(response) => {
                let content = response.encode();
                let refusal =
                    DataBuilder::new(interest.name, &content).content_type(Data::APPLICATION_NACK);
                caller.send(parts, &refusal.freshness(FRESHNESS).encode());
                return true;
            }
        };
        if let Some(data) = self.listings.begin(parts, caller, self.unix_ms(parts.now), opened) {
            caller.send(parts, &data);
        }
        true
    }

    fn open_dataset(&self, parts: &mut Parts, caller: &Caller, words: &[&str]) -> Option<Opened> {
        let whole = |content| Ok((content, Cursor::Done));
        let written = |cursor| Ok((Vec::new(), cursor));
        let prefixes = |put| written(Cursor::Prefixes(Name::default(), put));
        let argument = |index| {
            caller.name.view().components().nth(index).map_or(&[][..], |component| component.value)
        };
        let malformed = |_| failure(400, "the query is malformed");
        let named =
            || tlv::unwrap(tlv::NAME, argument(3)).and_then(NameRef::parse).map_err(malformed);
        let opened = match words {
            ["nfd", "status", "general"] => {
                whole(records::general(parts, self.started_unix_ms, self.unix_ms(parts.now)))
            }
            ["nfd", "cs", "info"] => whole(records::store_info(parts)),
            ["nfd", "faces", "channels"] => whole(records::channels(&self.listening)),
            ["nfd", "faces", "list"] => {
                written(Cursor::Faces(FaceId::FIRST, FaceFilter::default()))
            }
            ["nfd", "faces", "query"] => FaceFilter::parse(argument(4))
                .map_err(malformed)
                .and_then(|filter| written(Cursor::Faces(FaceId::FIRST, filter))),
            ["nfd", "fib", "list"] => prefixes(records::put_fib_entry),
            ["nfd", "rib", "list"] => prefixes(records::put_rib_entry),
            ["nfd", "strategy-choice", "list"] => prefixes(records::put_strategy_choice),
            ["hansel", "status"] => whole(json(&report::status(self, parts, parts.now))),
            ["hansel", "preloads"] => whole(json(&parts.report_schemes(parts.now).preloads)),
            ["hansel", "trail", _] => named().and_then(|name| whole(json(&parts.trail(name)))),
            ["hansel", "servers", _] => named().and_then(|name| whole(json(&parts.servers(name)))),
            ["hansel", "stored"] | ["hansel", "objects", _]
                if !self.is_privileged(parts, caller.face) =>
            {
                Err(refuse_unprivileged(parts))
            }
            ["hansel", "stored"] => written(Cursor::Stored(Name::default())),
            ["hansel", "objects", _] => {
                named().and_then(|name| written(Cursor::Objects(name.to_name(), name.to_name())))
            }
            _ => return None,
        };
        let is_too_long = caller.name.view().as_bytes().len() > LONGEST_NAME;
        Some(if is_too_long { Err(failure(414, "the query is too long")) } else { opened })
    }
}
