//! What the page shows: a status cut down to a size that does not grow with the cluster.
//!
//! `web/types.js` describes the same JSON for the type checker.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use planaria_scheme::Scheme;
use serde::Serialize;

use super::history::Sample;
use crate::{
    ControllerStatus, Entry, ModelStatus, MoveStatus, NodeState, ObjectState, ObjectStatus,
    PackingStatus, RepairStatus, Route, Status, Usage,
};

const NODES_SHOWN: usize = 1200;
const OBJECTS_SHOWN: usize = 50;

#[derive(Serialize)]
pub(super) struct Overview {
    #[serde(flatten)]
    pub(super) open: Open,
    names: Names,
}

/// What anyone may see.
#[derive(Serialize)]
pub(super) struct Open {
    time: f64,
    catching_up: bool,
    node_counts: Vec<(NodeState, usize)>,
    /// Those that are not live come first.
    nodes: Vec<Node>,
    object_counts: Vec<(ObjectState, usize)>,
    /// How many objects have each number of live fragments beyond k. All below k count under −1.
    margins: Vec<(isize, usize)>,
    /// How many objects can lose each number of zones.
    can_lose_zones: Vec<(usize, usize)>,
    /// Those nearest loss come first.
    objects: Vec<Object>,
    unclaimed: usize,
    /// It lists no bucket, since those have names.
    usage: Usage,
    nodes_out_of_inodes: usize,
    repair: RepairStatus,
    moves: MoveStatus,
    packing: PackingStatus,
    model: ModelStatus,
    /// How many standbys there are, where controllers share a catalog.
    standbys: Option<usize>,
    history: Vec<Sample>,
}

#[derive(Serialize)]
struct Node {
    state: NodeState,
    fragments: usize,
    /// The place of its zone among all, which may be named after a host.
    zone: Option<usize>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    draining: bool,
    /// Most nodes are dialled, and that is left unsaid.
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Option<Route>,
}

#[derive(Serialize)]
struct Object {
    scheme: Scheme,
    n: usize,
    k: usize,
    d: usize,
    tau: usize,
    live: usize,
    state: ObjectState,
}

/// What needs the token. `nodes` and `objects` are in the order of their open halves.
#[derive(Serialize)]
struct Names {
    nodes: Vec<String>,
    zones: Vec<String>,
    controllers: Vec<ControllerStatus>,
    objects: Vec<Name>,
    events: Vec<Entry>,
}

#[derive(Serialize)]
struct Name {
    name: String,
    size: u64,
    reason: String,
}

impl Overview {
    pub(super) fn new(status: Status, history: Vec<Sample>, events: Vec<Entry>) -> Self {
        let mut nodes = Vec::from_iter(&status.nodes);
        nodes.sort_by_key(|node| Reverse(node.state as u8));
        nodes.truncate(NODES_SHOWN);
        let objects = nearest_loss(&status.objects);
        let zones = BTreeSet::from_iter(nodes.iter().filter_map(|node| node.zone.clone()));
        let (zones, totals) = (Vec::from_iter(zones), status.totals);
        let name = |object: &&ObjectStatus| Name {
            name: object.name.clone(),
            size: object.size,
            reason: object.reason.clone(),
        };
        let names = Names {
            nodes: nodes.iter().map(|node| node.id.clone()).collect(),
            objects: objects.iter().map(name).collect(),
            zones: zones.clone(),
            controllers: status.controllers.clone(),
            events,
        };
        let place = |zone: &String| zones.binary_search(zone).ok();
        let node = |node: &crate::NodeStatus| Node {
            state: node.state,
            fragments: node.fragments,
            zone: node.zone.as_ref().and_then(place),
            draining: node.draining,
            route: node.route.filter(|&route| route != Route::Direct),
        };
        let object = |object: &ObjectStatus| Object {
            scheme: object.scheme,
            n: object.n,
            k: object.k,
            d: object.d,
            tau: object.tau,
            live: object.live,
            state: object.state,
        };
        let nodes_in = |state| status.nodes.iter().filter(|it| it.state == state).count();
        let open = Open {
            time: status.time,
            catching_up: status.catching_up,
            node_counts: NodeState::ALL.map(|it| (it, nodes_in(it))).into(),
            nodes: nodes.into_iter().map(node).collect(),
            object_counts: ObjectState::ALL
                .map(|state| (state, totals.count(state)))
                .into(),
            margins: totals.margins.into_iter().collect(),
            can_lose_zones: totals.can_lose_zones.into_iter().collect(),
            objects: objects.into_iter().map(object).collect(),
            unclaimed: status.unclaimed,
            usage: Usage {
                buckets: Vec::new(),
                ..status.usage.unwrap_or_default()
            },
            nodes_out_of_inodes: status.nodes.iter().filter(|it| it.out_of_inodes).count(),
            repair: status.repair,
            moves: status.moves,
            packing: status.packing,
            model: status.model,
            standbys: status.controllers.len().checked_sub(1),
            history,
        };
        Self { open, names }
    }
}

