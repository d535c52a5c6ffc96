//! Finding the latest version of an object.

use std::time::Duration;

use super::{Client, Error, FetchOptions};
use crate::wire::{Component, Data, InterestBuilder, Name, NameRef, rdr};

impl Client {
    /// The name of an object's latest version, to which segment numbers are appended. A name
    /// that ends in a version is returned as it is.
    pub async fn discover(
        &mut self,
        name: NameRef<'_>,
        options: &FetchOptions,
    ) -> Result<Name, Error> {
        if name.split_number(Component::VERSION).is_some() {
            return Ok(name.to_name());
        }
        let eighth = options.timeout / 8;
        match self.latest_version(name, 2 * eighth).await {
            Err(Error::NoAnswer(..)) => {}
            result => return result,
        }
        // The producer may not know RDR. This comes second because a cache may answer it with
        // a version that is fresh and yet not the latest.
        let any = InterestBuilder::new(name).can_be_prefix(true).must_be_fresh(true);
        if let Ok(reply) = self.request(any, eighth).await
            && let Some(object) = object_of(name, reply.data().name)
        {
            return Ok(object.to_name());
        }
        self.latest_version(name, 5 * eighth).await.map_err(|error| match error {
            Error::NoAnswer(name, _) => Error::NoAnswer(name, options.timeout),
            other => other,
        })
    }

    /// Asks the producer, by RDR.
    pub(crate) async fn latest_version(
        &mut self,
        prefix: NameRef<'_>,
        patience: Duration,
    ) -> Result<Name, Error> {
        let name = rdr::request_name(prefix);
        let interest = InterestBuilder::new(name.view()).can_be_prefix(true).must_be_fresh(true);
        let reply = self.request(interest, patience).await.map_err(|error| error.about(prefix))?;
        match rdr::parse_reply(&reply.data()) {
            Some((_, versioned)) => Ok(versioned.to_name()),
            None if reply.data().content_type == Data::APPLICATION_NACK => {
                Err(Error::NotFound(prefix.to_name()))
            }
            None => Err(Error::Protocol(format!("the metadata of {prefix} names no version"))),
        }
    }
}

/// The object that `segment` belongs to, if that is `prefix` or one of its versions.
pub(crate) fn object_of<'a>(prefix: NameRef<'_>, segment: NameRef<'a>) -> Option<NameRef<'a>> {
    let (object, _) = segment.split_number(Component::SEGMENT)?;
    let unversioned = object.split_number(Component::VERSION).map_or(object, |(name, _)| name);
    (unversioned == prefix).then_some(object)
}
