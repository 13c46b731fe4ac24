//! `plan --trace`: designs that keep the floor by the burst chain and by replay.

use anyhow::{Result, bail};
use planaria_model::Margins;
use planaria_sim_net::trace::Reading;

use super::advice::Verdict;
use super::check::{self, Check};
use super::found::Found;
use super::offer::Offer;
use super::search::{self, Search};
use super::{Plan, PlanOptions, ways_out};
use crate::options::announce;
use crate::replays::{self, Replayed};
use crate::rows::{self, Row};
use crate::{Monitor, losses, text};

/// With no floor, the design that keeps the most is one that keeps losing it. So bytes are then kept
/// for this many times the trace's length.
const FLOOR_IN_TRACES: f64 = 100.0;

pub(super) fn run(options: &PlanOptions, reading: Reading, monitor: &Monitor) -> Result<Plan> {
    let mut options = options.clone();
    let needs_floor = options.ranks_by_bytes() && options.model.min_mttdl.is_none();
    if needs_floor {
        options.model.min_mttdl = Some(FLOOR_IN_TRACES * reading.trace.duration());
    }
    let options = &options;
    let search = Search::new(options, reading.trace.clone().into(), monitor)?;
    announce(&reading, monitor);
    let (mut found, check) = check::choose(&search, monitor)?;
    search.add_max_bytes(&mut found)?;
    let Some(best) = found.ranking.first() else {
        bail!(ways_out::explain(&search, &found, monitor)?);
    };

    let (floor, mixed) = (options.model.min_mttdl, options.mix.mixed);
    let row = |it: &Replayed, optimal| {
        Row::new(&it.mix.prediction, &it.model, floor, optimal).with_replay(it, floor)
    };
    let ranked =
        |it: &Replayed| row(it, mixed || is_optimal(it, floor)).with_chances_of(&it.mix, mixed);
    let offer = |it| Offer::replayed(it).keeping(it.max_bytes, options);
    let verdict = Verdict {
        offers: found.ranking.iter().map(offer).collect(),
        baseline: found.baseline.as_ref().map(offer),
        copies: found.copies.as_ref().map(offer),
    };
    let checked = check.as_ref().map_or(Check::NONE.into(), Check::describe);

    let mut leading = losses::warnings(&found.ranking);
    leading.extend(check.iter().filter(|it| !it.holds).map(Check::describe));
    let mut warnings = leading.clone();
    let is_unguarded = floor.is_none() && !best.comparison.mttdl_refuted;
    warnings.extend(rows::risk(&best.mix.prediction).filter(|_| is_unguarded));
    warnings.extend(replays::assumed_repair_time(&options.model));
    warnings.extend(needs_floor.then(|| {
        format!(
            "the floor is taken to be {FLOOR_IN_TRACES} times the trace's length: give --min-mttdl"
        )
    }));
    let plan = Plan {
        trace: Some(search.replayer.trace.facts()),
        rows: found.ranking.iter().map(ranked).collect(),
        baseline: found.baseline.as_ref().map(|it| row(it, false)),
        copies: found.copies.as_ref().map(|it| row(it, false)),
        warnings,
        check,
        text: format!(
            "{}\n\n{}\n\n{}",
            text::hang("", &method(&search, &found)),
            text::hang("", &checked),
            verdict.text(&best.mix)
        ),
        ..Plan::default()
    };
    let model = search.chain(search.graces[0], Margins::default())?;
    let widest = search.limits(best.comparison.grace).nodes;
    let mut plan = (plan.with_saving(&verdict)).with_table(options, &model, widest);
    plan.text = losses::lead(&leading, &plan.text);
    Ok(plan)
}

/// Whether a design's τ is the τ* that `predict` finds, which keeps no margin.
fn is_optimal(replayed: &Replayed, floor: Option<f64>) -> bool {
    let design = replayed.mix.prediction.design;
    let choice = (replayed.model).choose_threshold(design.scheme(), design.params(), None, floor);
    choice.is_ok_and(|choice| choice.prediction.design == design)
}

/// How the designs were found, of which there is at least one.
fn method(search: &Search, found: &Found) -> String {
    let (options, best) = (search.options, &found.ranking[0]);
    let (margins, grace) = (options.margins(), best.comparison.grace);
    let mut sentences = vec![search.replayer.describe(options.model.limits_bandwidth())];
    if options.model.limits_bandwidth() {
        sentences.push(
            "The most bytes are the chain's figure at the traffic of a replay, confirmed by one in \
             which fewer and larger objects stand for them all."
                .into(),
        );
    }
    let largest = best.model.bursts().map_or(1, |bursts| bursts.largest());
    let borne = [
        (margins.pool > 0.0)
            .then(|| format!("a pool that is {:.0}% smaller", 100.0 * margins.pool)),
        (margins.burst > 0.0).then(|| format!("a burst of {}", margins.larger_burst(largest))),
    ];
    let borne = Vec::from_iter(borne.into_iter().flatten());
    if options.model.min_mttdl.is_some() && !borne.is_empty() {
        let borne = borne.join(" and ");
        sentences.push(format!("By the chain, the floor also holds with {borne}."));
    }
    if search.limits(grace).nodes < search::allowed(options) {
        let low = losses::low_point(search.low_point(grace));
        let less = if margins.pool > 0.0 {
            ", less the margin"
        } else {
            ""
        };
        sentences.push(format!(
            "No design is wider than the pool{less}, and {low}."
        ));
    }
    if let rejected @ 1.. = found.rejected.len() {
        sentences.push(format!(
            "Left out: {rejected} that kept the floor by the chain alone."
        ));
    }
    if best.comparison.replay.rate == 0.0 {
        sentences.push(
            "The first design needed no repair in the replay. Only its rate by the chain says what \
             it would move if nodes left for good."
                .into(),
        );
    }
    sentences.extend(options.mix.mixed.then(|| rows::ON_MIXING.into()));
    sentences.join(" ")
}
