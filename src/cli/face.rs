//! `hansel face`.

use std::str::FromStr;

use anyhow::{Context, Result};

use super::connect::Connect;
use super::output::{self, or_dash};
use super::table::Table;
use crate::client::{Client, canonical};
use crate::config::FaceUri;
use crate::input::{text::printable, units::format_bytes};
use crate::status::{Face, FaceState};
use crate::wire::MAX_PACKET;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    verb: Option<Verb>,
    #[command(flatten)]
    router: Connect,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// List the faces; this is the default
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Open a face to another router, until this one restarts
    #[command(alias = "create")]
    Add {
        /// Such as udp://host:6363, tcp://[::1] or ether://[02:00:00:00:00:01%eth0]
        uri: FaceUri,
        /// Close it after an error, instead of dialling again
        #[arg(long)]
        no_redial: bool,
    },
    /// Close a face, and remove its routes
    #[command(alias = "destroy")]
    Remove {
        /// Its id or its URI
        face: FaceName,
    },
}

/// A face, as a user names it.
#[derive(Clone)]
pub enum FaceName {
    Id(u64),
    Uri(FaceUri),
}

impl FromStr for FaceName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse().map(Self::Id).or_else(|_| text.parse().map(Self::Uri))
    }
}

impl FaceName {
    /// The face must exist: routers accept commands about one that does not.
    pub async fn find(&self, client: &mut Client) -> Result<Face> {
        let mut faces = client.faces().await?.into_iter();
        let (found, name) = match self {
            Self::Id(id) => (faces.find(|face| face.id == *id), id.to_string()),
            Self::Uri(uri) if let Some([remote, local]) = uri.ethernet_ends() => {
                (faces.find(|face| face.uri == remote && face.local_uri == local), uri.to_string())
            }
            Self::Uri(uri) => {
                let typed = uri.to_string();
                let found = match faces.clone().find(|face| face.uri == typed) {
                    Some(face) => Some(face),
                    None => {
                        let resolved = canonical(uri).await?.to_string();
                        faces.find(|face| face.uri == resolved)
                    }
                };
                (found, typed)
            }
        };
        found.with_context(|| format!("there is no face {name}; see `hansel face list`"))
    }
}

pub async fn run(args: Args) -> Result<()> {
    let mut client = args.router.open().await?;
    match args.verb.unwrap_or(Verb::List { json: false }) {
        Verb::List { json: true } => output::json(&client.faces().await?),
        Verb::List { json: false } => say!("{}", table(&client.faces().await?)),
        Verb::Add { uri, no_redial } => {
            say!("Face {} leads to {uri}", client.add_face(&uri, !no_redial).await?)
        }
        Verb::Remove { face } => {
            let face = face.find(&mut client).await?;
            client.remove_face(face.id).await?;
            say!("Removed face {} to {}", face.id, printable(&face.uri))
        }
    }
}

pub fn table(faces: &[Face]) -> Table {
    let mut table = Table::new(&[
        ">FACE",
        "REMOTE",
        "KIND",
        "STATE",
        "PEER",
        ">RECEIVED",
        ">SENT",
        ">QUEUED",
        "LINK",
    ]);
    for face in faces {
        table.row([
            face.id.to_string(),
            face.uri.clone(),
            face.persistency.clone(),
            // The first release tells only whether a face is up.
            if face.up || face.state != FaceState::Up { face.state.as_str() } else { "down" }
                .into(),
            or_dash(face.peer.as_ref().or(face.neighbor.as_ref())),
            format_bytes(face.traffic.in_bytes),
            format_bytes(face.traffic.out_bytes),
            format_bytes(face.queued_bytes),
            or_dash(link(face)),
        ]);
    }
    table
}

/// What the link does beyond sending packets as they are.
fn link(face: &Face) -> Option<String> {
    let mtu = face.mtu.filter(|&mtu| mtu < MAX_PACKET as u64).map(|mtu| format!("mtu {mtu}"));
    // Faces on different interfaces may have the same remote URI.
    let is_group = !matches!(&*face.link_type, "" | "point-to-point");
    let side =
        (is_group || face.local_uri.starts_with("dev:")).then(|| format!("on {}", face.local_uri));
    let notes = [
        is_group.then(|| face.link_type.clone()),
        side,
        mtu,
        face.reliable.then(|| "reliable".into()),
    ];
    let notes: Vec<_> = notes.into_iter().flatten().collect();
    (!notes.is_empty()).then(|| notes.join(", "))
}
