//! `planaria node`: the daemon that keeps fragments and takes part in repairs.

mod subfolder;

use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use planaria::internal::{cores, refuse_if};
use planaria_model::{LinkRates, units};
use planaria_node::internal::listen_address_for;
use planaria_node::{Config, ControllerAddress, Node};
use planaria_protocol::{JoinToken, check_zone};
use tracing::{Level, info};

use self::subfolder::{Subfolder, host_name};
use crate::daemon::{
    DaemonFlags, parse_host_and_port, parse_period, parse_socket, wait_for_token, with_variable,
};
use crate::runtime;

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
    #[arg(required_unless_present = "discover", value_delimiter = ',')]
    controller: Vec<String>,
    /// Look for the token's controller on the local network, by mDNS. It needs --discover too
    #[arg(long, value_parser = clap::builder::FalseyValueParser::new())]
    discover: bool,
    /// The name of the nodes that it may fail together with, such as a rack [default: the IP
    /// address at which peers dial it]
    #[arg(long, value_name = "NAME", value_parser = |name: &str| check_zone(name).map(|()| name.to_owned()))]
    zone: Option<String>,
    /// The join token: tokens/join in the controller's folder, or a copy of it
    #[arg(long, value_name = "PATH")]
    token_file: PathBuf,
    /// Let a folder with another cluster's fragments join this one, as after that cluster's key was
    /// lost. Its objects become this cluster's, and of two with one name only one is kept
    #[arg(long, value_parser = clap::builder::FalseyValueParser::new())]
    adopt: bool,
    /// Where other nodes connect [default: a free port, on loopback if the controller is there and
    /// otherwise on every interface]
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    listen: Option<SocketAddr>,
    /// Where other nodes should dial it, when a forwarded port makes that differ from --listen; a
    /// name is looked up whenever it is dialled
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_host_and_port)]
    advertise: Option<String>,
    /// Pass on the traffic of nodes that cannot dial each other, if this one can be dialled
    #[arg(long, value_parser = clap::builder::FalseyValueParser::new())]
    relay: bool,
    /// The most disk space that its folder may take, such as 50GB
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size, allow_hyphen_values = true)]
    capacity: Option<u64>,
    /// The most fragment data to move, in and out together, such as 10MB/s. With --share-data it
    /// may be a mix, such as 20Mbit/s:70%,2Mbit/s:30%, of which each folder has one rate
    #[arg(long, value_name = "RATE[:SHARE,…]")]
    link: Option<LinkRates>,
    /// How often to check every fragment from end to end
    #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = parse_period)]
    scrub_interval: Duration,
    #[command(flatten)]
    daemon: DaemonFlags,
}

impl Args {
    async fn config(&self, token: JoinToken, number: u64) -> Config {
        let transport = self.daemon.transport;
        let named = |name: &String| ControllerAddress::Named(transport, name.clone());
        let mut controllers = Vec::from_iter(self.controller.iter().map(named));
        if self.discover {
            controllers.push(ControllerAddress::discovered(transport));
        }
        let mut config = Config::new(self.data.clone(), controllers.remove(0), token);
        config.other_controllers = controllers;
        config.adopt = self.adopt;
        config.zone = self.zone.clone();
        config.listen = match self.listen {
            Some(socket) => transport.at(socket),
            None => listen_address_for(transport, &self.controller).await,
        };
        let socket = self.advertise.as_ref().and_then(|it| it.parse().ok());
        config.advertise = socket.map(|socket| transport.at(socket));
        config.advertise_name = self.advertise.clone();
        config.relay = self.relay;
        config.capacity = self.capacity;
        config.link = self
            .link
            .and_then(|rates| NonZeroU64::new(rates.of_node(number) as u64));
        config.scrub_interval = self.scrub_interval;
        config
    }
}

pub(crate) fn run(mut args: Args) -> Result<()> {
    refuse_if(
        !args.share_data && args.link.is_some_and(|rates| rates.single().is_none()),
        "one node has one --link: give one rate, or --share-data for a mix",
    )?;
    // For clap, a PLANARIA_DISCOVER that is false is present too.
    refuse_if(
        args.controller.is_empty() && !args.discover,
        "give --controller HOST:PORT, or --discover",
    )?;
    let subfolder = args
        .share_data
        .then(|| Subfolder::take(&args.data, &host_name()));
    let unusable = || format!("cannot use {} for data", args.data.display());
    let subfolder = subfolder.transpose().with_context(unusable)?;
    if let Some(subfolder) = &subfolder {
        args.data.clone_from(&subfolder.path);
    }
    let number = subfolder.as_ref().map_or(0, Subfolder::number);
    // A node codes and writes on blocking threads, and one connection carries most of its traffic. So
    // more workers would mostly wake each other.
    runtime::run_on(Some(cores().div_ceil(4)), Level::INFO, async |stop| {
        args.daemon.watch_stdin(&stop);
        let token = wait_for_token(&args.token_file, "join", JoinToken::read);
        let Some(token) = stop.run_until_cancelled(token).await else {
            return Ok(());
        };
        let node = Node::start(args.config(token?, number).await).await?;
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
