//! `plan --trace`: designs that keep the floor by the burst chain and by replay.

use anyhow::{Result, bail};
use planaria_model::units::format_duration;
use planaria_model::{Limits, Model};
use planaria_scheme::{Params, Scheme};
use planaria_sim_net::trace::{LowPoint, Reading};

use super::advice::{self, Offer};
use super::answer::Answer;
use super::args::Args;
use super::search::{self, Search};
use crate::exit::bad_arguments;
use crate::predictions::{self, Row};
use crate::replays::{self, Replayed};
use crate::{output, trace_flags};

/// The width of the paper's example. The time of a search grows with the fourth power of this.
const DEFAULT_FRAGMENTS: usize = 30;
/// When nothing fits, designs up to this many times as wide are tried, to say what would.
const WIDER: usize = 2;

pub(super) fn run(args: &Args, reading: Reading) -> Result<()> {
    let flags = replays::flags_on(&reading.trace, &args.shared)?;
    let conditions = flags.conditions(args.size.bytes())?[0];
    let schemes = args.schemes(&conditions)?;
    trace_flags::announce(&reading);

    // A put needs n nodes, and the chain assumes that a repair finds its newcomers.
    let low = reading.trace.low_point();
    let allowed = (args.max_fragments.unwrap_or(DEFAULT_FRAGMENTS))
        .min(args.nodes.unwrap_or(usize::MAX))
        .min(Params::MAX_N);
    let limits = args.limits(allowed.min(low.nodes));
    let replayer = args.replay.replayer(reading.trace, limits.nodes);
    let graces = match args.replay.returns.grace {
        Some(grace) => vec![grace],
        None if replayer.returns => search::graces(&replayer.trace.absences()),
        None => vec![0.0],
    };
    let search = Search {
        replayer: &replayer,
        conditions,
        limits,
        mixed: args.mix.mixed,
    };
    let found = search.run(schemes, &graces)?;
    let model = (replayer.trace.model(conditions.with_grace(graces[0]))).map_err(bad_arguments)?;
    let Some(best) = found.ranking.first() else {
        match found.rejected {
            0 => bail!(no_fit(&model, schemes, &limits, low)),
            rejected => bail!(
                "no design fits: the {rejected} that keep the floor by the burst chain lose objects \
                 too often in the replay, and {}. Lower --min-mttdl, or raise --max-overhead",
                falls(low)
            ),
        }
    };

    let floor = limits.min_mttdl;
    let row = |it: &Replayed, optimal| {
        Row::new(&it.mix.prediction, it.model.conditions(), floor, optimal).with_replay(it, floor)
    };
    let ranked = |it: &Replayed| match args.mix.mixed {
        true => row(it, true).with_chances_of(&it.mix),
        false => row(it, true),
    };
    let mut method = replayer.describe();
    if low.nodes < allowed {
        method += &format!(" No design is wider, because {}.", falls(low));
    }
    if found.rejected > 0 {
        let rejected = found.rejected;
        method += &format!(" Left out: {rejected} that kept the floor by the chain alone.");
    }
    if best.comparison.replay.rate == 0.0 {
        method += " The first design needed no repair in the replay. Only its rate by the chain says \
                   what it would move if nodes left for good.";
    }
    if args.mix.mixed {
        method += &format!(" {}", predictions::ON_MIXING);
    }
    let baseline = found.baseline.as_ref().map(offer);
    let verdict = advice::verdict(&offer(best), &best.mix, baseline.as_ref());
    let risks = [
        predictions::risk(&best.mix.prediction),
        predictions::replay_risk(best),
    ];
    let risks = risks.into_iter().flatten().filter(|_| floor.is_none());
    let answer = Answer {
        trace: Some(replayer.trace.facts()),
        rows: found.ranking.iter().map(ranked).collect(),
        baseline: found.baseline.as_ref().map(|it| row(it, false)),
        saving: baseline.and_then(|baseline| offer(best).saving_over(&baseline)),
        warnings: risks.chain(replays::assumed_repair_time(&flags)).collect(),
    };
    answer.print(
        args,
        (&model, limits.nodes),
        &[output::hang("", &method), verdict],
    )
}

fn offer(replayed: &Replayed) -> Offer<'_> {
    Offer {
        prediction: &replayed.mix.prediction,
        rate: replayed.comparison.replay.rate,
        grace: Some(replayed.comparison.grace),
    }
}

fn falls(low: LowPoint) -> String {
    let nodes = if low.nodes == 1 { "node" } else { "nodes" };
    let time = format_duration(low.time);
    format!(
        "the pool falls to {} {nodes} at {time} into the trace",
        low.nodes
    )
}

/// Why the chain finds nothing within `limits`, and what would help.
fn no_fit(model: &Model, schemes: &[Scheme], limits: &Limits, low: LowPoint) -> String {
    let widest = WIDER * limits.nodes.max(DEFAULT_FRAGMENTS);
    let relaxations = model.relaxations_up_to(widest, schemes, limits);
    let pool_is_the_limit = relaxations.nodes.unwrap_or(limits.nodes + 1) > low.nodes;
    let more_nodes = |nodes| {
        (!pool_is_the_limit).then(|| format!("allow {nodes} with --max-fragments and --nodes"))
    };
    let ways = advice::ways_out(relaxations, more_nodes);
    if !pool_is_the_limit {
        let all = "raise --max-fragments and --max-overhead, and lower --min-mttdl";
        return format!("no design fits: {}", ways.unwrap_or(all.into()));
    }
    let needed = relaxations
        .nodes
        .map(|nodes| format!(", and these limits need {nodes}"));
    format!(
        "no design fits, because {}{}: leave that time out with --trace-range{}",
        falls(low),
        needed.unwrap_or_default(),
        ways.map(|ways| format!(", or {ways}")).unwrap_or_default()
    )
}
