//! Packed objects keep every guarantee: through the loss of the catalog, on a full disk, and when a
//! merge is cut short.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, thread};

use futures::future::try_join_all;
use planaria_controller::{ObjectStatus, Options};

use super::support::{TINY, fetch, store};
use crate::binary::Outcome;
use crate::cluster::{Cluster, content, each, wait_until};

/// What each name must read as. No other name may be listed.
#[derive(Default)]
pub(super) struct Ledger {
    objects: BTreeMap<String, Vec<u8>>,
    puts: usize,
}

impl Ledger {
    /// Puts so many new objects at once, and returns their names.
    pub(super) fn put(&mut self, cluster: &Cluster, count: usize) -> Vec<String> {
        let names = Vec::from_iter((0..count).map(|it| format!("object-{}", self.puts + it)));
        self.overwrite(cluster, &names);
        names
    }

    fn overwrite(&mut self, cluster: &Cluster, names: &[String]) {
        for name in names {
            self.puts += 1;
            (self.objects).insert(name.clone(), content(&self.puts.to_string(), 4096));
        }
        let options = Options::default();
        let put = |name: &String| (name.clone(), self.objects[name].clone());
        let puts = names
            .iter()
            .map(put)
            .map(async |(name, data)| store(&cluster.client, &name, &options, data).await);
        cluster.runtime.block_on(try_join_all(puts)).unwrap();
    }

    /// Deletes an object, and returns what it had.
    pub(super) fn delete(&mut self, cluster: &Cluster, name: &str) -> Vec<u8> {
        cluster
            .runtime
            .block_on(cluster.client.remove(name))
            .unwrap();
        self.objects.remove(name).unwrap()
    }

    pub(super) fn len(&self) -> usize {
        self.objects.len()
    }

    #[track_caller]
    pub(super) fn assert_holds(&self, cluster: &Cluster) {
        cluster.wait_for_all_nodes();
        let read = async |(name, data): (&String, &Vec<u8>)| {
            (fetch(&cluster.client, name).await)
                .map(|read| assert!(read == *data, "{name} came back changed"))
        };
        (cluster
            .runtime
            .block_on(try_join_all(self.objects.iter().map(read))))
        .unwrap();
        let listed = cluster
            .status()
            .objects
            .into_iter()
            .map(|object| object.name);
        assert_eq!(
            Vec::from_iter(listed),
            Vec::from_iter(self.objects.keys().cloned())
        );
    }
}

impl Cluster {
    /// Starts the controller again, with no catalog.
    pub(super) fn rebuild_catalog(&mut self) {
        self.controller.kill();
        fs::remove_file(self.controller.data.join("catalog.redb")).unwrap();
        self.controller.start();
    }

    /// Puts objects, and returns just as node 0 has a file of their merge with this extension. The
    /// controller must wait a second before it merges.
    pub(super) fn catch_merge(&self, ledger: &mut Ledger, extension: &str) {
        let ids = |extension| {
            let id = |file: PathBuf| file.file_name().unwrap().to_str().unwrap()[..32].to_owned();
            BTreeSet::from_iter(self.nodes[0].files(extension).into_iter().map(id))
        };
        wait_until("a merge is caught", || {
            // These are many, and are put in two rounds, so they are not in one pack.
            (0..2).for_each(|_| drop(ledger.put(self, 12)));
            let known = BTreeSet::from_iter(["part", "aside", "frag"].into_iter().flat_map(ids));
            let is_new = |extension| !ids(extension).is_subset(&known);
            let deadline = Instant::now() + Duration::from_secs(5);
            loop {
                let is_over = is_new("frag") || Instant::now() > deadline;
                match is_new(extension) {
                    false if !is_over => thread::sleep(Duration::from_micros(500)),
                    is_caught => return is_caught,
                }
            }
        });
    }
}

/// A cluster whose objects are in packs that no merge will touch.
fn start_packed(mut cluster: Cluster) -> (Cluster, Ledger, Vec<String>) {
    let mut ledger = Ledger::default();
    let count = ledger.put(&cluster, 24).len();
    let objects = cluster.wait_until_packed(count).objects;
    // A pack goes with its last member, so those of the largest come first.
    let members = |of: &ObjectStatus| objects.iter().filter(|it| it.pack == of.pack).count();
    let mut sorted = Vec::from_iter(&objects);
    sorted.sort_by_key(|object| (Reverse(members(object)), &object.pack));
    let names = Vec::from_iter(sorted.into_iter().map(|object| object.name.clone()));
    cluster.set_pack_after("off");
    cluster.controller.start();
    cluster.wait_until_tidy();
    (cluster, ledger, names)
}

