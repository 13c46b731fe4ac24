//! A gateway and a direct client reach nodes that nobody can dial.

use std::fs;

use super::network::{Nat, Site, on_the_internet, sites};
use crate::binary::PATH;
use crate::cluster::{Cluster, each};

const FLAGS: &str = "--scheme d-rs -n 3 -k 2 -d 2 --tau 2 --grace 1h";

#[test]
fn a_gateway_and_a_direct_client_at_home_reach_nodes_behind_nats() {
    on_the_internet(|| {
        each([Nat::KeepsPorts, Nat::DrawsPorts], |nat| {
            let mut cluster = Cluster::in_hub(FLAGS);
            let ([laptop, homes @ ..], server) = (sites::<4>(nat), Site::new(Nat::None));
            cluster.add_nodes_at(&homes, "");
            let words = cluster.gateway_words();
            let words = words.replace("--http 127.0.0.1", &format!("--http {}", server.address()));
            let gateway = server.machine().spawn(&cluster.path("gateway"), &words);
            gateway.wait_for_readiness(true);

            // The nodes dial the gateway back. The laptop cannot be dialled either, so it punches
            // holes or takes the relay.
            let url = format!("--url {}", gateway.url());
            let data = cluster.put("first", 1_500_000, &url);
            laptop.machine().run(&format!(
                "cd {0}
                 '{PATH}' get first --direct {url} --token-file {1}
                 '{PATH}' put first second --direct {url} --token-file {1}",
                cluster.path("").display(),
                "controller/tokens/api",
            ));
            assert!(fs::read(cluster.path("first")).unwrap() == data);
            let read = cluster.run(&format!("get second --out - {url}")).unwrap();
            assert!(read.stdout == data);
            // Every fragment was written by its put.
            assert_eq!(cluster.holders("second").len(), 3);
            assert_eq!(cluster.repairs_begun(), 0);
        });
    });
}
