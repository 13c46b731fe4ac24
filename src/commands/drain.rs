//! `planaria drain`: empty a node, so that it can be stopped for good.

use std::time::Duration;

use anyhow::{Result, bail};
use planaria_controller::{Client, ClientError, NodeState, NodeStatus};
use tokio::time::{Instant, sleep};

use crate::client::{ReportFlags, failure};
use crate::offline::progress;
use crate::{objects, output, runtime};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long the controller, or the node, may be away before the wait is given up.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// The node's id or its address, from `planaria status --nodes`
    node: String,
    /// Return only when the node is empty, and can be stopped
    #[arg(long, conflicts_with = "cancel")]
    wait: bool,
    /// Stop draining it, and let it be given fragments again
    #[arg(long)]
    cancel: bool,
    #[command(flatten)]
    flags: ReportFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (client, runtime) = (args.flags.controller.client()?, runtime::build()?);
    let asked = runtime.block_on(client.drain(&args.node, !args.cancel));
    let mut node = asked.map_err(failure)?;
    if args.wait {
        node = runtime.block_on(wait(&client, node))?;
    }
    let text = match (node.drained, node.draining) {
        (true, _) => "is drained, and can be stopped".into(),
        (_, true) => format!(
            "is draining, with {} fragments to go. Run this again with --wait, and stop it once that returns",
            node.fragments
        ),
        _ => "is not draining, and is given fragments".into(),
    };
    args.flags
        .print(&node, format_args!("Node {} {text}.", node.id))
}

async fn wait(client: &Client, mut node: NodeStatus) -> Result<NodeStatus> {
    let (total, mut seen) = (node.used, Instant::now());
    let bar = progress("draining", Some(total));
    let mut problem = None;
    while !node.drained {
        sleep(POLL_INTERVAL).await;
        let nodes = match client.summary().await {
            Ok(status) => status.nodes,
            Err(
                ClientError::Unreachable { .. }
                | ClientError::Broken { .. }
                | ClientError::Refused { status: 503, .. },
            ) if seen.elapsed() < PATIENCE => continue,
            Err(error) => return Err(failure(error)),
        };
        match nodes.into_iter().find(|other| other.id == node.id) {
            Some(now) if !now.draining => bail!("the drain of node {} was cancelled", node.id),
            Some(now) if now.state == NodeState::Departed => bail!(
                "node {} departed before it was empty; what it still held is left to repair",
                node.id
            ),
            Some(now) => (node, seen) = (now, Instant::now()),
            None if seen.elapsed() < PATIENCE => {}
            None => bail!("node {} has left the cluster", node.id),
        }
        bar.set_position(total.saturating_sub(node.used));
        if let Some(new) = node
            .problem
            .clone()
            .filter(|new| Some(new) != problem.as_ref())
        {
            bar.suspend(|| output::warn(objects::for_terminal(&new)));
            problem = Some(new);
        }
    }
    bar.finish_and_clear();
    Ok(node)
}
