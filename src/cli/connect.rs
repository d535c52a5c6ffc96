//! What the tools share: finding the router, and reading names and times.

use std::time::Duration;

use anyhow::Result;

use crate::client::{self, Client, Endpoint, FetchOptions};
use crate::input::units;
use crate::pace::Find;
use crate::wire::{Component, Name, NameRef};

const REDIAL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Connect {
    /// The router, as unix:///PATH or tcp://HOST:PORT [default: from NDN_CLIENT_TRANSPORT or
    /// client.conf, or else the default socket]
    #[arg(long, value_name = "URI", global = true, display_order = 900)]
    connect: Option<Endpoint>,
}

impl Connect {
    pub async fn open(&self) -> Result<Client> {
        Ok(match &self.connect {
            Some(endpoint) => Client::connect_to(endpoint).await?,
            None => Client::connect().await?,
        })
    }
}

/// An unset shell variable must not turn into `/`, which stands for everything.
pub fn name(text: &str) -> Result<Name, String> {
    if text.trim().is_empty() {
        return Err("a name cannot be blank; the root is /".into());
    }
    text.parse::<Name>().map_err(|error| error.to_string())
}

/// A time with a unit, from a millisecond to a day.
pub fn time(text: &str) -> Result<Duration, String> {
    let allowed = Duration::from_millis(1)..=Duration::from_secs(86_400);
    let time = Some(units::parse_duration(text)?).filter(|time| allowed.contains(time));
    time.ok_or_else(|| "must lie between 1ms and 24h".into())
}

/// Answers Interests for ever, and registers again whenever the router comes back.
pub async fn keep_serving(
    client: &mut Client,
    mut produce: impl FnMut(&crate::wire::Interest<'_>, &mut Vec<u8>) -> client::Answer,
) -> Result<()> {
    loop {
        let Err(broken) = client.serve(&mut produce).await;
        note!("hansel: {broken}. Waiting for it to come back");
        loop {
            tokio::time::sleep(REDIAL).await;
            match client.reconnect().await {
                Ok(()) => break,
                Err(refusal @ client::Error::Refused { .. }) => return Err(refusal.into()),
                Err(_) => {}
            }
        }
        note!("Registered again");
    }
}

/// The name of one packet: an object's name stands for the first segment of its latest version.
pub async fn packet_name(client: &mut Client, name: NameRef<'_>) -> Name {
    let last = name.split_last().map(|(_, last)| last.kind);
    let object = match last {
        Some(Component::SEGMENT | Component::IMPLICIT_DIGEST) => None,
        Some(Component::VERSION) => Some(name.to_name()),
        _ => {
            let options = FetchOptions { timeout: Duration::from_secs(1), ..Default::default() };
            let found = client.find(name, Find::Metadata, &options).await.ok();
            found.and_then(|found| Some(found.object()?.name.clone()))
        }
    };
    object.map_or(name.to_name(), |object| object.view().numbered(Component::SEGMENT, 0))
}
