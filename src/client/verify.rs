//! One Interest, and an answer that a [`Trust`] accepts.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::connection::unwrap;
use super::guard::{Doubt, Finding, Guard};
use super::request::{FIRST_RETRY, LONGEST_WAIT};
use super::{Client, Error, Reply, Trust};
use crate::Time;
use crate::wire::{Fields, Interest, InterestBuilder, NackReason, NameRef, Packet};

impl Client {
    /// Like [`Self::request`], but takes only Data that `trust` accepts, and fetches the
    /// certificates for that. After a bad packet it asks again, with MustBeFresh.
    pub async fn request_trusted(
        &mut self,
        interest: InterestBuilder<'_>,
        trust: &Trust,
        patience: Duration,
    ) -> Result<Reply, Error> {
        let wire = self.send(interest, Fields::NONE)?;
        let (sent, start) = (Interest::parse(&wire)?, Instant::now());
        let mut guard = Guard::new(trust.clone(), sent.hints().next().map(NameRef::to_name));
        let (mut doubt, mut shuns_caches) = (Doubt::default(), false);
        let end = Time::ZERO + patience.min(LONGEST_WAIT);
        let (mut retry, mut frames) = (Time::ZERO + FIRST_RETRY, Vec::new());
        loop {
            let now = Time::ZERO + start.elapsed();
            let Some(frame) = frames.pop() else {
                if now >= end {
                    let silence = Error::NoAnswer(sent.name.to_name(), patience);
                    return Err(doubt.error().unwrap_or(silence));
                }
                if now >= retry {
                    let is_fresh = std::mem::take(&mut shuns_caches) || sent.must_be_fresh;
                    self.send(interest.must_be_fresh(is_fresh), Fields::NONE)?;
                    retry = now + FIRST_RETRY;
                }
                guard.ask(now, &mut self.random, &mut self.connection.outbox);
                let deadline = start + (end.min(retry).min(guard.deadline()) - Time::ZERO);
                frames.extend(self.receive(deadline, |frame, _| Some(frame.to_vec())).await?);
                continue;
            };
            match unwrap(&frame) {
                Some((_, Packet::Data(data))) => {
                    let finding = guard.sift(now, &[&data]).remove(0);
                    frames.extend(guard.release());
                    if !sent.matches(&data) {
                        continue;
                    }
                    if matches!(finding, Finding::Good) {
                        return Ok(Reply::new(Bytes::from(frame), start.elapsed()));
                    }
                    shuns_caches = matches!(finding, Finding::Bad(_));
                    if doubt.note(now, &data, &finding)
                        && let Some(error) = doubt.error()
                    {
                        return Err(error);
                    }
                }
                Some((_, Packet::Nack(returned, reason)))
                    if returned.name == sent.name
                        && matches!(reason, NackReason::NoRoute | NackReason::Unspecified) =>
                {
                    return Err(doubt.error().unwrap_or(Error::nacked(sent.name, reason)));
                }
                _ => {}
            }
        }
    }
}
