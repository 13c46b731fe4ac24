//! Every fault at once, mixed with puts, gets and deletes, all drawn from a seed.

mod controller;
mod nodes;
mod packs;
mod users;
mod wayward;

use std::ops::Range;
use std::panic::catch_unwind;
use std::sync::Arc;

use planaria_controller::machine::internal::{Slices, Supervisor};
use planaria_controller::machine::{PlacementRule, Settings};
use planaria_controller::{Happening, Stays};
use rand::RngExt;
use rand::seq::IndexedRandom;

use self::controller::{
    ask_as_holders_return, ask_in_a_catch_up, black_out, cut_controller_off, fail_over,
    lose_catalog, overwrite_and_lose_a_part, overwrite_in_the_past, pause, restore_catalog,
};
use self::nodes::{
    arrive_from_elsewhere, bring_back, corrupt, drain, hide, leave, limit_disk, lose_a_part,
    lose_zone, mend_node, partition, race, reinstall, roam, rot, rot_while_away, slow_down,
};
use self::packs::{put_batch, upset_a_delete, upset_a_merge};
use self::users::{
    any_options, ask, by_name, end_get, go_on_with_an_upload, open, put, stall_gateway, upload,
};
use self::wayward::Wayward;
use super::faulty::{Cluster, Crash, Number, Weather};

const MOVES: usize = 60;
const FAILURES_SHOWN: usize = 5;
const NAMES: [&str; 6] = ["ant", "bee", "cat", "dog", "eel", "fox"];
/// Small enough to be quick. Between them the ten schemes use exact and functional codes at these.
const PARAMS: [[usize; 3]; 4] = [[4, 2, 3], [5, 2, 3], [5, 3, 3], [3, 1, 2]];
const WIDEST: usize = 5;
/// This gives the longer objects several stripes.
const SYMBOL_BYTES: usize = 16;
const DAY: f64 = 86_400.0;

/// A move, and how often it is drawn. Each is made on a node that is drawn beforehand.
type Move = (u32, fn(&mut Cluster, Number));

const USES: [Move; 7] = [
    (9, |cluster, _| by_name(cluster, put)),
    (2, |cluster, _| by_name(cluster, upload)),
    (2, |cluster, _| go_on_with_an_upload(cluster)),
    (2, |cluster, _| ask(cluster, Cluster::remove)),
    (3, |cluster, _| ask(cluster, open)),
    (3, |cluster, _| end_get(cluster)),
    (4, |cluster, _| _ = cluster.arrive()),
];

/// These are added in a run that packs.
const PACKING: [Move; 4] = [
    (9, |cluster, _| put_batch(cluster)),
    (3, |cluster, _| ask(cluster, Cluster::remove)),
    (5, |cluster, _| upset_a_merge(cluster)),
    (2, |cluster, _| upset_a_delete(cluster)),
];

const MENDS: [Move; 4] = [
    (10, |cluster, _| bring_back(cluster)),
    (3, |cluster, _| cluster.reconnect()),
    (3, |cluster, at| cluster.scrub(at)),
    (3, mend_node),
];

const FAULTS: [Move; 36] = [
    (2, |cluster, _| by_name(cluster, stall_gateway)),
    (2, |cluster, _| by_name(cluster, ask_as_holders_return)),
    (1, |cluster, _| by_name(cluster, overwrite_and_lose_a_part)),
    (3, Cluster::cut_power),
    (1, |cluster, _| black_out(cluster)),
    (2, |cluster, _| ask_in_a_catch_up(cluster)),
    (1, |cluster, _| by_name(cluster, arrive_from_elsewhere)),
    (2, |cluster, _| lose_a_part(cluster)),
    (3, |cluster, _| fail_over(cluster)),
    (4, drain),
    (1, lose_zone),
    (5, |cluster, at| leave(cluster, at, Cluster::depart)),
    (10, |cluster, at| leave(cluster, at, Cluster::stop)),
    (5, corrupt),
    (3, |cluster, _| rot(cluster)),
    (1, |cluster, _| by_name(cluster, rot_while_away)),
    (1, |cluster, _| by_name(cluster, overwrite_in_the_past)),
    (2, |cluster, _| by_name(cluster, race)),
    (2, |cluster, at| cluster.set_unmounted(at, true)),
    (2, hide),
    (3, roam),
    (1, reinstall),
    (2, slow_down),
    (3, Cluster::start_copy),
    (2, |cluster, _| {
        cluster.clock_error += pick(cluster, &[-DAY, -5.0, 5.0, DAY])
    }),
    (2, |cluster, _| restore_catalog(cluster)),
    (2, |cluster, at| cluster.set_lying(at, true)),
    (2, |cluster, at| cluster.node(at).host.read_only = true),
    (2, limit_disk),
    (3, Cluster::cut),
    (3, partition),
    (1, |cluster, _| cut_controller_off(cluster)),
    (1, |cluster, _| pause(cluster)),
    (2, |cluster, _| cluster.impending = Some(Crash::BeforeSync)),
    (2, |cluster, _| cluster.impending = Some(Crash::AfterSync)),
    (1, |cluster, _| lose_catalog(cluster)),
];

