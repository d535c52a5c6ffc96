//! Lists and copies a large folder over a long link, twice.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::common::{Daemon, Outcome, random_bytes};
use crate::memory;

const MOST_MIB: f64 = 95.0;

#[derive(clap::Args)]
pub struct Args {
    /// Small files, of up to 4,000 bytes, in one folder
    #[arg(long, default_value_t = 100_000)]
    files: u64,
    /// The size of the large file; its copy needs that much disk
    #[arg(long, default_value_t = 10_000)]
    megabytes: u64,
    /// The link's delay each way
    #[arg(long, default_value = "20ms")]
    delay: String,
}

pub fn run(args: &Args) -> Vec<String> {
    let far = Daemon::start("far", "");
    let link = far.as_neighbor("udp", &["/data"]) + &format!("delay = {:?}\n", args.delay);
    let near = Daemon::start("near", &link);
    let small = |number: u64| far.path(&format!("data/small/sample-{number:06}.csv"));
    fs::create_dir_all(far.path("data/small")).unwrap();
    for number in 0..args.files {
        fs::write(small(number), random_bytes(number, (number * 37 % 4001) as usize)).unwrap();
    }
    // Mostly holes, to spare the disk.
    let large = File::create(far.path("data/large")).unwrap();
    large.set_len(args.megabytes * 1_000_000).unwrap();
    for at in 0..args.megabytes {
        large.write_all_at(&random_bytes(at, 100), at * 1_000_000).unwrap();
    }
    let server = far.serve(&["/data", "data"]);
    near.wait_for_route("/data");

    let mut failures = Vec::new();
    let mut measure = |what: &str, words: &[&str]| -> (f64, Outcome) {
        let (start, mut tool, mut peak) = (Instant::now(), near.spawn(words), 0.0);
        while tool.is_running() {
            peak = memory(tool.id(), "VmHWM").unwrap_or(peak);
            std::thread::sleep(Duration::from_millis(10));
        }
        let (seconds, outcome) = (start.elapsed().as_secs_f64(), tool.wait());
        let serving = memory(server.id(), "VmHWM").unwrap();
        println!("{what}: {seconds:.1} s, {peak:.0} MiB, and serve {serving:.0} MiB");
        print!("{}", outcome.stderr);
        if !outcome.status.success() || peak.max(serving) > MOST_MIB {
            failures.push(format!("{what} failed or took too much memory"));
        }
        (seconds, outcome)
    };
    let listed =
        measure("listing", &["ls", "/data/small"]).1.stdout.split(|&b| b == b'\n').count() - 1;
    let (seconds, _) = measure("small files", &["get", "-r", "/data/small", "-o", "copy/small"]);
    println!("{:.0} small files a second", args.files as f64 / seconds);
    measure("large file", &["get", "-r", "/data", "-o", "copy"]);
    (0..10).for_each(|number| fs::write(small(number), "changed").unwrap());
    let again = measure("after ten changes", &["get", "-r", "/data", "-o", "copy"]).1.stderr;

    let same = Command::new("diff").arg("-rq").args([far.path("data"), near.path("copy")]).status();
    let checks = [
        (listed as u64 == args.files, "the listing is incomplete"),
        (again.contains(": 10 files,"), "the second run moved more than what changed"),
        (same.unwrap().success(), "the copy differs"),
    ];
    failures.extend(checks.iter().filter(|(holds, _)| !holds).map(|(_, text)| text.to_string()));
    failures
}
