//! Nodes that nobody can dial, each behind a real NAT, and nodes that change their address.

mod gateways;
mod network;
mod roaming;

use planaria_controller::{ObjectState, Route, Status};

use self::network::{Nat, Site, on_the_internet, sites};
use crate::binary::Outcome;
use crate::cluster::{Cluster, wait_until};

/// One scheme of each strategy. Every repair has two newcomers, which also pull from each other.
const SCHEMES: [&str; 3] = ["d-mbr", "c-rs", "d-mscr"];
const FLAGS: &str = "-n 4 -k 2 -d 2 --tau 2 --grace 1h --rebalance off";

impl Cluster {
    fn put_each_scheme(&self, size: usize) -> [Vec<u8>; 3] {
        SCHEMES.map(|scheme| self.put(scheme, size, &format!("--scheme {scheme}")))
    }

    /// Waits for the repairs, and reads each object from what the newcomers have made.
    fn check_repairs(&mut self, contents: [Vec<u8>; 3]) -> Status {
        let is_whole = |status: &Status| status.totals.count(ObjectState::Whole) == SCHEMES.len();
        let status = self.wait(|status| is_whole(status) && status.repair.in_flight == 0);
        self.nodes[..4].iter_mut().for_each(|node| node.kill());
        (SCHEMES.iter().zip(contents)).for_each(|(name, data)| self.assert_reads(name, &data));
        let repair = &status.repair;
        println!(
            "{} of {} bytes relayed; {} repairs, {} given up",
            repair.relayed_bytes, repair.payload_bytes, repair.finished, repair.failed
        );
        status
    }
}

fn route(cluster: &Cluster, status: &Status, node: usize) -> Option<Route> {
    let id = cluster.nodes[node].says("id");
    status.nodes.iter().find(|it| it.id == id)?.route
}

#[test]
fn behind_nats_each_strategy_repairs_through_punched_holes() {
    on_the_internet(|| {
        let mut cluster = Cluster::in_hub(FLAGS);
        let mut homes = sites::<5>(Nat::KeepsPorts);
        cluster.add_nodes_at(&homes[..4], "");
        let contents = cluster.put_each_scheme(1_000_000);
        // One newcomer shares its router with a helper.
        homes[3].add_machine();
        cluster.add_nodes_at(&homes[3..], "--listen 0.0.0.0:7402");
        for (node, home) in [0, 1, 2, 3, 3, 4].into_iter().enumerate() {
            let node = cluster.wait_for_node_status(node, |_| true);
            let expected = (Some(Route::DialBack), Some(homes[home].address()), None);
            assert_eq!((node.route, node.zone, node.problem), expected);
        }

        let before = cluster.status().repair;
        cluster.lose(0..2);
        let status = cluster.check_repairs(contents);
        let payload = status.repair.payload_bytes - before.payload_bytes;
        assert!(status.repair.relayed_bytes * 20 < payload);
        assert!((2..6).all(|node| route(&cluster, &status, node) == Some(Route::Punched)));
        assert!(!cluster.controller.log().contains("salvaging"));
    });
}

#[test]
fn with_no_holes_each_strategy_repairs_through_a_relay_and_outlives_it() {
    on_the_internet(|| {
        let mut cluster = Cluster::in_hub(FLAGS);
        let (homes, server) = (sites::<6>(Nat::DrawsPorts), Site::new(Nat::None));
        cluster.add_nodes_at(&homes[..4], "");
        let contents = cluster.put_each_scheme(2_000_000);
        cluster.add_nodes_at(&homes[4..], "");
        // The relay has no room for a fragment, and would take minutes over these repairs.
        server.limit_upload("500kbit");
        cluster.add_nodes_at([&server], "--relay --capacity 1");
        cluster.wait_for_node_status(6, |node| node.route == Some(Route::Direct));

        cluster.lose(0..2);
        wait_until("the relay carries a repair", || server.sent() > 200_000);
        cluster.nodes[6].kill();
        cluster.wait(|status| status.totals.count(ObjectState::Whole) == SCHEMES.len());
        let shown = cluster.run("status --nodes").succeeds().stdout;
        assert_eq!(shown.matches("relayed").count(), 5, "{shown}");
        let repair = cluster.check_repairs(contents).repair;
        assert!(repair.failed > 0 && repair.payload_bytes > 0);
        assert_eq!(repair.relayed_bytes, repair.payload_bytes);
    });
}
