//! What to change when no design fits a trace. Each change is tried before it is advised.

use std::sync::Arc;

use anyhow::Result;
use planaria_model::Relaxations;
use planaria_model::units::parse_duration;
use planaria_sim_net::trace::Trace;

use super::PlanOptions;
use super::advice::{enough_overhead, reachable_mttdl, typed};
use super::found::Found;
use super::search::{self, DEFAULT_FRAGMENTS, Search};
use crate::{Monitor, TraceRange, losses};

/// Designs up to this many times as wide are tried, to say what would fit.
const WIDER: usize = 2;
/// A smaller share of a trace than this says too little of it to be planned on.
const LEAST_PART: f64 = 0.25;

/// A change in words, and the options that it gives.
type Change = (String, PlanOptions);

/// Why `search` has `found` nothing, and the changes that are known to give a design.
pub(super) fn explain(search: &Search, found: &Found, monitor: &Monitor) -> Result<String> {
    let (options, trace) = (search.options, &search.replayer.trace);
    let fits =
        |changed: &PlanOptions, trace: Arc<Trace>| Search::new(changed, trace, monitor)?.fits();
    let mut ways = Vec::new();
    for changes in changes_of_limits(search, found)? {
        for (words, changed) in changes {
            if fits(&changed, trace.clone())? {
                ways.push(words);
                break;
            }
        }
    }

    let grace = search.graces[search.graces.len() - 1];
    let low = search.low_point(grace);
    let is_pool_short = search.limits(grace).nodes < search::allowed(options);
    if is_pool_short || !found.rejected.is_empty() {
        for (range, part) in parts_without(search, low.time) {
            if fits(options, part.into())? {
                ways.push(format!("leave that time out with --trace-range {range}"));
                break;
            }
        }
    }

    let cause = match found.rejected.first() {
        Some(first) if !is_pool_short => format!(
            ": those that keep the floor by the burst chain break it in the replay, most \
             likely because {}",
            (first.comparison.loss_cause.as_deref())
                .unwrap_or("repairs are slower than it expects")
        ),
        _ if is_pool_short => format!(", and {}", losses::low_point(low)),
        _ => String::new(),
    };
    Ok(match ways.is_empty() {
        true => format!("no design fits{cause}. No one change of a limit was found to help"),
        false => format!("no design fits{cause}. To get one, {}", ways.join(", or ")),
    })
}

