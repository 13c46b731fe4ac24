//! Objects that share links: replaying a load, learning from the replay, and warning of too much.

use anyhow::Result;
use planaria_model::units::format_number;
use planaria_model::{Conditions, Link, LinkRates, Load, Model};
use planaria_scheme::{Design, Scheme};

use crate::{Figures, Row, Run};

/// From this share of the links' capacity up, queues are long and a replay's traffic is held back.
const NEARLY_FULL: f64 = 0.9;
/// From this share up, it is the load that makes repairs slow.
pub(crate) const BUSY: f64 = 0.25;
/// A replay that moves next to nothing is still taken to move this share of what the chain says.
const LEAST_TRAFFIC: f64 = 0.1;
/// Objects that are unreadable for more than this share of the time are not being kept.
const MOST_UNREADABLE: f64 = 1e-3;
/// An object that stands for many is no larger than this, since its manifest grows with it.
const LARGEST_STAND_IN: f64 = (64 << 20) as f64;
/// A warning names this many designs, and counts the rest.
const NAMED: usize = 4;

/// The conditions under which so many `objects` load the links as all those of `conditions` do.
/// They are larger or, beyond a size, the links are slower.
pub(crate) fn stand_in(conditions: Conditions, objects: usize) -> Result<Conditions> {
    let Some((link, load)) = conditions.link().zip(conditions.load()) else {
        return Ok(conditions);
    };
    let size = link.object_bytes() as f64;
    let each = size * (load.objects / objects as f64);
    // No link may become slower than a byte a second.
    let slower = (each / size.max(LARGEST_STAND_IN))
        .min(link.bytes_per_second() / 2.0)
        .max(1.0);
    let slowed = |rates: LinkRates| {
        let classes = rates
            .classes()
            .iter()
            .map(|&(rate, share)| (rate / slower, share));
        LinkRates::mix(&Vec::from_iter(classes))
    };
    let link = Link::shared(
        link.rates().map(slowed).transpose()?,
        link.channel().map(|rate| rate / slower),
        (each / slower).ceil() as u64,
    )?;
    Ok(conditions
        .with_link(link)
        .with_load(Load::new(objects as f64, load.nodes)))
}

/// Whether a replay left objects unreadable for long. Where nodes return, an overload shows as
/// that and not as losses: objects wait for their holders, and cannot be repaired meanwhile.
pub(crate) fn is_stalled(counted: Figures) -> bool {
    counted.unreadable > Some(MOST_UNREADABLE)
}

/// The `chain`, with its load scaled to the traffic that a replay of `design` has `counted`.
pub(crate) fn at_counted_traffic(chain: &Model, design: Design, counted: Figures) -> Model {
    let Some((link, mut load)) = chain.conditions().link().zip(chain.conditions().load()) else {
        return chain.clone();
    };
    let share = |rate| rate * load.objects * link.object_bytes() as f64 / link.capacity(load.nodes);
    let (used, wasted) = (
        share(counted.rate),
        share(counted.wasted_rate.unwrap_or_default()),
    );
    let by_chain = chain.offered_load(design).unwrap_or_default() / load.traffic;
    // Full links and lost or unreadable objects hold traffic down, though no less is needed.
    let is_held_down = used + wasted >= NEARLY_FULL || counted.losses > 0.0 || is_stalled(counted);
    let least = if is_held_down { 1.0 } else { LEAST_TRAFFIC };
    load.traffic = if by_chain > 0.0 {
        (used / by_chain).max(least)
    } else {
        1.0
    };
    chain.with_load(load)
}

/// What a design asks of the links.
pub(crate) struct Demand {
    scheme: Scheme,
    tau: usize,
    offered_load: Option<f64>,
    /// How many of an object's nodes depart in the time of one repair.
    departures: f64,
}

impl From<&Row> for Demand {
    fn from(row: &Row) -> Self {
        let moving = row.repair_time - row.grace.unwrap_or_default();
        Self {
            scheme: row.scheme,
            tau: row.tau,
            offered_load: row.offered_load,
            departures: row.n as f64 * row.lambda * moving,
        }
    }
}

impl From<&Run> for Demand {
    fn from(run: &Run) -> Self {
        Self {
            scheme: run.scheme,
            tau: run.tau,
            offered_load: run.offered_load,
            departures: run.n as f64 * run.lambda * run.predicted_repair_time.unwrap_or_default(),
        }
    }
}

/// A warning if the links cannot carry some of these `demands`. They may fail well below their
/// capacity, once repairs are so slow that departures abort most of them.
pub(crate) fn overload(demands: impl Iterator<Item = Demand>) -> Option<String> {
    let heavy = |it: Demand| {
        let is_heavy =
            |&share: &f64| share >= NEARLY_FULL || (share >= BUSY && it.departures >= 1.0);
        Some((it.offered_load.filter(is_heavy)?, it))
    };
    let mut heavy = Vec::from_iter(demands.filter_map(heavy));
    heavy.sort_by(|a, b| b.0.total_cmp(&a.0));
    let outcome = match heavy.first()?.0 {
        1.0.. => "cannot carry the repairs of all the objects",
        _ => "are so busy that repairs fall behind departures",
    };
    let mut named = Vec::from_iter(heavy.iter().take(NAMED).map(|(share, it)| {
        format!(
            "{}% under {} at τ = {}",
            format_number(100.0 * share, 3),
            it.scheme,
            it.tau
        )
    }));
    let others = heavy.len() - named.len();
    named.extend((others > 0).then(|| format!("too much under {others} more")));
    Some(format!(
        "the links {outcome}. Of their capacity, repairs need {}. plan gives the most that each \
         scheme can keep",
        named.join(", ")
    ))
}
