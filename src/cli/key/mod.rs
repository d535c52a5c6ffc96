//! `hansel key`.

mod kind;
mod speed;

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::{connect, keys, output};
use crate::client::random_bytes;
use crate::input::text::printable;
use crate::input::units;
use crate::trust::{Certificate, Credential, Key, SafeBag, date};
use crate::wire::{Name, NameRef};
use kind::Kind;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make a private key, and beside it a certificate that it signs itself
    New {
        /// The prefix under which the key may sign
        #[arg(value_parser = connect::name)]
        name: Name,
        /// The file to make; only its owner can read it, and an existing one is left alone
        #[arg(value_name = "FILE.key")]
        file: PathBuf,
        /// How it signs
        #[arg(long = "type", value_name = "TYPE", default_value = "ecdsa", ignore_case = true)]
        kind: Kind,
        /// How long the certificate is valid
        #[arg(long, value_name = "TIME", default_value = "20years", value_parser = lifetime)]
        valid: Duration,
    },
    /// Describe a certificate, or the one in a key file or a SafeBag
    Show {
        /// A certificate, a key file or a SafeBag
        file: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Vouch for another key, or renew a certificate
    Issue {
        /// Any certificate of that key
        cert: PathBuf,
        /// The issuer's key file or SafeBag
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// How long the new certificate is valid
        #[arg(long, value_name = "TIME", default_value = "1year", value_parser = lifetime)]
        valid: Duration,
        /// Where to write it; this replaces only a certificate of the same key [default: standard
        /// output]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Write a key as a SafeBag, for `ndnsec import`
    Export {
        /// The key file
        #[arg(value_name = "FILE.key")]
        key: PathBuf,
        /// The file to make. Its passphrase comes from HANSEL_PASSPHRASE or the terminal
        safebag: PathBuf,
    },
    /// Turn a SafeBag from `ndnsec export` into a key file and a certificate
    Import {
        /// Its passphrase comes from HANSEL_PASSPHRASE or the terminal
        safebag: PathBuf,
        /// The file to make; only its owner can read it, and an existing one is left alone
        #[arg(value_name = "FILE.key")]
        file: PathBuf,
    },
    /// Measure how many packets one core signs and verifies
    Speed(speed::Args),
}

#[derive(Serialize)]
struct Facts {
    name: Name,
    identity: Name,
    algorithm: String,
    issuer: Option<Name>,
    self_signed: bool,
    not_before: String,
    not_after: String,
    valid_now: bool,
    /// Of the whole certificate, as in its full name.
    sha256: String,
}

pub fn run(args: Args) -> Result<()> {
    match args.command {
        Command::New { name, file, kind, valid } => save(kind.generate(name.view(), valid)?, &file),
        Command::Show { file, json } => show(Credential::read(&file)?.certificate(), json),
        Command::Issue { cert, key, valid, output } => {
            let certificate = issue(&Certificate::read(&cert)?, &keys::read_key(&key)?, valid)?;
            let Some(path) = output.filter(|path| path != "-") else {
                return say!("{}", Credential::Certificate(certificate).encode().trim_end());
            };
            keys::write_certificate(&path, &certificate)?;
            let until = date(*certificate.validity().end());
            say!("Wrote {}, which is valid until {until}.", shown(&path))
        }
        Command::Export { key, safebag } => {
            let key = keys::read_key(&key)?;
            let passphrase = keys::passphrase("Passphrase for the SafeBag", true)?;
            ensure!(!passphrase.is_empty(), "a SafeBag needs a passphrase that is not empty");
            let bag = SafeBag::seal(&key, &passphrase, random_bytes)?;
            keys::write_secret(&safebag, &Credential::SafeBag(bag).encode())?;
            say!("Wrote {}.", shown(&safebag))
        }
        Command::Import { safebag, file } => save(keys::read_key_alone(&safebag)?, &file),
        Command::Speed(args) => speed::run(args),
    }
}

fn save(key: Key, path: &Path) -> Result<()> {
    let (certificate, beside) = (key.certificate().clone(), keys::certificate_beside(path));
    ensure!(beside != path, "{} is a name for a certificate; end it in .key", path.display());
    // That the key exists says more, and the next step says it.
    if !path.exists() {
        keys::check_place(&beside, &certificate)?;
    }
    keys::write_secret(path, &Credential::Key(key).encode())?;
    keys::write_certificate(&beside, &certificate)?;
    say!("Wrote {}, which is secret, and its certificate {}.", shown(path), shown(&beside))
}

fn issue(subject: &Certificate, key: &Key, lifetime: Duration) -> Result<Certificate> {
    let (own, now) = (key.certificate(), SystemTime::now());
    let (namespace, identity) = (own.identity(), subject.identity());
    ensure!(
        identity.starts_with(namespace),
        "the issuer's key is for the names under {namespace}, and cannot vouch for {identity}"
    );
    let issued = key.issue(subject, now, lifetime)?;
    if !subject.has_key_of(own) && issued.validity().end() > own.validity().end() {
        output::warn(format_args!(
            "the issuer's own certificate ends at {}, and this one is of no use until that is renewed",
            date(*own.validity().end())
        ));
    }
    Ok(issued)
}

fn show(certificate: &Certificate, json: bool) -> Result<()> {
    let (from, until) = certificate.validity().into_inner();
    let facts = Facts {
        name: certificate.name().to_name(),
        identity: certificate.identity().to_name(),
        algorithm: certificate.algorithm().to_string(),
        issuer: certificate.issuer().map(NameRef::to_name),
        self_signed: certificate.is_self_signed(),
        not_before: date(from),
        not_after: date(until),
        valid_now: certificate.validity().contains(&SystemTime::now()),
        sha256: hex::encode(certificate.data().digest()),
    };
    if json {
        return output::json(&facts);
    }
    let issuer = if facts.self_signed { "itself".into() } else { output::or_dash(facts.issuer) };
    let remark = if facts.valid_now { "" } else { ", and so not now" };
    say!("Certificate  {}", facts.name)?;
    say!("Signs under  {}", facts.identity)?;
    say!("Key          {}", facts.algorithm)?;
    say!("Issued by    {issuer}")?;
    say!("Valid        from {} until {}{remark}", facts.not_before, facts.not_after)?;
    say!("SHA-256      {}", facts.sha256)
}

fn lifetime(text: &str) -> Result<Duration, String> {
    let time = Some(units::parse_duration(text)?).filter(|time| time.as_secs() > 0);
    time.ok_or_else(|| "must be a second or more".into())
}

fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}
