//! `hansel peek`.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use anyhow::Result;

use super::connect::{self, Connect};
use super::keys::Anchors;
use super::output::{self, counted, span};
use crate::client::Error;
use crate::input::text::printable;
use crate::wire::{Data, InterestBuilder, Name};

#[derive(clap::Args)]
pub struct Args {
    /// The name to ask for
    #[arg(value_parser = connect::name)]
    name: Name,
    /// Accept Data with a longer name (CanBePrefix)
    #[arg(short = 'P', long)]
    prefix: bool,
    /// Accept no stale Data from a cache (MustBeFresh)
    #[arg(short, long)]
    fresh: bool,
    /// How long to wait, which is also the Interest's lifetime
    #[arg(long, value_name = "TIME", default_value = "4s", value_parser = connect::time)]
    timeout: Duration,
    /// The Interest's HopLimit
    #[arg(long, value_name = "N")]
    hop_limit: Option<u8>,
    /// The Interest's ForwardingHint
    #[arg(long, value_name = "NAME", value_parser = connect::name)]
    hint: Option<Name>,
    /// Write the whole encoded packet instead of its content
    #[arg(long)]
    wire: bool,
    #[command(flatten)]
    anchors: Anchors,
    #[command(flatten)]
    router: Connect,
}

pub async fn run(args: Args) -> Result<()> {
    let mut interest = InterestBuilder::new(args.name.view())
        .can_be_prefix(args.prefix)
        .must_be_fresh(args.fresh)
        .lifetime(args.timeout);
    if let Some(limit) = args.hop_limit {
        interest = interest.hop_limit(limit);
    }
    if let Some(hint) = &args.hint {
        interest = interest.hint(hint.view());
    }
    let (mut client, trust) = (args.router.open().await?, args.anchors.trust());
    let reply = match &trust {
        Some(trust) => client.request_trusted(interest, trust, args.timeout).await,
        None => client.express(interest).await,
    };
    let reply = match reply {
        Err(error @ Error::NotFound(_)) if !args.prefix => {
            anyhow::bail!("{error}. Check the name, or add -P to accept a longer one")
        }
        result => result?,
    };
    let data = reply.data();
    let facts = describe(&data, trust.is_some());
    note!("{facts}, in {:.2} ms", reply.round_trip().as_secs_f64() * 1e3);
    let bytes = if args.wire { data.wire } else { data.content };
    if io::stdout().is_terminal() {
        String::from_utf8_lossy(bytes).lines().try_for_each(|line| say!("{}", printable(line)))
    } else {
        output::written(output::raw()?.write_all(bytes))
    }
}

fn describe(data: &Data<'_>, is_verified: bool) -> String {
    let mut facts = vec![counted(data.content.len() as u64, "byte")];
    facts.extend((data.content_type != 0).then(|| format!("content type {}", data.content_type)));
    facts.extend((data.freshness_ms > 0).then(|| format!("fresh for {}", span(data.freshness_ms))));
    facts.extend(data.final_block.map(|last| format!("last block {last}")));
    facts.push(match (data.signature_type, data.key_locator()) {
        (Data::DIGEST_SHA256, _) => "digest correct".into(),
        (_, Some(signer)) if is_verified => format!("verified as signed by {signer}"),
        (other, _) => format!("signature of type {other} not verified"),
    });
    format!("{}: {}", data.name, facts.join(", "))
}
