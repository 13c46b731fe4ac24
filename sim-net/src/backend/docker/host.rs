//! Finding the Docker daemon that the `docker` command would use.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use bollard::Docker;
use serde_json::Value;

const DEFAULT_HOST: &str = "unix:///var/run/docker.sock";

pub(super) async fn connect() -> Result<Docker> {
    let host = host()?;
    // The controller's port is published on the loopback of the daemon's machine.
    ensure!(
        is_this_machine(&host),
        "Docker is set to use {host}, which is not on this machine: use `docker compose run --rm \
         churn`, or choose a local daemon with `docker context use` or DOCKER_HOST"
    );
    let docker = async { Docker::connect_with_host(&host)?.negotiate_version().await };
    docker.await.map_err(|error| {
        anyhow!("cannot reach Docker at {host}: {error}. Start it, or use --backend process")
    })
}

/// DOCKER_HOST comes first, then DOCKER_CONTEXT, and then the context of `docker context use`.
fn host() -> Result<String> {
    if let Some(host) = variable("DOCKER_HOST") {
        return Ok(host);
    }
    let home = || env::home_dir().unwrap_or_default().join(".docker");
    let folder = variable("DOCKER_CONFIG").map_or_else(home, PathBuf::from);
    let config = folder.join("config.json");
    let context = match variable("DOCKER_CONTEXT") {
        None if config.exists() => text(&read_json(&config)?["currentContext"]),
        chosen => chosen,
    };
    let Some(name) = context.filter(|name| name != "default") else {
        return Ok(DEFAULT_HOST.into());
    };
    let contexts = fs::read_dir(folder.join("contexts/meta")).into_iter();
    let context = (contexts.flatten().flatten())
        .filter_map(|entry| read_json(&entry.path().join("meta.json")).ok())
        .find(|context| context["Name"] == name);
    context
        .and_then(|context| text(&context["Endpoints"]["docker"]["Host"]))
        .with_context(|| format!("there is no Docker context {name:?}: see `docker context ls`"))
}

fn is_this_machine(host: &str) -> bool {
    match host.split_once("://") {
        Some(("unix", _)) => true,
        Some(("tcp", address)) => {
            let socket = address.parse::<SocketAddr>();
            address.starts_with("localhost:")
                || socket.is_ok_and(|socket| socket.ip().is_loopback())
        }
        _ => false,
    }
}

pub(super) fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn text(value: &Value) -> Option<String> {
    value
        .as_str()
        .filter(|text| !text.is_empty())
        .map(Into::into)
}

fn read_json(path: &Path) -> Result<Value> {
    let read = || anyhow::Ok(serde_json::from_slice(&fs::read(path)?)?);
    read().with_context(|| format!("cannot read Docker's settings in {path:?}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_unix_socket_or_loopback_is_this_machine() {
        let local = ["unix:///a.sock", "tcp://localhost:1", "tcp://[::1]:1"];
        assert!(local.into_iter().all(is_this_machine));
        let remote = [
            "ssh://me@localhost",
            "tcp://host.example:1",
            "tcp://192.0.2.1:1",
        ];
        assert!(!remote.into_iter().any(is_this_machine));
    }
}
