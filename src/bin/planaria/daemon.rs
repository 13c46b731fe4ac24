//! What `controller`, `node`, `gateway` and `cluster` have in common on the command line.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use clap::builder::{FalseyValueParser, PossibleValuesParser, TypedValueParser};
use planaria_model::units;
use planaria_protocol::{SecretError, Transport};
use serde::Serialize;
use tokio_util::sync::CancellationToken;
use tracing::info;

use crate::{logging, output};

/// Periods are capped so that adding one to the present time cannot overflow.
const LONGEST_PERIOD: f64 = 100.0 * units::YEAR;
/// How long a daemon waits for a controller that was started with it to write the token.
const TOKEN_PATIENCE: Duration = Duration::from_secs(20);

/// The flags of every daemon.
#[derive(clap::Args, Debug)]
pub(crate) struct DaemonFlags {
    /// What carries the cluster's traffic; all of its daemons must use the same
    #[arg(long, default_value = "tcp", ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(["tcp", "quic"]).try_map(|name| name.parse::<Transport>()))]
    pub transport: Transport,
    /// Once listening, print the addresses as one line of JSON
    #[arg(long, value_parser = FalseyValueParser::new())]
    pub json: bool,
    /// Stop when stdin closes, so as not to outlive a parent that was killed
    #[arg(long, hide = true)]
    exit_with_stdin: bool,
}

impl DaemonFlags {
    /// Makes the end of stdin cancel `stop`, if that was asked for.
    pub(crate) fn watch_stdin(&self, stop: &CancellationToken) {
        if self.exit_with_stdin {
            let stop = stop.clone();
            std::thread::spawn(move || {
                let _ = io::copy(&mut io::stdin(), &mut io::sink());
                stop.cancel();
            });
        }
    }

    /// Tells whoever started the daemon where it listens, in one line either way.
    pub(crate) fn announce(&self, document: &impl Serialize, text: &str) -> Result<()> {
        let line = match self.json {
            true => serde_json::to_string(document)?,
            false => text.into(),
        };
        // stdout may be a log pipe that is full already, and the daemon must not wait for that.
        let (sender, printed) = std::sync::mpsc::channel();
        std::thread::spawn(move || drop(sender.send(output::line(line))));
        printed
            .recv_timeout(logging::READER_TIMEOUT)
            .unwrap_or(Ok(()))
    }
}

/// Reads a token that the controller keeps as `tokens/KIND`.
pub(crate) async fn wait_for_token<T>(
    path: &Path,
    kind: &str,
    read: fn(&Path) -> Result<T, SecretError>,
) -> Result<T> {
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
    read(path).map_err(|error| {
        anyhow!("{error}; --token-file must be tokens/{kind} from the controller's data folder")
    })
}

/// Where this machine reaches a listener, which may be on every interface.
pub(crate) fn dialable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    address
}

/// Lets a variable stand for a flag: `PLANARIA_MIN_MTTDL` for `--min-mttdl`, `PLANARIA_N` for `-n`.
pub(crate) fn with_variable(flag: clap::Arg) -> clap::Arg {
    if flag.is_hide_set() {
        return flag;
    }
    let name = format!("PLANARIA_{}", flag.get_id().as_str().to_uppercase());
    // The name is leaked because clap needs it for the life of the program.
    flag.env(&*name.leak()).hide_env_values(true)
}

/// `HOST:PORT`, looked up now. IPv4 is preferred, so that all daemons read `localhost` alike.
pub(crate) fn parse_socket(text: &str) -> Result<SocketAddr, String> {
    let sockets = parse_host_and_port(text)?.to_socket_addrs();
    sockets
        .map_err(|error| format!("cannot look up {text:?}: {error}"))?
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| format!("{text:?} has no address"))
}

/// `HOST:PORT`, to be looked up later.
pub(crate) fn parse_host_and_port(text: &str) -> Result<String, String> {
    let plain = |host: &str| !host.is_empty() && !host.contains(['/', ' ']);
    match text.rsplit_once(':') {
        Some((host, port)) if plain(host) && port.parse::<u16>().is_ok() => Ok(text.into()),
        _ => Err(format!(
            "{text:?} is not HOST:PORT, such as 127.0.0.1:7401 or [::1]:7401"
        )),
    }
}

/// A duration from 10 ms to 100 years, for something that recurs.
pub(crate) fn parse_period(text: &str) -> Result<Duration, String> {
    let seconds = units::parse_duration(text).map_err(|error| error.to_string())?;
    if !(0.01..=LONGEST_PERIOD).contains(&seconds) {
        return Err(format!("{text:?} must be from 10ms to 100y"));
    }
    Ok(Duration::from_secs_f64(seconds))
}
