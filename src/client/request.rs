//! One Interest and its answer.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::connection::unwrap;
use super::{Client, Error};
use crate::wire::{Data, Fields, Frame, Headers, Interest, InterestBuilder, MAX_PACKET, Packet};

/// Interests that are kept for a producer that is busy with something else.
const MAX_WAITING: usize = 256;
pub(super) const FIRST_RETRY: Duration = Duration::from_millis(250);
const LATER_RETRIES: Duration = Duration::from_secs(1);
/// Keeps the clock from overflowing.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(365 * 86_400);

/// A Data packet, as it arrived.
#[derive(Clone, Debug)]
pub struct Reply {
    /// Shared, so that a clone of the reply copies no packet.
    frame: Bytes,
    round_trip: Duration,
}

impl Reply {
    pub(super) fn new(frame: Bytes, round_trip: Duration) -> Self {
        Self { frame, round_trip }
    }

    /// The packet. A DigestSha256 signature has been checked, and any other kind only by
    /// [`Client::request_trusted`].
    pub fn data(&self) -> Data<'_> {
        Data::parse(self.frame().payload).expect("checked on arrival")
    }

    /// The encoded packet, to keep or to pass on without a copy.
    pub fn packet(&self) -> Bytes {
        self.frame.slice_ref(self.frame().payload)
    }

    /// Its link headers.
    pub fn headers(&self) -> Headers<'_> {
        self.frame().headers
    }

    /// The time since the Interest was first sent.
    pub fn round_trip(&self) -> Duration {
        self.round_trip
    }

    fn frame(&self) -> Frame<'_> {
        Frame::parse(&self.frame).expect("checked on arrival")
    }
}

impl Client {
    /// Sends an Interest once, and waits for as long as its lifetime.
    pub async fn express(&mut self, interest: InterestBuilder<'_>) -> Result<Reply, Error> {
        self.express_with(interest, Fields::NONE).await
    }

    /// Sends an Interest again and again until it is answered, or until `patience` runs out.
    /// A Nack ends it, unless it reports congestion or a loop.
    pub async fn request(
        &mut self,
        interest: InterestBuilder<'_>,
        patience: Duration,
    ) -> Result<Reply, Error> {
        let start = Instant::now();
        let (end, mut pause) = (start + patience.min(LONGEST_WAIT), FIRST_RETRY);
        loop {
            let wire = self.send(interest, Fields::NONE)?;
            let (sent, retry) = (Interest::parse(&wire)?, end.min(Instant::now() + pause));
            let failure = match self.answer(&sent, start, retry).await {
                Ok(Some(reply)) => return Ok(reply),
                Ok(None) => Error::NoAnswer(sent.name.to_name(), patience),
                Err(failure @ Error::Returned(..)) => failure,
                Err(failure) => return Err(failure),
            };
            if retry == end {
                return Err(failure);
            }
            tokio::time::sleep_until(retry.into()).await;
            pause = LATER_RETRIES.min(2 * pause);
        }
    }

    pub(crate) async fn express_with(
        &mut self,
        interest: InterestBuilder<'_>,
        fields: Fields,
    ) -> Result<Reply, Error> {
        let wire = self.send(interest, fields)?;
        let (sent, start) = (Interest::parse(&wire)?, Instant::now());
        let lifetime = Duration::from_millis(sent.lifetime_ms).min(LONGEST_WAIT);
        let reply = self.answer(&sent, start, start + lifetime).await?;
        reply.ok_or_else(|| Error::NoAnswer(sent.name.to_name(), lifetime))
    }

    /// Queues an Interest with a new nonce, and returns it.
    pub(crate) fn send(
        &mut self,
        interest: InterestBuilder<'_>,
        fields: Fields,
    ) -> Result<Vec<u8>, Error> {
        let wire = interest.nonce(self.nonce()).encode();
        let headers = Headers { fields, ..Headers::default() };
        if Headers::frame_size(headers.size(), wire.len()) > MAX_PACKET {
            return Err(Error::TooLong);
        }
        Interest::parse(&wire).map_err(|_| Error::BadName)?;
        headers.encode(&wire, &mut self.connection.outbox);
        Ok(wire)
    }

    /// Shows each Data or Nack that arrives, with its frame, until `take` gives a value or the
    /// deadline passes. Interests are kept for [`Self::serve`].
    pub(crate) async fn receive<T>(
        &mut self,
        deadline: Instant,
        mut take: impl FnMut(&[u8], Packet<'_>) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let mut expired = false;
        loop {
            while let Some(frame) = self.connection.inbox.next_frame()? {
                match unwrap(frame) {
                    Some((_, Packet::Interest(_))) => {
                        keep(&mut self.waiting, Instant::now(), frame);
                    }
                    Some((_, packet)) => {
                        if let Some(value) = take(frame, packet) {
                            return Ok(Some(value));
                        }
                    }
                    None => {}
                }
            }
            if expired {
                return Ok(None);
            }
            self.connection.exchange(Some(deadline)).await?;
            expired = Instant::now() >= deadline;
        }
    }

    async fn answer(
        &mut self,
        sent: &Interest<'_>,
        start: Instant,
        deadline: Instant,
    ) -> Result<Option<Reply>, Error> {
        let answer = self.receive(deadline, |frame, packet| match packet {
            Packet::Data(data) if sent.matches(&data) => Some(if data.has_wrong_digest() {
                Err(Error::Damaged(data.name.to_name()))
            } else {
                Ok(Reply::new(Bytes::copy_from_slice(frame), start.elapsed()))
            }),
            Packet::Nack(returned, reason) if returned.name == sent.name => {
                Some(Err(Error::nacked(sent.name, reason)))
            }
            _ => None,
        });
        answer.await?.transpose()
    }
}

/// The oldest Interest makes room for a new one.
pub(super) fn keep(waiting: &mut VecDeque<(Instant, Bytes)>, now: Instant, frame: &[u8]) {
    if waiting.len() == MAX_WAITING {
        waiting.pop_front();
    }
    waiting.push_back((now, Bytes::copy_from_slice(frame)));
}
