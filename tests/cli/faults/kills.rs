//! SIGKILL at each stage of a put, a repair and a delete. Each case has a cluster of its own.

use planaria_controller::ObjectState;

use super::support::{HeldPut, STRIPE, TINY, fetch, is_absent, reply};
use crate::binary::Outcome;
use crate::cluster::{Cluster, content, each, eventually};

/// A node that the test holds with SIGSTOP must keep its session until the test lets it go.
const PATIENT: &str = "--heartbeat-timeout 5min";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// The files are open, and no block has arrived.
    Opened,
    /// Some blocks have arrived, and more are to come.
    Moving,
    /// Some nodes have their finished fragment, and one does not.
    Committing,
}

const STAGES: [Stage; 3] = [Stage::Opened, Stage::Moving, Stage::Committing];

/// An overwrite of `file`, held at a stage.
struct Overwrite {
    cluster: Cluster,
    old: Vec<u8>,
    new: Vec<u8>,
    put: HeldPut,
    sent: usize,
    /// The nodes that are taking the new version. At the last stage, the first is stopped.
    writers: Vec<usize>,
}

impl Overwrite {
    fn reach(stage: Stage) -> Self {
        let cluster = Cluster::start(4, &format!("{TINY} {PATIENT}"));
        let old = cluster.put("file", 1000, "");
        let put = HeldPut::begin(&cluster, "file");
        let writers = cluster.wait_for_drafts(3, 0);
        let (size, sent) = match stage {
            Stage::Opened => (50_000, 0),
            Stage::Moving => (STRIPE + 1000, STRIPE),
            Stage::Committing => (50_000, 50_000),
        };
        let new = content("new", size);
        if stage == Stage::Committing {
            cluster.nodes[writers[0]].signal("STOP");
            put.send(&new);
            put.end_body();
            cluster.wait_for_drafts(1, 0);
        } else if stage == Stage::Moving {
            put.send(&new[..sent]);
            cluster.wait_for_drafts(3, 1000);
        }
        assert!(!put.is_answered());
        Self {
            cluster,
            old,
            new,
            put,
            sent,
            writers,
        }
    }
}

#[test]
fn killing_the_controller_in_a_put_keeps_the_old_version_and_nothing_of_the_new() {
    each(STAGES, |stage| {
        let mut held = Overwrite::reach(stage);
        held.cluster.controller.start();
        held.cluster.nodes[held.writers[0]].signal("CONT");
        assert!(held.put.answer(&held.cluster).is_err());
        held.cluster.wait_until_tidy();
        held.cluster.assert_reads("file", &held.old);
    });
}

#[test]
fn killing_a_node_in_a_put_sends_its_fragment_elsewhere() {
    each(STAGES, |stage| {
        let mut held = Overwrite::reach(stage);
        let (cluster, victim) = (&mut held.cluster, held.writers[1]);
        cluster.depart(&[victim]);
        cluster.nodes[held.writers[0]].signal("CONT");
        held.put.send(&held.new[held.sent..]);
        held.put.answer(cluster).unwrap();
        assert_eq!(cluster.holders("file").len(), 3);
        cluster.nodes[victim].start();
        cluster.wait_until_tidy();
        cluster.assert_reads("file", &held.new);
    });
}

#[test]
fn killing_every_process_right_after_a_put_is_acknowledged_loses_nothing() {
    let mut cluster = Cluster::start(3, TINY);
    let (put, data) = (HeldPut::begin(&cluster, "file"), content("file", 50_000));
    put.send(&data);
    put.answer(&cluster).unwrap();
    cluster.controller.start();
    cluster.nodes.iter_mut().for_each(|node| node.start());
    cluster.wait_until_tidy();
    cluster.assert_reads("file", &data);
}

/// A centralized repair of two fragments of `file`, held at a stage.
struct Repair {
    cluster: Cluster,
    data: Vec<u8>,
    helpers: Vec<usize>,
    leader: usize,
    newcomer: usize,
}

impl Repair {
    fn reach(stage: Stage) -> Self {
        let code = "--scheme c-msmr -n 5 -k 2 -d 3 --tau 3 --grace 0";
        let mut cluster = Cluster::start(5, &format!("{code} {PATIENT}"));
        let size = if stage == Stage::Moving {
            3 * STRIPE
        } else {
            50_000
        };
        let data = cluster.put("file", size, "");
        cluster.add_nodes(2, "--link 1.5MB/s PLANARIA_LOG=planaria_node=debug");
        let mut helpers = cluster.holders("file");
        let gone = helpers.split_off(3);
        cluster.nodes[helpers[0]].signal("STOP");
        cluster.depart(&gone);
        cluster.wait_for_drafts(2, 0);
        // Of the two newcomers, only the leader has anything to serve.
        let leads = |&node: &usize| cluster.nodes[node].log().contains("serving");
        let leader = eventually("the leader serves", || [5, 6].into_iter().find(leads));
        let newcomer = if leader == 5 { 6 } else { 5 };
        if stage == Stage::Committing {
            cluster.nodes[newcomer].signal("STOP");
            cluster.nodes[helpers[0]].signal("CONT");
            cluster.wait_for_object("file", |object| object.live == 4);
        } else if stage == Stage::Moving {
            cluster.nodes[helpers[0]].signal("CONT");
            cluster.wait_for_drafts(2, 1000);
            cluster.nodes[newcomer].signal("STOP");
        }
        assert_eq!(cluster.status().repair.in_flight, 1);
        Self {
            cluster,
            data,
            helpers,
            leader,
            newcomer,
        }
    }

