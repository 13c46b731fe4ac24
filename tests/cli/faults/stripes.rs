//! A get needs k good blocks of each stripe, and no fragment that is good throughout.

use std::fs::{self, File};

use futures::future::join_all;
use planaria_coding::FragmentReader;

use super::support::{STRIPE, fetch};
use crate::cluster::{Cluster, each};

#[test]
fn gets_that_come_upon_damage_in_every_fragment_succeed() {
    each(["d-rs", "c-msmr"], |scheme| {
        let flags = "-n 4 -k 2 -d 3 --tau 3 --heartbeat-timeout 60s";
        let cluster = Cluster::start(4, &format!("--scheme {scheme} {flags}"));
        let data = cluster.put("file", 3 * STRIPE, "");
        // Each of the four stripes keeps two good blocks, and never the same two.
        for (node, stripes) in
            cluster
                .holders("file")
                .into_iter()
                .zip([[0, 3], [0, 1], [1, 2], [2, 3]])
        {
            let path = cluster.fragment(node, "file");
            let mut fragment = FragmentReader::open(File::open(&path).unwrap()).unwrap();
            let mut bytes = fs::read(&path).unwrap();
            for stripe in stripes {
                let block = fragment.read_block(stripe).unwrap();
                let start = bytes.windows(32).position(|window| *window == block[..32]);
                bytes[start.unwrap()] ^= 1;
            }
            fs::write(path, bytes).unwrap();
        }
        // The first gets find the damage, and the later ones run while it is being mended.
        for _ in 0..3 {
            let gets = join_all([(); 2].map(|()| fetch(&cluster.client, "file")));
            for read in cluster.runtime.block_on(gets) {
                assert!(read.unwrap() == data);
            }
        }
    });
}
