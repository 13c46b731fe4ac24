//! The `planaria` command line: parse, call the library, print.

mod commands;
mod daemon;
mod direct;
mod exit;
mod flags;
mod logging;
mod objects;
mod output;
mod progress;
mod runtime;
mod s3_welcome;
mod serving;
mod signals;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use planaria::internal::{bad_arguments, raise_open_files};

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
    /// Churn a cluster of real daemons, and set the bytes that repair moved beside the prediction
    Experiment(commands::experiment::Args),
    /// Predict each scheme's repair traffic and durability, and find its cheapest threshold
    Predict(commands::model::PredictArgs),
    /// Cut a file into n fragment files, of which any k give it back
    Encode(commands::offline::EncodeArgs),
    /// Get a file back from a folder of its fragment files
    Decode(commands::offline::DecodeArgs),
    /// Restore the missing or damaged fragment files in a folder, by the scheme's own repair
    Mend(commands::offline::MendArgs),
    /// Run the daemon that keeps the catalog, orders repairs and serves HTTP
    Controller(commands::controller::Args),
    /// Run a daemon that keeps fragments for a controller
    Node(commands::node::Args),
    /// Run a daemon that serves S3 and HTTP, so that their data skips the controller
    Gateway(commands::gateway::Args),
    /// Run a controller and its nodes on this machine
    Cluster(commands::cluster::Args),
    /// Store a file in a cluster
    Put(commands::put::Args),
    /// Read an object from a cluster
    Get(commands::get::Args),
    /// List a cluster's objects
    Ls(commands::ls::Args),
    /// Delete an object from a cluster
    Rm(commands::rm::Args),
    /// Show a cluster's nodes, objects and thresholds, and its repair traffic beside the model's
    Status(commands::status::Args),
    /// Move a node's fragments to other nodes, so that it can be stopped for good
    Drain(commands::drain::Args),
    /// List, restore or erase the versions that a cluster has set aside
    #[command(subcommand)]
    Quarantine(commands::quarantine::Command),
    /// Make or list buckets, each with its own way of keeping objects
    #[command(subcommand)]
    Bucket(commands::bucket::Command),
    /// Make a key for --encryption-key
    Keygen(commands::keygen::Args),
    /// Make, list or revoke the keys that sign S3 requests
    #[command(subcommand)]
    S3Key(commands::s3_key::Command),
    /// Back up a controller's catalog, or move it to or from PostgreSQL
    #[command(subcommand)]
    Catalog(commands::catalog::Command),
    /// Write a cluster's own arrivals and departures as a trace, or those of any trace file
    Trace(commands::trace::Args),
    /// Make up a trace, of random arrivals or of devices that move
    #[command(subcommand)]
    Generate(commands::generate::Command),
    /// Print the API token that a client here would use
    Token(commands::token::Args),
    /// Exit with 0 if a daemon answers; for health checks
    Health(commands::health::Args),
    /// Find the cheapest scheme, n, k, d and threshold for a cluster
    Plan(commands::model::PlanArgs),
    /// Draw saved results of experiments as one HTML file with plots
    Report(commands::report::Args),
    /// Reproduce the paper's figures and table, from the model and from real daemons
    Paper(commands::paper::Args),
}

fn run(command: Command) -> anyhow::Result<()> {
    planaria_coding::internal::check_kernel_choice().map_err(bad_arguments)?;
    match command {
        Command::Experiment(args) => commands::experiment::run(args),
        Command::Predict(args) => commands::model::predict(args),
        Command::Encode(args) => commands::offline::encode(args),
        Command::Decode(args) => commands::offline::decode(args),
        Command::Mend(args) => commands::offline::mend(args),
        Command::Controller(args) => commands::controller::run(args),
        Command::Node(args) => commands::node::run(args),
        Command::Gateway(args) => commands::gateway::run(args),
        Command::Cluster(args) => commands::cluster::run(args),
        Command::Put(args) => commands::put::run(args),
        Command::Get(args) => commands::get::run(args),
        Command::Ls(args) => commands::ls::run(args),
        Command::Rm(args) => commands::rm::run(args),
        Command::Status(args) => commands::status::run(args),
        Command::Drain(args) => commands::drain::run(args),
        Command::Quarantine(command) => commands::quarantine::run(command),
        Command::Bucket(command) => commands::bucket::run(command),
        Command::Keygen(args) => commands::keygen::run(args),
        Command::S3Key(command) => commands::s3_key::run(command),
        Command::Catalog(command) => commands::catalog::run(command),
        Command::Trace(args) => commands::trace::run(args),
        Command::Generate(command) => commands::generate::run(command),
        Command::Token(args) => commands::token::run(args),
        Command::Health(args) => commands::health::run(args),
        Command::Plan(args) => commands::model::plan(args),
        Command::Paper(args) => commands::paper::run(args),
        Command::Report(args) => commands::report::run(args),
    }
}

/// Parsing touches half a MiB of stack. On a thread of its own, a daemon does not keep that.
fn parse() -> Result<Cli, clap::Error> {
    let parser = std::thread::Builder::new().spawn(Cli::try_parse).ok();
    (parser.and_then(|parser| parser.join().ok())).unwrap_or_else(Cli::try_parse)
}

fn main() -> ExitCode {
    raise_open_files();
    signals::survive_file_size_limit();
    match parse() {
        Ok(cli) => exit::after(run(cli.command)),
        Err(error) => exit::unparsed(&error),
    }
}
