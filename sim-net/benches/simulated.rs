//! How many cycles a second the simulated back end runs at (30,20,25), beside the daemons on
//! their fastest transport. Time is the processor's, so that a busy machine matters little.
//! The last columns have a user's policy that imitates the threshold, and its time over the plain run's.

use std::fs;
use std::sync::Arc;

use anyhow::{Context, Result};
use planaria_controller::machine::internal::Supervisor;
use planaria_controller::machine::{Decision, ObjectView, Policy, PolicyError};
use planaria_model::{Conditions, Rates, Timing};
use planaria_protocol::Transport;
use planaria_scheme::{Design, Params, Scheme};
use planaria_sim_net::backend::Backend;
use planaria_sim_net::harness::{Content, Length, Trial};
use tokio_util::sync::CancellationToken;

const TARGET: f64 = 2000.0;
/// The runs of the default experiment.
const RUNS: [(Scheme, usize); 4] = [
    (Scheme::DMbr, 25),
    (Scheme::CMsr, 20),
    (Scheme::DMbcr, 25),
    (Scheme::DRs, 29),
];

struct Imitation;

impl Policy for Imitation {
    fn should_repair(&self, object: &ObjectView) -> Result<Decision, PolicyError> {
        Ok(match object.live <= object.tau {
            true => Decision::Repair,
            false => Decision::Wait,
        })
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    println!(
        "Cycles a processor second at (30,20,25). The target for the simulation is {TARGET}.\n"
    );
    println!(
        "{:8}{:>4}{:>11}{:>9}{:>8}{:>9}{:>7}",
        "", "τ", "simulated", "daemons", "ratio", "policy", "time"
    );
    for (scheme, tau) in RUNS {
        let design = Design::new(scheme, Params::new(30, 20, 25)?, tau, None)?;
        let simulated = speed(Backend::Simulated, design, 10_000, None).await?;
        let policy = Supervisor::new(Arc::new(Imitation), None);
        let imitated = speed(Backend::Simulated, design, 10_000, Some(policy)).await?;
        let daemons = speed(Backend::Embedded(Transport::Memory), design, 20, None).await?;
        let (name, ratio) = (scheme.to_string(), simulated / daemons);
        let verdict = if simulated < TARGET { "  misses" } else { "" };
        print!("{name:8}{tau:4}{simulated:11.0}{daemons:9.1}{ratio:8.0}");
        println!("{imitated:9.0}{:7.2}{verdict}", simulated / imitated);
    }
    Ok(())
}

/// Cycles over the time of a whole run, from its first node to its statistics.
async fn speed(
    backend: Backend,
    design: Design,
    cycles: usize,
    policy: Option<Arc<Supervisor>>,
) -> Result<f64> {
    let conditions = Conditions::new(Rates::new(1e-4, 1.0)?, Timing::Fixed);
    let mut trial = Trial::new(design, conditions, Content::random(4096)?, 1);
    (trial.length, trial.policy) = (Length::Cycles(cycles), policy);
    let start = processor_time()?;
    let outcome = backend.run(&trial, &CancellationToken::new(), drop).await?;
    Ok(outcome.run.cycles as f64 / (processor_time()? - start))
}

/// The user and system time of all threads so far, in seconds. Linux gives it in hundredths.
fn processor_time() -> Result<f64> {
    let stat = fs::read_to_string("/proc/self/stat").context("this benchmark needs Linux")?;
    let (_, after_name) = stat.rsplit_once(") ").context("no process name")?;
    let ticks = after_name
        .split(' ')
        .skip(11)
        .take(2)
        .map(str::parse::<f64>);
    Ok(ticks.sum::<Result<f64, _>>()? / 100.0)
}
