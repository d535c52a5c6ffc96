//! The public suite of black-box cases that pass on NFD, where `../shared` has it.

use std::process::Command;

use crate::common::{Daemon, run, shared};

#[test]
#[ignore = "needs ../shared, Python and a quiet machine; `.ci/run shared` runs it"]
fn every_shared_case_passes() {
    for workers in [1, 4] {
        pass(workers, "conformance/cases");
        pass(workers, "conformance/more");
    }
}

fn pass(workers: usize, cases: &str) {
    let suite = shared("conformance/run");
    let daemon = Daemon::start("r", &format!("router.workers = {workers}"));
    let address = format!("127.0.0.1:{}", daemon.port);
    let mut command = Command::new("python3");
    command.arg(suite).arg("--cases").arg(shared(cases)).arg("--unix").arg(daemon.socket());
    let outcome = run(command.args(["--udp", &address, "--tcp", &address]));
    println!("{}", String::from_utf8_lossy(&outcome.stdout));
    outcome.ok();
}
