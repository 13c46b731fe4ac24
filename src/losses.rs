//! Saying that objects were lost in a replay, and why.

use planaria_model::Model;
use planaria_model::units::{format_duration, format_number};
use planaria_scheme::Design;
use planaria_sim_net::trace::{LowPoint, Trace};

use crate::replays::Replayed;
use crate::{shared_links, text};

/// A warning names this many designs, and counts the rest.
const NAMED: usize = 3;

/// What most likely makes `design` lose objects on `trace`, whose burst chain is `chain`.
pub(crate) fn cause(trace: &Trace, returns: bool, chain: &Model, design: Design) -> String {
    let low = trace.low_point_beyond(if returns { f64::INFINITY } else { 0.0 });
    let (n, k) = (design.params().n(), design.params().k());
    let burst = chain.bursts().map_or(1, |bursts| bursts.largest());
    if low.nodes < k {
        format!("{}, and an object needs k = {k}", low_point(low))
    } else if chain.offered_load(design) >= Some(shared_links::BUSY) {
        "repairs queue on busy links".into()
    } else if burst + k > design.tau() + 1 {
        format!(
            "up to {burst} nodes depart at once, which can take an object from above τ to below k"
        )
    } else if low.nodes < n {
        format!(
            "{}, which leaves repairs short of newcomers",
            low_point(low)
        )
    } else {
        "holders depart before a repair has ended".into()
    }
}

/// The low point of a pool, as a clause.
pub(crate) fn low_point(low: LowPoint) -> String {
    let (nodes, time) = (text::plural(low.nodes, "node"), format_duration(low.time));
    match low.is_fall {
        true => format!("the pool falls to {nodes} at {time} into the trace"),
        false => format!("the pool starts with only {nodes}"),
    }
}

/// A warning for each cause of the losses in these replays, with the worst designs first.
pub(crate) fn warnings<'a>(replayed: impl IntoIterator<Item = &'a Replayed>) -> Vec<String> {
    let mut lossy = Vec::from_iter(replayed.into_iter().map(|it| &it.comparison));
    lossy.retain(|it| it.replay.losses > 0.0);
    lossy.sort_by(|a, b| {
        (a.loss_cause.cmp(&b.loss_cause)).then(b.replay.losses.total_cmp(&a.replay.losses))
    });
    let groups = lossy.chunk_by(|a, b| a.loss_cause == b.loss_cause);
    Vec::from_iter(groups.map(|group| {
        let mut named = Vec::from_iter(group.iter().take(NAMED).map(|it| {
            let losses = format_number(it.replay.losses, 2);
            format!("{losses} under {}", it.design)
        }));
        let others = group.len() - named.len();
        named.extend((others > 0).then(|| format!("some under {others} more")));
        let refuted = match group.iter().filter(|it| it.mttdl_refuted).count() {
            0 => String::new(),
            _ if group.len() == 1 => " That refutes the MTTDL.".into(),
            count => format!(" That refutes the MTTDL of {count} of them."),
        };
        format!(
            "objects are lost in the replay. The losses of each are {}.{refuted} The likely cause \
             is that {}",
            named.join(", "),
            group[0].loss_cause.as_deref().unwrap_or_default()
        )
    }))
}

/// `text` under the `warnings` that must be read before it.
pub(crate) fn lead(warnings: &[String], text: &str) -> String {
    let paragraph = |warning: &String| text::hang("warning: ", warning) + "\n\n";
    String::from_iter(warnings.iter().map(paragraph)) + text
}
