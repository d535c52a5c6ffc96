//! What the router reports.

use std::time::Duration;

use serde::de::DeserializeOwned;

use super::manage::unmanaged;
use super::{Client, Error, records};
use crate::manage::field;
use crate::status::{Face, Object, Preload, Route, Servers, Status, Trail};
use crate::wire::grammar::{self, each, whole};
use crate::wire::mgmt::{self, HANSEL, NFD, Response};
use crate::wire::tlv::{self, Put};
use crate::wire::{Component, Data, InterestBuilder, Name, NameRef};

const SEGMENT_TIME: Duration = Duration::from_secs(8);
const MAX_DATASET: usize = 1 << 30;

impl Client {
    /// A Hansel router's account of itself.
    pub async fn status(&mut self) -> Result<Status, Error> {
        self.json(&[b"status"]).await
    }

    /// What a Hansel router fetches and pins in advance.
    pub async fn preloads(&mut self) -> Result<Vec<Preload>, Error> {
        self.json(&[b"preloads"]).await
    }

    /// What a Hansel router knows about copies of one Data.
    pub async fn trail(&mut self, name: NameRef<'_>) -> Result<Trail, Error> {
        self.json(&[b"trail", &element(name)]).await
    }

    /// Who serves a name, as far as a Hansel router knows.
    pub async fn servers(&mut self, name: NameRef<'_>) -> Result<Servers, Error> {
        self.json(&[b"servers", &element(name)]).await
    }

    /// The objects under a prefix in a Hansel router's store. It takes privilege.
    pub async fn objects(&mut self, prefix: NameRef<'_>) -> Result<Vec<Object>, Error> {
        self.require_hansel().await?;
        let content = self.dataset(HANSEL, &[b"objects", &element(prefix)]).await?;
        let objects = serde_json::Deserializer::from_slice(&content).into_iter();
        objects.collect::<Result<_, _>>().map_err(|error| Error::Protocol(error.to_string()))
    }

    /// The names in a Hansel router's store. It takes privilege.
    pub async fn stored(&mut self) -> Result<Vec<Name>, Error> {
        self.require_hansel().await?;
        let content = self.dataset(HANSEL, &[b"stored"]).await?;
        Ok(whole(each(tlv::NAME, grammar::name), &content)?)
    }

    /// All faces. Only Hansel tells which are down and which lead to peers.
    pub async fn faces(&mut self) -> Result<Vec<Face>, Error> {
        let mut faces = match self.status().await {
            Ok(status) if status.face_count == status.faces.len() as u64 => return Ok(status.faces),
            Ok(status) => status.faces,
            Err(Error::NotHansel(_)) => Vec::new(),
            Err(error) => return Err(error),
        };
        let listed = faces.last().map_or(0, |face| face.id);
        let content = self.dataset(NFD, &[b"faces", b"list"]).await?;
        let all = whole(each(mgmt::ENTRY, records::face), &content)?;
        faces.extend(all.into_iter().filter(|face| face.id > listed));
        faces.sort_by_key(|face| face.id);
        Ok(faces)
    }

    /// All routes, by prefix and cost.
    pub async fn routes(&mut self) -> Result<Vec<Route>, Error> {
        let content = self.dataset(NFD, &[b"rib", b"list"]).await?;
        let mut routes = whole(each(mgmt::ENTRY, records::routes), &content)?.concat();
        routes.sort_by(|a, b| (&a.prefix, a.cost, a.face).cmp(&(&b.prefix, b.cost, b.face)));
        Ok(routes)
    }

    /// The URIs on which the router listens.
    pub(super) async fn channels(&mut self) -> Result<Vec<String>, Error> {
        let content = self.dataset(NFD, &[b"faces", b"channels"]).await?;
        Ok(whole(each(field::CHANNEL, records::channel), &content)?)
    }

    /// Asking first spares a wait: NFD leaves Hansel's own names unanswered.
    pub(crate) async fn require_hansel(&mut self) -> Result<(), Error> {
        let general = self.dataset(NFD, &[b"status", b"general"]).await?;
        let version = whole(each(field::VERSION, grammar::text), &general)?.concat();
        if version.to_lowercase().contains("hansel") {
            Ok(())
        } else {
            Err(Error::NotHansel(version))
        }
    }

    async fn json<T: DeserializeOwned>(&mut self, path: &[&[u8]]) -> Result<T, Error> {
        self.require_hansel().await?;
        let content = self.dataset(HANSEL, path).await?;
        serde_json::from_slice(&content).map_err(|error| Error::Protocol(error.to_string()))
    }

    /// Asks for one segment at a time, because a router may make them as they are asked for.
    pub(super) async fn dataset(
        &mut self,
        root: NameRef<'_>,
        path: &[&[u8]],
    ) -> Result<Vec<u8>, Error> {
        let child = |name: Name, part: &&[u8]| name.view().child(Component::generic(part));
        let (mut name, mut content) = (path.iter().fold(root.to_name(), child), Vec::new());
        let mut wanted = None;
        while content.len() < MAX_DATASET {
            let interest = InterestBuilder::new(name.view()).lifetime(SEGMENT_TIME);
            let interest = interest.can_be_prefix(wanted.is_none()).must_be_fresh(wanted.is_none());
            let reply = self.express(interest).await.map_err(unmanaged)?;
            let data = reply.data();
            if data.content_type == Data::APPLICATION_NACK {
                let Response { code, text, .. } = Response::parse(data.content)?;
                return Err(Error::Refused { code, text });
            }
            let split = data.name.split_number(Component::SEGMENT);
            let (version, segment) =
                split.ok_or_else(|| Error::Protocol("a dataset without segments".into()))?;
            let next = wanted.get_or_insert(0);
            if segment == *next {
                content.extend_from_slice(data.content);
                if data.last_segment() == Some(segment) {
                    return Ok(content);
                }
                *next += 1;
            }
            name = version.numbered(Component::SEGMENT, *next);
        }
        Err(Error::Protocol("a dataset without an end".into()))
    }
}

fn element(name: NameRef<'_>) -> Vec<u8> {
    let mut element = Vec::new();
    element.put_element(tlv::NAME, name.as_bytes());
    element
}
