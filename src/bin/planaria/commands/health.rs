//! `planaria health`: a container's health check. It reads the same variables as the daemon beside
//! it, so the image needs neither a shell nor curl.

use std::fmt::Display;
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::ArgGroup;
use planaria::internal::new_runtime;
use planaria_controller::{Trust, check_health};

use crate::daemon::{dialable, parse_socket, with_variable};

const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args, Debug)]
#[command(mut_args(with_variable), mut_arg("url", |url| url.env(None)))]
#[command(group = ArgGroup::new("daemon").args(["url", "http", "listen"]).required(true).multiple(true))]
pub(crate) struct Args {
    /// Ask the controller at this http:// or https:// URL
    #[arg(long)]
    url: Option<String>,
    /// Without --url, ask the controller that serves HTTP here
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    http: Option<SocketAddr>,
    /// Without either, check that a node accepts TCP connections here
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    listen: Option<SocketAddr>,
    /// Speak HTTPS, and trust the certificates in this PEM file
    #[arg(long, value_name = "PATH")]
    ca_file: Option<PathBuf>,
    /// As the controller has it: speak HTTPS to --http, whatever names its certificate has
    #[arg(long, value_name = "PATH")]
    tls_cert: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let trust = args.ca_file.map_or(Trust::System, Trust::File);
    let (address, trust) = match (args.url, args.http.map(dialable)) {
        (Some(url), _) => (url, trust),
        // A certificate seldom names the address that a daemon binds, and no secret is sent.
        (_, Some(http)) if args.tls_cert.is_some() => (http.to_string(), Trust::Unchecked),
        (_, Some(http)) => (http.to_string(), trust),
        _ => {
            let address = dialable(args.listen.context("give --http or --listen")?);
            let connected = TcpStream::connect_timeout(&address, TIMEOUT);
            return connected.map(drop).with_context(|| unhealthy(address));
        }
    };
    let check = async {
        let answer = tokio::time::timeout(TIMEOUT, check_health(&address, &trust)).await;
        anyhow::Ok(answer.context("no answer")??)
    };
    let checked = new_runtime(None)?.block_on(check);
    checked.with_context(|| unhealthy(address))
}

fn unhealthy(address: impl Display) -> String {
    format!("no healthy daemon at {address}")
}