/// How many more departures an object can bear.
fn margin(object: &ObjectStatus) -> isize {
    object.live as isize - object.k as isize
}

/// Whole objects come last, so that many with little redundancy cannot hide one that needs repair.
/// Ties keep their order, so that rows stay in place.
fn nearest_loss(objects: &[ObjectStatus]) -> Vec<&ObjectStatus> {
    let mut sorted = Vec::from_iter(objects);
    sorted.sort_by_cached_key(|object| (object.state == ObjectState::Whole, margin(object)));
    sorted.truncate(OBJECTS_SHOWN);
    sorted
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::{NodeStatus, Totals};

    /// 1,000 nodes and 100,000 objects, of which the last three are in trouble.
    fn large_cluster() -> Status {
        let node = |number| NodeStatus {
            id: format!("secret-{number}"),
            state: [NodeState::Live, NodeState::Suspect][usize::from(number == 700)],
            address: Some("secret".into()),
            fragments: 1200,
            damaged: 0,
            strays: 0,
            free: None,
            reachable: None,
            route: None,
            problem: Some("secret".into()),
            zone: Some(format!("secret-{}", number % 3)),
            used: 0,
            draining: false,
            drained: false,
            disk_bytes: None,
            out_of_inodes: false,
        };
        let object = |(number, (live, state))| ObjectStatus {
            pack: None,
            parts: 0,
            can_lose_zones: 1,
            name: format!("secret-{number}"),
            size: 1,
            scheme: Scheme::DMbr,
            n: 12,
            k: 6,
            d: 10,
            tau: 10,
            live,
            state,
            reason: "secret".into(),
            coded_bytes: 45,
            damaged: 0,
            id: "secret".into(),
            holders: Vec::new(),
        };
        let whole = std::iter::repeat_n((12, ObjectState::Whole), 99_997);
        let troubled = [
            (11, ObjectState::Degraded),
            (2, ObjectState::Lost),
            (7, ObjectState::Repairing),
        ];
        let rest = json!({"nodes": [], "objects": [], "repair": RepairStatus::default(),
            "model": {"departures": 0}, "unclaimed": 0, "time": 0, "grace": 10});
        let mut status = Status {
            nodes: (0..1000).map(node).collect(),
            objects: whole.chain(troubled).enumerate().map(object).collect(),
            ..serde_json::from_value(rest).unwrap()
        };
        status.totals = Totals::of(&status);
        status
    }

    #[test]
    fn a_large_cluster_is_counted_in_full_and_listed_from_its_worst_end() {
        let Overview { open, names } = Overview::new(large_cluster(), Vec::new(), Vec::new());
        assert_eq!(open.margins, [(-1, 1), (1, 1), (5, 1), (6, 99_997)]);
        assert_eq!(open.object_counts[0], (ObjectState::Whole, 99_997));
        assert_eq!(open.node_counts[0], (NodeState::Live, 999));
        assert_eq!(names.nodes[0], "secret-700");
        let rows = open.objects.iter().zip(&names.objects).take(4);
        assert_eq!(
            Vec::from_iter(rows.map(|(object, name)| (object.live, &name.name[7..]))),
            [(2, "99998"), (7, "99999"), (11, "99997"), (12, "0")]
        );

        let json = serde_json::to_string(&open).unwrap();
        assert!(json.len() < 50_000, "{} bytes", json.len());
        assert!(!json.contains("secret"));
    }
}
