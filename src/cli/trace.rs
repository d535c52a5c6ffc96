//! `hansel trace`.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::connect::{self, Connect};
use super::fetching::Fetching;
use super::output::{self, counted, span};
use crate::client::Reply;
use crate::input::text::printable;
use crate::wire::{Field, Fields, InterestBuilder, Name, ask, lane};

#[derive(clap::Args)]
pub struct Args {
    /// A packet's name, or a file's, which stands for the first segment of its latest version
    #[arg(value_parser = connect::name)]
    name: Name,
    /// Ask for this very name, without looking for a version
    #[arg(long)]
    exact: bool,
    /// How long to wait
    #[arg(long, value_name = "TIME", default_value = "4s", value_parser = connect::time)]
    timeout: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Connect,
}

#[derive(Serialize)]
struct Trace {
    name: Name,
    /// The router whose cache answered.
    cache: Option<String>,
    way: &'static str,
    hops: Option<u32>,
    /// From the source down to this router.
    path: Vec<String>,
    age_ms: u32,
    rtt_ms: f64,
}

pub async fn run(args: Args) -> Result<()> {
    let mut client = args.router.open().await?;
    client.require_hansel().await?;
    let name = match args.exact {
        true => args.name,
        false => connect::packet_name(&mut client, args.name.view()).await,
    };
    let interest = InterestBuilder::new(name.view()).lifetime(args.timeout);
    let trace = match client.express_with(interest, Fields::NONE.with(Field::ASK, ask::PATH)).await
    {
        Ok(reply) => Trace::of(&reply),
        Err(error) => {
            return Err(Fetching::default().explain(&mut client, name.view(), error).await);
        }
    };
    if args.json { output::json(&trace) } else { trace.print() }
}

impl Trace {
    fn of(reply: &Reply) -> Self {
        let headers = reply.headers();
        let path: Vec<String> = headers.path().map(String::from).collect();
        Self {
            name: reply.data().name.to_name(),
            cache: headers.fields.get(Field::SOURCE).map(|tag| {
                path.first().cloned().unwrap_or_else(|| format!("the router tagged {tag:08x}"))
            }),
            way: match headers.fields.value(Field::LANE) {
                lane::TRAIL => "trail",
                lane::MIRROR => "mirror",
                lane::HOME | lane::FROM_HOME => "hash",
                lane::RESCUE => "last-resort",
                _ => "route",
            },
            hops: headers.fields.get(Field::HOPS),
            path,
            age_ms: headers.fields.value(Field::AGE),
            rtt_ms: reply.round_trip().as_secs_f64() * 1e3,
        }
    }

    fn print(&self) -> Result<()> {
        say!("Data         {}", self.name)?;
        match &self.cache {
            Some(router) => say!("Answered by  the cache of {}", printable(router))?,
            None => say!("Answered by  the producer, or a cache outside the domain")?,
        }
        say!(
            "Found by     {}",
            match self.way {
                "trail" => "a cache Interest, along a trail",
                "mirror" => "a mirror route",
                "last-resort" => "the way to a pin, or a withdrawn route",
                _ => "the ordinary route",
            }
        )?;
        if !self.path.is_empty() {
            say!("Path         {} -> you", printable(&self.path.join(" -> ")))?;
        }
        if let Some(hops) = self.hops {
            say!("Distance     {}", counted(hops.into(), "hop"))?;
        }
        if self.age_ms > 0 {
            say!("Age          {}", span(self.age_ms.into()))?;
        }
        say!("Round trip   {:.2} ms", self.rtt_ms)
    }
}
