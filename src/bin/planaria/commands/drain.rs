//! `planaria drain`: empty a node, so that it can be stopped for good.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use planaria::internal::request;
use planaria::{Client, Error, Unit};
use planaria_controller::{ClientError, NodeState, NodeStatus, Status};

use crate::flags::ClientFlags;
use crate::{objects, output, progress};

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
    flags: ClientFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let client = args.flags.client()?;
    let mut node = request(&client, |api| api.drain(&args.node, !args.cancel))?;
    if args.wait {
        node = wait(&client, node)?;
    } else if let Some(absence) = absence(&node).filter(|_| node.draining && !node.drained) {
        output::warn(absence);
    }
    let text = match (node.drained, node.draining) {
        (true, _) if node.state == NodeState::Departed => {
            "has departed, and none of its fragments count".into()
        }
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

fn wait(client: &Client, mut node: NodeStatus) -> Result<NodeStatus> {
    let (total, mut seen) = (node.used, Instant::now());
    let bar = progress::bar("draining", Unit::Bytes, Some(total));
    let mut last_said = String::new();
    let mut say = |obstacle: String| {
        if obstacle != last_said {
            bar.suspend(|| output::warn(objects::for_terminal(&obstacle)));
            last_said = obstacle;
        }
    };
    while !node.drained {
        std::thread::sleep(POLL_INTERVAL);
        let status = match client.summary() {
            Ok(status) => status,
            Err(Error::Cluster(
                ClientError::Unreachable { .. }
                | ClientError::Broken { .. }
                | ClientError::Refused { status: 503, .. },
            )) if seen.elapsed() < PATIENCE => {
                say("the controller does not answer: waiting up to a minute for it".into());
                continue;
            }
            Err(error) => return Err(error.into()),
        };
        match status.nodes.iter().find(|other| other.id == node.id) {
            Some(now) if !now.draining => bail!("the drain of node {} was cancelled", node.id),
            Some(now) if now.state == NodeState::Departed => bail!(
                "node {} departed before it was empty; what it still held is left to repair",
                node.id
            ),
            Some(now) => (node, seen) = (now.clone(), Instant::now()),
            None if seen.elapsed() < PATIENCE => {}
            None => bail!("node {} has left the cluster", node.id),
        }
        bar.set_position(total.saturating_sub(node.used));
        if let Some(obstacle) = obstacle(&node, &status).filter(|_| !node.drained) {
            say(obstacle);
        }
    }
    bar.finish_and_clear();
    Ok(node)
}

/// What keeps a node's fragments from being moved, if anything does.
fn obstacle(node: &NodeStatus, status: &Status) -> Option<String> {
    let repairs_first = status.repair.in_flight > 0 && status.moves.in_flight == 0;
    let repairs = || repairs_first.then(|| "waiting for repairs, which come before moves".into());
    absence(node).or(node.problem.clone()).or_else(repairs)
}

fn absence(node: &NodeStatus) -> Option<String> {
    (node.state == NodeState::Suspect).then(|| {
        format!(
            "nothing can be moved off node {}, since {}. The drain waits for it to come back, or \
             for the controller's --grace to run out, which leaves its fragments to repair",
            node.id,
            match (&node.problem, node.reachable) {
                (Some(problem), Some(_)) => problem,
                _ => "it is not connected",
            }
        )
    })
}
