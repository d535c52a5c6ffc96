//! `hansel key speed`.

use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, bail};
use clap::ValueEnum;
use serde::Serialize;

use super::kind::Kind;
use crate::cli::output;
use crate::cli::table::Table;
use crate::input::units;
use crate::trust::{Validator, Verdict};
use crate::wire::{Data, DataBuilder, Name};

#[derive(clap::Args)]
pub struct Args {
    /// The content of each packet
    #[arg(long, value_name = "BYTES", default_value_t = 8000)]
    #[arg(value_parser = clap::value_parser!(u16).range(..=8500))]
    size: u16,
    /// How long each figure is measured
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = units::parse_duration)]
    time: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Rates {
    #[serde(rename = "type")]
    kind: Kind,
    algorithm: String,
    signed_per_second: f64,
    verified_per_second: f64,
}

pub fn run(args: Args) -> Result<()> {
    let all = Kind::value_variants().iter().map(|&kind| measure(kind, &args));
    let all = all.collect::<Result<Vec<_>>>()?;
    if args.json {
        return output::json(&all);
    }
    let mut table = Table::new(&["KEY", ">SIGNED PER S", ">VERIFIED PER S"]);
    for rates in all {
        let [signed, verified] =
            [rates.signed_per_second, rates.verified_per_second].map(|rate| format!("{rate:.0}"));
        table.row([rates.algorithm, signed, verified]);
    }
    say!("{table}")
}

/// The rules of trust are applied once, so that only the signature's own check is timed.
fn measure(kind: Kind, args: &Args) -> Result<Rates> {
    let name: Name = "/speed".parse()?;
    let key = kind.generate(name.view(), Duration::MAX)?;
    let draft = DataBuilder::new(name.view(), &vec![0; args.size.into()]).encode();
    let (wire, validator) = (key.sign(&draft)?, Validator::new([key.certificate().clone()]));
    let Verdict::Check(check) = validator.judge(&Data::parse(&wire)?, SystemTime::now()) else {
        bail!("a new key is not valid; check the clock");
    };
    Ok(Rates {
        kind,
        algorithm: key.certificate().algorithm().to_string(),
        signed_per_second: rate(args.time, || key.sign(&draft))?,
        verified_per_second: rate(args.time, || check.run(&wire))?,
    })
}

fn rate<T, E>(time: Duration, work: impl Fn() -> Result<T, E>) -> Result<f64, E> {
    let (start, mut count) = (Instant::now(), 0.0);
    while count == 0.0 || start.elapsed() < time {
        std::hint::black_box(work()?);
        count += 1.0;
    }
    Ok(count / start.elapsed().as_secs_f64())
}
