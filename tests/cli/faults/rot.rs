//! Three of four fragments are damaged, each in another place. Every stripe still has k good blocks,
//! so the object reads back and becomes whole again.

use std::fs::{self, File};
use std::path::Path;

use planaria_coding::FragmentReader;
use planaria_controller::NodeState;

use super::support::{STRIPE, replace_file};
use crate::cluster::{Cluster, each, wait_until};

/// The grace is long, so that it is the damage and not a restart that has fragments repaired.
const FLAGS: &str = "-n 4 -k 2 -d 3 --tau 3 --grace 1h";
const VICTIMS: [usize; 3] = [0, 1, 2];

#[derive(Clone, Copy, Debug)]
enum Rot {
    /// Each file has a flipped bit in the block of another stripe.
    Blocks,
    /// Each file has that, and a flipped bit in its header too.
    Headers,
    /// The first file has lost the end of its header and a block, and the others more and more.
    Truncation,
}

impl Rot {
    fn name(self) -> String {
        format!("{self:?}")
    }

    fn harm(self, path: &Path, victim: usize) {
        let reader = FragmentReader::open(File::open(path).unwrap()).unwrap();
        let manifest = &reader.header().manifest;
        assert!(manifest.stripes() >= 3);
        let block = manifest.code().max_block_bytes();
        let in_block = |stripe| stripe * block + 1000;
        let mut bytes = fs::read(path).unwrap();
        let in_header = bytes.len() - 30;
        match (self, victim) {
            (Self::Blocks, _) => bytes[in_block(victim)] ^= 1,
            (Self::Headers, _) => {
                bytes[in_block(victim)] ^= 1;
                bytes[in_header] ^= 1;
            }
            (Self::Truncation, 0) => {
                bytes[in_block(0)] ^= 1;
                bytes.truncate(in_header);
            }
            (Self::Truncation, _) => bytes.truncate(in_block(3 - victim)),
        }
        replace_file(path, &bytes);
    }
}

/// Four nodes that hold one object for each kind of rot.
struct Scene {
    cluster: Cluster,
    objects: Vec<(Rot, Vec<u8>)>,
}

impl Scene {
    fn new(scheme: &str, node_flags: &str, empty_nodes: usize) -> Self {
        let mut cluster = Cluster::start(0, &format!("{FLAGS} --scheme {scheme}"));
        cluster.add_nodes(4, node_flags);
        let store = |rot: Rot| (rot, cluster.put(&rot.name(), 2 * STRIPE, ""));
        let objects = [Rot::Blocks, Rot::Headers, Rot::Truncation]
            .map(store)
            .into();
        cluster.add_nodes(empty_nodes, "");
        Self { cluster, objects }
    }

    fn harm(&self) {
        for (rot, _) in &self.objects {
            for victim in VICTIMS {
                rot.harm(&self.cluster.fragment(victim, &rot.name()), victim);
            }
        }
    }

    fn stop_and_harm(&mut self) {
        VICTIMS.iter().for_each(|&v| self.cluster.nodes[v].kill());
        for victim in VICTIMS {
            self.cluster.wait_for_node(victim, NodeState::Suspect);
        }
        self.harm();
    }

    fn restart(&mut self) {
        VICTIMS.iter().for_each(|&v| self.cluster.nodes[v].start());
        self.cluster.wait_for_all_nodes();
    }

    fn assert_reads(&self) {
        for (rot, data) in &self.objects {
            self.cluster.assert_reads(&rot.name(), data);
        }
    }

    /// The objects can be read before they are whole, and no damaged file outlasts the repair.
    fn assert_reads_and_heals(&self) {
        self.assert_reads();
        self.cluster.wait_until_tidy();
        wait_until("the damaged files are deleted", || {
            let mut nodes = self.cluster.nodes.iter();
            let extensions = ["damaged", "aside", "stray"];
            nodes.all(|node| extensions.iter().all(|e| node.files(e).is_empty()))
        });
        self.assert_reads();
    }
}

#[test]
fn rot_that_nodes_find_when_they_start_is_healed_with_or_without_empty_nodes() {
    each([("d-mbr", 0), ("c-msmr", 3)], |(scheme, empty_nodes)| {
        let mut scene = Scene::new(scheme, "", empty_nodes);
        scene.stop_and_harm();
        scene.restart();
        scene.assert_reads_and_heals();
    });
}

#[test]
fn rot_on_running_nodes_is_read_past_and_healed() {
    let scene = Scene::new("d-mbr", "--scrub-interval 3s", 1);
    scene.harm();
    scene.assert_reads_and_heals();
}

#[test]
fn rot_is_healed_even_after_the_catalog_is_lost() {
    let mut scene = Scene::new("d-mbr", "", 0);
    scene.stop_and_harm();
    let controller = &mut scene.cluster.controller;
    controller.kill();
    fs::remove_file(controller.data.join("catalog.redb")).unwrap();
    controller.start();
    scene.restart();
    scene.cluster.wait(|status| status.objects.len() == 3);
    scene.assert_reads_and_heals();
}
