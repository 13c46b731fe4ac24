//! From options to the list of runs.

use std::sync::Arc;

use anyhow::{Context, Result};
use planaria_coding::Code;
use planaria_controller::Clock;
use planaria_controller::machine::internal::Supervisor;
use planaria_model::units::format_number;
use planaria_model::{Model, Thresholds, Timing};
use planaria_scheme::{Design, Scheme};
use planaria_sim_net::backend::Backend;
use planaria_sim_net::churn::Churn;
use planaria_sim_net::harness::{Content, Departures, Length, Trial};
use planaria_sim_net::internal::why_not_stratified;
use planaria_sim_net::trace::{Reading, Trace};

use super::{ExperimentOptions, docker};
use crate::error::bad_arguments;
use crate::options::{Defaults, check_pool, periodic, refuse_if};
use crate::{ModelOptions, Monitor, Sampling, Schemes, replays};

/// One of each strategy.
const SCHEMES: [Scheme; 3] = [Scheme::DMbr, Scheme::CMsr, Scheme::DMbcr];

const SIMULATED_CYCLES: usize = 2000;
/// A simulation needs no disk for its objects, but it keeps their manifests in memory.
const MOST_SIMULATED_BYTES: u64 = 16 << 40;

/// In real time a run must be small and its nodes short-lived, or it would last for days.
const REAL_PARAMS: (usize, usize, usize) = (12, 6, 10);
const REAL_LAMBDA: f64 = 0.1;
/// Only τ* is chosen with this. The prediction uses the μ that the run measures.
const REAL_MU: f64 = 20.0;
const REAL_CYCLES: usize = 30;
/// Nodes that are ready to be newcomers while replacements start.
const REAL_SPARES: usize = 4;

/// When departures outrun repair, one cycle can take longer than anyone would wait.
const MOST_DEPARTURES_A_CYCLE: f64 = 1e5;

pub(super) fn from(
    options: &ExperimentOptions,
    backend: &Backend,
    content: &Content,
    reading: Option<&Reading>,
    seed: u64,
    monitor: &Monitor,
) -> Result<Vec<Trial>> {
    let real = backend.clock() == Clock::Real;
    let trace = reading.map(|reading| Arc::new(reading.trace.clone()));
    let mut settled = settle(options, real, trace.as_deref())?;
    let mut defaults = Defaults::PAPER;
    defaults.schemes = Schemes::Listed(SCHEMES.into());
    if real {
        defaults.params = REAL_PARAMS;
    }
    // A controller that is told λ takes departures to come singly, so under bursts it is told τ too.
    let burst = options.burst;
    // The same goes for a mix of links and for a channel, of which it knows nothing.
    let is_plain = settled.channel.is_none() && settled.link.is_none_or(|it| it.single().is_some());
    // Nor does it know of the load of other objects.
    let is_shared =
        settled.limits_bandwidth() && (options.objects > 1 || settled.channel.is_some());
    let mean_pool = trace.as_deref().map(Trace::mean_present);
    let auto = burst.is_none()
        && is_plain
        && !is_shared
        && matches!(settled.tau, None | Some(Thresholds::Auto));
    settled.fit_to_nodes(&defaults, options.nodes);
    let params = settled.params(&defaults)?;
    let spares = if real { REAL_SPARES } else { 0 };
    let mut nodes = options.nodes.unwrap_or(params.n() + spares);
    if let Backend::Docker(project) = backend {
        nodes = docker::every_node(project, params.n(), nodes)?;
        docker::refuse_packing(project, content.size())?;
    }

    let all_objects = content.size().saturating_mul(options.objects as u64);
    refuse_if(
        matches!(backend, Backend::Simulated) && all_objects > MOST_SIMULATED_BYTES,
        "the objects of a simulation may have 16 TiB together: lower --size or --objects",
    )?;

    let cycles = options.cycles.unwrap_or(match backend {
        Backend::Docker(_) => docker::CYCLES * options.objects,
        Backend::Simulated => SIMULATED_CYCLES.max(10 * options.objects),
        _ if real => REAL_CYCLES * options.objects,
        _ => Trial::DEFAULT_CYCLES.max(10 * options.objects),
    });
    let length = (options.precision).map_or(Length::Cycles(cycles), Length::Precision);
    let churn = burst.map(Churn::bursts).or(options.churn);
    let departures = trace.map_or(
        Departures::Random(churn.unwrap_or_default()),
        Departures::Trace,
    );

    let mut trials = Vec::new();
    for model in settled.models(burst, nodes, content.size())? {
        let model = match is_shared {
            true => model.shared_by(options.objects, mean_pool.unwrap_or(nodes)),
            false => model,
        };
        let plain = settled.designs(&defaults, &model, monitor)?;
        let new = |design| Trial::new(design, *model.conditions(), content.clone(), seed);
        let mut of_model = with_rules(options, &plain, &settled, &model, new)?;
        of_model.iter_mut().for_each(|trial| trial.auto = auto);
        if settled.scheme.is_none() {
            of_model.push(new(Design::new(Scheme::DRs, params, params.n() - 1, None)?));
        }
        for mut trial in of_model {
            (trial.floor, trial.objects) = (settled.min_mttdl, options.objects);
            (trial.nodes, trial.placement) = (nodes, options.placement.unwrap_or_default());
            trial.sampling = options.sampling.unwrap_or(Sampling::Stratified);
            (trial.returns, trial.grace) = (options.returns, options.grace.unwrap_or(0.0));
            trial.reads = options.reads;
            (trial.length, trial.departures) = (length, departures.clone());
            check(&trial).map_err(|refusal| match reading {
                Some(reading) => bad_arguments(format!("{refusal:#} ({})", reading.summary)),
                None => bad_arguments(refusal),
            })?;
            trials.push(trial);
        }
    }
    let obstacle = |trial| why_not_stratified(trial, backend.clock());
    if options.sampling == Some(Sampling::Stratified)
        && let Some(reason) = trials.iter().find_map(obstacle)
    {
        monitor.warn(format_args!(
            "--sampling stratified does not apply, since {reason}: the waits are drawn independently"
        ));
    }
    if let Some(last) = trials.last_mut() {
        last.recovered.clone_from(&options.recovered);
    }
    Ok(trials)
}

