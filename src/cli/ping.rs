//! `hansel ping`, which speaks the protocol of ndnping and ndnpingserver.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::connect::{self, Connect};
use super::stop::Signals;
use crate::client::{Answer, Client, Error};
use crate::wire::{Component, DataBuilder, Fields, InterestBuilder, Name, Packet};

const FRESHNESS: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// The server's prefix; Interests go to PREFIX/ping/NUMBER
    #[arg(value_parser = connect::name)]
    prefix: Name,
    /// Answer pings instead of sending them
    #[arg(long, conflicts_with_all = ["count", "interval", "timeout"])]
    serve: bool,
    /// Stop after this many [default: at Ctrl-C]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// The time between pings
    #[arg(short, long, value_name = "TIME", default_value = "1s", value_parser = connect::time)]
    interval: Duration,
    /// How long to wait for each answer
    #[arg(long, value_name = "TIME", default_value = "4s", value_parser = connect::time)]
    timeout: Duration,
    #[command(flatten)]
    router: Connect,
}

pub async fn run(args: Args) -> Result<()> {
    let mut client = args.router.open().await?;
    let prefix = args.prefix.view().child(Component::generic(b"ping"));
    let mut signals = Signals::catch()?;
    if args.serve {
        return signals.guard(serve(&mut client, &prefix)).await.unwrap_or(Ok(()));
    }
    let mut tally = Tally::default();
    signals.guard(ping(&mut client, &prefix, &args, &mut tally)).await.unwrap_or(Ok(()))?;
    tally.report()
}

async fn serve(client: &mut Client, prefix: &Name) -> Result<()> {
    client.register(prefix.view()).await?;
    note!("Serving pings under {prefix}");
    connect::keep_serving(client, |interest, out| {
        DataBuilder::new(interest.name, &[]).freshness(FRESHNESS).encode_into(out);
        Answer::Data
    })
    .await
}

struct Probe {
    number: u64,
    name: Name,
    sent: Instant,
}

async fn ping(client: &mut Client, prefix: &Name, args: &Args, tally: &mut Tally) -> Result<()> {
    // No cache holds these names yet.
    let first = u64::from(client.nonce()) << 31;
    let (mut pending, mut sent, mut due) = (VecDeque::<Probe>::new(), 0, Instant::now());
    loop {
        let now = Instant::now();
        let has_more = args.count.is_none_or(|count| sent < count);
        if has_more && now >= due {
            let name =
                prefix.view().child(Component::generic((first + sent).to_string().as_bytes()));
            let interest = InterestBuilder::new(name.view()).must_be_fresh(true);
            client.send(interest.lifetime(args.timeout), Fields::NONE)?;
            (sent, due) = (sent + 1, now + args.interval);
            pending.push_back(Probe { number: sent, name, sent: now });
            continue;
        }
        let expiry = pending.front().map(|oldest| oldest.sent + args.timeout);
        let Some(deadline) = expiry.into_iter().chain(has_more.then_some(due)).min() else {
            return Ok(());
        };
        let answer = client.receive(deadline, |_, packet| {
            let (name, failure) = match packet {
                Packet::Nack(asked, why) => (asked.name, Some(Error::nacked(prefix.view(), why))),
                Packet::Data(data) => (data.name, None),
                Packet::Interest(_) => return None,
            };
            Some((pending.iter().position(|probe| probe.name.view() == name)?, failure))
        });
        let (index, failure) = match answer.await? {
            Some(answer) => answer,
            None if Some(deadline) != expiry => continue,
            None => (0, Some(Error::NoAnswer(prefix.clone(), args.timeout))),
        };
        let Probe { number, sent, .. } = pending.remove(index).expect("a pending probe");
        match failure {
            // Without a count it would repeat the same complaint for ever.
            Some(error @ Error::NoRoute(_)) if number == 1 && args.count.is_none() => {
                return Err(error.into());
            }
            Some(error) => {
                say!("{number}: {error}")?;
                (tally.failed, tally.failure) = (tally.failed + 1, Some(error));
            }
            None => {
                let millis = sent.elapsed().as_secs_f64() * 1e3;
                tally.add(millis);
                say!("{number}: reply from {prefix} in {millis:.3} ms")?;
            }
        }
    }
}

#[derive(Default)]
struct Tally {
    answered: u64,
    failed: u64,
    failure: Option<Error>,
    least_ms: f64,
    most_ms: f64,
    total_ms: f64,
}

impl Tally {
    fn add(&mut self, millis: f64) {
        self.least_ms = if self.answered == 0 { millis } else { self.least_ms.min(millis) };
        self.most_ms = self.most_ms.max(millis);
        self.total_ms += millis;
        self.answered += 1;
    }

    fn report(self) -> Result<()> {
        let Self { answered, failed, least_ms, most_ms, .. } = self;
        let sent = answered + failed;
        let loss = 100.0 * failed as f64 / sent.max(1) as f64;
        say!("{sent} sent, {answered} answered, {loss:.0}% lost")?;
        if answered > 0 {
            let mean_ms = self.total_ms / answered as f64;
            say!("round trip: min {least_ms:.3} ms, mean {mean_ms:.3} ms, max {most_ms:.3} ms")?;
        }
        match self.failure {
            Some(error) if answered == 0 => Err(error.into()),
            Some(_) => bail!("{failed} of {sent} pings were not answered"),
            None if answered == 0 => bail!("stopped before any answer came"),
            None => Ok(()),
        }
    }
}
