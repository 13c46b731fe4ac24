//! How a client finds a controller and its token.

use std::env;
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use planaria_protocol::ApiToken;

/// Where `planaria cluster` serves unless told otherwise.
pub const DEFAULT_URL: &str = "http://127.0.0.1:7400";

/// The controller's address and its API token. The default reads the same variables as the commands.
#[derive(clap::Args, Clone, Debug)]
#[non_exhaustive]
pub struct ClientOptions {
    /// The controller's --http address, after http:// or https://; or several, with commas
    #[arg(long, env = "PLANARIA_URL", default_value = DEFAULT_URL)]
    pub url: String,
    /// The API token: tokens/api in the controller's folder. Or put its text in PLANARIA_TOKEN
    #[arg(long, value_name = "PATH")]
    pub token_file: Option<PathBuf>,
    /// For an https:// URL: trust the certificates in this PEM file, and not the system's
    #[arg(long, env = "PLANARIA_CA_FILE", value_name = "PATH")]
    pub ca_file: Option<PathBuf>,
}

impl Default for ClientOptions {
    fn default() -> Self {
        Self {
            url: env::var("PLANARIA_URL").unwrap_or(DEFAULT_URL.into()),
            token_file: None,
            ca_file: variable("PLANARIA_CA_FILE").map(PathBuf::from),
        }
    }
}

/// The token from its file, from `PLANARIA_TOKEN`, or from the folder of this machine's cluster.
pub fn api_token(options: &ClientOptions) -> Result<ApiToken> {
    let url = &options.url;
    const WHICH: &str = "use tokens/api from the controller's data folder";
    if let Some(path) = &options.token_file {
        return ApiToken::read(path).map_err(|error| anyhow!("{error}; {WHICH}"));
    }
    if let Some(text) = variable("PLANARIA_TOKEN") {
        let token = text.to_string_lossy().parse();
        return token.map_err(|error| anyhow!("PLANARIA_TOKEN: {error}; {WHICH}"));
    }
    // The token of this machine's cluster is never sent to another machine unasked.
    if !url.split(',').all(is_this_machine) {
        bail!("{url} needs its API token: give --token-file or PLANARIA_TOKEN");
    }
    let folder = variable("PLANARIA_DATA").map_or_else(default_folder, |data| Ok(data.into()));
    match folder.map(|folder| folder.join("tokens/api")) {
        Ok(path) if path.exists() => Ok(ApiToken::read(&path)?),
        _ => bail!(
            "there is no API token for a controller at {url}: start one with `planaria cluster`, \
                 or give a running one's tokens/api as --token-file or in PLANARIA_TOKEN"
        ),
    }
}

/// Where `planaria cluster` keeps its data unless told otherwise.
pub fn default_folder() -> Result<PathBuf> {
    let home = || Some(env::home_dir()?.join(".local/share"));
    let share = variable("XDG_DATA_HOME").map(PathBuf::from).or_else(home);
    Ok(share
        .context("there is no home folder: give --data")?
        .join("planaria"))
}

fn variable(name: &str) -> Option<std::ffi::OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

fn is_this_machine(url: &str) -> bool {
    let address = url.split_once("://").map_or(url, |(_, address)| address);
    let url = reqwest::Url::parse(&format!("http://{address}"));
    let host = url.as_ref().ok().and_then(reqwest::Url::host_str);
    host.is_some_and(|host| {
        let ip = host.trim_matches(['[', ']']).parse::<IpAddr>();
        host == "localhost" || ip.is_ok_and(|ip| ip.is_loopback())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_is_this_machine() {
        for url in [DEFAULT_URL, "localhost:7400", "http://[::1]:7400/"] {
            assert!(is_this_machine(url), "{url}");
        }
        for url in [
            "store.example",
            "http://127.0.0.1@store.example",
            "localhost.example",
            "",
        ] {
            assert!(!is_this_machine(url), "{url}");
        }
    }
}
