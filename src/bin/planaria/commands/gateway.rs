//! `planaria gateway`: a daemon that serves S3 and the HTTP API, and moves their data itself.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Result;
use planaria_controller::Config;
use planaria_controller::internal::{GatewayDaemon, listen_address_for};
use planaria_protocol::internal::GatewayToken;
use tracing::{Level, info};

use crate::daemon::{
    DaemonFlags, parse_host_and_port, parse_socket, wait_for_token, with_variable,
};
use crate::runtime;
use crate::serving::ServingFlags;

#[derive(clap::Args, Debug)]
#[command(mut_args(with_variable))]
pub(crate) struct Args {
    /// The controller's --listen address, or that of each controller if there are several
    #[arg(long, value_name = "HOST:PORT[,…]", value_parser = parse_host_and_port)]
    #[arg(default_value = "127.0.0.1:7401", value_delimiter = ',')]
    controller: Vec<String>,
    /// The gateway token: tokens/gateway in the controller's folder, or a copy of it
    #[arg(long, value_name = "PATH")]
    token_file: PathBuf,
    /// The folder for its key, which is all that it keeps; made on first start
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Where clients, Prometheus and health checks connect
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7420")]
    #[arg(value_parser = parse_socket)]
    http: SocketAddr,
    /// Where nodes behind a NAT dial it back [default: a free port, on loopback if the controller is]
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    serving: ServingFlags,
    #[command(flatten)]
    daemon: DaemonFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (mut config, transport) = (Config::default(), args.daemon.transport);
    args.serving.apply(&mut config)?;
    (config.data, config.http) = (Some(args.data), Some(args.http));
    runtime::run(Level::INFO, async |stop| {
        args.daemon.watch_stdin(&stop);
        let token = wait_for_token(&args.token_file, "gateway", GatewayToken::read);
        let Some(token) = stop.run_until_cancelled(token).await else {
            return Ok(());
        };
        config.listen = match args.listen {
            Some(socket) => transport.at(socket),
            None => listen_address_for(transport, &args.controller).await,
        };
        let gateway = GatewayDaemon::start(config, token?, args.controller).await?;
        let ports = (gateway.http.unwrap_or(args.http), gateway.s3);
        let (document, urls) = args.serving.describe(gateway.contact, ports);
        let (id, encryption) = (gateway.contact.id, args.serving.encryption());
        let text = format!("gateway {id}: clients use {urls}, and {encryption}");
        args.daemon.announce(&document, &text)?;
        gateway.run_until(stop.cancelled()).await?;
        info!("stopped");
        Ok(())
    })
}