/// `PLANARIA_SEEDS` is one seed, or a range such as `0..20000`.
fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("PLANARIA_SEEDS") else {
        return 0..200;
    };
    let parse = |text: &str| -> u64 { text.parse().expect("PLANARIA_SEEDS is N or FIRST..END") };
    match text.split_once("..") {
        Some((first, end)) => parse(first)..parse(end),
        None => parse(&text)..parse(&text) + 1,
    }
}

#[test]
fn the_promise_holds_through_any_faults_and_the_cluster_heals() {
    let (mut tally, mut failed) = ([0; 17], Vec::new());
    for seed in seeds() {
        let Ok(cluster) = catch_unwind(|| run(seed, false)) else {
            // Writing a trail is slow, so only the first seed that fails is run again with one.
            if failed.is_empty() {
                let _ = catch_unwind(|| drop(run(seed, true)));
            }
            eprintln!("seed {seed} fails: PLANARIA_SEEDS={seed} runs it alone");
            failed.push(seed);
            assert!(
                failed.len() < FAILURES_SHOWN,
                "seeds {failed:?} fail, at least"
            );
            continue;
        };
        tally[5] += cluster.salvages;
        tally[6] += cluster.moves;
        tally[7] += cluster.failovers;
        tally[8] += cluster.completions;
        tally[9] += cluster.delayed_requests;
        tally[10] += cluster.power_cuts;
        tally[11] += cluster.refusals;
        tally[12] += cluster.expired_leases;
        tally[13] += cluster.batches;
        tally[14] += cluster.merges;
        tally[15] += cluster.index_reads;
        tally[16] += cluster.noted_deletes;
        for entry in &cluster.history {
            match entry.event {
                Happening::Stored => tally[0] += 1,
                Happening::Restored => tally[1] += 1,
                Happening::Attempted {
                    wasted_bytes: 1.., ..
                } => tally[2] += 1,
                Happening::Lost => tally[3] += 1,
                Happening::Recovered => tally[4] += 1,
                _ => {}
            }
        }
    }
    assert!(failed.is_empty(), "seeds {failed:?} fail");
    println!(
        "stores, repairs, wasteful attempts, losses, recoveries, salvages, moves, failovers, completed uploads, \
         requests that waited for a catch-up, power cuts, foreign nodes, expired leases, batches, merges, \
         indexes read from nodes and noted deletes: {tally:?}"
    );
    // A run in which little happens would prove little.
    let runs = seeds().count();
    assert!(runs < 200 || tally.iter().all(|&count| count > runs / 10));
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 0..5 {
        assert_eq!(run(seed, false).history, run(seed, true).history);
    }
}