/// A trial of each design under each rule that was asked for: its threshold, a mix of thresholds, a
/// policy, or the periods.
fn with_rules(
    options: &ExperimentOptions,
    designs: &[Design],
    settled: &ModelOptions,
    model: &Model,
    new: impl Fn(Design) -> Trial,
) -> Result<Vec<Trial>> {
    if !options.repair_every.is_empty() {
        let pairs = periodic::expand(&options.repair_every, designs, settled)?;
        return Ok(Vec::from_iter(pairs.into_iter().map(|(design, period)| {
            let mut trial = new(design);
            trial.repair_every = Some(period);
            trial
        })));
    }
    let usual_link = settled.link.and_then(|rates| rates.single());
    let mixes = options.mix.apply(designs, settled, model)?;
    Ok(Vec::from_iter(mixes.into_iter().map(|mix| {
        let mut trial = new(mix.prediction.design);
        trial.start_chances = mix.start_chances;
        trial.policy = (options.policy.clone()).map(|policy| Supervisor::new(policy, usual_link));
        trial
    })))
}

/// The options for the model, with what the back end or the trace decides filled in.
fn settle(options: &ExperimentOptions, real: bool, trace: Option<&Trace>) -> Result<ModelOptions> {
    let mut settled = options.model.clone();
    refuse_if(
        real && (options.returns || options.grace.is_some()),
        "--returns and --grace need --backend embedded or simulated",
    )?;
    refuse_if(
        real && settled.channel.is_some(),
        "daemons in real time share no medium that planaria can limit: use --channel with \
         --backend embedded or simulated, or drop it and shape their network with tc",
    )?;
    if real {
        settled.require_continuing("in real time")?;
    } else if trace.is_some() {
        settled.require_continuing("in a trace")?;
    } else if options.grace.is_some_and(|grace| grace > 0.0) {
        settled.require_continuing("under --grace")?;
    }
    periodic::settle(&options.repair_every, &mut settled, &options.mix)?;
    options.mix.check(&settled)?;
    let clocks_follow_tau = matches!(settled.timing, Some(Timing::Parallel | Timing::Floored))
        && !settled.limits_bandwidth();
    refuse_if(
        options.mix.is_given() && clocks_follow_tau,
        "the harness cannot time the repairs of mixed thresholds under the parallel or floored \
             timing: use --timing fixed or continuing",
    )?;
    refuse_if(
        (options.policy.is_some() || !options.repair_every.is_empty())
            && (clocks_follow_tau || settled.timing == Some(Timing::Floored)),
        "the parallel and floored timings go by a threshold, so they cannot time a policy or \
         periodic repair: use --timing fixed or continuing",
    )?;
    refuse_if(
        settled.timing == Some(Timing::Floored) && options.objects > 1,
        "the floored timing holds departures back for one object, which would distort the \
             others: use --objects 1, or another timing",
    )?;
    settled.lambda = settled.lambda.or(trace.map(Trace::lambda));
    if real && settled.rho.is_empty() {
        settled.lambda.get_or_insert(match options.backend {
            crate::Backend::Docker => docker::LAMBDA,
            _ => REAL_LAMBDA,
        });
        settled.mu.get_or_insert(REAL_MU);
    }
    Ok(settled)
}

fn check(trial: &Trial) -> Result<()> {
    let (design, size) = (trial.design, trial.content.size());
    let (scheme, n) = (design.scheme(), design.params().n());
    trial.options().check()?;
    let limit = Code::new(design, Some(size))
        .with_context(|| scheme.to_string())?
        .max_object_bytes();
    anyhow::ensure!(size <= limit, "the size must be from 1 to {limit} bytes");
    match &trial.departures {
        Departures::Random(_) => check_pool(trial.nodes, n)?,
        Departures::Trace(trace) => replays::check_width(trace, n)?,
    }
    let departures =
        trial.model()?.predict(design)?.cycle_time * trial.conditions.rates().lambda() * n as f64;
    anyhow::ensure!(
        departures <= MOST_DEPARTURES_A_CYCLE,
        "one cycle of {scheme} would see about {} departures, because they outrun repair: lower --rho",
        format_number(departures, 2)
    );
    Ok(())
}
