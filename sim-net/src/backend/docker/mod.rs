//! Nodes as the containers of a running compose project.
//!
//! A departure is a container that is killed and marked as departed. Started again, it erases what
//! it had, its key included, and so arrives as a new peer with an empty store.

mod host;
mod project;

use std::io;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use bollard::query_parameters::UploadToContainerOptions;
use bollard::{Docker, body_full};
use planaria_controller::Client;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

pub use self::project::Project;
use super::remote::{Hosts, Remote};

/// Departures that one container may have fallen behind by. With more, nodes would leave less
/// often than the λ that the run reports.
const BACKLOG: usize = 3;
/// For how many seconds the controller waives its grace, unless it is asked again.
const WAIVER: f64 = 15.0;
/// Docker names a container's host after so many characters of its id.
const HOST_NAME_LENGTH: usize = 12;

/// Docker takes most of a second over a departure, so each container has a task that does its own
/// in turn. The replacement always follows at once.
pub(super) struct Containers {
    departures: Vec<mpsc::Sender<()>>,
    /// The containers that do not stand for one of the harness's nodes just now.
    spare: Vec<usize>,
    tasks: JoinSet<Result<()>>,
    client: Client,
    waiver: AbortOnDropHandle<()>,
}

/// Takes over the project's nodes. No node returns, so the controller is asked to give no grace:
/// with the usual one, a third of all fragments would be waiting for nodes that are gone.
pub(super) async fn start(project: &Project) -> Result<Remote<Containers>> {
    let client = project.client.clone();
    client.waive_grace(WAIVER).await?;
    let (mut departures, mut tasks) = (Vec::new(), JoinSet::new());
    for id in project.nodes.clone() {
        let (docker, (sender, mut due)) = (project.docker.clone(), mpsc::channel(BACKLOG));
        departures.push(sender);
        tasks.spawn(async move {
            while let Some(()) = due.recv().await {
                let host = &id[..HOST_NAME_LENGTH.min(id.len())];
                let replaced = replace(&docker, &id, host).await;
                replaced.with_context(|| format!("cannot replace the container {host}"))?;
            }
            Ok(())
        });
    }
    let containers = Containers {
        spare: (0..departures.len()).collect(),
        departures,
        tasks,
        client: client.clone(),
        waiver: AbortOnDropHandle::new(tokio::spawn(keep_waiving(client.clone()))),
    };
    Ok(Remote::new(client, containers))
}

async fn keep_waiving(client: Client) {
    loop {
        tokio::time::sleep(Duration::from_secs_f64(WAIVER / 5.0)).await;
        // If the controller cannot be reached, the harness's own requests will say so.
        let _ = client.waive_grace(WAIVER).await;
    }
}

/// The mark is the file that `planaria node --share-data` looks for.
async fn replace(docker: &Docker, id: &str, host: &str) -> Result<()> {
    docker.kill_container(id, None).await?;
    let (mut archive, mut header) = (tar::Builder::new(Vec::new()), tar::Header::new_gnu());
    header.set_size(0);
    header.set_mode(0o644);
    archive.append_data(&mut header, format!("{host}.departed"), io::empty())?;
    let options = UploadToContainerOptions {
        path: project::DATA.into(),
        ..Default::default()
    };
    let mark = body_full(archive.into_inner()?.into());
    let marked = docker.upload_to_container(id, Some(options), mark).await;
    docker.start_container(id, None).await?;
    Ok(marked?)
}

impl Hosts for Containers {
    type Node = usize;

    async fn start(&mut self) -> Result<usize> {
        self.spare
            .pop()
            .context("the project has no more node containers")
    }

    async fn kill(&mut self, node: usize) -> Result<()> {
        // A task ends early only if it has failed.
        self.tasks.try_join_next().transpose()?.transpose()?;
        if let Err(TrySendError::Full(())) = self.departures[node].try_send(()) {
            bail!("Docker cannot replace containers as fast as they depart: lower --lambda");
        }
        self.spare.push(node);
        Ok(())
    }

    async fn close(self) -> Result<()> {
        drop(self.departures);
        let ended: Result<()> = self.tasks.join_all().await.into_iter().collect();
        drop(self.waiver);
        self.client.waive_grace(0.0).await?;
        ended
    }
}