fn run(seed: u64, trail: bool) -> Cluster {
    let pack_after = [0.0, 1.0, 10.0].get(seed as usize % 13 / 2).copied();
    let mut cluster = Cluster::new(seed, move || {
        let mut settings = Settings::default();
        settings.pack_after = pack_after;
        settings.grace = [0.0, 2.0, 10.0, 30.0][seed as usize % 4];
        settings.max_repairs_per_node = [1, 2, 8][seed as usize % 3];
        settings.quarantine = [100.0, 1000.0][seed as usize / 4 % 2];
        settings.rebalance = [None, Some(1e5), Some(1e7)][seed as usize / 8 % 3];
        settings.plans_apart = (seed / 24).is_multiple_of(2);
        settings.relays = !(seed / 2).is_multiple_of(3);
        settings.upload_expiry = [60.0, 600.0][seed as usize / 3 % 2];
        if seed / 5 % 4 == 3 {
            settings.placement = PlacementRule::Age;
        }
        if seed % 11 < 5 {
            let (objects, pause) = (1, [0.01, 0.3][seed as usize / 11 % 2]);
            settings.slices = Slices { objects, pause };
        }
        if seed % 13 < 3 {
            settings.policy = Some(Supervisor::new(Arc::new(Wayward(seed)), None));
        }
        if seed.is_multiple_of(5) {
            settings.max_tombstones = 2;
        }
        settings
    });
    cluster.zones = [0, 2, 3, 3, 5, 0, 3][seed as usize % 7];
    cluster.symbol_bytes = Some(SYMBOL_BYTES);
    if trail {
        cluster.keep_trail();
    }
    for _ in 0..cluster.rng.random_range(WIDEST..WIDEST + 4) {
        cluster.arrive();
    }
    cluster.run_for(5.0);
    // A run has too few departures of its own for the controller to rank nodes by them.
    if (seed / 5).is_multiple_of(4) {
        cluster.receive_visitors(25, 4.0);
        assert_eq!(cluster.machine().placement().stays, Stays::DependOnAge);
    }
    cluster.weather = Weather {
        latency: pick(&mut cluster, &[0.01, 0.1, 0.4]),
        disorder: pick(&mut cluster, &[0.0, 0.005, 0.03]),
        stalls: 0.2,
    };
    // Each run leaves out some kinds of fault, so that the rest get further before all is lost.
    let faults = FAULTS.into_iter().filter(|_| cluster.chance(0.6));
    let mut moves: Vec<_> = faults.chain(USES).chain(MENDS).collect();
    if pack_after.is_some() {
        cluster.usual_options = Some(any_options(&mut cluster));
        moves.extend(PACKING);
    }
    by_name(&mut cluster, put);
    for _ in 0..MOVES {
        make_move(&mut cluster, &moves);
    }
    heal(&mut cluster);
    cluster.check_healed();
    check_placements_are_saved(&mut cluster);
    if pack_after.is_some() {
        cluster.run_for(60.0);
        cluster.check_rebuild();
    }
    cluster
}

/// Few names make for many races, and a pack needs more than a few.
fn names(cluster: &Cluster) -> &'static [&'static str] {
    match cluster.usual_options {
        Some(_) => &NAMES,
        None => &NAMES[..3],
    }
}

/// A controller that has just started knows how many fragments each object has, before any node joins.
fn check_placements_are_saved(cluster: &mut Cluster) {
    let live = cluster.listed_fragments();
    cluster.crash_controller();
    cluster.start_controller();
    let nodes = cluster.machine().status(false).nodes;
    assert_eq!(nodes.iter().map(|node| node.fragments).sum::<usize>(), live);
}

fn make_move(cluster: &mut Cluster, moves: &[Move]) {
    // Either a few steps, which stops in the middle of something, or a stretch of time.
    if cluster.chance(0.5) {
        for _ in 0..cluster.rng.random_range(0..25) {
            cluster.step(cluster.now + 30.0);
        }
    } else {
        let seconds = pick(cluster, &[0.0, 0.3, 3.0, 12.0, 40.0]);
        cluster.run_for(seconds);
    }
    if cluster.is_down() && cluster.chance(0.6) {
        cluster.start_controller();
    }
    if cluster.is_responsive() {
        cluster.expire_uploads();
    }
    if cluster.nodes.len() < WIDEST {
        cluster.arrive();
    }
    let at = pick(cluster, &cluster.numbers());
    let (_, act) = moves.choose_weighted(&mut cluster.rng, |m| m.0).unwrap();
    act(cluster, at);
    cluster.check_promise();
}

/// Stops the faults, finds all damage, supplies newcomers, and waits.
fn heal(cluster: &mut Cluster) {
    (cluster.weather, cluster.impending) = (Weather::CALM, None);
    cluster.reconnect();
    cluster.start_controller();
    for _ in 0..cluster.rng.random_range(0..8) {
        bring_back(cluster);
    }
    cluster.run_for(60.0);
    for at in cluster.numbers() {
        let node = &cluster.nodes[&at];
        if cluster.usual_options.is_some() && node.running && node.host.is_old {
            cluster.reinstall(at, false, false);
        }
        mend_node(cluster, at);
        cluster.scrub(at);
    }
    // A draining node takes no fragment, and which of them a catalog has kept is not known here.
    let is_open = |&at: &Number| {
        cluster.nodes[&at].running && cluster.node_status(at).is_none_or(|node| !node.draining)
    };
    for _ in cluster.numbers().into_iter().filter(is_open).count()..WIDEST {
        cluster.arrive();
    }
    while !cluster.readers().is_empty() {
        end_get(cluster);
    }
    // An index may have to leave quarantine before its parts are left alone, expire and leave it too.
    for _ in 0..3 {
        cluster.run_for(3600.0);
        cluster.clock_error += 100.0 * DAY;
        cluster.expire_uploads();
    }
    cluster.run_for(3600.0);
}

fn pick<T: Copy>(cluster: &mut Cluster, choices: &[T]) -> T {
    *choices.choose(&mut cluster.rng).unwrap()
}
