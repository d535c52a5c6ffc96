//! The simulated network, and `hansel sim` as a user runs it.

#[path = "../common/mod.rs"]
mod common;

mod figures;
mod files;
mod links;
mod network;
mod outputs;
mod report;
mod scenarios;
mod traces;

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

/// A folder with a scenario in it.
struct Bench(TempDir);

impl Bench {
    fn new(scenario: &str) -> Self {
        let bench = Self(TempDir::new().unwrap());
        bench.write("scenario.toml", scenario);
        bench
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn sim(&self, args: &[&str]) -> Command {
        let mut command = common::hansel(&[&["sim", "scenario.toml"], args].concat());
        command.current_dir(self.0.path());
        command
    }

    #[track_caller]
    fn runs(&self, args: &[&str]) -> Vec<Value> {
        runs(&mut self.sim(args))
    }
}

/// What a simulation prints. It has no deadline, since its time depends only on the CPU it gets.
#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The runs of a command that must succeed and deliver no wrong Data.
#[track_caller]
fn runs(command: &mut Command) -> Vec<Value> {
    let report: Value = serde_json::from_str(&output(command.arg("--json"))).unwrap();
    let runs = report["runs"].as_array().unwrap().clone();
    runs.iter().for_each(|run| assert_eq!(run["wrong"], 0));
    runs
}

#[track_caller]
fn number(run: &Value, key: &str) -> f64 {
    run[key].as_f64().unwrap_or_else(|| panic!("{key} is {}", run[key]))
}

#[track_caller]
fn assert_near(run: &Value, key: &str, expected: f64, tolerance: f64) {
    let value = number(run, key);
    assert!((value - expected).abs() <= tolerance, "{key} is {value}, not {expected}");
}