/// For each limit, the changes that may help, the smallest first.
fn changes_of_limits(search: &Search, found: &Found) -> Result<[Vec<Change>; 5]> {
    let options = search.options;
    let change = |words: String, apply: &dyn Fn(&mut PlanOptions)| {
        let mut changed = options.clone();
        apply(&mut changed);
        (words, changed)
    };
    let mut by_chain = Vec::<Relaxations>::new();
    for &grace in &search.graces {
        let (chain, limits) = (
            search.chain(grace, options.margins())?,
            search.limits(grace),
        );
        let widest = WIDER * limits.nodes.max(DEFAULT_FRAGMENTS);
        by_chain.push(chain.relaxations_up_to(widest, search.schemes, &limits));
    }

    // The chain names the least that could do. Where the replay asks for more, so do these steps.
    let nodes = by_chain.iter().filter_map(|it| it.nodes).min();
    let widths = nodes.into_iter().flat_map(|nodes| [nodes, nodes * 3 / 2]);
    let widths = widths.filter(|&n| n > options.max_fragments.unwrap_or(DEFAULT_FRAGMENTS));
    let widths = widths.map(|n| {
        change(format!("raise --max-fragments to {n}"), &|it| {
            it.max_fragments = Some(n)
        })
    });

    let least = by_chain
        .iter()
        .filter_map(|it| it.max_overhead)
        .reduce(f64::min);
    let overheads = (least.zip(options.max_overhead).into_iter()).flat_map(|(least, given)| {
        [least, 1.5 * least.max(given), 3.0 * least.max(given)].map(enough_overhead)
    });
    let overheads = overheads.filter(|&most| Some(most) > options.max_overhead);
    let overheads = overheads.map(|most| {
        change(format!("raise --max-overhead to {most}"), &|it| {
            it.max_overhead = Some(most)
        })
    });

    let longest = by_chain.iter().filter_map(|it| it.min_mttdl).max();
    let replayed = found
        .rejected
        .iter()
        .map(|it| it.replay_mttdl())
        .reduce(f64::max);
    let floors = [
        longest.map(|it| it.seconds()),
        replayed,
        replayed.map(|it| it / 4.0),
    ];
    let floors = floors.into_iter().flatten().filter_map(|seconds| {
        let text = reachable_mttdl(seconds);
        let floor = parse_duration(&text)
            .ok()
            .filter(|&it| Some(it) < options.model.min_mttdl)?;
        Some(change(format!("lower --min-mttdl to {text}"), &|it| {
            it.model.min_mttdl = Some(floor)
        }))
    });

    let margins = [
        change("give up a margin with --pool-margin 0".into(), &|it| {
            it.pool_margin = Some(0.0)
        }),
        change("give up a margin with --burst-margin 0".into(), &|it| {
            it.burst_margin = Some(0.0)
        }),
        change(
            "give up the margins with --pool-margin 0 --burst-margin 0".into(),
            &|it| {
                (it.pool_margin, it.burst_margin) = (Some(0.0), Some(0.0));
            },
        ),
    ];
    let margins = margins
        .into_iter()
        .filter(|(_, it)| it.margins() != options.margins());
    let given = options
        .replay
        .objects
        .filter(|_| options.model.limits_bandwidth());
    let mut fewer = Vec::from_iter(
        given
            .iter()
            .flat_map(|given| [2, 8, 64, 1024].map(|by| given.div_ceil(by))),
    );
    fewer.dedup();
    let fewer = fewer
        .into_iter()
        .filter(|&objects| Some(objects) < given)
        .map(|objects| {
            change(format!("lower --objects to {objects}"), &|it| {
                it.replay.objects = Some(objects)
            })
        });
    Ok([
        fewer.collect(),
        widths.collect(),
        overheads.collect(),
        floors.collect(),
        margins.collect(),
    ])
}

/// Parts of the search's trace before and after `time`, the longest first, each with the range that
/// selects it from the file.
fn parts_without(search: &Search, time: f64) -> Vec<(String, Trace)> {
    let (options, length) = (search.options, search.replayer.trace.duration());
    let (whole, origin) = match options.trace.range {
        None => (search.replayer.trace.clone(), 0.0),
        Some(range) => {
            let mut all = options.trace.clone();
            all.range = None;
            // A pipe cannot be read twice.
            let Ok(Some(reading)) = all.read(options.nodes, true, &search.replayer.monitor) else {
                return Vec::new();
            };
            let [from, _] = range.ends(reading.trace.duration());
            (Arc::new(reading.trace), from)
        }
    };
    let after = |share: f64| (time + share * (length - time), length);
    let mut spans = Vec::from([0.98, 0.85, 0.7, 0.55].map(|share| (0.0, share * time)));
    spans.extend([0.05, 0.25, 0.5].map(after));
    spans.sort_by(|a, b| (b.1 - b.0).total_cmp(&(a.1 - a.0)));
    let end = |seconds: f64| match origin + seconds {
        at if at <= 0.0 || at >= whole.duration() => String::new(),
        at => typed(at),
    };
    let part = |(from, to)| {
        let text = format!("{}..{}", end(from), end(to));
        let [from, to] = text.parse::<TraceRange>().ok()?.ends(whole.duration());
        Some((text, whole.part(from, to)?))
    };
    spans.retain(|(from, to)| to - from >= LEAST_PART * length);
    spans.into_iter().filter_map(part).collect()
}
