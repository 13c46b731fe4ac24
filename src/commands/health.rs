//! `planaria health`: a container's health check. It reads the same variables as the daemon beside
//! it, so the image needs neither a shell nor curl.

use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result};

use crate::daemon::{dialable, parse_socket, with_variable};
use crate::runtime;

const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args, Debug)]
#[command(mut_args(with_variable))]
#[group(required = true, multiple = true)]
pub(crate) struct Args {
    /// Ask the controller that serves HTTP here
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    http: Option<SocketAddr>,
    /// Without --http, check that a node accepts TCP connections here
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    listen: Option<SocketAddr>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let address = args
        .http
        .or(args.listen)
        .map(dialable)
        .context("give --http or --listen")?;
    let unhealthy = || format!("no healthy daemon at {address}");
    if args.http.is_none() {
        return TcpStream::connect_timeout(&address, TIMEOUT)
            .map(drop)
            .with_context(unhealthy);
    }
    runtime::build()?.block_on(async {
        let client = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .timeout(TIMEOUT)
            .build()?;
        let response = client.get(format!("http://{address}/healthz")).send().await;
        response
            .and_then(reqwest::Response::error_for_status)
            .map(drop)
            .with_context(unhealthy)
    })
}
