//! `planaria status`: a cluster's nodes and objects, and its repair traffic beside the model's.

mod estimates;
mod stays;
mod usage;

use std::collections::BTreeSet;

use anyhow::Result;
use planaria::internal::{request, table};
use planaria::{Client, ClientOptions};
use planaria_controller::{NodeState, NodeStatus, ObjectState, ObjectStatus, Status};
use planaria_model::units::format_size;

use crate::objects;
use crate::output::Format;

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
    controller: ClientOptions,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let client = Client::new(&args.controller)?;
    let lists_objects = args.format.json || (args.format.csv && !args.nodes);
    let status = match lists_objects && !args.summary {
        true => request(&client, |api| api.status(args.nodes))?,
        false => client.summary()?,
    };
    let text = std::fmt::from_fn(|formatter| {
        let nodes = args.nodes.then(|| nodes(&status.nodes));
        let set_aside = status.quarantine.chunks(ROWS_SHOWN).next();
        let parts = [
            status.catching_up.then(|| objects::CATCHING_UP.into()),
            Some(summary(&status)),
            objects::locked(status.locked),
            problems(&status.nodes),
            nodes,
            status.usage.as_ref().and_then(usage::buckets),
            worst_objects(&status),
            set_aside.map(objects::quarantine_table),
        ];
        formatter.write_str(&Vec::from_iter(parts.into_iter().flatten()).join("\n\n"))
    });
    match args.nodes {
        true => args.format.print(&status, &status.nodes, text),
        false => args
            .format
            .print(&status, status.objects.iter().map(objects::row), text),
    }
}

fn summary(status: &Status) -> String {
    use {NodeState::*, ObjectState::*};
    let repair = &status.repair;
    let count_nodes =
        |test: &dyn Fn(&&NodeStatus) -> bool| status.nodes.iter().filter(test).count();
    let count = |state| count_nodes(&|node| node.state == state);
    let mut nodes = tally([Live, Suspect, Departed], count);
    for (drained, word) in [(false, "draining"), (true, "drained")] {
        match count_nodes(&|it| it.state != Departed && it.draining && it.drained == drained) {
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
    let relayed = match repair.relayed_bytes {
        0 => String::new(),
        bytes => format!(" ({} relayed)", format_size(bytes)),
    };
    let repairs = format!(
        "repairs  {} finished, {} in flight, {} given up; {} of payload{relayed}, {} wasted",
        repair.finished,
        repair.in_flight,
        repair.failed,
        format_size(repair.payload_bytes),
        format_size(repair.wasted_bytes)
    );
    let lines = [
        Some(format!("nodes    {nodes}")),
        Some(format!("objects  {objects}")),
        status.usage.as_ref().map(usage::line),
        Some(repairs),
        Some(estimates::lines(status)),
        status.placement.as_ref().map(stays::line),
        controllers(status),
        zones(status),
        moves,
        packs(status),
    ];
    Vec::from_iter(lines.into_iter().flatten()).join("\n")
}

fn packs(Status { packing, .. }: &Status) -> Option<String> {
    let has_any =
        packing.packs + packing.in_flight > 0 || packing.merges + packing.merges_failed > 0;
    has_any.then(|| {
        format!(
            "packs    {} with {} objects and {} of garbage; merges: {} finished, {} in flight, {} given up, {} written",
            packing.packs,
            packing.objects,
            format_size(packing.garbage_bytes),
            packing.merges,
            packing.in_flight,
            packing.merges_failed,
            format_size(packing.written_bytes)
        )
    })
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
            match node.out_of_inodes {
                true => "no inodes".into(),
                false => node.free.map(format_size).unwrap_or_default(),
            },
            format_size(node.used),
            objects::for_terminal(node.zone.as_deref().unwrap_or_default()),
            node.disk_bytes.map(format_size).unwrap_or_default(),
            node.route.map(|it| it.to_string()).unwrap_or_default(),
        ]
    };
    table(
        &[
            "node",
            "state",
            "address",
            "fragments",
            "damaged",
            "free",
            "used",
            "zone",
            "on disk",
            "route",
        ],
        nodes.iter().map(cells),
    )
}

/// The objects that are nearest to loss, and the reasons for their thresholds.
fn worst_objects(status: &Status) -> Option<String> {
    let (all, total) = (&status.objects, status.totals.objects);
    let mut shown: Vec<_> = all.iter().collect();
    let margin = |o: &ObjectStatus| o.live as isize - o.k as isize;
    shown.sort_by_key(|o| (o.state == ObjectState::Whole, margin(o)));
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
