//! `planaria controller`: the daemon that keeps the catalog, orders repairs and serves HTTP.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use planaria_controller::machine::PlacementRule;
use planaria_controller::{
    Config, Controller, DatabaseUrl, Failover, FailoverController, TlsFiles,
};
use planaria_model::{StartChances, units};
use planaria_node::MAX_JOBS;
use planaria_wire::{Contact, Keyring};
use tracing::{Level, info};

use crate::daemon::{DaemonFlags, parse_period, parse_socket, with_variable};
use crate::exit::bad_arguments;
use crate::flags::SharedFlags;
use crate::runtime;
use crate::s3_welcome::S3Welcome;

#[derive(clap::Args, Debug)]
#[command(mut_args(with_variable))]
pub(crate) struct Args {
    /// The folder for its key, its catalog and the two tokens; made on first start
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Keep the catalog in this PostgreSQL database, and not in the folder. Of the controllers that
    /// share it one is active, and the rest are standbys. Put a password in PGPASSWORD
    #[arg(long, value_name = "postgres://…", conflicts_with = "print_s3_key")]
    catalog: Option<DatabaseUrl>,
    /// With --catalog: for how long the active controller may be silent before a standby takes over
    #[arg(long, value_name = "DURATION", default_value = "6s", value_parser = parse_lease)]
    lease: Duration,
    /// With --catalog: the host at which other controllers reach its --http and --s3 ports
    /// [default: the address that it listens on, or connects to the database from]
    #[arg(long, value_name = "HOST", requires = "catalog", value_parser = parse_host)]
    advertise_host: Option<String>,
    /// Also write the join token here, for nodes that must not see the API token beside it
    #[arg(long, value_name = "PATH")]
    copy_join_token: Option<PathBuf>,
    /// As `cluster` does: make a first access key, and print it with lines that point S3 clients
    /// at this URL
    #[arg(long, value_name = "URL", requires = "s3")]
    print_s3_key: Option<String>,
    #[command(flatten)]
    daemon: DaemonFlags,
    #[command(flatten)]
    settings: ControllerFlags,
}

/// The flags that `cluster` takes too, and hands on to its controller.
#[derive(clap::Args, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct ControllerFlags {
    /// Where nodes join; port 0 takes any that is free
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7401")]
    #[arg(value_parser = parse_socket)]
    listen: SocketAddr,
    /// Where clients, Prometheus and browsers connect
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7400")]
    #[arg(value_parser = parse_socket)]
    http: SocketAddr,
    /// Where S3 clients connect [default: none for a controller, 127.0.0.1:7410 for a cluster]
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_socket)]
    s3: Option<SocketAddr>,
    /// The region that S3 clients are told of
    #[arg(long, value_name = "NAME", default_value = "us-east-1", value_parser = parse_region)]
    pub s3_region: String,
    /// Serve HTTPS only, with this PEM certificate and any that lead from it to an authority
    #[arg(long, value_name = "PATH", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The PEM private key of --tls-cert
    #[arg(long, value_name = "PATH", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Encrypt new objects with this key, from `planaria keygen`, so that nodes learn neither
    /// content nor names
    #[arg(long, value_name = "PATH")]
    encryption_key: Option<PathBuf>,
    /// How long a multipart upload may get no part before it is set aside
    #[arg(long, value_name = "DURATION", default_value = "7d", value_parser = parse_period)]
    upload_expiry: Duration,
    /// How long a node may be away before it counts as departed
    #[arg(long, value_name = "DURATION", default_value = "10s")]
    #[arg(value_parser = units::parse_duration, allow_hyphen_values = true)]
    grace: f64,
    /// How long a node may stay silent before it counts as away
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = parse_period)]
    heartbeat_timeout: Duration,
    /// How long a version is set aside, when it is not certain that a user wanted it gone
    #[arg(long, value_name = "DURATION", default_value = "7d", value_parser = parse_period)]
    quarantine: Duration,
    /// The lowest mean time to the first loss of any object, which each object takes its share of
    /// [default: 100y, for objects whose --min-mttdl is at least that]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration, allow_hyphen_values = true)]
    min_store_mttdl: Option<f64>,
    /// How nodes are chosen for new fragments: age, random or hash
    #[arg(long, value_name = "RULE", default_value_t)]
    placement: PlacementRule,
    /// How fast to move fragments that would even out zones and fill levels, such as 50MB/s, or off
    #[arg(long, value_name = "RATE|off", default_value = "10MB/s", value_parser = parse_pace)]
    rebalance: Pace,
    /// How many deleted versions to remember, for nodes that come back with their fragments
    #[arg(long, value_name = "N", default_value = "1000000")]
    max_tombstones: NonZeroUsize,
    /// The most repairs that move data at once
    #[arg(long, value_name = "N", default_value = "64")]
    max_repairs: NonZeroUsize,
    /// The most repairs that one node takes part in at once, up to 64
    #[arg(long, value_name = "N", default_value = "8")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_JOBS as u64))]
    max_repairs_per_node: usize,
    #[command(flatten)]
    #[command(
        next_help_heading = "Defaults for new objects (d-mbr, -n 12 -k 6 -d 10, auto, 100y)"
    )]
    pub defaults: SharedFlags,
    /// Start a repair at J live fragments with chance P, and at --tau always
    #[arg(long, value_name = "J:P[,J:P…]", allow_hyphen_values = true)]
    start_chance: Option<StartChances>,
    /// Choose the cheapest mix of thresholds that meets the floor, and not the cheapest one
    #[arg(long)]
    mixed: bool,
    /// Acknowledge a put once this many fragments are stored, and make the rest later [default: n]
    #[arg(long, value_name = "N")]
    min_fragments: Option<usize>,
}

