//! `hansel ls`.

use std::time::{Duration, SystemTime};

use anyhow::Result;
use serde::Serialize;

use super::connect::{self, Connect};
use super::fetching::{Fetching, note_caches};
use super::output::{self, or_dash};
use super::table::Table;
use crate::client::{Client, Error, FetchOptions};
use crate::input::text::printable;
use crate::pace::Find;
use crate::wire::listing::{self, Entry};
use crate::wire::rdr::{self, Metadata};
use crate::wire::{Component, Name, NameRef};

/// The last second that a date of four digits can name.
const YEAR_9999: u64 = 253_402_300_799;

#[derive(clap::Args)]
pub struct Args {
    /// The folder's name
    #[arg(value_parser = connect::name)]
    name: Name,
    /// Show permissions, sizes and times too, at one more Interest for each entry
    #[arg(short, long)]
    long: bool,
    /// Print all of that as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    fetching: Fetching,
    #[command(flatten)]
    router: Connect,
}

#[derive(Serialize)]
struct Row {
    name: String,
    /// `file` or `folder`.
    kind: &'static str,
    /// The name to give to `get` or `ls`.
    uri: Name,
    size: Option<u64>,
    mode: Option<String>,
    modified: Option<String>,
}

impl Row {
    fn new(folder: NameRef<'_>, entry: Entry<'_>) -> Self {
        Self {
            name: String::from_utf8_lossy(entry.name).into(),
            kind: if entry.is_folder { "folder" } else { "file" },
            uri: folder.child(Component::generic(entry.name)),
            size: None,
            mode: None,
            modified: None,
        }
    }

    fn describe(&mut self, metadata: &Metadata) {
        self.size = metadata.size;
        self.mode = metadata.mode.map(|mode| format!("{:03o}", mode & 0o777));
        self.modified = metadata.modified.map(|nanos| {
            let seconds = Duration::from_secs((nanos / 1_000_000_000).min(YEAR_9999));
            humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + seconds).to_string()
        });
    }

    fn label(&self) -> String {
        format!("{}{}", self.name, if self.kind == "folder" { "/" } else { "" })
    }
}

pub async fn run(args: Args) -> Result<()> {
    let (mut client, name) = (args.router.open().await?, args.name.view());
    let (options, mut find) = (args.fetching.options(), Find::Metadata);
    let mut listed =
        list(&mut client, name, find, &options.before_caches(args.fetching.cached)).await;
    if args.fetching.cached && listed.as_ref().is_err_and(Error::is_out_of_reach) {
        find = Find::Cached;
        listed = list(&mut client, name, find, &options).await.inspect(|_| note_caches(name));
    }
    let (folder, listing) = match listed {
        Ok(listed) => listed,
        Err(error) => {
            let listing = name.join(rdr::LISTING);
            return Err(args.fetching.explain(&mut client, listing.view(), error).await);
        }
    };
    let entries = listing::entries(&listing)
        .filter_map(|entry| entry.inspect_err(|wrong| output::warn(wrong.0)).ok());
    let mut rows = entries.map(|entry| Row::new(folder, entry));
    if !args.long && !args.json {
        return rows.try_for_each(|row| say!("{}", printable(&row.label())));
    }
    let mut rows: Vec<_> = rows.collect();
    let names: Vec<_> = rows
        .iter()
        .map(|row| match row.kind {
            "folder" => row.uri.view().join(rdr::LISTING),
            _ => row.uri.clone(),
        })
        .collect();
    client
        .describe(names.into_iter(), find, &options, |at, metadata| rows[at].describe(metadata))
        .await?;
    if args.json {
        return output::json(&rows);
    }
    let mut table = Table::new(&["MODE", ">BYTES", "MODIFIED", "NAME"]);
    for row in &rows {
        table.row([
            or_dash(row.mode.as_ref()),
            or_dash(row.size),
            or_dash(row.modified.as_ref()),
            row.label(),
        ]);
    }
    say!("{table}")
}

/// A listing and the folder that it is of. A file lists as itself.
async fn list<'a>(
    client: &mut Client,
    name: NameRef<'a>,
    find: Find,
    options: &FetchOptions,
) -> Result<(NameRef<'a>, Vec<u8>), Error> {
    match (client.listing(name, find, options).await, name.split_last()) {
        (Err(Error::NotFound(_)), Some((folder, last))) => {
            client.find(name, find, options).await?;
            let mut listing = Vec::new();
            Entry { name: last.value, is_folder: false }.encode(&mut listing);
            Ok((folder, listing))
        }
        (result, _) => result.map(|listing| (name, listing)).map_err(Error::about_folder),
    }
}
