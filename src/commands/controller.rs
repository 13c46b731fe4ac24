//! `planaria controller`: the daemon that keeps the catalog, orders repairs and serves HTTP.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use planaria_controller::machine::PlacementRule;
use planaria_controller::{Config, Controller, TlsFiles};
use planaria_model::{StartChances, units};
use planaria_node::MAX_JOBS;
use planaria_wire::Keyring;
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
}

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
        settings.defaults.check().map_err(bad_arguments)?;
        settings.keys = self
            .encryption_key
            .as_deref()
            .map(Keyring::read)
            .transpose()?;
        settings.upload_expiry = self.upload_expiry.as_secs_f64();
        settings.grace = self.grace;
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
        let controller = Controller::start(config).await?;
        if let Some(copy) = &args.copy_join_token {
            copy_whole(&args.data.join("tokens/join"), copy)
                .with_context(|| format!("cannot write the join token to {}", copy.display()))?;
        }
        announce(&args, &controller)?;
        controller.run_until(stop.cancelled()).await?;
        info!("stopped");
        Ok(())
    })
}

fn announce(args: &Args, controller: &Controller) -> Result<()> {
    let (settings, contact) = (&args.settings, controller.contact());
    let (id, listen) = (contact.id.to_string(), contact.address.to_string());
    let http = controller.http_address().unwrap_or(settings.http);
    let mut document = serde_json::json!({ "id": id, "listen": listen, "http": http });
    let mut urls = settings.url(http);
    if let Some(s3) = controller.s3_address() {
        document["s3"] = s3.to_string().into();
        urls += &format!(", S3 is at {}", settings.url(s3));
    }
    let mut text = format!(
        "controller {id}: nodes join at {listen}, clients use {urls}, {}, and the tokens are in {}",
        settings.encryption(),
        args.data.join("tokens").display()
    );
    if let Some(url) = &args.print_s3_key {
        let welcome = S3Welcome::new(controller, url, &settings.s3_region)?;
        document["s3_key"] = serde_json::to_value(welcome.key)?;
        text += &format!("\n\n{}", welcome.text);
    }
    args.daemon.announce(&document, &text)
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
