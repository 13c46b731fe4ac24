//! What befalls the controller and its catalog in a seeded run.

use rand::RngExt;

use super::nodes::{lose_a_part, stop_holders};
use super::users::{ask, by_name, open, put, put_if, upload};
use super::{DAY, WIDEST, pick};
use crate::simulation::tests::faulty::{Cluster, Number};

/// The controller starts on an old catalog or on none, and users do not wait for it to catch up.
pub(super) fn ask_in_a_catch_up(cluster: &mut Cluster) {
    pick(cluster, &[restore_catalog, lose_catalog])(cluster);
    cluster.start_controller();
    for _ in 0..3 {
        let seconds = cluster.up_to(1.5);
        cluster.run_for(seconds);
        match cluster.rng.random_range(0..3) {
            0 => ask(cluster, Cluster::remove),
            1 => ask(cluster, open),
            _ => by_name(cluster, put),
        }
    }
}

/// The catalog is lost while a name's holders are away, and a user asks about it as they come back:
/// either before the catch-up has ended, or long after.
pub(super) fn ask_as_holders_return(cluster: &mut Cluster, name: &str) {
    let away = lose_catalog_and_holders(cluster, name);
    let is_late = cluster.chance(0.5);
    cluster.run_for(if is_late { 15.0 } else { 2.0 });
    away.iter().for_each(|&at| cluster.restart(at));
    let limit = cluster.now + 5.0;
    let is_back = |cluster: &Cluster| away.iter().any(|at| cluster.sessions.contains_key(at));
    while is_late && !is_back(cluster) && cluster.step(limit) {}
    match cluster.rng.random_range(0..3) {
        _ if !cluster.is_responsive() => {}
        0 => cluster.request(Cluster::remove, name),
        1 => cluster.request(open, name),
        _ => put_if(cluster, name, true),
    }
}

/// A multipart object takes a name while its holders are away, and is lost before they return.
pub(super) fn overwrite_and_lose_a_part(cluster: &mut Cluster, name: &str) {
    let away = lose_catalog_and_holders(cluster, name);
    cluster.run_for(10.0);
    if cluster.is_responsive() {
        upload(cluster, name);
    }
    cluster.run_for(10.0);
    lose_a_part(cluster);
    away.into_iter().for_each(|at| cluster.restart(at));
}

/// Starts the controller with no catalog, and with new nodes in place of a name's holders.
fn lose_catalog_and_holders(cluster: &mut Cluster, name: &str) -> Vec<Number> {
    let away = stop_holders(cluster, name, WIDEST);
    cluster.lose_catalog();
    cluster.start_controller();
    while cluster.nodes.values().filter(|node| node.running).count() < WIDEST {
        cluster.arrive();
    }
    away
}

/// Every node loses power just after a put, and the controller comes back with an old catalog.
pub(super) fn black_out(cluster: &mut Cluster) {
    by_name(cluster, put);
    for _ in 0..200 {
        if cluster.is_putting() {
            cluster.step(cluster.now + 30.0);
        }
    }
    let all = cluster.numbers();
    all.iter().for_each(|&at| cluster.cut_power(at));
    restore_catalog(cluster);
    all.iter().for_each(|&at| cluster.restart(at));
}

/// The catalog is lost, the clock goes back, and a name is stored again while its holders are away.
pub(super) fn overwrite_in_the_past(cluster: &mut Cluster, name: &str) {
    let away = stop_holders(cluster, name, WIDEST);
    cluster.lose_catalog();
    if cluster.chance(0.5) {
        cluster.lose_last_version();
    }
    cluster.clock_error -= DAY;
    cluster.start_controller();
    away.iter().for_each(|_| _ = cluster.arrive());
    cluster.run_for(5.0);
    put(cluster, name);
    cluster.run_for(5.0);
    away.into_iter().for_each(|at| cluster.restart(at));
}

pub(super) fn fail_over(cluster: &mut Cluster) {
    let clock_error = cluster.clock_error + pick(cluster, &[-5.0, 0.0, 5.0]);
    cluster.fail_over(clock_error);
}

pub(super) fn lose_catalog(cluster: &mut Cluster) {
    cluster.lose_catalog();
    if cluster.chance(0.3) {
        cluster.lose_last_version();
    }
}

/// Restores the catalog of any earlier moment, half of the time one of the last few.
pub(super) fn restore_catalog(cluster: &mut Cluster) {
    let (count, reach) = (cluster.backups(), pick(cluster, &[4, usize::MAX]));
    if count > 0 {
        let backup = cluster.rng.random_range(count.saturating_sub(reach)..count);
        cluster.restore_catalog(backup);
    }
    if cluster.is_down() && cluster.chance(0.3) {
        cluster.lose_last_version();
    }
}

pub(super) fn cut_controller_off(cluster: &mut Cluster) {
    cluster.numbers().into_iter().for_each(|at| cluster.cut(at));
}

pub(super) fn pause(cluster: &mut Cluster) {
    let seconds = pick(cluster, &[4.0, 15.0, 50.0]);
    if cluster.is_responsive() {
        cluster.pause_controller(seconds);
    }
}
