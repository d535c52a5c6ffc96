//! `hansel get` of large files, beside a router without a disk.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::Stdio;
use std::time::Instant;

use super::{MEMORY_MIB, Missed, chill, files_in, settings, settle};
use crate::common::{Daemon, random_bytes};
use crate::median;

const FILES: usize = 8;
const FILE_MIB: usize = 256;
const ROUNDS: usize = 5;

pub fn run(missed: &mut Missed) {
    let mut on_disk = Daemon::start("disk", &settings("cache", 2200));
    let in_memory = Daemon::start("memory", "cache.capacity = '2200MiB'");
    let plain = Daemon::start("plain", &format!("cache.capacity = '{MEMORY_MIB}MiB'"));
    let (site, cache) = (plain.path("site"), on_disk.path("cache"));
    fs::create_dir(&site).unwrap();
    for number in 0..FILES {
        let mut file = File::create(site.join(number.to_string())).unwrap();
        file.write_all(&random_bytes(number as u64, FILE_MIB << 20))
            .and_then(|()| file.sync_all())
            .unwrap();
    }
    let prefixes: Vec<_> = (0..ROUNDS).map(|round| format!("/{round}")).collect();
    let serve = |daemon: &Daemon, prefix: &str| daemon.serve(&[prefix, site.to_str().unwrap()]);

    // From the second round on, the disk is full and each file displaces another.
    let (mut filling, mut passing, mut producers) = (Vec::new(), Vec::new(), Vec::new());
    for prefix in &prefixes {
        producers = vec![serve(&on_disk, prefix), serve(&plain, prefix), serve(&in_memory, prefix)];
        one_by_one(&in_memory, prefix);
        passing.push(one_by_one(&plain, prefix));
        filling.push(one_by_one(&on_disk, prefix));
    }
    let skipped = settle(&on_disk).skipped_objects;
    let io = fs::read_to_string(format!("/proc/{}/io", on_disk.process().id())).unwrap();
    let written =
        io.lines().find_map(|line| line.strip_prefix("write_bytes: ")?.parse::<f64>().ok());
    let each = written.unwrap() / ((ROUNDS * FILES * FILE_MIB) << 20) as f64;
    let [filling, passing] = [filling, passing].map(median);
    missed.report(
        filling >= 0.6 * passing && each <= 1.2 && skipped == 0,
        format!(
            "filling: {filling:.0} MiB/s against {passing:.0} without a disk ({:.0}%); \
             {each:.3} bytes written for each of the files', {skipped} skipped",
            100.0 * filling / passing
        ),
    );

    let (prefix, hits) = (&prefixes[ROUNDS - 1], settle(&on_disk).hits);
    let mut rates = [(); 4].map(|()| Vec::new());
    for _ in 0..ROUNDS {
        chill(&cache);
        rates[0].push(read_plainly(&on_disk));
        chill(&cache);
        rates[1].push(at_once(&on_disk, prefix, 0..FILES));
        rates[2].push(one_by_one(&on_disk, prefix));
        rates[3].push(one_by_one(&in_memory, prefix));
    }
    let [plainly, cold, warm, memory] = rates.map(median);
    let segments = (2 * ROUNDS * FILES * (FILE_MIB << 20) / 8000) as f64;
    let share = (settle(&on_disk).hits - hits) as f64 / segments;
    missed.report(
        share > 0.95,
        format!("{:.0}% of those segments came from the disk", 100.0 * share),
    );
    missed.report(
        warm >= 0.6 * memory,
        format!(
            "warm: {warm:.0} MiB/s against {memory:.0} from memory ({:.0}%)",
            100.0 * warm / memory
        ),
    );
    missed.report(
        cold >= 0.7 * plainly.min(warm),
        format!(
            "cold, {FILES} at once: {cold:.0} MiB/s, {:.0}% of plain reads ({plainly:.0}) and {:.0}% of warm",
            100.0 * cold / plainly,
            100.0 * cold / warm
        ),
    );
    drop(producers);
}

/// In MiB/s, as are the others.
fn one_by_one(daemon: &Daemon, prefix: &str) -> f64 {
    let seconds = (0..FILES).map(|file| 1.0 / at_once(daemon, prefix, file..file + 1));
    FILES as f64 / seconds.sum::<f64>()
}

fn at_once(daemon: &Daemon, prefix: &str, files: std::ops::Range<usize>) -> f64 {
    let (start, size) = (Instant::now(), files.len() * FILE_MIB);
    let get = |file| {
        let mut command = daemon.command(&["get", &format!("{prefix}/{file}")]);
        command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
    };
    for mut tool in Vec::from_iter(files.map(get)) {
        assert!(tool.wait().unwrap().success());
    }
    size as f64 / start.elapsed().as_secs_f64()
}

fn read_plainly(daemon: &Daemon) -> f64 {
    let (paths, start) = (files_in(&daemon.path("cache")), Instant::now());
    let read = |paths: &[_]| {
        let mut buffer = Vec::new();
        let whole =
            |mut file: File| file.read_to_end(&mut buffer).inspect(|_| buffer.clear()).unwrap();
        paths.iter().flat_map(File::open::<&std::path::PathBuf>).map(whole).sum::<usize>()
    };
    let bytes: usize = std::thread::scope(|scope| {
        let parts = paths.chunks(paths.len().div_ceil(FILES));
        let readers = Vec::from_iter(parts.map(|part| scope.spawn(move || read(part))));
        readers.into_iter().map(|reader| reader.join().unwrap()).sum()
    });
    (bytes >> 20) as f64 / start.elapsed().as_secs_f64()
}