/// Bytes a second, or none.
#[derive(Clone, Copy, Debug)]
struct Pace(Option<f64>);

impl ControllerFlags {
    /// A controller's configuration, but for its folder.
    pub(crate) fn config(&self, daemon: &DaemonFlags) -> Result<Config> {
        let mut config = Config::default();
        config.listen = daemon.transport.at(self.listen);
        config.http = Some(self.http);
        (config.s3, config.s3_region) = (self.s3, self.s3_region.clone());
        let files = self.tls_cert.clone().zip(self.tls_key.clone());
        config.tls = files.map(|(cert, key)| TlsFiles::new(cert, key));
        let settings = &mut config.settings;
        settings.defaults = self.defaults.options()?;
        settings.defaults.start_chance = self.start_chance.clone();
        settings.defaults.mixed = self.mixed.then_some(true);
        settings.defaults.min_fragments = self.min_fragments;
        settings.defaults.check().map_err(bad_arguments)?;
        settings.keys = self
            .encryption_key
            .as_deref()
            .map(Keyring::read)
            .transpose()?;
        settings.upload_expiry = self.upload_expiry.as_secs_f64();
        settings.grace = self.grace;
        (settings.rebalance, settings.max_tombstones) =
            (self.rebalance.0, self.max_tombstones.get());
        (settings.store_floor, settings.placement) = (self.min_store_mttdl, self.placement);
        settings.quarantine = self.quarantine.as_secs_f64();
        settings.heartbeat.silence = self.heartbeat_timeout;
        settings.max_repairs = self.max_repairs.get();
        settings.max_repairs_per_node = self.max_repairs_per_node;
        Ok(config)
    }

