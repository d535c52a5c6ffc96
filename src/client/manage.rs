//! Commands to the router.

use std::time::{Duration, Instant};

use rand::Rng;

use super::{Client, Error, unix_ms};
use crate::Persistency::{Permanent, Persistent};
use crate::config::FaceUri;
use crate::daemon::resolve;
use crate::status::Reload;
use crate::wire::mgmt::{self, HANSEL, NFD, Parameters, Response};
use crate::wire::{Fields, Interest, InterestBuilder, Name, NameRef, Packet};

/// Longer than a router takes to give up dialling.
const COMMAND_TIME: Duration = Duration::from_secs(12);
const COMMANDS_AT_ONCE: usize = 32;
const OK: u64 = 200;
const EXISTS: u64 = 409;

impl Client {
    /// The id of the face to another router, which is made if there is none. A permanent face
    /// is redialled after an error; any other closes.
    pub async fn add_face(&mut self, uri: &FaceUri, permanent: bool) -> Result<u64, Error> {
        let face = self.open_face(uri, permanent).await?;
        face.face_id.ok_or_else(|| Error::Protocol("a face without an id".into()))
    }

    /// Closes a face, and so removes its routes.
    pub async fn remove_face(&mut self, face: u64) -> Result<(), Error> {
        let parameters = Parameters { face_id: Some(face), ..Parameters::default() };
        self.command(NFD, "faces", "destroy", &parameters).await.map(drop)
    }

    /// Adds or replaces a static route.
    pub async fn add_route(
        &mut self,
        prefix: NameRef<'_>,
        face: u64,
        cost: u64,
    ) -> Result<(), Error> {
        let parameters = Parameters { cost: Some(cost), ..static_route(prefix, face) };
        self.command(NFD, "rib", "register", &parameters).await.map(drop)
    }

    /// Removes a static route, if it is there.
    pub async fn remove_route(&mut self, prefix: NameRef<'_>, face: u64) -> Result<(), Error> {
        self.command(NFD, "rib", "unregister", &static_route(prefix, face)).await.map(drop)
    }

    /// Erases the stored packets under a prefix, and counts them.
    pub async fn erase(&mut self, prefix: NameRef<'_>) -> Result<u64, Error> {
        let mut erased = 0u64;
        loop {
            let reply = self.command(NFD, "cs", "erase", &named(prefix)).await?;
            let count = reply.count.unwrap_or(0);
            erased = erased.saturating_add(count);
            // A Capacity says that the router stopped at its limit for one command.
            if reply.capacity.is_none() || count == 0 {
                return Ok(erased);
            }
        }
    }

    /// Sets the store's capacity, in packets.
    pub async fn set_capacity(&mut self, packets: u64) -> Result<(), Error> {
        let parameters = Parameters { capacity: Some(packets), ..Parameters::default() };
        self.command(NFD, "cs", "config", &parameters).await.map(drop)
    }

    /// Sets a Hansel router's capacity, in bytes of memory.
    pub async fn set_capacity_bytes(&mut self, bytes: u64) -> Result<(), Error> {
        self.require_hansel().await?;
        let parameters = Parameters { capacity: Some(bytes), ..Parameters::default() };
        self.command(HANSEL, "cache", "capacity", &parameters).await.map(drop)
    }

    /// Has a Hansel router read its settings again. A mistake in them is refused with code 422.
    pub async fn reload(&mut self) -> Result<Reload, Error> {
        self.require_hansel().await?;
        let Response { code, text, .. } =
            self.respond(HANSEL, "config", "reload", &Parameters::default()).await?;
        if code != OK {
            return Err(Error::Refused { code, text });
        }
        serde_json::from_str(&text).map_err(|error| Error::Protocol(error.to_string()))
    }

    /// Has the router fetch and pin a name or an object; [`Self::preloads`] shows how that goes.
    pub async fn preload(&mut self, name: NameRef<'_>) -> Result<(), Error> {
        self.require_hansel().await?;
        self.command(HANSEL, "cache", "preload", &named(name)).await.map(drop)
    }

    /// Ends a preload.
    pub async fn unpin(&mut self, name: NameRef<'_>) -> Result<(), Error> {
        self.require_hansel().await?;
        self.command(HANSEL, "cache", "unpin", &named(name)).await.map(drop)
    }

