//! `planaria controller`: the daemon that keeps the catalog, orders repairs and serves HTTP.

use std::fmt::Display;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, Result};
use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use planaria::ModelOptions;
use planaria::internal::{bad_arguments, parse_repair_period, refuse_if};
use planaria_controller::machine::PlacementRule;
use planaria_controller::machine::internal::{Periodic, Supervisor};
use planaria_controller::{Config, Controller, DatabaseUrl, Failover, FailoverController};
use planaria_model::{StartChances, units};
use planaria_node::MAX_JOBS;
use planaria_protocol::Contact;
use tracing::{Level, info};

use crate::daemon::{DaemonFlags, parse_period, parse_socket, with_variable};
use crate::flags::{hide_channel, put_options};
use crate::runtime;
use crate::s3_welcome::S3Welcome;
use crate::serving::{ServingFlags, parse_host};

#[derive(clap::Args, Debug)]
#[command(mut_args(hide_channel), mut_args(with_variable))]
pub(crate) struct Args {
    /// The folder for its key, its catalog and the tokens; made on first start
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
    /// Answer nodes that look for it on the local network, by mDNS
    #[arg(long, value_parser = clap::builder::FalseyValueParser::new())]
    discover: bool,
    /// Also write the join token here, for nodes that must not see the API token beside it
    #[arg(long, value_name = "PATH")]
    copy_join_token: Option<PathBuf>,
    /// Also write the gateway token here
    #[arg(long, value_name = "PATH")]
    copy_gateway_token: Option<PathBuf>,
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
pub(crate) struct ControllerFlags {
    /// Where nodes join; port 0 takes any that is free
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7401")]
    #[arg(value_parser = parse_socket)]
    listen: SocketAddr,
    /// Where clients, Prometheus and browsers connect
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7400")]
    #[arg(value_parser = parse_socket)]
    http: SocketAddr,
    #[command(flatten)]
    pub serving: ServingFlags,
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
    /// How nodes are chosen for new fragments: lifetime, age, random or hash
    #[arg(long, value_name = "RULE", default_value_t)]
    placement: PlacementRule,
    /// For an experiment: repair whatever is missing at this interval, whatever the thresholds are
    #[arg(long, value_name = "DURATION", value_parser = parse_repair_period, hide = true)]
    repair_every: Option<f64>,
    /// How fast to move fragments that would even out zones and fill levels, such as 50MB/s, or off
    #[arg(long, value_name = "RATE|off", default_value = "10MB/s", value_parser = parse_pace)]
    rebalance: Pace,
    /// How long a small object may wait to be merged into a pack, or off. A deleted one is erased
    /// from its pack within 60 times this
    #[arg(long, value_name = "DURATION|off", default_value = "1min", value_parser = parse_wait)]
    #[arg(allow_hyphen_values = true)]
    pack_after: Wait,
    /// Whether to pass on the traffic of nodes that cannot dial each other
    #[arg(
        long,
        value_name = "on|off",
        default_value = "on",
        default_missing_value = "on"
    )]
    #[arg(num_args = 0..=1, action = clap::ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    relay: bool,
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
    pub defaults: ModelOptions,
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

/// Seconds, or none.
#[derive(Clone, Copy, Debug)]
struct Wait(Option<f64>);

impl ControllerFlags {
    /// A controller's configuration, but for its folder.
    pub(crate) fn config(&self, daemon: &DaemonFlags) -> Result<Config> {
        let mut config = Config::default();
        config.listen = daemon.transport.at(self.listen);
        config.http = Some(self.http);
        self.serving.apply(&mut config)?;
        let settings = &mut config.settings;
        settings.defaults = put_options(&self.defaults, self.min_fragments)?;
        settings.defaults.start_chance = self.start_chance.clone();
        settings.defaults.mixed = self.mixed.then_some(true);
        settings.defaults.check().map_err(bad_arguments)?;
        settings.upload_expiry = self.upload_expiry.as_secs_f64();
        (settings.grace, settings.relays) = (self.grace, self.relay);
        (settings.rebalance, settings.max_tombstones) =
            (self.rebalance.0, self.max_tombstones.get());
        (settings.store_floor, settings.placement) = (self.min_store_mttdl, self.placement);
        let periodic = |period| Supervisor::new(Arc::new(Periodic(period)), None);
        settings.policy = self.repair_every.map(periodic);
        settings.pack_after = self.pack_after.0;
        settings.quarantine = self.quarantine.as_secs_f64();
        settings.heartbeat.silence = self.heartbeat_timeout;
        settings.max_repairs = self.max_repairs.get();
        settings.max_repairs_per_node = self.max_repairs_per_node;
        Ok(config)
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut config = args.settings.config(&args.daemon)?;
    config.data = Some(args.data.clone());
    config.discover = args.discover;
    let host = args.settings.listen.ip().to_canonical();
    refuse_if(
        args.discover && (host.is_loopback() || host.is_ipv6() && !host.is_unspecified()),
        "--discover needs an IPv4 address that other machines reach: give --listen 0.0.0.0:7401",
    )?;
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
            let welcome =
                |url: &String| S3Welcome::new(&controller, url, &args.settings.serving.s3_region);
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
    for (kind, copy) in [
        ("join", &args.copy_join_token),
        ("gateway", &args.copy_gateway_token),
    ] {
        if let Some(copy) = copy {
            copy_whole(&args.data.join("tokens").join(kind), copy)
                .with_context(|| format!("cannot write the {kind} token to {}", copy.display()))?;
        }
    }
    let (id, listen, serving) = (contact.id, contact.address, &args.settings.serving);
    let (mut document, urls) = serving.describe(contact, (http.unwrap_or(args.settings.http), s3));
    let mut text = format!(
        "controller {id}: nodes join at {listen}, clients use {urls}, {}, and the tokens are in {}",
        serving.encryption(),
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
    unless_off(text, units::parse_link_rate).map(Pace)
}

fn parse_wait(text: &str) -> Result<Wait, String> {
    unless_off(text, units::parse_duration).map(Wait)
}

fn unless_off<E: Display>(
    text: &str,
    parse: fn(&str) -> Result<f64, E>,
) -> Result<Option<f64>, String> {
    let value = (!text.eq_ignore_ascii_case("off")).then(|| parse(text));
    value
        .transpose()
        .map_err(|error| format!("{error}; or give off"))
}

fn parse_lease(text: &str) -> Result<Duration, String> {
    let lease = parse_period(text).ok();
    (lease.filter(|lease| (1..=3600).contains(&lease.as_secs())))
        .ok_or_else(|| format!("{text:?} must be a duration from 1s to 1h"))
}

/// A daemon may be waiting for the copy, and must not read half of it.
fn copy_whole(from: &Path, to: &Path) -> io::Result<()> {
    planaria_files::write_whole(to, planaria_files::PRIVATE, &fs::read(from)?)
}
