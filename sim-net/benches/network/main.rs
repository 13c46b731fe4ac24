//! The daemons beside bare libp2p, in one run: `bench/run network [GROUP…]`.
//!
//! Each sample of ours follows one of the peer's, so that both see the same machine, and each figure
//! is a median. The groups are `transfer`, `wire`, `cycle`, `scale` and `slow`.

mod bare;
mod ours;
mod slow;

use std::fs;

use anyhow::{Context, Result};
use planaria_model::{Conditions, Model, Rates, Timing};
use planaria_protocol::Transport;
use planaria_scheme::{Design, Params, Scheme};

use crate::bare::Listeners;

const SAMPLES: usize = 5;
const MIB: u64 = 1 << 20;

#[tokio::main]
async fn main() -> Result<()> {
    let asked: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    let wanted = |group| asked.is_empty() || asked.iter().any(|word| word == group);
    rlimit::increase_nofile_limit(u64::MAX)?;
    // First, while the allocator holds nothing over from other work.
    if wanted("scale") {
        scale().await?;
    }
    if wanted("transfer") {
        transfer().await?;
    }
    if wanted("wire") {
        wire().await?;
    }
    if wanted("cycle") {
        cycle().await?;
    }
    if wanted("slow") {
        slow::run().await?;
    }
    Ok(())
}

async fn transfer() -> Result<()> {
    const SIZE: u64 = 256 * MIB;
    println!(
        "\n256 MiB at (12,6,10), τ = 10: MB/s on the sockets over a bare stream's (target 0.6 or more)"
    );
    let mut peer = Listeners::new(1, false).await?;
    for scheme in [Scheme::DMbr, Scheme::CMsr, Scheme::DMbcr] {
        let mut samples = Vec::new();
        for _ in 0..SAMPLES {
            let bare = SIZE as f64 / peer.stream(SIZE).await?.as_secs_f64();
            samples.push((
                bare,
                ours::put_repair_get(cluster_design(scheme)?, SIZE).await?,
            ));
        }
        let bare = median(samples.iter().map(|(bare, _)| bare / 1e6));
        for (phase, name) in ["put", "repair", "get"].into_iter().enumerate() {
            let seconds = median(
                samples
                    .iter()
                    .map(|(_, ours)| ours[phase].time.as_secs_f64()),
            );
            let rate = samples[0].1[phase].wire_bytes as f64 / 1e6 / seconds;
            println!(
                "{scheme:7} {name:7} {seconds:6.3} s  {rate:5.0} / {bare:4.0} = {:.2}",
                rate / bare
            );
        }
    }
    Ok(())
}

async fn wire() -> Result<()> {
    println!("\n64 MiB at (30,20,25) and τ*: wire bytes over payload (target 1.03 or less)");
    for scheme in Scheme::ALL {
        let design = paper_design(scheme)?;
        let (run, _) = ours::cycles(ours::trial(design, 64 * MIB)?, Transport::Tcp, 3).await?;
        let ratio = run.wire_bytes as f64 / run.payload_bytes as f64;
        println!("{scheme:7} τ = {}  {ratio:.4}", design.tau());
    }
    Ok(())
}

async fn cycle() -> Result<()> {
    const CYCLES: usize = 10;
    println!(
        "\n64 KiB at (30,20,25), d-mbr: ms a cycle over its bare handshakes' (target 1.5 or less)"
    );
    let design = paper_design(Scheme::DMbr)?;
    for transport in [Transport::Tcp, Transport::Memory] {
        // Each newcomer shakes hands with the controller and with d helpers.
        let mut peer =
            Listeners::new(design.params().d() + 1, transport == Transport::Memory).await?;
        let mut samples = Vec::new();
        for _ in 0..SAMPLES {
            let mut bare = 0.0;
            for _ in 0..CYCLES {
                bare += peer.handshakes(design.newcomers()).await?.as_secs_f64() / CYCLES as f64;
            }
            let (_, cycle) =
                ours::cycles(ours::trial(design, 64 << 10)?, transport, CYCLES + 1).await?;
            samples.push([cycle.as_secs_f64(), bare]);
        }
        let [ours, bare] =
            [0, 1].map(|side| median(samples.iter().map(|sample| sample[side] * 1e3)));
        println!("{transport:7} {ours:.1} / {bare:.1} = {:.2}", ours / bare);
    }
    Ok(())
}

async fn scale() -> Result<()> {
    println!(
        "\n640 MiB over 64 MiB at (12,6,10), d-mbr (target: time 11 or less, and the same memory)"
    );
    let design = cluster_design(Scheme::DMbr)?;
    let mut figures = Vec::new();
    for size in [64 * MIB, 640 * MIB] {
        let mut samples = Vec::new();
        for _ in 0..SAMPLES {
            samples.push(ours::put_repair_get(design, size).await?);
        }
        let [put, repair, get] =
            [0, 1, 2].map(|phase| median(samples.iter().map(|s| s[phase].time.as_secs_f64())));
        figures.push([put, repair, get, peak_resident_mib()?]);
    }
    for (index, name) in [
        "put, s",
        "repair, s",
        "get, s",
        "peak MiB of all 13 daemons",
    ]
    .into_iter()
    .enumerate()
    {
        let (small, large) = (figures[0][index], figures[1][index]);
        println!("{name:27} {large:.3} / {small:.3} = {:.2}", large / small);
    }
    Ok(())
}

fn cluster_design(scheme: Scheme) -> Result<Design> {
    Ok(Design::new(scheme, Params::new(12, 6, 10)?, 10, None)?)
}

fn paper_design(scheme: Scheme) -> Result<Design> {
    let model = Model::from(Conditions::new(Rates::new(1e-4, 1.0)?, Timing::Fixed));
    let choice = model.choose_threshold(scheme, Params::new(30, 20, 25)?, None, None)?;
    Ok(choice.prediction.design)
}

fn median(samples: impl Iterator<Item = f64>) -> f64 {
    let mut sorted: Vec<_> = samples.collect();
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() / 2]
}

fn peak_resident_mib() -> Result<f64> {
    let status =
        fs::read_to_string("/proc/self/status").context("memory is read from Linux's /proc")?;
    let kib = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
    Ok(kib.context("no VmHWM")?.parse::<f64>()? / 1024.0)
}
