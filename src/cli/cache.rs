//! `hansel cache`.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::connect::{self, Connect};
use super::output::{self, counted, or_dash};
use super::status;
use super::table::Table;
use crate::client::{Client, Error};
use crate::config::Capacity;
use crate::input::text::printable;
use crate::input::units::format_bytes;
use crate::status::{Object, Preload, Trail};
use crate::wire::Name;

const POLL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    verb: Option<Verb>,
    #[command(flatten)]
    router: Connect,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Show the store's use, its hits and its preloads; this is the default
    Info {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the names of the stored packets
    List {
        /// Only those under this prefix
        #[arg(value_parser = connect::name)]
        prefix: Option<Name>,
        /// List objects instead, with their size, the share held, hits and pins
        #[arg(long)]
        objects: bool,
        /// Print the objects as JSON
        #[arg(long)]
        json: bool,
    },
    /// Erase the stored packets under a prefix
    Erase {
        /// Use / for all of them
        #[arg(value_parser = connect::name)]
        prefix: Name,
    },
    /// Set the capacity of memory, until the router restarts
    Capacity {
        /// A number of packets, or a size such as 2GiB
        #[arg(value_name = "PACKETS|SIZE")]
        capacity: Capacity,
    },
    /// Have the router fetch a packet, a file or a folder, and keep it; repeat it to update that
    Preload {
        /// Its name
        #[arg(value_parser = connect::name)]
        name: Name,
        /// Take a folder with all below it. The router sees that by itself, so this may be left out
        #[arg(short, long)]
        recursive: bool,
        /// Return at once, while the router fetches
        #[arg(long)]
        no_wait: bool,
        /// Stop waiting after this long without progress; the router keeps trying
        #[arg(long, value_name = "TIME", default_value = "15s", value_parser = connect::time)]
        timeout: Duration,
    },
    /// End a preload, so that its packets can be evicted
    Unpin {
        /// The name that was preloaded
        #[arg(value_parser = connect::name)]
        name: Name,
    },
    /// Show where the router believes copies of a packet to be
    Trail {
        /// A packet's name, or a file's, which stands for the first segment of its latest version
        #[arg(value_parser = connect::name)]
        name: Name,
        /// Ask about this very name, without looking for a version
        #[arg(long)]
        exact: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

pub async fn run(args: Args) -> Result<()> {
    let mut client = args.router.open().await?;
    match args.verb.unwrap_or(Verb::Info { json: false }) {
        Verb::Info { json: true } => output::json(&client.status().await?.cache),
        Verb::Info { json: false } => {
            let status = client.status().await?;
            status::print_store(&status.cache)?;
            status::print_preloads(&status.preloads)
        }
        Verb::List { prefix, objects, json } if objects || json => {
            let objects = client.objects(prefix.unwrap_or_default().view()).await?;
            if json { output::json(&objects) } else { print_objects(&objects) }
        }
        Verb::List { prefix, .. } => {
            let (mut names, prefix) = (client.stored().await?, prefix.unwrap_or_default());
            names.retain(|name| name.view().starts_with(prefix.view()));
            names.sort();
            names.iter().try_for_each(|name| say!("{name}"))
        }
        Verb::Erase { prefix } => {
            say!("Erased {}", counted(client.erase(prefix.view()).await?, "packet"))
        }
        Verb::Capacity { capacity } => {
            let size = match capacity {
                Capacity::Packets(packets) => {
                    client.set_capacity(packets).await.map(|()| counted(packets, "packet"))?
                }
                Capacity::Bytes(bytes) => match client.set_capacity_bytes(bytes).await {
                    Err(Error::NotHansel(_) | Error::Refused { code: 501, .. }) => {
                        bail!("this forwarder takes only a number of packets")
                    }
                    result => result.map(|()| format_bytes(bytes))?,
                },
            };
            crate::daemon::memory::shortage(capacity).into_iter().for_each(output::warn);
            say!("The store now holds up to {size}")
        }
        Verb::Preload { name, no_wait, timeout, recursive: _ } => {
            client.preload(name.view()).await?;
            match no_wait {
                true => say!("Preloading {name}; `hansel cache` shows its progress"),
                false => follow_preload(&mut client, &name, timeout).await,
            }
        }
        Verb::Unpin { name } => match client.unpin(name.view()).await {
            Err(Error::Refused { code: 404, .. }) => {
                bail!("{name} is not preloaded; `hansel cache` lists what is")
            }
            result => result.map_err(Into::into).and_then(|()| say!("Unpinned {name}")),
        },
        Verb::Trail { name, exact, json } => {
            let name =
                if exact { name } else { connect::packet_name(&mut client, name.view()).await };
            let trail = client.trail(name.view()).await?;
            if json { output::json(&trail) } else { print_trail(&trail) }
        }
    }
}

async fn follow_preload(client: &mut Client, name: &Name, timeout: Duration) -> Result<()> {
    let style = ProgressStyle::with_template("{wide_bar} {pos} of {len} {msg}")?;
    let bar = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
    let (mut progress, mut earlier) = (Instant::now(), None);
    loop {
        let preload = client.preloads().await?.into_iter().find(|preload| preload.name == *name);
        let preload = preload.with_context(|| format!("{name} was unpinned meanwhile"))?;
        let counts = Some((preload.packets, preload.files, preload.files_left));
        match (preload.state.as_str(), &preload.reason) {
            ("pinned", None) => {
                drop(bar);
                return say!("Pinned {}", pinned(&preload));
            }
            ("pinned", Some(reason)) => {
                bail!("{}. Still pinned is {}", printable(reason), pinned(&preload))
            }
            ("refused", reason) => bail!(
                "cannot preload {name}: {}. Unpin something, or raise cache.capacity, or disk.capacity if there is a disk{}",
                printable(reason.as_deref().unwrap_or("it does not fit")),
                if preload.packets > 0 {
                    format!(". Still pinned is {}", pinned(&preload))
                } else {
                    String::new()
                }
            ),
            _ if std::mem::replace(&mut earlier, counts) != counts => progress = Instant::now(),
            _ if progress.elapsed() > timeout => {
                let context = "the preload has stalled, and goes on until `hansel cache unpin`";
                return Err(anyhow!(Error::NoAnswer(name.clone(), timeout)).context(context));
            }
            _ => {}
        }
        let (done, total, unit) = match preload.files {
            Some(files) => (files.saturating_sub(preload.files_left), Some(files), "files"),
            None => (preload.packets, preload.total, "packets"),
        };
        total.into_iter().for_each(|total| bar.set_length(total));
        bar.set_position(done);
        let doing =
            if preload.state == "waiting" { "waiting for the producer" } else { "fetching" };
        bar.set_message(format!("{unit}, {doing}"));
        tokio::time::sleep(POLL).await;
    }
}

fn pinned(preload: &Preload) -> String {
    let files = preload.files.map(|files| counted(files, "file") + " listed, ").unwrap_or_default();
    let name = preload.object.as_ref().filter(|_| preload.files.is_none()).unwrap_or(&preload.name);
    format!(
        "{name}: {files}{}, {}",
        counted(preload.packets, "packet"),
        format_bytes(preload.bytes)
    )
}

fn print_objects(objects: &[Object]) -> Result<()> {
    let mut table = Table::new(&["OBJECT", ">SIZE", ">HELD", ">PACKETS", ">HITS", ">PINNED"]);
    for object in objects {
        // Rounded down, so that only a whole object shows as 100%.
        let share =
            object.total_packets.map(|total| format!("{}%", 100 * object.packets / total.max(1)));
        let size = or_dash(object.total_bytes.map(format_bytes));
        let [packets, hits, pinned] =
            [object.packets, object.hits, object.pinned].map(|n| n.to_string());
        table.row([object.name.to_string(), size, or_dash(share), packets, hits, pinned]);
    }
    if objects.is_empty() { Ok(()) } else { say!("{table}") }
}

fn print_trail(trail: &Trail) -> Result<()> {
    say!("{} is {}stored here", trail.name, if trail.stored { "" } else { "not " })?;
    if trail.outs.is_empty() {
        say!("No trail leads to a copy")?;
    }
    let mut table = Table::new(&["TOWARD", ">FACE", "PEER", ">HOPS", ">DELAY"]);
    let producer = trail.toward_producer.iter().map(|hop| ("the producer", hop));
    let ways: Vec<_> = producer.chain(trail.outs.iter().map(|hop| ("a copy", hop))).collect();
    for (toward, hop) in &ways {
        let delay = or_dash(hop.delay_ms.map(|delay| format!("{delay:.2} ms")));
        let peer = or_dash(hop.peer.as_ref());
        table.row([toward.to_string(), hop.face.to_string(), peer, or_dash(hop.hops), delay]);
    }
    if ways.is_empty() { Ok(()) } else { say!("\n{table}") }
}
