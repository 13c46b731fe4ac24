//! What befalls nodes and their files in a seeded run, and what mends them.

use planaria_scheme::Scheme;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::pick;
use super::users::{put, recent_upload};
use crate::simulation::tests::faulty::{Cluster, Damage, Exit, Nat, Number, options};

/// Every fragment of one part vanishes, before its upload is completed or after.
pub(super) fn lose_a_part(cluster: &mut Cluster) {
    let parts = recent_upload(cluster).map_or(Vec::new(), |upload| cluster.parts(upload));
    if let Some(&(part, _)) = parts.choose(&mut cluster.rng) {
        for at in cluster.numbers() {
            cluster.remove_file(at, part);
        }
    }
}

pub(super) fn arrive_from_elsewhere(cluster: &mut Cluster, name: &str) {
    cluster.arrive_from_elsewhere(name, &options(Scheme::DRs, [3, 1, 2], None));
}

pub(super) fn leave(cluster: &mut Cluster, at: Number, how: fn(&mut Cluster, Number, Exit)) {
    let exit = pick(cluster, &[Exit::Killed, Exit::Killed, Exit::Silent]);
    how(cluster, at, exit);
}

pub(super) fn bring_back(cluster: &mut Cluster) {
    let mut stopped = cluster.numbers();
    stopped.retain(|at| !cluster.nodes[at].running);
    if let Some(&at) = stopped.choose(&mut cluster.rng) {
        if cluster.chance(0.15) {
            cluster.wipe(at);
        }
        cluster.restart(at);
    }
}

pub(super) fn mend_node(cluster: &mut Cluster, at: Number) {
    cluster.node(at).host.read_only = false;
    cluster.set_lying(at, false);
    cluster.set_capacity(at, None);
    cluster.set_nat(at, None);
    cluster.set_slow(at, None);
    cluster.mend_disk(at);
}

pub(super) fn corrupt(cluster: &mut Cluster, at: Number) {
    use Damage::*;
    let damage = pick(cluster, &[Plain, Subtle, Header, Passing]);
    if let Some(&object) = cluster.nodes[&at].objects().choose(&mut cluster.rng) {
        cluster.corrupt(at, object, damage);
    }
}

/// Damages one block in most fragments of one object, which leaves too few whole ones to repair it.
pub(super) fn rot(cluster: &mut Cluster) {
    let at = pick(cluster, &cluster.numbers());
    let Some(&object) = cluster.nodes[&at].objects().choose(&mut cluster.rng) else {
        return;
    };
    for at in cluster.numbers() {
        if cluster.nodes[&at].objects().contains(&object) && cluster.chance(0.8) {
            cluster.corrupt(at, object, Damage::Plain);
            cluster.scrub(at);
        }
    }
}

/// A holder is away for long enough to be replaced, the other fragments rot unseen, and it returns.
pub(super) fn rot_while_away(cluster: &mut Cluster, name: &str) {
    let Some(id) = cluster.owed(name) else {
        return;
    };
    let away = stop_holders(cluster, name, 1);
    cluster.arrive();
    cluster.run_for(45.0);
    for at in cluster.numbers() {
        if !away.contains(&at) && cluster.nodes[&at].objects().contains(&id) && cluster.chance(0.5)
        {
            cluster.corrupt(at, id, Damage::Plain);
        }
    }
    cluster.run_for(30.0);
    away.into_iter().for_each(|at| cluster.restart(at));
}

/// Two puts of one name overlap, and a node restarts meanwhile.
pub(super) fn race(cluster: &mut Cluster, name: &str) {
    put(cluster, name);
    put(cluster, name);
    cluster.run_for(cluster.weather.latency * 10.0);
    let at = pick(cluster, &cluster.numbers());
    cluster.stop(at, Exit::Killed);
    cluster.restart(at);
}

pub(super) fn stop_holders(cluster: &mut Cluster, name: &str, most: usize) -> Vec<Number> {
    let owed = cluster.owed(name);
    let mut holders = owed.map_or(Vec::new(), |_| cluster.holders(name));
    holders.truncate(most);
    holders
        .iter()
        .for_each(|&at| cluster.stop(at, Exit::Killed));
    holders
}

/// Drains a node, or takes that back. One that is said to be empty may be taken away for good.
pub(super) fn drain(cluster: &mut Cluster, at: Number) {
    if cluster.is_responsive() {
        match cluster.node_status(at) {
            Some(node) if node.drained && cluster.chance(0.5) => cluster.depart(at, Exit::Killed),
            Some(node) => cluster.drain(at, !node.draining),
            None => {}
        }
    }
}

/// All nodes of one node's zone stop together.
pub(super) fn lose_zone(cluster: &mut Cluster, at: Number) {
    let zone = cluster.nodes[&at].host.zone;
    for at in zone.map_or(Vec::new(), |zone| cluster.zone(zone)) {
        cluster.stop(at, Exit::Silent);
    }
}

/// One node or most of them move, as a rule to behind a NAT.
pub(super) fn roam(cluster: &mut Cluster, at: Number) {
    let share = pick(cluster, &[0.0, 0.0, 0.8]);
    for other in cluster.numbers() {
        if other == at || cluster.chance(share) {
            let nat = pick(cluster, &[None, Some(Nat::Punchable), Some(Nat::Symmetric)]);
            cluster.roam(other, nat);
        }
    }
}

/// A NAT appears in front of a node and leaves its session alone. The node may be an old one.
pub(super) fn hide(cluster: &mut Cluster, at: Number) {
    let (is_old, nat) = (
        cluster.chance(0.5),
        pick(cluster, &[Nat::Punchable, Nat::Symmetric]),
    );
    if is_old {
        cluster.reinstall(at, true, false);
        cluster.run_for(3.0);
    }
    if !cluster.nodes.contains_key(&at) {
        return;
    }
    cluster.set_nat(at, Some(nat));
}

pub(super) fn reinstall(cluster: &mut Cluster, at: Number) {
    let is_old = cluster.chance(0.5);
    cluster.reinstall(at, is_old, true);
}

pub(super) fn slow_down(cluster: &mut Cluster, at: Number) {
    let slow = (pick(cluster, &[2.0, 20.0]), cluster.chance(0.5));
    cluster.set_slow(at, Some(slow));
}

pub(super) fn limit_disk(cluster: &mut Cluster, at: Number) {
    let capacity = cluster.rng.random_range(0..5000);
    cluster.set_capacity(at, Some(capacity));
}

/// Cuts a node off from one peer, from some, or from all, one way or both.
pub(super) fn partition(cluster: &mut Cluster, at: Number) {
    let share = pick(cluster, &[0.2, 0.5, 1.0]);
    for other in cluster.numbers() {
        if other != at && cluster.chance(share) {
            let (out, back) = pick(cluster, &[(true, true), (true, false), (false, true)]);
            out.then(|| cluster.partition(at, other));
            back.then(|| cluster.partition(other, at));
        }
    }
}
