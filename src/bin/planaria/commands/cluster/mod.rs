//! `planaria cluster`: a controller in this process, and each node in a process of its own.

mod nodes;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use planaria::internal::{DEFAULT_URL, default_folder};
use planaria_controller::{Controller, NodeState};
use planaria_protocol::Options;
use tracing::Level;

use self::nodes::Nodes;
use super::controller::ControllerFlags;
use crate::daemon::{DaemonFlags, dialable, with_variable};
use crate::s3_welcome::S3Welcome;
use crate::{output, runtime};

/// Nodes beyond an object's n, so that there are newcomers for the first departures.
const SPARE_NODES: usize = 4;
const DEFAULT_S3: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 7410);
const JOIN_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(clap::Args, Debug)]
#[command(mut_args(with_variable))]
pub(crate) struct Args {
    /// The folder for the controller and all of its nodes [default: ~/.local/share/planaria]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// How many nodes to run [default: n + 4, or as many as the folder has had]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    nodes: Option<u16>,
    /// Let the nodes' folders join this controller, as after its key was lost
    #[arg(long, value_parser = clap::builder::FalseyValueParser::new())]
    adopt: bool,
    #[command(flatten)]
    daemon: DaemonFlags,
    #[command(flatten)]
    settings: ControllerFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let data = std::path::absolute(args.data.clone().map_or_else(default_folder, Ok)?)?;
    let mut config = args.settings.config(&args.daemon)?;
    config.data = Some(data.clone());
    let (design, _) = Options::default().resolve(&config.settings.defaults)?;
    if config.s3.is_none() {
        (config.s3, config.s3_is_optional) = (Some(DEFAULT_S3), true);
    }
    runtime::run(Level::INFO, async |stop| {
        args.daemon.watch_stdin(&stop);
        let controller = Controller::start(config).await?;
        let listen = controller.contact().address.socket().context("no socket")?;
        let link = args.settings.defaults.link;
        let mut nodes = Nodes::new(&data, listen, args.daemon.transport, link, args.adopt)?;
        let count = args.count(nodes.stored(), design.params().n());
        let joined = async {
            (0..count).try_for_each(|_| nodes.start())?;
            tokio::select! {
                joined = all_joined(&controller, count) => joined,
                ended = nodes.next_end() => Err(anyhow::anyhow!("{ended}")),
            }
        };
        if let Some(joined) = stop.run_until_cancelled(joined).await {
            joined?;
            announce(&args, &data, &controller, &nodes)?;
        }
        let watch = async {
            while let Some(ended) = stop.run_until_cancelled(nodes.next_end()).await {
                output::log(ended);
            }
        };
        // The controller stops first, or it would take the shutdown for departures.
        let result = controller.run_until(watch).await;
        nodes.stop().await;
        Ok(result?)
    })
}

impl Args {
    fn count(&self, stored: usize, n: usize) -> usize {
        let count = self.nodes.map_or(stored.max(n + SPARE_NODES), usize::from);
        if count < stored {
            output::warn(format_args!(
                "the folder has {stored} nodes; those beyond {count} will count as departed"
            ));
        }
        if count < n {
            output::warn(format_args!(
                "a put needs {n} nodes unless it asks for fewer with -n, -k and -d"
            ));
        }
        count
    }
}

async fn all_joined(controller: &Controller, count: usize) -> Result<()> {
    let joined = async {
        loop {
            let nodes = controller.handle().summary().await?.nodes;
            let live = nodes.iter().filter(|node| node.state == NodeState::Live);
            if live.count() >= count {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let joined = tokio::time::timeout(JOIN_TIMEOUT, joined).await;
    joined.context("not every node joined: see nodes/*/log in the data folder")?
}

fn announce(args: &Args, data: &Path, controller: &Controller, nodes: &Nodes) -> Result<()> {
    let http = controller.http_address().context("no HTTP address")?;
    let (url, pids) = (args.settings.serving.url(dialable(http)), nodes.pids());
    let mut exports = Vec::new();
    if url != DEFAULT_URL {
        exports.push(format!("  export PLANARIA_URL={url}\n"));
    }
    if default_folder().ok().as_deref() != Some(data) || !dialable(http).ip().is_loopback() {
        let token = nodes::quoted(&data.join("tokens/api"));
        exports.push(format!("  export PLANARIA_TOKEN=$(cat {token})\n"));
    }
    let s3 = controller.s3_address();
    let (s3_place, s3_key, s3_lines) = match s3.map(|s3| args.settings.serving.url(dialable(s3))) {
        Some(url) => {
            let S3Welcome { key, text } =
                S3Welcome::new(controller, &url, &args.settings.serving.s3_region)?;
            (url, key, format!("\n{text}"))
        }
        None => {
            let why = format!("off, since {DEFAULT_S3} is taken: choose another address with --s3");
            (why, None, String::new())
        }
    };
    let listed: Vec<_> = pids.iter().map(u32::to_string).collect();
    let text = format!(
        "A controller and {count} nodes are running. Ctrl-C stops them and keeps the data.\n\n  \
         dashboard  {url}\n  S3         {s3_place}\n  data       {folder}\n  \
         at rest    {encryption}\n  node pids  {all}\n\n\
         In another terminal:\n\n{exports}  planaria put FILE\n  kill -9 {some}\n  \
         planaria status\n  planaria get FILE --out COPY\n{s3_lines}",
        count = pids.len(),
        folder = data.display(),
        encryption = args.settings.serving.encryption(),
        all = listed.join(" "),
        exports = exports.concat(),
        some = listed[..listed.len().min(2)].join(" "),
    );
    let contact = controller.contact();
    let document = serde_json::json!({
        "id": contact.id.to_string(),
        "listen": contact.address.to_string(),
        "http": http,
        "s3": s3,
        "s3_key": s3_key,
        "data": data.to_string_lossy(),
        "pids": pids,
    });
    args.daemon.announce(&document, &text)
}
