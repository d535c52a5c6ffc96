//! Answering Interests.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use super::connection::unwrap;
use super::outgoing::{Outgoing, send};
use super::request::keep;
use super::{Client, Error, open};
use crate::trust::{Certificate, Key};
use crate::wire::{Headers, Interest, NackReason, NameRef, Packet};

const ASK_AGAIN: Duration = Duration::from_millis(10);

/// What a producer does with an Interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// It has put one encoded Data packet in the buffer.
    Data,
    /// It has no such Data, and the consumer gets a Nack.
    NotFound,
    /// It wants to be asked again in a few milliseconds.
    Later,
    /// It sends nothing.
    Silence,
}

impl Client {
    /// Asks the router for the Interests under a prefix, for as long as the connection lasts.
    pub async fn register(&mut self, prefix: NameRef<'_>) -> Result<(), Error> {
        self.announce(&[prefix.to_name()]).await?;
        self.prefixes.insert(prefix.to_name());
        Ok(())
    }

    /// Has [`Self::serve`] give every Data this key's signature, on all cores, and
    /// [publishes](Self::publish) the key's certificate.
    pub async fn sign_with(&mut self, key: &Key) -> Result<(), Error> {
        self.outgoing.key = Some(key.clone());
        self.publish(key.certificate()).await
    }

    /// Registers the name of a certificate's key, for which [`Self::serve`] then answers with it.
    pub async fn publish(&mut self, certificate: &Certificate) -> Result<(), Error> {
        if !self.outgoing.certificates.contains(certificate) {
            self.outgoing.certificates.push(certificate.clone());
        }
        self.register(certificate.key_name()).await
    }

    /// Tries once to connect to the same router again, and registers its prefixes anew.
    pub async fn reconnect(&mut self) -> Result<(), Error> {
        self.connection = open(&self.endpoint).await?;
        self.waiting.clear();
        self.announce(&Vec::from_iter(self.prefixes.clone())).await
    }

    /// Passes each Interest and an empty buffer to `produce`, until the connection breaks; see
    /// [`Self::reconnect`]. Data that is larger than [`MAX_PACKET`](crate::wire::MAX_PACKET)
    /// is not sent.
    pub async fn serve(
        &mut self,
        mut produce: impl FnMut(&Interest<'_>, &mut Vec<u8>) -> Answer,
    ) -> Result<Infallible, Error> {
        let (mut data, mut next_round) = (Vec::new(), Instant::now());
        let Self { connection, waiting, outgoing, .. } = self;
        loop {
            let now = Instant::now();
            if now >= next_round {
                waiting.retain(|(since, frame)| {
                    let outbox = &mut connection.outbox;
                    respond(frame, now - *since, &mut produce, &mut data, outgoing, outbox)
                });
                next_round = now + ASK_AGAIN;
            }
            while let Some(frame) = connection.inbox.next_frame()? {
                let outbox = &mut connection.outbox;
                if respond(frame, Duration::ZERO, &mut produce, &mut data, outgoing, outbox) {
                    keep(waiting, now, frame);
                }
                connection.make_room().await?;
            }
            outgoing.flush(&mut connection.outbox);
            connection.make_room().await?;
            connection.exchange((!waiting.is_empty()).then_some(next_round)).await?;
        }
    }
}

/// Returns whether the frame must wait.
fn respond(
    frame: &[u8],
    age: Duration,
    produce: &mut impl FnMut(&Interest<'_>, &mut Vec<u8>) -> Answer,
    data: &mut Vec<u8>,
    outgoing: &mut Outgoing,
    outbox: &mut Vec<u8>,
) -> bool {
    let Some((Headers { token, .. }, Packet::Interest(interest))) = unwrap(frame) else {
        return false;
    };
    if let Some(certificate) = outgoing.certificate_for(&interest) {
        send(token, None, certificate, outbox);
        return false;
    }
    data.clear();
    match produce(&interest, data) {
        Answer::Data => outgoing.push(frame, token, data, outbox),
        Answer::NotFound => send(token, Some(NackReason::Unspecified), interest.wire, outbox),
        Answer::Later => return age < Duration::from_millis(interest.lifetime_ms),
        Answer::Silence => {}
    }
    false
}