    pub(super) async fn open_face(
        &mut self,
        uri: &FaceUri,
        permanent: bool,
    ) -> Result<Parameters, Error> {
        let persistency = Some((if permanent { Permanent } else { Persistent }) as u64);
        let (uri, local_uri) = match uri.ethernet_ends() {
            Some([remote, local]) => (Some(remote), Some(local)),
            None => (Some(canonical(uri).await?.to_string()), None),
        };
        let create = Parameters { uri, local_uri, persistency, ..Parameters::default() };
        let response = self.respond(NFD, "faces", "create", &create).await?;
        if response.code != EXISTS {
            return accepted(response);
        }
        let face = response.body;
        if face.persistency != persistency && face.persistency != Some(Permanent as u64) {
            let update = Parameters { face_id: face.face_id, persistency, ..Parameters::default() };
            self.command(NFD, "faces", "update", &update).await?;
        }
        Ok(face)
    }

    async fn command(
        &mut self,
        root: NameRef<'_>,
        module: &str,
        verb: &str,
        parameters: &Parameters,
    ) -> Result<Parameters, Error> {
        accepted(self.respond(root, module, verb, parameters).await?)
    }

    async fn respond(
        &mut self,
        root: NameRef<'_>,
        module: &str,
        verb: &str,
        parameters: &Parameters,
    ) -> Result<Response, Error> {
        let name = parameters.command(root, module, verb);
        let interest = self.signed(name.view());
        let reply = self.express(interest).await.map_err(unmanaged)?;
        Ok(Response::parse(reply.data().content)?)
    }

    /// Registers prefixes for this connection only, without a round trip for each.
    pub(super) async fn announce(&mut self, prefixes: &[Name]) -> Result<(), Error> {
        for batch in prefixes.chunks(COMMANDS_AT_ONCE) {
            let mut pending = Vec::new();
            for prefix in batch {
                let name = named(prefix.view()).command(NFD, "rib", "register");
                let interest = self.signed(name.view());
                pending.push(Interest::parse(&self.send(interest, Fields::NONE)?)?.name.to_name());
            }
            while !pending.is_empty() {
                let reply = self.receive(Instant::now() + COMMAND_TIME, |_, packet| {
                    let (name, response) = match packet {
                        Packet::Data(data) => (data.name, Some(Response::parse(data.content))),
                        Packet::Nack(asked, _) | Packet::Interest(asked) => (asked.name, None),
                    };
                    pending.swap_remove(pending.iter().position(|sent| sent.view() == name)?);
                    Some(response)
                });
                accepted(reply.await?.flatten().ok_or(Error::RouterSilent)??)?;
            }
        }
        Ok(())
    }

    fn signed<'a>(&mut self, command: NameRef<'a>) -> InterestBuilder<'a> {
        // NFD takes a time that does not rise for a replay.
        self.last_signed_ms = unix_ms().max(self.last_signed_ms + 1);
        let interest = InterestBuilder::new(command).must_be_fresh(true).lifetime(COMMAND_TIME);
        interest.signed(self.last_signed_ms, self.random.random())
    }
}

/// A URI as routers want it: with its IP version and a numeric address. Of several addresses
/// it takes one of IPv4, on which routers listen by default.
pub(crate) async fn canonical(uri: &FaceUri) -> Result<FaceUri, Error> {
    let found = resolve(uri).await;
    let found = found.map_err(|why| Error::BadEndpoint(format!("cannot resolve {uri}: {why}")))?;
    let address = found.iter().find(|address| address.is_ipv4()).unwrap_or(&found[0]);
    Ok(FaceUri::canonical(uri.protocol, *address))
}

/// Management names are the router's own, so a failure is the router's rather than a route's.
pub(super) fn unmanaged(error: Error) -> Error {
    match error {
        Error::NoAnswer(..) | Error::NoRoute(_) => Error::RouterSilent,
        other => other,
    }
}

fn accepted(Response { code, text, body }: Response) -> Result<Parameters, Error> {
    if code == OK { Ok(body) } else { Err(Error::Refused { code, text }) }
}

fn named(name: NameRef<'_>) -> Parameters {
    Parameters { name: Some(name.to_name()), ..Parameters::default() }
}

fn static_route(prefix: NameRef<'_>, face: u64) -> Parameters {
    Parameters { face_id: Some(face), origin: Some(mgmt::ORIGIN_STATIC), ..named(prefix) }
}
