//! The `planaria` command line: parse, call a crate, print.

use clap::Parser;

/// Peer-to-peer storage that repairs itself at the lowest cost a model can find.
#[derive(Parser)]
#[command(version)]
struct Cli {}

fn main() {
    Cli::parse();
}
