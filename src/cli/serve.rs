//! `hansel serve`.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};
use std::{env, io};

use anyhow::{Context, Result};

use super::connect::{self, Connect};
use super::stop::Signals;
use super::{advice, keys, output};
use crate::client::{Answer, Client, Error, Files, FilesOptions};
use crate::input::{text::printable, units};
use crate::status::Servers;
use crate::trust::{Certificate, Key};
use crate::wire::{Name, NameRef};

const ASKING_TIME: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// The name of the file, or the prefix of the directory's files
    #[arg(value_parser = connect::name)]
    prefix: Name,
    /// What to publish; - is standard input
    #[arg(value_name = "FILE|DIR|-")]
    path: PathBuf,
    /// How long caches answer requests for fresh Data with a segment
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = units::parse_duration)]
    freshness: Duration,
    /// Content in each segment
    #[arg(long, value_name = "BYTES", default_value_t = 8000)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=8500))]
    segment_size: u16,
    /// Leave out the files and folders that match, such as '*.tmp' or /raw/old. Can be repeated
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Sign with this key file or SafeBag, and serve its certificate. A SafeBag's passphrase comes
    /// from HANSEL_PASSPHRASE or the terminal
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Also serve this certificate, such as that of the key's issuer. Can be repeated
    #[arg(long, value_name = "CERT")]
    cert: Vec<PathBuf>,
    #[command(flatten)]
    router: Connect,
}

pub async fn run(args: Args) -> Result<()> {
    // These come first, so that a pipe is not used up when there is no key or no router.
    let key = args.key.as_deref().map(keys::read_key).transpose()?;
    let others = args.cert.iter().map(|path| Certificate::read(path));
    let others = others.collect::<Result<Vec<_>, _>>()?;
    let mut client = args.router.open().await?;
    let mut options = FilesOptions::default();
    (options.freshness, options.segment_size) = (args.freshness, args.segment_size.into());
    if let Some(key) = &key {
        options = options.signed_by(key);
        warn_of_refusal(key.certificate(), args.prefix.view());
    }
    let (source, files) = match args.path.to_str() {
        Some("-") => {
            ("standard input".into(), Files::from_reader(args.prefix.view(), io::stdin(), options))
        }
        _ => {
            (args.path.display().to_string(), Files::open(args.prefix.view(), &args.path, options))
        }
    };
    let mut files = files.with_context(|| format!("cannot serve {source}"))?;
    for pattern in &args.exclude {
        files.exclude(pattern).with_context(|| format!("cannot use --exclude {pattern}"))?;
    }
    if let Some(folder) = cache_folder() {
        files.keep_notes_in(folder.join("versions"));
    }
    files.prepare();
    let prefix = files.prefix().to_name();
    let mut signals = Signals::catch()?;
    let serving = signals.guard(async {
        if let Err(error) = offer(&mut client, &prefix, key.as_ref(), &others).await {
            if !matches!(error, Error::Disconnected(_)) {
                return Err(error.into());
            }
            // The router may have restarted while the input was being read.
            client.reconnect().await?;
            offer(&mut client, &prefix, key.as_ref(), &others).await?;
        }
        let name = match args.path.is_dir() {
            true => prefix.clone(),
            false => first_version(&mut files, &prefix).await,
        };
        note!("Serving {} as {name}", printable(&source));
        warn_of_others(&mut client, &prefix).await;
        if let Some(certificate) = key.as_ref().map(Key::certificate) {
            note!("Signing as {}", certificate.name());
            servers(&mut client, certificate.key_name()).await;
        }
        connect::keep_serving(&mut client, |interest, out| files.answer(interest, out)).await
    });
    serving.await.unwrap_or(Ok(()))
}

/// The prefix comes last, so that whoever finds the files also finds their certificates.
async fn offer(
    client: &mut Client,
    prefix: &Name,
    key: Option<&Key>,
    others: &[Certificate],
) -> Result<(), Error> {
    if let Some(key) = key {
        client.sign_with(key).await?;
    }
    for certificate in others {
        client.publish(certificate).await?;
    }
    client.register(prefix.view()).await
}

/// Readers with other rules than Hansel's may still accept it.
fn warn_of_refusal(certificate: &Certificate, prefix: NameRef<'_>) {
    let identity = certificate.identity();
    if !prefix.starts_with(identity) {
        output::warn(format_args!(
            "the key is for the names under {identity}, so `--trust` will refuse any others under {prefix}"
        ));
    }
    if let Err(refusal) = certificate.check_dates(SystemTime::now()) {
        output::warn(format_args!("{refusal}. `hansel key issue` makes a new one"));
    }
}

async fn warn_of_others(client: &mut Client, prefix: &Name) {
    let servers = servers(client, prefix.view()).await;
    if let Some(places) = servers.as_ref().and_then(advice::several_servers) {
        output::warn(format_args!(
            "{places}. A request goes to the nearest only, so all must hold the same files"
        ));
    }
}

/// Who serves a prefix, with a warning if it does not spread. Only a Hansel router on this host can tell.
async fn servers(client: &mut Client, prefix: NameRef<'_>) -> Option<Servers> {
    let servers = tokio::time::timeout(ASKING_TIME, client.servers(prefix)).await.ok()?.ok()?;
    if servers.is_held_back {
        output::warn(format_args!(
            "other routers will not learn of {prefix}, because this user has no privilege at the router. Add the prefix to domain.announce there, or serve as root or as the router's user"
        ));
    }
    Some(servers)
}

/// What systemd provides, or else the user's own.
fn cache_folder() -> Option<PathBuf> {
    let named = |variable| env::var_os(variable).map(PathBuf::from).filter(|at| at.is_absolute());
    let own = || named("XDG_CACHE_HOME").or_else(|| Some(named("HOME")?.join(".cache")));
    named("CACHE_DIRECTORY").or_else(|| Some(own()?.join("hansel")))
}

/// A file that is still being written has no version yet, and neither has a very large one.
async fn first_version(files: &mut Files, prefix: &Name) -> Name {
    for _ in 0..100 {
        match files.current(prefix.view()) {
            Ok(versioned) => return versioned,
            Err(Answer::Later) => tokio::time::sleep(Duration::from_millis(15)).await,
            Err(_) => break,
        }
    }
    prefix.clone()
}