    /// Whether new objects are encrypted, in words.
    pub(crate) fn encryption(&self) -> &'static str {
        match self.encryption_key {
            Some(_) => "new objects are encrypted",
            None => "new objects are not encrypted",
        }
    }

    /// The URL of one of its ports for clients.
    pub(crate) fn url(&self, address: SocketAddr) -> String {
        match self.tls_cert {
            Some(_) => format!("https://{address}"),
            None => format!("http://{address}"),
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut config = args.settings.config(&args.daemon)?;
    config.data = Some(args.data.clone());
    runtime::run(Level::INFO, async |stop| {
        args.daemon.watch_stdin(&stop);
        if let Some(database) = &args.catalog {
            let mut failover = Failover::new(database.clone());
            (failover.lease, failover.advertise_host) = (args.lease, args.advertise_host.clone());
            let start = stop.run_until_cancelled(FailoverController::start(config, failover));
            if let Some(controller) = start.await.transpose()? {
                let ports = (controller.http_address(), controller.s3_address());
                announce(&args, controller.contact(), ports, None)?;
                controller.run_until(stop.cancelled()).await?;
            }
        } else {
            let controller = Controller::start(config).await?;
            let welcome = |url: &String| S3Welcome::new(&controller, url, &args.settings.s3_region);
            let welcome = args.print_s3_key.as_ref().map(welcome).transpose()?;
            let ports = (controller.http_address(), controller.s3_address());
            announce(&args, controller.contact(), ports, welcome)?;
            controller.run_until(stop.cancelled()).await?;
        }
        info!("stopped");
        Ok(())
    })
}

/// Tells nodes and users that the controller is there.
fn announce(
    args: &Args,
    contact: Contact,
    (http, s3): (Option<SocketAddr>, Option<SocketAddr>),
    welcome: Option<S3Welcome>,
) -> Result<()> {
    if let Some(copy) = &args.copy_join_token {
        copy_whole(&args.data.join("tokens/join"), copy)
            .with_context(|| format!("cannot write the join token to {}", copy.display()))?;
    }
    let (id, listen) = (contact.id.to_string(), contact.address.to_string());
    let (settings, http) = (&args.settings, http.unwrap_or(args.settings.http));
    let mut document = serde_json::json!({ "id": id, "listen": listen, "http": http });
    let mut urls = settings.url(http);
    if let Some(s3) = s3 {
        document["s3"] = s3.to_string().into();
        urls += &format!(", S3 is at {}", settings.url(s3));
    }
    let mut text = format!(
        "controller {id}: nodes join at {listen}, clients use {urls}, {}, and the tokens are in {}",
        settings.encryption(),
        args.data.join("tokens").display()
    );
    if let Some(database) = &args.catalog {
        text +=
            &format!("; the catalog is in {database}, and nodes join only the active controller");
    }
    if let Some(welcome) = welcome {
        document["s3_key"] = serde_json::to_value(welcome.key)?;
        text += &format!("\n\n{}", welcome.text);
    }
    args.daemon.announce(&document, &text)
}

fn parse_pace(text: &str) -> Result<Pace, String> {
    match text.eq_ignore_ascii_case("off") {
        true => Ok(Pace(None)),
        false => (units::parse_link_rate(text).map(|rate| Pace(Some(rate))))
            .map_err(|error| format!("{error}; or give off")),
    }
}

fn parse_lease(text: &str) -> Result<Duration, String> {
    let lease = parse_period(text).ok();
    (lease.filter(|lease| (1..=3600).contains(&lease.as_secs())))
        .ok_or_else(|| format!("{text:?} must be a duration from 1s to 1h"))
}

fn parse_host(text: &str) -> Result<String, String> {
    let is_plain = |c: u8| c.is_ascii_alphanumeric() || b"-_.".contains(&c);
    match text.parse::<IpAddr>().is_ok() || (!text.is_empty() && text.bytes().all(is_plain)) {
        true => Ok(text.into()),
        false => Err(format!(
            "{text:?} is not a host's name or address: leave out any port"
        )),
    }
}

fn parse_region(text: &str) -> Result<String, String> {
    let is_plain = |c: u8| c.is_ascii_lowercase() || c.is_ascii_digit() || c == b'-';
    match (1..=63).contains(&text.len()) && text.bytes().all(is_plain) {
        true => Ok(text.into()),
        false => Err(format!(
            "{text:?} is not a region: use up to 63 lower-case letters, digits and hyphens"
        )),
    }
}

/// A node may be waiting for the copy, and must not read half of it.
fn copy_whole(from: &Path, to: &Path) -> io::Result<()> {
    planaria_files::write_whole(to, planaria_files::PRIVATE, &fs::read(from)?)
}
