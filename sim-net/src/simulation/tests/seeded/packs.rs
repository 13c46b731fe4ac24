//! What happens to packs in a seeded run, beside all that happens to any object.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::controller::{fail_over, lose_catalog, restore_catalog};
use super::users::{any_content, any_options, ask, by_name, put};
use super::{names, pick};
use crate::simulation::tests::faulty::{Cluster, Crash};

pub(super) fn put_batch(cluster: &mut Cluster) {
    let (options, count) = (any_options(cluster), cluster.rng.random_range(2..=4));
    let names = Vec::from_iter(names(cluster).sample(&mut cluster.rng, count).copied());
    let puts = Vec::from_iter(names.into_iter().map(|name| (name, any_content(cluster))));
    if cluster.is_responsive()
        && let Some(id) = cluster.put_batch(&puts, &options)
        && cluster.chance(0.05)
    {
        cluster.abandon(id);
    }
}

/// A merge gets some way, users change what it has taken, and then something fails.
pub(super) fn upset_a_merge(cluster: &mut Cluster) {
    put_batch(cluster);
    by_name(cluster, put);
    let limit = cluster.now + 30.0;
    while !cluster.is_merging() && cluster.step(limit) {}
    for _ in 0..2 {
        take_some_steps(cluster);
        match cluster.rng.random_range(0..4) {
            0 => ask(cluster, Cluster::remove),
            1 => by_name(cluster, put),
            _ => {}
        }
    }
    strike(cluster);
}

/// Something fails while a delete is on its way to the nodes, or just after.
pub(super) fn upset_a_delete(cluster: &mut Cluster) {
    ask(cluster, Cluster::remove);
    take_some_steps(cluster);
    strike(cluster);
}

fn take_some_steps(cluster: &mut Cluster) {
    for _ in 0..cluster.rng.random_range(0..20) {
        cluster.step(cluster.now + 5.0);
    }
}

fn strike(cluster: &mut Cluster) {
    let all = cluster.numbers();
    let is_dark = cluster.chance(0.3);
    (all.iter().filter(|_| is_dark)).for_each(|&at| cluster.cut_power(at));
    let faults: [fn(&mut Cluster); 6] = [
        |cluster| cluster.impending = Some(Crash::BeforeSync),
        |cluster| cluster.impending = Some(Crash::AfterSync),
        |_| (),
        fail_over,
        lose_catalog,
        restore_catalog,
    ];
    pick(cluster, &faults)(cluster);
    (all.iter().filter(|_| is_dark)).for_each(|&at| cluster.restart(at));
}
