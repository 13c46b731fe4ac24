//! From flags to the list of runs.

use std::sync::Arc;

use anyhow::{Context, Result};
use planaria_coding::Code;
use planaria_controller::Clock;
use planaria_model::units::format_number;
use planaria_model::{StartChances, Thresholds, Timing};
use planaria_scheme::{Design, Scheme};
use planaria_sim_net::backend::Backend;
use planaria_sim_net::churn::Churn;
use planaria_sim_net::harness::{Content, Departures, Length, Trial};
use planaria_sim_net::trace::{Reading, Trace};

use super::args::BackendName;
use super::{Args, docker};
use crate::exit::bad_arguments;
use crate::flags::{Defaults, Schemes, SharedFlags};
use crate::replays;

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
    args: &Args,
    backend: &Backend,
    content: &Content,
    reading: Option<&Reading>,
    seed: u64,
) -> Result<Vec<Trial>> {
    let real = backend.clock() == Clock::Real;
    let trace = reading.map(|reading| Arc::new(reading.trace.clone()));
    let flags = settled_flags(args, real, trace.as_deref())?;
    let defaults = Defaults {
        schemes: Schemes::Listed(SCHEMES.into()),
        params: if real {
            REAL_PARAMS
        } else {
            Defaults::PAPER.params
        },
        ..Defaults::PAPER
    };
    // A controller that is told λ takes departures to come singly, so under bursts it is told τ too.
    let burst = args.burst.burst;
    let auto = burst.is_none() && matches!(flags.tau, None | Some(Thresholds::Auto));
    let params = flags.params(defaults.params)?;
    let spares = if real { REAL_SPARES } else { 0 };
    let mut nodes = args.nodes.unwrap_or(params.n() + spares);
    if let Backend::Docker(project) = backend {
        nodes = docker::every_node(project, params.n(), nodes)?;
    }

    let all_objects = content.size().saturating_mul(args.objects as u64);
    if matches!(backend, Backend::Simulated) && all_objects > MOST_SIMULATED_BYTES {
        return Err(bad_arguments(
            "the objects of a simulation may have 16 TiB together: lower --size or --objects",
        ));
    }

    let mut trials = Vec::new();
    for model in args.burst.models(&flags, nodes, content.size())? {
        let plain = flags.designs(&defaults, &model)?;
        let mixes = args.mix.apply(&plain, &flags, &model)?.into_iter();
        let mut designs =
            Vec::from_iter(mixes.map(|mix| (mix.prediction.design, mix.start_chances, auto)));
        if flags.scheme.is_none() {
            let baseline = Design::new(Scheme::DRs, params, params.n() - 1, None)?;
            designs.push((baseline, StartChances::default(), false));
        }
        for (design, start_chances, auto) in designs {
            let mut trial = Trial::new(design, *model.conditions(), content.clone(), seed);
            (trial.auto, trial.floor, trial.objects) = (auto, flags.min_mttdl, args.objects);
            (trial.nodes, trial.placement) = (nodes, args.placement.unwrap_or_default());
            trial.start_chances = start_chances;
            (trial.returns, trial.grace) =
                (args.returns.returns, args.returns.grace.unwrap_or(0.0));
            trial.length = match (args.precision, args.cycles) {
                (Some(precision), _) => Length::Precision(precision),
                (None, Some(cycles)) => Length::Cycles(cycles),
                (None, None) if matches!(backend, Backend::Docker(_)) => {
                    Length::Cycles(docker::CYCLES * args.objects)
                }
                (None, None) if matches!(backend, Backend::Simulated) => {
                    Length::Cycles(SIMULATED_CYCLES.max(10 * args.objects))
                }
                (None, None) if real => Length::Cycles(REAL_CYCLES * args.objects),
                (None, None) => Length::Cycles(Trial::DEFAULT_CYCLES.max(10 * args.objects)),
            };
            trial.departures = match &trace {
                Some(trace) => Departures::Trace(trace.clone()),
                None => {
                    Departures::Random(burst.map(Churn::bursts).or(args.churn).unwrap_or_default())
                }
            };
            check(&trial).map_err(|refusal| match reading {
                Some(reading) => bad_arguments(format!("{refusal:#} ({})", reading.summary)),
                None => bad_arguments(refusal),
            })?;
            trials.push(trial);
        }
    }
    if let Some(last) = trials.last_mut() {
        last.recovered.clone_from(&args.files.recovered);
    }
    Ok(trials)
}

/// The shared flags, with what the back end or the trace decides filled in.
fn settled_flags(args: &Args, real: bool, trace: Option<&Trace>) -> Result<SharedFlags> {
    let mut flags = args.shared.clone();
    let has_grace = args.returns.grace.is_some_and(|grace| grace > 0.0);
    if real && (args.returns.returns || args.returns.grace.is_some()) {
        return Err(bad_arguments(
            "--returns and --grace need --backend embedded or simulated",
        ));
    }
    if real || trace.is_some() || has_grace {
        let timing = *flags.timing.get_or_insert(Timing::Continuing);
        if timing != Timing::Continuing {
            let cause = match () {
                () if real => "in real time",
                () if trace.is_some() => "in a trace",
                () => "under --grace",
            };
            return Err(bad_arguments(format!(
                "departures {cause} do not pause for a repair, so the timing must be continuing, not {timing}"
            )));
        }
    }
    args.mix.check(&flags)?;
    let clocks_follow_tau = matches!(flags.timing, Some(Timing::Parallel | Timing::Floored))
        || (flags.link.is_some() && !real);
    if args.mix.is_given() && clocks_follow_tau {
        return Err(bad_arguments(
            "the harness cannot time the repairs of mixed thresholds by --link, or under the \
             parallel or floored timing: use --mu, and --timing fixed or continuing",
        ));
    }
    if flags.timing == Some(Timing::Floored) && args.objects > 1 {
        return Err(bad_arguments(
            "the floored timing holds departures back for one object, which would distort the \
             others: use --objects 1, or another timing",
        ));
    }
    flags.lambda = flags.lambda.or(trace.map(Trace::lambda));
    if real && flags.rho.is_empty() {
        let in_docker = args.backend == BackendName::Docker;
        flags.lambda.get_or_insert(if in_docker {
            docker::LAMBDA
        } else {
            REAL_LAMBDA
        });
        flags.mu.get_or_insert(REAL_MU);
    }
    Ok(flags)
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
        Departures::Random(_) => {
            anyhow::ensure!(
                trial.nodes >= n,
                "--nodes {} is too few: it must be n = {n} or more",
                trial.nodes
            );
        }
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
