//! Answering Interests.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use super::request::{keep, unwrap};
use super::{Client, Error, open};
use crate::wire::{Headers, Interest, MAX_PACKET, NackReason, NameRef, Packet};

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

    /// Tries once to connect to the same router again, and registers its prefixes anew.
    pub async fn reconnect(&mut self) -> Result<(), Error> {
        self.connection = open(&self.endpoint).await?;
        self.waiting.clear();
        self.announce(&Vec::from_iter(self.prefixes.clone())).await
    }

    /// Passes each Interest and an empty buffer to `produce`, until the connection breaks; see
    /// [`Self::reconnect`]. Data that is larger than [`MAX_PACKET`] is not sent.
    pub async fn serve(
        &mut self,
        mut produce: impl FnMut(&Interest<'_>, &mut Vec<u8>) -> Answer,
    ) -> Result<Infallible, Error> {
        let (mut data, mut next_round) = (Vec::new(), Instant::now());
        let (connection, waiting) = (&mut self.connection, &mut self.waiting);
        loop {
            let now = Instant::now();
            if now >= next_round {
                waiting.retain(|(since, frame)| {
                    respond(frame, now - *since, &mut produce, &mut data, &mut connection.outbox)
                });
                next_round = now + ASK_AGAIN;
            }
            while let Some(frame) = connection.inbox.next_frame()? {
                if respond(frame, Duration::ZERO, &mut produce, &mut data, &mut connection.outbox) {
                    keep(waiting, now, frame);
                }
                connection.make_room().await?;
            }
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
    outbox: &mut Vec<u8>,
) -> bool {
    let Some((Headers { token, .. }, Packet::Interest(interest))) = unwrap(frame) else {
        return false;
    };
    data.clear();
    let (nack, packet) = match produce(&interest, data) {
        Answer::Data => (None, &data[..]),
        Answer::NotFound => (Some(NackReason::Unspecified), interest.wire),
        Answer::Later => return age < Duration::from_millis(interest.lifetime_ms),
        Answer::Silence => return false,
    };
    // A frame over the limit would make the router close the connection.
    let with_token = Headers { token, nack, ..Headers::default() };
    let choices = [with_token, Headers { token: &[], ..with_token }];
    let fits =
        |headers: &&Headers<'_>| Headers::frame_size(headers.size(), packet.len()) <= MAX_PACKET;
    if let Some(headers) = choices.iter().find(fits) {
        headers.encode(packet, outbox);
    }
    false
}
