//! `planaria node`: the daemon that keeps fragments and takes part in repairs.

mod subfolder;

use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use planaria_model::units;
use planaria_node::{Config, ControllerAddress, Node};
use planaria_wire::{JoinToken, check_zone};
use tracing::{Level, info};

use self::subfolder::{Subfolder, host_name};
use crate::daemon::{DaemonFlags, parse_host_and_port, parse_period, parse_socket, with_variable};
use crate::runtime;

/// How long a node waits for a controller that was started with it to write the token.
const TOKEN_PATIENCE: Duration = Duration::from_secs(20);

#[derive(clap::Args, Debug)]
#[command(mut_args(with_variable))]
pub(crate) struct Args {
    /// The folder for its key and its fragments; made on first start
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// DIR is shared with other nodes: take a numbered folder in it that is not in use
    #[arg(long, value_parser = clap::builder::FalseyValueParser::new())]
    share_data: bool,
    /// The controller's --listen address, or that of each controller if there are several
    #[arg(long, value_name = "HOST:PORT[,…]", value_parser = parse_host_and_port)]
    #[arg(required = true, value_delimiter = ',')]
    controller: Vec<String>,
    /// The name of the nodes that it may fail together with, such as a rack [default: the IP
    /// address at which peers dial it]
    #[arg(long, value_name = "NAME", value_parser = |name: &str| check_zone(name).map(|()| name.to_owned()))]
    zone: Option<String>,
    /// The join token: tokens/join in the controller's folder, or a copy of it
    #[arg(long, value_name = "PATH")]
    token_file: PathBuf,
    /// Where other nodes connect; across machines, use 0.0.0.0:PORT
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    #[arg(value_parser = parse_socket)]
    listen: SocketAddr,
    /// Where other nodes should dial it, when a forwarded port makes that differ from --listen
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    advertise: Option<SocketAddr>,
    /// The most disk space that its folder may take, such as 50GB
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size, allow_hyphen_values = true)]
    capacity: Option<u64>,
    /// The most fragment data to move, in and out together, such as 10MB/s
    #[arg(long, value_name = "RATE", value_parser = units::parse_link_rate)]
    link: Option<f64>,
    /// How often to check every fragment from end to end
    #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = parse_period)]
    scrub_interval: Duration,
    #[command(flatten)]
    daemon: DaemonFlags,
}

impl Args {
    fn config(&self, token: JoinToken) -> Config {
        let transport = self.daemon.transport;
        let named = |name: &String| ControllerAddress::Named(transport, name.clone());
        let mut config = Config::new(self.data.clone(), named(&self.controller[0]), token);
        config.other_controllers = self.controller[1..].iter().map(named).collect();
        config.zone = self.zone.clone();
        config.listen = transport.at(self.listen);
        config.advertise = self.advertise.map(|socket| transport.at(socket));
        config.capacity = self.capacity;
        config.link = self.link.and_then(|rate| NonZeroU64::new(rate as u64));
        config.scrub_interval = self.scrub_interval;
        config
    }
}

pub(crate) fn run(mut args: Args) -> Result<()> {
    let subfolder = args
        .share_data
        .then(|| Subfolder::take(&args.data, &host_name()));
    let unusable = || format!("cannot use {} for data", args.data.display());
    let subfolder = subfolder.transpose().with_context(unusable)?;
    if let Some(subfolder) = &subfolder {
        args.data.clone_from(&subfolder.path);
    }
    runtime::run_on(runtime::build_for_node()?, Level::INFO, async |stop| {
        args.daemon.watch_stdin(&stop);
        let Some(token) = stop.run_until_cancelled(token(&args.token_file)).await else {
            return Ok(());
        };
        let node = Node::start(args.config(token?)).await?;
        let contact = node.contact();
        let (id, listen) = (contact.id.to_string(), contact.address.to_string());
        args.daemon.announce(
            &serde_json::json!({ "id": id, "listen": listen }),
            &format!("node {id}: listening on {listen}"),
        )?;
        node.run_until(stop.cancelled()).await?;
        info!("stopped");
        Ok(())
    })
}

async fn token(path: &Path) -> Result<JoinToken> {
    let absent = || matches!(path.try_exists(), Ok(false));
    if absent() {
        info!(
            "waiting up to {TOKEN_PATIENCE:?} for the controller to write {}",
            path.display()
        );
    }
    let deadline = Instant::now() + TOKEN_PATIENCE;
    while absent() && Instant::now() < deadline {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    JoinToken::read(path).map_err(|error| {
        anyhow!("{error}; --token-file must be tokens/join from the controller's data folder")
    })
}
