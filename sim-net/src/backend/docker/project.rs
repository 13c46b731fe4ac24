//! Finding a running compose project: its node containers, its controller and its API token.

use std::collections::HashMap;
use std::io::Read;
use std::{env, fmt, fs};

use anyhow::{Context, Result, bail};
use bollard::Docker;
use bollard::models::ContainerSummary;
use bollard::query_parameters::{DownloadFromContainerOptions, ListContainersOptions};
use futures::{StreamExt, TryStreamExt};
use planaria_controller::Client;
use planaria_model::LinkRates;
use planaria_protocol::ApiToken;

use super::host;

const PROJECT_LABEL: &str = "com.docker.compose.project";
const PROJECT_VARIABLE: &str = "COMPOSE_PROJECT_NAME";
const ONE_OFF_LABEL: &str = "com.docker.compose.oneoff";
/// These four are as docker-compose.yml has them.
const ROLE_LABEL: &str = "planaria.role";
const SERVICE_URL: &str = "http://controller:7400";
const HTTP_PORT: u16 = 7400;
pub(super) const DATA: &str = "/data";
/// An archive of one token comes in fewer pieces than this.
const MOST_CHUNKS: usize = 64;

/// A cluster that `docker compose up` has started.
#[derive(Clone)]
pub struct Project {
    name: Box<str>,
    pub(super) docker: Docker,
    pub(super) client: Client,
    /// The only containers that an experiment touches.
    pub(super) nodes: Vec<String>,
    packs: bool,
}

impl Project {
    /// Finds the project of this name. With none, it is the project of the container that this
    /// runs in, or else the one that compose would use in this folder.
    pub async fn find(name: Option<&str>) -> Result<Self> {
        let docker = host::connect().await?;
        let own = own_project(&docker).await;
        let name = match (name, &own) {
            (Some(name), Some(own)) if name != own => {
                bail!("a container of {own:?} may churn no other project")
            }
            (Some(name), _) => name.into(),
            (None, Some(own)) => own.clone(),
            (None, None) => default_name()?,
        };
        let Some(controller) = running(&docker, &name, "controller").await?.pop() else {
            bail!(
                "the compose project {name:?} has no controller running: start it with `docker \
                 compose up -d`, or name another with --project"
            );
        };
        let url = match own {
            Some(_) => SERVICE_URL.into(),
            None => published_url(&controller).context("the controller publishes no port")?,
        };
        let controller = controller.id.unwrap_or_default();
        let pack_after = variable(&docker, &controller, "PLANARIA_PACK_AFTER").await?;
        let token = token(&docker, &controller).await;
        let token = token.context("cannot read the controller's API token")?;
        let nodes = running(&docker, &name, "node").await?;
        Ok(Self {
            name: name.into(),
            docker,
            client: Client::new(&url, token)?,
            nodes: nodes.into_iter().filter_map(|node| node.id).collect(),
            packs: pack_after.is_some_and(|wait| wait != "off"),
        })
    }

    /// How many node containers are running. An experiment churns them all.
    pub fn nodes(&self) -> usize {
        self.nodes.len()
    }

    /// Whether every node container was started with these links.
    pub async fn has_links(&self, rates: LinkRates) -> Result<bool> {
        for node in &self.nodes {
            let link = variable(&self.docker, node, "PLANARIA_LINK").await?;
            if link.is_none_or(|link| link.parse() != Ok(rates)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether the controller was told to merge small objects into packs.
    #[doc(hidden)]
    pub fn packs(&self) -> bool {
        self.packs
    }

    /// How many objects the cluster holds.
    pub async fn objects(&self) -> Result<usize> {
        Ok(self.client.list().await?.len())
    }
}

impl fmt::Debug for Project {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}

async fn running(docker: &Docker, project: &str, role: &str) -> Result<Vec<ContainerSummary>> {
    let labels = vec![
        format!("{PROJECT_LABEL}={project}"),
        format!("{ROLE_LABEL}={role}"),
        format!("{ONE_OFF_LABEL}=False"),
    ];
    let options = ListContainersOptions {
        filters: Some(HashMap::from([("label".into(), labels)])),
        ..Default::default()
    };
    let containers = docker.list_containers(Some(options)).await;
    containers.context("cannot list containers")
}

/// The value that a container was started with.
async fn variable(docker: &Docker, container: &str, name: &str) -> Result<Option<String>> {
    let config = docker.inspect_container(container, None).await?.config;
    let mut variables = config.and_then(|it| it.env).into_iter().flatten();
    Ok(variables.find_map(|it| Some(it.strip_prefix(name)?.strip_prefix('=')?.into())))
}

/// A container's host name is the start of its id. On a host, a container that happens to be named
/// as the host is must not pass for it.
async fn own_project(docker: &Docker) -> Option<String> {
    let host = fs::read_to_string("/proc/sys/kernel/hostname").ok()?;
    let container = docker.inspect_container(host.trim(), None).await.ok()?;
    container.id.filter(|id| id.starts_with(host.trim()))?;
    container.config?.labels?.remove(PROJECT_LABEL)
}

fn default_name() -> Result<String> {
    let folder = env::current_dir()?;
    let folder = folder.file_name().unwrap_or_default().to_string_lossy();
    let settings = fs::read_to_string(".env").unwrap_or_default();
    let mut lines = settings.lines().filter_map(|line| line.split_once('='));
    let setting = lines.rfind(|(name, _)| name.trim() == PROJECT_VARIABLE);
    let setting = setting.and_then(|(_, value)| value.split_whitespace().next());
    let name = host::variable(PROJECT_VARIABLE).unwrap_or(setting.unwrap_or(&folder).into());
    let dropped = |c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_';
    Ok(name.to_lowercase().replace(dropped, ""))
}

fn published_url(controller: &ContainerSummary) -> Option<String> {
    let mut ports = controller.ports.iter().flatten();
    let port = ports.find(|port| port.private_port == HTTP_PORT)?;
    let host = port
        .ip
        .as_deref()
        .filter(|ip| !["0.0.0.0", "::"].contains(ip));
    Some(format!(
        "http://{}:{}",
        host.unwrap_or("127.0.0.1"),
        port.public_port?
    ))
}

async fn token(docker: &Docker, controller: &str) -> Result<ApiToken> {
    let path = format!("{DATA}/tokens/api");
    let options = DownloadFromContainerOptions { path };
    let chunks = docker.download_from_container(controller, Some(options));
    let bytes = chunks
        .take(MOST_CHUNKS)
        .try_collect::<Vec<_>>()
        .await?
        .concat();
    let (mut archive, mut text) = (tar::Archive::new(&bytes[..]), String::new());
    let mut file = archive.entries()?.next().context("it is empty")??;
    file.read_to_string(&mut text)?;
    Ok(text.parse()?)
}
