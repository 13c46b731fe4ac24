//! Packs, where one thing goes wrong at a time.

use std::cell::Cell;
use std::rc::Rc;

use bytes::Bytes;
use planaria_controller::{ObjectState, PackingStatus, QuarantineReason};

use super::faulty::{Cluster, Exit};
use super::scene::{A_MOMENT, A_WHILE, at_threshold};

const PACK_AFTER: f64 = 10.0;
const NAMES: [&str; 20] = [
    "a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l", "m", "n", "o", "p", "q", "r", "s",
    "t",
];

fn content(name: &str) -> Bytes {
    name.repeat(100).into()
}

impl Cluster {
    /// Eight nodes, which all hold one pack of every name.
    fn with_a_pack() -> Self {
        let mut cluster = Self::of(8, |settings| settings.pack_after = Some(PACK_AFTER));
        cluster.store_pack(&NAMES);
        cluster
    }

    fn store_pack(&mut self, names: &[&str]) {
        let puts = Vec::from_iter(names.iter().map(|&name| (name, content(name))));
        self.put_batch(&puts, &at_threshold(6)).unwrap();
        self.run_while(Self::is_putting);
    }

    fn packing(&self) -> PackingStatus {
        self.machine().status(false).packing
    }

    fn listing(&self) -> String {
        let objects = self.machine().status(false).objects;
        objects.into_iter().map(|it| it.name).collect()
    }

    fn set_aside(&self) -> Vec<(String, QuarantineReason)> {
        let versions = self.machine().quarantined();
        versions.map(|it| (it.name, it.reason)).collect()
    }

    fn rebuild(&mut self) {
        self.run_for(A_MOMENT);
        self.lose_catalog();
        self.start_controller();
        self.run_for(2.0 * A_MOMENT);
    }

    fn files(&self) -> Vec<usize> {
        self.nodes.values().map(|it| it.objects().len()).collect()
    }
}

#[test]
fn small_objects_are_merged_after_their_wait_and_keep_their_ids() {
    let mut cluster = Cluster::of(8, |settings| settings.pack_after = Some(PACK_AFTER));
    let contents = ["ant", "bee", "cat"].map(|name| cluster.store(name, &at_threshold(6)));
    let before = cluster.object("bee");
    cluster.run_for(PACK_AFTER - 1.0);
    assert_eq!(
        (cluster.packing().waiting, cluster.files()),
        (3, vec![3; 8])
    );

    cluster.run_for(A_WHILE);
    let (after, packing) = (cluster.object("bee"), cluster.packing());
    assert_eq!((&after.id, after.size, after.live), (&before.id, 500, 8));
    assert!(before.pack.is_none() && after.pack.is_some());
    assert_eq!(
        (
            packing.packs,
            packing.objects,
            packing.merges,
            packing.waiting
        ),
        (1, 3, 1, 0)
    );
    assert_eq!((cluster.files(), cluster.attempts()), (vec![1; 8], 0));
    assert_eq!(cluster.get("bee").as_ref(), Some(&contents[1]));
}

#[test]
fn a_deleted_object_is_erased_the_sooner_the_more_of_its_pack_is_garbage() {
    for (deleted, seconds) in [(1, 60.0 * PACK_AFTER), (2, PACK_AFTER), (7, 0.5)] {
        let mut cluster = Cluster::with_a_pack();
        cluster.run_for(A_WHILE);
        let pack = cluster.object("t").pack;
        NAMES[..deleted]
            .iter()
            .for_each(|name| cluster.remove(name));
        cluster.run_for(seconds - 0.1);
        assert_eq!(cluster.object("t").pack, pack);
        cluster.run_for(A_MOMENT);
        assert_ne!(cluster.object("t").pack, pack);
        assert_eq!(
            (cluster.packing().garbage_bytes, cluster.files()),
            (0, vec![1; 8])
        );
        assert_eq!(cluster.get("t"), Some(content("t")));
    }
}

#[test]
fn the_pack_of_a_merge_that_a_crash_cut_short_is_set_aside_and_its_inputs_are_merged_again() {
    let mut cluster = Cluster::of(8, |settings| settings.pack_after = Some(PACK_AFTER));
    for name in ["ant", "bee"] {
        cluster.store(name, &at_threshold(6));
    }
    cluster.run_while(|cluster| cluster.files() != [3; 8]);
    cluster.crash_controller();
    cluster.start_controller();
    cluster.run_for(A_WHILE);
    // A pack that was relied on looks the same, if it was salvaged just before the catalog was lost.
    assert_eq!(
        (cluster.set_aside().len(), cluster.files()),
        (1, vec![2; 8])
    );
    assert_eq!(cluster.listing(), "antbee");
}

