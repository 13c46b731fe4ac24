//! A controller's memory, restart and longest wait for a decision, with millions of packed objects.

use planaria_controller::{ObjectState, Status};
use planaria_protocol::{Contact, JoinToken, Transport};
use planaria_scheme::Scheme;
use tokio::runtime::Runtime;

use crate::catalog;
use crate::cluster::Cluster;
use crate::million::{code, report_waits, restarts};
use crate::stand_in::StandIn;

const OBJECTS: usize = 5_000_000;
/// Few enough that each node has a fragment of half of the packs.
const NODES: usize = 24;

pub(crate) fn run() {
    measure(OBJECTS);
}

pub(crate) fn run_a_tenth() {
    measure(OBJECTS / 10);
}

fn measure(objects: usize) {
    println!("\n{objects} packed objects of 4 KiB, d-mbr (12,6,10), on {NODES} stand-in nodes");
    let mut cluster = Cluster::start(0, "");
    let nodes = Vec::from_iter((0..NODES).map(StandIn::new));
    let empty = cluster.controller.resident_memory();
    cluster.controller.terminate();
    let code = code(Scheme::DMbr, (12, 6, 10), 11);
    catalog::fill_packs(&cluster.catalog_file(), objects, &code, &nodes);
    let token = JoinToken::read(&cluster.controller.data.join("tokens/join")).unwrap();
    let controller = Contact {
        id: token.controller(),
        address: Transport::Tcp.at(cluster.controller.says("listen").parse().unwrap()),
    };
    let runtime = Runtime::new().unwrap();
    for node in &nodes {
        runtime.spawn(node.clone().run(vec![controller], token.clone()));
    }
    restarts(&mut cluster, empty, (objects, 300));

    let http = cluster.controller.says("http").to_owned();
    let is_repaired =
        |it: &Status| it.repair.finished > 0 && it.totals.count(ObjectState::Whole) == objects;
    report_waits(
        "while a node departs and its fragments are repaired",
        &http,
        || {
            nodes[0].depart();
            cluster.wait_for_summary(is_repaired);
        },
    );
}
