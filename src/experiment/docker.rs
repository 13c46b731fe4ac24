//! What is special to the docker back end: it churns a cluster that the user already runs.

use std::time::Duration;

use anyhow::{Result, ensure};
use planaria_protocol::Transport;
use planaria_protocol::internal::MAX_MEMBER_BYTES;
use planaria_sim_net::backend::{Backend, Project};
use tokio_util::sync::CancellationToken;

use super::ExperimentOptions;
use crate::Monitor;
use crate::error::bad_arguments;
use crate::text::plural;

/// With 16 nodes this is about one container a second, and Docker cannot replace them much faster.
pub(super) const LAMBDA: f64 = 0.06;
/// The cycles of a run are few, so that the default sweep ends in minutes at that rate.
pub(super) const CYCLES: usize = 15;
const TIME_TO_CANCEL: Duration = Duration::from_secs(10);

/// Finds the project, and refuses the flags that only a cluster of our own making could follow.
pub(super) async fn project(options: &ExperimentOptions) -> Result<Project> {
    for (given, flag) in [
        (options.trace.path.is_some(), "--trace"),
        (options.placement.is_some(), "--placement"),
        (options.transport != Transport::Tcp, "--transport"),
    ] {
        if given {
            return Err(bad_arguments(format!(
                "the docker back end takes the cluster as it is: drop {flag}, or use --backend process"
            )));
        }
    }
    let project = Project::find(options.project.as_deref()).await?;
    if let Some(rates) = options.model.link
        && !project.has_links(rates).await?
    {
        return Err(bad_arguments(format!(
            "the nodes of {project:?} do not have those links: put PLANARIA_LINK={} in .env, and run `docker compose up -d`",
            rates.to_flag()
        )));
    }
    match options.nodes {
        Some(nodes) if nodes != project.nodes() => Err(rescale(&project, nodes)),
        _ => Ok(project),
    }
}

/// The size of the pool, which is the whole project. A node that never departed would collect
/// fragments, and lower the rate.
pub(super) fn every_node(project: &Project, n: usize, wanted: usize) -> Result<usize> {
    if project.nodes() < n {
        return Err(rescale(project, wanted.max(n)));
    }
    Ok(project.nodes())
}

/// An experiment follows the repairs of each object, and one in a pack has none of its own.
pub(super) fn refuse_packing(project: &Project, size: u64) -> Result<()> {
    match project.packs() && size <= MAX_MEMBER_BYTES {
        true => Err(bad_arguments(format!(
            "{project:?} packs small objects, whose repairs then cannot be told apart: give a --size \
             over 1MiB, or take PLANARIA_PACK_AFTER out of .env and run `docker compose up -d`"
        ))),
        false => Ok(()),
    }
}

pub(super) async fn warn_of_other_objects(
    backend: &Backend,
    interrupt: &CancellationToken,
    monitor: &Monitor,
) -> Result<()> {
    let Backend::Docker(project) = backend else {
        return Ok(());
    };
    let objects = project.objects().await?;
    if objects > 0 {
        monitor.warn(format_args!(
            "the cluster holds {}. Churn erases every node many times over, \
             and whatever is not repaired in time is lost for good. Starting in {TIME_TO_CANCEL:?}; \
             Ctrl-C leaves the cluster alone",
            plural(objects, "other object")
        ));
        let waited = interrupt.run_until_cancelled(tokio::time::sleep(TIME_TO_CANCEL));
        ensure!(waited.await.is_some(), "interrupted: no node was touched");
    }
    Ok(())
}

fn rescale(project: &Project, nodes: usize) -> anyhow::Error {
    bad_arguments(format!(
        "{project:?} has {} nodes running: put PLANARIA_NODES={nodes} in .env, and run `docker compose up -d`",
        project.nodes()
    ))
}
