//! The `planaria` command line: parse, call a crate, print.

mod commands;
mod exit;
mod flags;
mod output;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Peer-to-peer storage that repairs itself at the lowest cost a model can find.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one value, made once")]
enum Command {
    /// Predict each scheme's repair traffic and durability, and find its cheapest threshold
    Predict(commands::predict::Args),
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Predict(args) => commands::predict::run(args),
    }
}

fn main() -> ExitCode {
    match Cli::try_parse() {
        Ok(cli) => exit::after(run(cli.command)),
        Err(error) => exit::unparsed(&error),
    }
}