#[test]
fn health_is_counted_in_objects_and_one_repair_serves_them_all() {
    let mut cluster = Cluster::with_a_pack();
    cluster.remove("a");
    for at in [0, 1] {
        cluster.depart(at, Exit::Killed);
    }
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.machine().totals().count(ObjectState::Waiting), 19);
    cluster.grow(2);
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.machine().totals().count(ObjectState::Whole), 19);
    assert!(cluster.attempts() <= 2);
}

#[test]
fn the_newcomers_alone_can_show_what_was_deleted_from_a_pack() {
    let mut cluster = Cluster::with_a_pack();
    cluster.remove("a");
    for first in [0, 2, 4, 6] {
        for at in [first, first + 1] {
            cluster.depart(at, Exit::Killed);
        }
        cluster.grow(2);
        cluster.run_for(A_WHILE);
    }
    assert_eq!(cluster.packing().merges, 0);
    cluster.rebuild();
    assert_eq!(cluster.listing(), NAMES[1..].concat());
}

#[test]
fn a_pack_goes_only_to_nodes_that_keep_notes() {
    let mut cluster = Cluster::with_a_pack();
    for at in [0, 1] {
        cluster.depart(at, Exit::Killed);
    }
    let newcomers = [(); 2].map(|()| cluster.arrive());
    for at in newcomers {
        cluster.reinstall(at, true, false);
    }
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.object("a").state, ObjectState::Waiting);
    assert_eq!(
        cluster.put_batch(&[("x", content("x"))], &at_threshold(6)),
        None
    );
    for at in newcomers {
        cluster.reinstall(at, false, false);
    }
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.object("a").state, ObjectState::Whole);
}

#[test]
fn a_member_that_is_set_aside_stays_so_through_a_merge_and_a_rebuild_and_can_be_restored() {
    let mut cluster = Cluster::with_a_pack();
    let (old, backup) = (cluster.object("a").id, cluster.backups() - 1);
    // The pack's holders are away for the overwrite, and the catalog forgets it.
    (0..8).for_each(|at| cluster.stop(at, Exit::Killed));
    cluster.grow(8);
    cluster.store("a", &at_threshold(7));
    cluster.restore_catalog(backup);
    cluster.start_controller();
    (0..8).for_each(|at| cluster.restart(at));
    cluster.run_for(A_WHILE);
    assert_eq!(
        cluster.set_aside(),
        [("a".into(), QuarantineReason::Superseded)]
    );

    NAMES[..10].iter().for_each(|name| cluster.remove(name));
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.packing().merges, 1);
    cluster.rebuild();
    assert_eq!(cluster.listing(), NAMES[10..].concat());
    assert_eq!(
        cluster.set_aside(),
        [("a".into(), QuarantineReason::Unacknowledged)]
    );

    let restored =
        cluster.drive(|machine, now| machine.restore_quarantined(now, old.parse().unwrap()));
    assert_eq!(restored, Some(Ok(())));
    cluster.rebuild();
    assert_eq!(
        (cluster.get("a"), cluster.set_aside()),
        (Some(content("a")), vec![])
    );
}

#[test]
fn after_the_loss_of_the_key_what_a_note_calls_deleted_is_set_aside_and_not_erased() {
    let key = Rc::new(Cell::new([1; 32]));
    let shared = key.clone();
    let mut cluster = Cluster::of(8, move |settings| {
        (settings.pack_after, settings.mark) = (Some(PACK_AFTER), shared.get());
    });
    cluster.store_pack(&NAMES);
    cluster.remove("a");
    (cluster.adopts, cluster.checked) = (true, false);
    key.set([2; 32]);
    cluster.rebuild();
    assert_eq!(cluster.listing(), NAMES[1..].concat());
    assert_eq!(
        cluster.set_aside(),
        [("a".into(), QuarantineReason::Superseded)]
    );

    cluster.remove("b");
    cluster.rebuild();
    assert_eq!(cluster.listing(), NAMES[2..].concat());
    assert_eq!(cluster.set_aside().len(), 1);
}

#[test]
fn a_note_that_a_node_has_made_up_deletes_nothing() {
    let mut cluster = Cluster::with_a_pack();
    let pack = cluster.object("a").pack.unwrap().parse().unwrap();
    cluster.stop(0, Exit::Killed);
    cluster.forge_note(0, pack);
    cluster.restart(0);
    cluster.run_for(A_MOMENT);
    assert_eq!(
        (cluster.listing(), cluster.set_aside()),
        (NAMES.concat(), vec![])
    );
}