#[test]
fn a_rebuilt_catalog_has_packed_objects_and_not_those_that_were_deleted_even_on_newcomers_alone() {
    let cluster = Cluster::start(3, &format!("{TINY} --pack-after=200ms"));
    let (mut cluster, mut ledger, names) = start_packed(cluster);
    ledger.overwrite(&cluster, &names[1..3]);
    ledger.delete(&cluster, &names[1]);
    // That version had files of its own, which are deleted only after the answer.
    cluster.wait_until_tidy();
    let deleted = ledger.delete(&cluster, &names[0]);
    cluster.rebuild_catalog();
    ledger.assert_holds(&cluster);

    for node in 0..3 {
        cluster.add_nodes(1, "");
        cluster.depart(&[node]);
        cluster.wait_until_tidy();
    }
    wait_until("every newcomer has the notes", || {
        (cluster.nodes[3..].iter()).all(|node| node.deleted_members() == 3)
    });
    cluster.rebuild_catalog();
    ledger.assert_holds(&cluster);
    assert!(cluster.nodes_have(&deleted));
}

#[test]
fn the_bytes_of_a_deleted_or_overwritten_member_are_erased_from_the_nodes() {
    let cluster = Cluster::start(3, &format!("{TINY} --pack-after=50ms"));
    let mut ledger = Ledger::default();
    let names = ledger.put(&cluster, 32);
    cluster.wait_until_packed(names.len());
    let gone = [0, 1].map(|it| ledger.objects[&names[it]].clone());
    assert!(gone.iter().all(|it| cluster.nodes_have(it)));
    ledger.delete(&cluster, &names[0]);
    ledger.overwrite(&cluster, &names[1..2]);
    cluster.wait(|status| status.packing.garbage_bytes == 0);
    wait_until("they are erased", || {
        !gone.iter().any(|it| cluster.nodes_have(it))
    });
    ledger.assert_holds(&cluster);

    names[1..]
        .iter()
        .for_each(|name| drop(ledger.delete(&cluster, name)));
    cluster.wait_for_fragments(0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_node_whose_disk_is_full_keeps_the_note_of_a_delete() {
    let mut cluster = Cluster::start(2, &format!("{TINY} --pack-after=200ms"));
    let Some(mut disk) = super::mounts::Disk::small(&cluster, "node-2") else {
        return;
    };
    cluster.add_nodes(1, "");
    let (mut cluster, mut ledger, names) = start_packed(cluster);
    assert!(!disk.run("cat /dev/zero 2>/dev/null >\"$DISK/filler\""));
    ledger.delete(&cluster, &names[0]);
    wait_until("it has the note", || {
        cluster.nodes[2].deleted_members() == 1
    });
    // The first note after a start has the whole log rewritten.
    cluster.nodes[2].start();
    cluster.wait_until_tidy();
    ledger.delete(&cluster, &names[1]);
    wait_until("it has both", || cluster.nodes[2].deleted_members() == 2);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Victim {
    Controller,
    /// The controller loses its catalog too.
    Catalog,
    Nodes,
}

#[test]
fn a_kill_at_any_stage_of_a_merge_loses_nothing() {
    each(
        [Victim::Controller, Victim::Catalog, Victim::Nodes],
        |victim| {
            let mut cluster = Cluster::start(3, &format!("{TINY} --pack-after=1s"));
            let mut ledger = Ledger::default();
            for stage in ["part", "aside", "frag"] {
                cluster.catch_merge(&mut ledger, stage);
                match victim {
                    Victim::Controller => cluster.controller.start(),
                    Victim::Catalog => cluster.rebuild_catalog(),
                    Victim::Nodes => {
                        cluster.nodes.iter_mut().for_each(|node| node.kill());
                        cluster.nodes.iter_mut().for_each(|node| node.start());
                    }
                }
                ledger.assert_holds(&cluster);
            }
            // An object may be in several packs by now, and a delete must reach them all.
            let deletes = ledger
                .objects
                .keys()
                .map(|name| cluster.client.remove(name));
            cluster.runtime.block_on(try_join_all(deletes)).unwrap();
            // The pack of a merge that was cut short is set aside, as a put's fragments would be.
            for version in cluster.status().quarantine {
                assert!(version.name.starts_with("(pack "), "{version:?}");
                cluster.run("quarantine rm").arg(version.id).succeeds();
            }
            cluster.wait_for_fragments(0);
        },
    );
}
