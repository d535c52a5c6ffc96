//! `hansel route`.

use anyhow::{Result, bail};

use super::connect::{self, Connect};
use super::face::FaceName;
use super::output::{self, or_dash, span};
use super::table::Table;
use crate::client::Client;
use crate::status::{Face, Route};
use crate::wire::Name;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    verb: Option<Verb>,
    #[command(flatten)]
    router: Connect,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// List the routes; this is the default
    List {
        /// Only those at or under this prefix
        #[arg(value_parser = connect::name)]
        prefix: Option<Name>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Add a static route, until the router restarts
    Add {
        /// The names that it leads to
        #[arg(value_parser = connect::name)]
        prefix: Name,
        /// The next hop: a face's id, or a URI, to which a face is opened if there is none
        face: FaceName,
        /// Of several routes, the cheapest is preferred
        #[arg(long, value_name = "N", default_value_t = 0)]
        cost: u32,
    },
    /// Remove static routes
    Remove {
        /// Their prefix
        #[arg(value_parser = connect::name)]
        prefix: Name,
        /// Only the one through this face, given by id or URI
        face: Option<FaceName>,
    },
}

pub async fn run(args: Args) -> Result<()> {
    let mut client = args.router.open().await?;
    match args.verb.unwrap_or(Verb::List { prefix: None, json: false }) {
        Verb::List { prefix, json } => {
            let (mut routes, prefix) = (client.routes().await?, prefix.unwrap_or_default());
            routes.retain(|route| route.prefix.view().starts_with(prefix.view()));
            if json {
                return output::json(&routes);
            }
            say!("{}", table(&routes, &client.faces().await?))
        }
        Verb::Add { prefix, face, cost } => {
            let face = match &face {
                FaceName::Id(_) => face.find(&mut client).await?.id,
                FaceName::Uri(uri) => client.add_face(uri, true).await?,
            };
            client.add_route(prefix.view(), face, cost.into()).await?;
            say!("Added a route to {prefix} through face {face}, at cost {cost}")
        }
        Verb::Remove { prefix, face } => remove(&mut client, &prefix, face).await,
    }
}

async fn remove(client: &mut Client, prefix: &Name, face: Option<FaceName>) -> Result<()> {
    let mut routes = client.routes().await?;
    routes.retain(|route| route.prefix == *prefix && route.origin == "static");
    if let Some(face) = face {
        let id = face.find(client).await?.id;
        routes.retain(|route| route.face == id);
    }
    if routes.is_empty() {
        bail!("there is no such static route to {prefix}; see `hansel route list`");
    }
    for route in &routes {
        client.remove_route(prefix.view(), route.face).await?;
    }
    routes
        .iter()
        .try_for_each(|route| say!("Removed the route to {prefix} through face {}", route.face))
}

/// `faces` are in the order of their ids.
pub fn table(routes: &[Route], faces: &[Face]) -> Table {
    let mut table = Table::new(&["PREFIX", ">FACE", "NEXT HOP", ">COST", "ORIGIN", "EXPIRES IN"]);
    for route in routes {
        let face =
            faces.binary_search_by_key(&route.face, |face| face.id).ok().map(|at| &faces[at]);
        table.row([
            route.prefix.to_string(),
            route.face.to_string(),
            or_dash(face.map(|face| face.peer.as_ref().unwrap_or(&face.uri))),
            route.cost.to_string(),
            route.origin.clone(),
            or_dash(route.expires_ms.map(span)),
        ]);
    }
    table
}
