//! `planaria status`: a cluster's nodes and objects, and its repair traffic beside the model's.

use std::collections::BTreeSet;

use anyhow::Result;
use planaria_controller::{NodeState, NodeStatus, ObjectState, ObjectStatus, Status};
use planaria_model::units::{format_link_rate, format_rate, format_size};

use crate::client::{ClientFlags, failure};
use crate::output::{self, Format};
use crate::{objects, runtime};

/// The most lines of each list in the text, so that the summary stays on the screen.
const ROWS_SHOWN: usize = 20;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// Also list the nodes, and with --json the node that holds each fragment
    #[arg(long)]
    nodes: bool,
    /// With --json or --csv, list only the objects that are nearest loss, as the text does
    #[arg(long)]
    summary: bool,
    #[command(flatten)]
    controller: ClientFlags,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let client = args.controller.client()?;
    let lists_objects = args.format.json || (args.format.csv && !args.nodes);
    let status = match lists_objects && !args.summary {
        true => runtime::build()?.block_on(client.status(args.nodes)),
        false => runtime::build()?.block_on(client.summary()),
    };
    let status = status.map_err(failure)?;
    let text = || {
        let nodes = args.nodes.then(|| nodes(&status.nodes));
        let set_aside = status.quarantine.chunks(ROWS_SHOWN).next();
        let parts = [
            Some(summary(&status)),
            objects::locked(status.locked),
            problems(&status.nodes),
            nodes,
            worst_objects(&status),
            set_aside.map(objects::quarantine_table),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
    };
    match args.nodes {
        true => args.format.print(&status, &status.nodes, text),
        false => args
            .format
            .print(&status, status.objects.iter().map(objects::row), text),
    }
}

fn summary(status: &Status) -> String {
    use {NodeState::*, ObjectState::*};
    let Status { repair, model, .. } = status;
    let count = |state| {
        status
            .nodes
            .iter()
            .filter(|node| node.state == state)
            .count()
    };
    let mut nodes = tally([Live, Suspect, Departed], count);
    for (drained, word) in [(false, "draining"), (true, "drained")] {
        let there = status.nodes.iter().filter(|node| node.state != Departed);
        match there
            .filter(|node| node.draining && node.drained == drained)
            .count()
        {
            0 => {}
            count => nodes += &format!("; {count} {word}"),
        }
    }
    let states = [Whole, Degraded, Repairing, Waiting, Lost];
    let mut objects = tally(states, |state| status.totals.count(state));
    if status.unclaimed > 0 {
        objects += &format!(
            "; {} unknown to the catalog, with too few fragments",
            status.unclaimed
        );
    }
    let damaged: usize = status.nodes.iter().map(|node| node.damaged).sum();
    if damaged > 0 {
        objects += &format!("; damaged fragments: {damaged}");
    }
    if status.totals.quarantined > 0 {
        objects += &format!("; {} set aside", status.totals.quarantined);
    }
    let rate =
        |rate: Option<f64>, until| rate.map_or(format!("unknown until {until}"), format_rate);
    let losses = model
        .losses_per_year
        .map_or("unknown until λ and μ are".into(), |losses| match losses {
            0.0 => "none, by the model".into(),
            _ => format!("{losses:.2e} objects a year, by the model"),
        });
    let predicted = repair
        .predicted_rate
        .map_or("none".into(), format_link_rate);
    let moves = &status.moves;
    let moves = (moves.finished + moves.failed > 0 || moves.in_flight > 0).then(|| {
        format!(
            "moves    {} finished, {} in flight, {} given up; {}",
            moves.finished,
            moves.in_flight,
            moves.failed,
            format_size(moves.bytes)
        )
    });
    let optional = [controllers(status), zones(status), moves];
    let lines = [
        format!("nodes    {nodes}"),
        format!("objects  {objects}"),
        format!(
            "repairs  {} finished, {} in flight, {} given up; {} of payload, {} wasted",
            repair.finished,
            repair.in_flight,
            repair.failed,
            format_size(repair.payload_bytes),
            format_size(repair.wasted_bytes)
        ),
        format!(
            "traffic  {} measured, {predicted} predicted",
            format_link_rate(repair.measured_rate)
        ),
        format!("λ        {}", rate(model.lambda, "a node departs")),
        format!("μ        {}", rate(model.mu, "a repair ends")),
        format!("losses   {losses}"),
    ];
    Vec::from_iter(lines.into_iter().chain(optional.into_iter().flatten())).join("\n")
}

