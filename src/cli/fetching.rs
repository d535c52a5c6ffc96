//! What `get` and `ls` share: their flags, and falling back on caches.

use std::time::Duration;

use super::keys::Anchors;
use super::{advice, connect};
use crate::client::{Client, Error, FetchOptions, Sources};
use crate::pace::Find;
use crate::wire::{InterestBuilder, Name, NameRef};

/// How long an error may be held up by the search for a cached version.
const CACHE_TIME: Duration = Duration::from_secs(1);

#[derive(clap::Args, Default)]
pub struct Fetching {
    /// If the producer cannot be reached, take the newest whole copy that a router holds
    #[arg(long)]
    pub cached: bool,
    /// Send Interests toward this prefix, for a name that routers have no route to
    #[arg(long, value_name = "NAME", value_parser = connect::name)]
    hint: Option<Name>,
    /// Give up after this long without progress
    #[arg(long, value_name = "TIME", default_value = "15s", value_parser = connect::time)]
    timeout: Duration,
    /// The most Interests in flight
    #[arg(long, value_name = "N", default_value_t = 256)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    window: u16,
    #[command(flatten)]
    anchors: Anchors,
}

impl Fetching {
    pub fn options(&self) -> FetchOptions {
        let (hint, trust) = (self.hint.clone(), self.anchors.trust());
        FetchOptions { timeout: self.timeout, window: self.window.into(), hint, trust }
    }

    /// Adds what the routers know: other servers of the name, or a version that a cache holds.
    pub async fn explain(
        &self,
        client: &mut Client,
        name: NameRef<'_>,
        error: Error,
    ) -> anyhow::Error {
        if matches!(error, Error::NotFound(_))
            && let Some(cause) = self.other_servers(client, name).await
        {
            return anyhow::Error::new(error).context(cause);
        }
        if !error.is_out_of_reach() {
            return error.into();
        }
        if self.cached {
            return anyhow::Error::new(error)
                .context("no router on the way has a whole copy, and none has it pinned");
        }
        match (self.cached_version(client, name).await, error) {
            (Some(newest), Error::Unconfirmed(_)) => Error::Unconfirmed(newest).into(),
            (Some(newest), error) => anyhow::Error::new(error).context(format!(
                "{newest} is cached, and `get --cached` takes it, but it may not be the latest"
            )),
            (None, error) => error.into(),
        }
    }

    /// A name that one server lacks may be another's.
    pub async fn other_servers(&self, client: &mut Client, name: NameRef<'_>) -> Option<String> {
        let servers = tokio::time::timeout(CACHE_TIME, client.servers(name)).await.ok()?.ok()?;
        Some(advice::several_servers(&servers)? + ", and only the nearest was asked")
    }

    async fn cached_version(&self, client: &mut Client, name: NameRef<'_>) -> Option<Name> {
        let options = FetchOptions { timeout: CACHE_TIME, ..self.options() };
        let found = client.find(name, Find::Cached, &options).await.ok()?;
        let object = found.object().filter(|object| object.name.view() != name)?;
        let first = object.segment_name(0);
        client.express(InterestBuilder::new(first.view()).lifetime(CACHE_TIME)).await.ok()?;
        Some(object.name.clone())
    }
}

/// The end of a summary; nothing where the router does not tell.
pub fn cached_share(Sources { told, cached }: Sources) -> String {
    let percent = match (100 * u128::from(cached)).checked_div(told.into()) {
        None => return String::new(),
        // Only none is 0%, and only all is 100%.
        Some(percent) => percent.clamp((cached > 0).into(), 100),
    };
    format!(", {percent}% from caches")
}

/// Says that what follows is not from the producer.
pub fn note_caches(name: NameRef<'_>) {
    note!(
        "The producer of {name} cannot be reached. This is a cached copy, and may not be the latest"
    );
}
