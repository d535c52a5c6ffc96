//! The `hansel` command.

fn main() -> std::process::ExitCode {
    hansel::cli::main(hansel::Schemes::default())
}