    fn let_go(&self) {
        let running = self.cluster.nodes.iter().filter(|node| node.is_running());
        running.for_each(|node| node.signal("CONT"));
    }

    /// The repair must end without the victim, and its return must leave nothing over.
    fn survives_the_death_of(mut self, victim: usize) {
        self.cluster.depart(&[victim]);
        self.let_go();
        self.cluster.add_nodes(1, "");
        self.cluster.wait_for_state("file", ObjectState::Whole);
        self.cluster.nodes[victim].start();
        self.ends_well();
    }

    fn ends_well(mut self) {
        self.cluster.wait_until_tidy();
        // What is left can only have come from the repair.
        for &helper in &self.helpers {
            self.cluster.nodes[helper].kill();
        }
        self.cluster.assert_reads("file", &self.data);
    }
}

#[test]
fn a_repair_survives_the_death_of_a_helper() {
    each(STAGES, |stage| {
        let repair = Repair::reach(stage);
        let helper = repair.helpers[0];
        repair.survives_the_death_of(helper);
    });
}

#[test]
fn a_repair_survives_the_death_of_its_leader() {
    each(STAGES, |stage| {
        let repair = Repair::reach(stage);
        let leader = repair.leader;
        repair.survives_the_death_of(leader);
    });
}

#[test]
fn a_repair_survives_the_death_of_a_newcomer() {
    each(STAGES, |stage| {
        let repair = Repair::reach(stage);
        let newcomer = repair.newcomer;
        repair.survives_the_death_of(newcomer);
    });
}

#[test]
fn a_repair_survives_the_death_of_the_controller() {
    each(STAGES, |stage| {
        let mut repair = Repair::reach(stage);
        // It waits two heartbeat timeouts for missing holders before it goes on with a repair.
        let words = &mut repair.cluster.controller.words;
        let timeout = words.iter().position(|word| word == "5min").unwrap();
        words[timeout] = "2s".into();
        repair.cluster.controller.start();
        repair.let_go();
        repair.ends_well();
    });
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Delete {
    /// The controller dies while a holder has yet to hear of the delete.
    ControllerBeforeHolderHears,
    /// That holder dies.
    HolderBeforeItHears,
    /// The controller dies while a get keeps all the fragments from being deleted.
    ControllerWhileRead,
}

#[test]
fn an_acknowledged_delete_is_finished_after_a_kill() {
    use Delete::*;
    let cases = [
        ControllerBeforeHolderHears,
        HolderBeforeItHears,
        ControllerWhileRead,
    ];
    each(cases, |case| {
        let mut cluster = Cluster::start(3, &format!("{TINY} {PATIENT}"));
        let kept = cluster.put("kept", 1000, "");
        // A get that nobody reads stays open only if no buffer can hold the object.
        let size = if case == ControllerWhileRead {
            24 * STRIPE
        } else {
            1000
        };
        cluster.put("file", size, "");
        let fragment = cluster.fragment(0, "file");
        let _get = cluster
            .runtime
            .block_on(cluster.client.get("file"))
            .unwrap();
        if case != ControllerWhileRead {
            cluster.nodes[0].signal("STOP");
        }
        cluster.run("rm file").succeeds();
        assert!(fragment.exists());
        if case == HolderBeforeItHears {
            cluster.depart(&[0]);
        } else {
            cluster.controller.start();
        }
        if case != ControllerWhileRead {
            cluster.nodes[0].start();
        }
        cluster.wait_until_tidy();
        assert!(!fragment.exists());
        let read = cluster.runtime.block_on(fetch(&cluster.client, "file"));
        assert!(is_absent(&read));
        cluster.assert_reads("kept", &kept);
    });
}

#[test]
fn a_delete_that_the_controller_died_before_recording_deletes_nothing() {
    let mut cluster = Cluster::start(3, &format!("{TINY} {PATIENT}"));
    let data = cluster.put("file", 1000, "");
    cluster.controller.signal("STOP");
    let request = cluster.send_head("DELETE /v1/objects/file", 0);
    cluster.controller.start();
    assert_eq!(reply(request), "");
    cluster.wait_until_tidy();
    cluster.assert_reads("file", &data);
}