fn controllers(status: &Status) -> Option<String> {
    let (active, standbys) = status.controllers.split_first()?;
    let standbys = Vec::from_iter(standbys.iter().map(|it| it.address.as_str())).join(", ");
    let standbys = match standbys.is_empty() {
        true => "there is no standby".into(),
        false => format!("standing by: {standbys}"),
    };
    Some(objects::for_terminal(&format!(
        "active   {}; {standbys}",
        active.address
    )))
}

/// Such as `3; 98 objects can lose 1, 2 can lose 0`. With one zone there is nothing to say.
fn zones(status: &Status) -> Option<String> {
    let zones = BTreeSet::from_iter(status.nodes.iter().filter_map(|node| node.zone.as_ref()));
    let counts = status.totals.can_lose_zones.iter().rev();
    let counts = Vec::from_iter(counts.map(|(zones, count)| format!("{count} can lose {zones}")));
    let objects = (!counts.is_empty()).then(|| format!("; of the objects, {}", counts.join(", ")));
    (zones.len() > 1).then(|| format!("zones    {}{}", zones.len(), objects.unwrap_or_default()))
}

/// Such as `14 live, 2 departed`.
fn tally<S: Copy + ToString>(
    states: impl IntoIterator<Item = S>,
    count: impl Fn(S) -> usize,
) -> String {
    let counts = states.into_iter().filter_map(|state| {
        let count = count(state);
        (count > 0).then(|| format!("{count} {}", state.to_string()))
    });
    counts
        .reduce(|all, next| format!("{all}, {next}"))
        .unwrap_or("none".into())
}

/// A line for each thing that is wrong with a node.
fn problems(nodes: &[NodeStatus]) -> Option<String> {
    let lines = nodes.iter().flat_map(|node| {
        let strays = (node.strays > 0).then(|| {
            format!(
                "it cannot use {} of its files, which end in .stray: see its log",
                node.strays
            )
        });
        let problems = node.problem.clone().into_iter().chain(strays);
        problems.map(|problem| format!("node {}: {}", node.id, objects::for_terminal(&problem)))
    });
    let mut lines: Vec<_> = lines.collect();
    if lines.len() > ROWS_SHOWN {
        let more = lines.drain(ROWS_SHOWN..).count();
        lines.push(format!("… and {more} more: see `planaria status --json`"));
    }
    (!lines.is_empty()).then(|| lines.join("\n"))
}

fn nodes(nodes: &[NodeStatus]) -> String {
    let cells = |node: &NodeStatus| {
        let address = node.address.clone().unwrap_or_default();
        vec![
            node.id.clone(),
            match (node.state, node.drained, node.draining) {
                (state, true, _) => format!("{state}, drained"),
                (state, _, true) => format!("{state}, draining"),
                (state, ..) => state.to_string(),
            },
            address,
            node.fragments.to_string(),
            node.damaged.to_string(),
            node.free.map(format_size).unwrap_or_default(),
            format_size(node.used),
            objects::for_terminal(node.zone.as_deref().unwrap_or_default()),
        ]
    };
    output::table(
        &[
            "node",
            "state",
            "address",
            "fragments",
            "damaged",
            "free",
            "used",
            "zone",
        ],
        nodes.iter().map(cells),
    )
}

/// The objects that are nearest to loss, and the reasons for their thresholds.
fn worst_objects(status: &Status) -> Option<String> {
    let (all, total) = (&status.objects, status.totals.objects);
    let mut shown: Vec<_> = all.iter().collect();
    shown.sort_by_key(|o| {
        (
            o.state == ObjectState::Whole,
            o.live as isize - o.k as isize,
        )
    });
    shown.truncate(ROWS_SHOWN);
    let reason =
        |o: &&ObjectStatus| format!("τ = {} for {}: {}", o.tau, objects::design(o), o.reason);
    let reasons: BTreeSet<_> = shown.iter().map(reason).collect();
    let reasons = reasons
        .into_iter()
        .reduce(|all, next| format!("{all}\n{next}"))?;
    let mut text = objects::table(shown);
    if total > ROWS_SHOWN {
        text += &format!("\n… and {} more: see `planaria ls`", total - ROWS_SHOWN);
    }
    text += &format!("\n\n{reasons}");
    let waiting = || all.iter().filter(|o| o.state == ObjectState::Waiting);
    if waiting().any(|object| object.live < object.k) {
        text += "\nAn object with fewer than k live fragments waits for its nodes to come back.";
    }
    if waiting().any(|object| object.live + object.damaged >= object.k) {
        text += "\nA waiting object needs more nodes, or more room on them: each fragment must have \
                 one to itself, with room beside any damaged file that it replaces.";
    }
    Some(text)
}
