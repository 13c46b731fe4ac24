//! `planaria generate`: made-up traces.

use std::path::PathBuf;

use anyhow::Result;
use planaria::internal::{Destination, count, is_stdout, refuse_if};
use planaria::units;
use planaria_files::SHARED;
use planaria_sim_net::internal::{Poisson, Waypoint, parse_length};
use serde_json::json;

use crate::{output, progress};

/// A longer table of sessions would be too large to read back.
const MAX_SESSIONS: f64 = 1e6;
const MAX_FIXES: f64 = 1e9;

#[derive(clap::Subcommand, Debug)]
pub(crate) enum Command {
    /// Write the sessions of nodes that arrive at random and stay for exponential times
    Poisson(PoissonArgs),
    /// Write the positions of devices that walk between random points of a square
    Waypoint(WaypointArgs),
}

#[derive(clap::Args, Debug)]
pub(crate) struct PoissonArgs {
    /// The mean number of nodes present
    #[arg(long, value_name = "N", default_value = "50", value_parser = count::<100_000>)]
    nodes: usize,
    /// The rate at which each node departs
    #[arg(long, value_name = "RATE", default_value = "1/30min", value_parser = units::parse_rate)]
    lambda: f64,
    /// Make arrivals so much more frequent at noon, and less at midnight [default if bare: 50%]
    #[arg(long, value_name = "SHARE", num_args = 0..=1, default_missing_value = "50%", value_parser = share)]
    daily_cycle: Option<f64>,
    /// The length of the trace, which starts at midnight
    #[arg(long, value_name = "DURATION", default_value = "1d", value_parser = span)]
    duration: f64,
    #[command(flatten)]
    file: File,
}

#[derive(clap::Args, Debug)]
pub(crate) struct WaypointArgs {
    /// The number of devices
    #[arg(long, value_name = "N", default_value = "60", value_parser = count::<1_000_000>)]
    nodes: usize,
    /// The side of the square
    #[arg(long, value_name = "LENGTH", default_value = "1km", value_parser = side)]
    side: f64,
    /// The speed of each leg in metres a second, or the range that it is drawn from
    #[arg(long, value_name = "MIN..MAX", default_value = "0.5..1.5", value_parser = speeds)]
    speed: [f64; 2],
    /// The longest pause at a waypoint
    #[arg(long, value_name = "DURATION", default_value = "5min", value_parser = units::parse_duration)]
    pause: f64,
    /// The longest time between two fixes of a device
    #[arg(long, value_name = "DURATION", default_value = "5min", value_parser = span)]
    every: f64,
    /// The length of the trace
    #[arg(long, value_name = "DURATION", default_value = "8h", value_parser = span)]
    duration: f64,
    #[command(flatten)]
    file: File,
}

#[derive(clap::Args, Debug)]
struct File {
    /// The file to write, or - for stdout
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
    /// Overwrite the file if it exists
    #[arg(long)]
    force: bool,
    /// The same seed gives the same file
    #[arg(long, default_value = "1")]
    seed: u64,
    #[command(flatten)]
    format: output::Json,
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Poisson(args) => poisson(args),
        Command::Waypoint(args) => waypoint(args),
    }
}

fn poisson(args: PoissonArgs) -> Result<()> {
    let model = Poisson {
        nodes: args.nodes,
        lambda: args.lambda,
        daily_cycle: args.daily_cycle.unwrap_or(0.0),
        duration: args.duration,
    };
    let refusal = "that would be over a million sessions: lower --nodes, --lambda or --duration";
    refuse_if(model.rows() > MAX_SESSIONS, refusal)?;
    let refusal = "hardly a node would depart: raise --nodes, --lambda or --duration";
    refuse_if(model.rows() < args.nodes as f64 + 1.0, refusal)?;
    (args.file).save("sessions", None, |seed, mut line| {
        model.write(seed, &mut line)
    })
}

fn waypoint(args: WaypointArgs) -> Result<()> {
    let model = Waypoint {
        devices: args.nodes,
        side: args.side,
        speeds: args.speed,
        pause: args.pause,
        every: args.every,
        duration: args.duration,
    };
    let refusal =
        "that would be over a billion fixes: lower --nodes or --duration, or raise --every";
    refuse_if(model.rows() > MAX_FIXES, refusal)?;
    refuse_if(args.pause > units::YEAR, "--pause must be at most 1y")?;
    let (centre, radius) = (args.side / 2.0, args.side * 4.0 / 10.0);
    let area = format!("circle:{centre},{centre},{radius}m");
    (args.file).save("fixes", Some(area), |seed, mut line| {
        model.write(seed, &mut line)
    })
}

impl File {
    /// Writes the lines that `generate` gives, of which all but the first are `what`.
    fn save(
        &self,
        what: &str,
        area: Option<String>,
        generate: impl FnOnce(u64, &mut dyn FnMut(&str) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let (out, mut lines) = (&self.out, 0u64);
        let refusal = "--json and the trace cannot both go to stdout: give --out a file";
        refuse_if(self.format.json && is_stdout(out), refusal)?;
        Destination::new(out, self.force)?.write(SHARED, &progress::monitor(), |write| {
            let mut text = String::new();
            generate(self.seed, &mut |line| {
                lines += 1;
                text += line;
                match text.len() < 1 << 16 {
                    true => Ok(()),
                    false => write(std::mem::take(&mut text).as_bytes()),
                }
            })?;
            write(text.as_bytes())
        })?;
        if is_stdout(out) {
            return Ok(());
        }
        let rows = lines - 1;
        let flag = area
            .as_ref()
            .map_or(String::new(), |area| format!(" --area {area}"));
        self.format.print(
            &json!({"out": out.to_string_lossy(), "rows": rows, "seed": self.seed, "area": area}),
            format_args!("Wrote {rows} {what}. Read them with --trace {out:?}{flag}"),
        )
    }
}

fn share(text: &str) -> Result<f64, String> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |it| (it, 100.0));
    let share = number.trim().parse().ok().map(|number: f64| number / whole);
    let share = share.filter(|share| (0.0..=1.0).contains(share));
    share.ok_or_else(|| format!("{text:?} is not a share: it must be from 0% to 100%"))
}

fn span(text: &str) -> Result<f64, String> {
    let seconds = units::parse_duration(text).ok();
    let seconds = seconds.filter(|seconds| (1e-3..=1000.0 * units::YEAR).contains(seconds));
    seconds
        .ok_or_else(|| format!("{text:?} is not a duration from 1ms to 1000y, such as 90s or 8h"))
}

fn side(text: &str) -> Result<f64, String> {
    let metres = parse_length(text).filter(|metres| (1.0..=1e7).contains(metres));
    metres.ok_or_else(|| format!("{text:?} is not a length from 1m to 10000km"))
}

fn speeds(text: &str) -> Result<[f64; 2], String> {
    let (low, high) = text.split_once("..").unwrap_or((text, text));
    match [low, high].map(|it| it.trim().trim_end_matches("m/s").parse()) {
        [Ok(low @ 0.01..), Ok(high @ ..=1000.0)] if low <= high => Ok([low, high]),
        _ => Err(format!(
            "{text:?} is not a speed: give metres a second from 0.01 to 1000, such as 1.4 or 5..15"
        )),
    }
}
