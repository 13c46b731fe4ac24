//! Every fault at once, mixed with puts, gets and deletes, all drawn from a seed.

use std::ops::Range;
use std::panic::catch_unwind;

use planaria_controller::machine::Settings;
use planaria_controller::{Happening, Options};
use planaria_scheme::Scheme;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::faulty::{Cluster, Crash, Damage, Exit, Number, Weather, options};

const MOVES: usize = 60;
const FAILURES_SHOWN: usize = 5;
const NAMES: [&str; 3] = ["ant", "bee", "cat"];
/// Small enough to be quick. Between them the ten schemes use exact and functional codes at these.
const PARAMS: [[usize; 3]; 4] = [[4, 2, 3], [5, 2, 3], [5, 3, 3], [3, 1, 2]];
const WIDEST: usize = 5;
/// This gives the longer objects several stripes.
const SYMBOL_BYTES: usize = 16;
const DAY: f64 = 86_400.0;

/// A move, and how often it is drawn. Each is made on a node that is drawn beforehand.
type Move = (u32, fn(&mut Cluster, Number));

const USES: [Move; 5] = [
    (10, |cluster, _| by_name(cluster, put)),
    (2, |cluster, _| by_name(cluster, Cluster::remove)),
    (3, |cluster, _| by_name(cluster, Cluster::open)),
    (3, |cluster, _| end_get(cluster)),
    (4, |cluster, _| _ = cluster.arrive()),
];

const MENDS: [Move; 4] = [
    (10, |cluster, _| bring_back(cluster)),
    (3, |cluster, _| cluster.reconnect()),
    (3, |cluster, at| cluster.scrub(at)),
    (3, mend_node),
];

const FAULTS: [Move; 26] = [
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
    (2, |cluster, at| cluster.set_undialable(at, true)),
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
    let (mut tally, mut failed) = ([0; 8], Vec::new());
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
        "stores, repairs, wasteful attempts, losses, recoveries, salvages, moves and failovers: {tally:?}"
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
    let mut cluster = Cluster::new(seed, move || {
        let mut settings = Settings::default();
        settings.grace = [0.0, 2.0, 10.0, 30.0][seed as usize % 4];
        settings.max_repairs_per_node = [1, 2, 8][seed as usize % 3];
        settings.quarantine = [100.0, 1000.0][seed as usize / 4 % 2];
        settings.rebalance = [None, Some(1e5), Some(1e7)][seed as usize / 8 % 3];
        settings.plans_apart = (seed / 24).is_multiple_of(2);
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
    cluster.weather = Weather {
        latency: pick(&mut cluster, &[0.01, 0.1, 0.4]),
        disorder: pick(&mut cluster, &[0.0, 0.005, 0.03]),
        stalls: 0.2,
    };
    // Each run leaves out some kinds of fault, so that the rest get further before all is lost.
    let faults = FAULTS.into_iter().filter(|_| cluster.chance(0.6));
    let moves: Vec<_> = faults.chain(USES).chain(MENDS).collect();
    by_name(&mut cluster, put);
    for _ in 0..MOVES {
        make_move(&mut cluster, &moves);
    }
    heal(&mut cluster);
    cluster.check_healed();
    check_placements_are_saved(&mut cluster);
    cluster
}

/// A controller that has just started knows how many fragments each object has, before any node joins.
fn check_placements_are_saved(cluster: &mut Cluster) {
    let objects = cluster.machine().status(false).objects;
    cluster.crash_controller();
    cluster.start_controller();
    let nodes = cluster.machine().status(false).nodes;
    let recorded: usize = nodes.iter().map(|node| node.fragments).sum();
    assert_eq!(
        recorded,
        objects.iter().map(|object| object.live).sum::<usize>()
    );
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
    cluster.run_for(3600.0);
}

fn pick<T: Copy>(cluster: &mut Cluster, choices: &[T]) -> T {
    *choices.choose(&mut cluster.rng).unwrap()
}

fn any_options(cluster: &mut Cluster) -> Options {
    loop {
        let (scheme, params) = (pick(cluster, &Scheme::ALL), pick(cluster, &PARAMS));
        let tau = cluster.rng.random_range(params[1]..=params[0]);
        let mut options = options(scheme, params, Some(tau).filter(|&tau| tau < params[0]));
        if cluster.chance(0.2) {
            options.start_chance = format!("{}:0.5", params[0] - 1).parse().ok();
        }
        if cluster.chance(0.2) {
            options.min_fragments = Some(cluster.rng.random_range(params[1]..=params[0]));
        }
        if options.check().is_ok() {
            return options;
        }
    }
}

fn put(cluster: &mut Cluster, name: &str) {
    let options = any_options(cluster);
    let mut content = vec![0; pick(cluster, &[0, 1, 40, 41, 100, 300])];
    cluster.rng.fill_bytes(&mut content);
    let conditional = cluster.chance(0.3);
    if cluster.is_responsive()
        && let Some(Ok(id)) = cluster.put_if(name, &options, content.into(), conditional)
        && cluster.chance(0.05)
    {
        cluster.abandon(id);
    }
}

fn by_name<T>(cluster: &mut Cluster, act: fn(&mut Cluster, &str) -> T) {
    let name = pick(cluster, &NAMES);
    if cluster.is_responsive() {
        act(cluster, name);
    }
}

fn end_get(cluster: &mut Cluster) {
    if let Some(&id) = cluster
        .readers()
        .first()
        .filter(|_| cluster.is_responsive())
    {
        cluster.read(id);
    }
}

fn leave(cluster: &mut Cluster, at: Number, how: fn(&mut Cluster, Number, Exit)) {
    let exit = pick(cluster, &[Exit::Killed, Exit::Killed, Exit::Silent]);
    how(cluster, at, exit);
}

fn bring_back(cluster: &mut Cluster) {
    let mut stopped = cluster.numbers();
    stopped.retain(|at| !cluster.nodes[at].running);
    if let Some(&at) = stopped.choose(&mut cluster.rng) {
        if cluster.chance(0.15) {
            cluster.wipe(at);
        }
        cluster.restart(at);
    }
}

fn mend_node(cluster: &mut Cluster, at: Number) {
    cluster.node(at).host.read_only = false;
    cluster.set_lying(at, false);
    cluster.set_capacity(at, None);
    cluster.set_undialable(at, false);
    cluster.set_slow(at, None);
    cluster.mend_disk(at);
}

fn corrupt(cluster: &mut Cluster, at: Number) {
    let damage = pick(
        cluster,
        &[
            Damage::Plain,
            Damage::Subtle,
            Damage::Header,
            Damage::Passing,
        ],
    );
    if let Some(&object) = cluster.nodes[&at].objects().choose(&mut cluster.rng) {
        cluster.corrupt(at, object, damage);
    }
}

/// Damages one block in most fragments of one object, which leaves too few whole ones to repair it.
fn rot(cluster: &mut Cluster) {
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
fn rot_while_away(cluster: &mut Cluster, name: &str) {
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

/// The catalog is lost, the clock goes back, and a name is stored again while its holders are away.
fn overwrite_in_the_past(cluster: &mut Cluster, name: &str) {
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

/// Two puts of one name overlap, and a node restarts meanwhile.
fn race(cluster: &mut Cluster, name: &str) {
    put(cluster, name);
    put(cluster, name);
    cluster.run_for(cluster.weather.latency * 10.0);
    let at = pick(cluster, &cluster.numbers());
    cluster.stop(at, Exit::Killed);
    cluster.restart(at);
}

fn stop_holders(cluster: &mut Cluster, name: &str, most: usize) -> Vec<Number> {
    let mut holders = cluster
        .owed(name)
        .map_or(Vec::new(), |_| cluster.holders(name));
    holders.truncate(most);
    holders
        .iter()
        .for_each(|&at| cluster.stop(at, Exit::Killed));
    holders
}

fn fail_over(cluster: &mut Cluster) {
    let clock_error = cluster.clock_error + pick(cluster, &[-5.0, 0.0, 5.0]);
    cluster.fail_over(clock_error);
}

/// Drains a node, or takes that back. One that is said to be empty may be taken away for good.
fn drain(cluster: &mut Cluster, at: Number) {
    if cluster.is_responsive() {
        match cluster.node_status(at) {
            Some(node) if node.drained && cluster.chance(0.5) => cluster.depart(at, Exit::Killed),
            Some(node) => cluster.drain(at, !node.draining),
            None => {}
        }
    }
}

/// All nodes of one node's zone stop together.
fn lose_zone(cluster: &mut Cluster, at: Number) {
    let zone = cluster.nodes[&at].host.zone;
    for at in zone.map_or(Vec::new(), |zone| cluster.zone(zone)) {
        cluster.stop(at, Exit::Silent);
    }
}

fn slow_down(cluster: &mut Cluster, at: Number) {
    let slow = (pick(cluster, &[2.0, 20.0]), cluster.chance(0.5));
    cluster.set_slow(at, Some(slow));
}

fn lose_catalog(cluster: &mut Cluster) {
    cluster.lose_catalog();
    if cluster.chance(0.3) {
        cluster.lose_last_version();
    }
}

/// Restores the catalog of any earlier moment, half of the time one of the last few.
fn restore_catalog(cluster: &mut Cluster) {
    let (count, reach) = (cluster.backups(), pick(cluster, &[4, usize::MAX]));
    if count > 0 {
        let backup = cluster.rng.random_range(count.saturating_sub(reach)..count);
        cluster.restore_catalog(backup);
    }
    if cluster.is_down() && cluster.chance(0.3) {
        cluster.lose_last_version();
    }
}

fn limit_disk(cluster: &mut Cluster, at: Number) {
    let capacity = cluster.rng.random_range(0..5000);
    cluster.set_capacity(at, Some(capacity));
}

/// Cuts a node off from one peer, from some, or from all, one way or both.
fn partition(cluster: &mut Cluster, at: Number) {
    let share = pick(cluster, &[0.2, 0.5, 1.0]);
    for other in cluster.numbers() {
        if other != at && cluster.chance(share) {
            let (out, back) = pick(cluster, &[(true, true), (true, false), (false, true)]);
            out.then(|| cluster.partition(at, other));
            back.then(|| cluster.partition(other, at));
        }
    }
}

fn cut_controller_off(cluster: &mut Cluster) {
    cluster.numbers().into_iter().for_each(|at| cluster.cut(at));
}

fn pause(cluster: &mut Cluster) {
    let seconds = pick(cluster, &[4.0, 15.0, 50.0]);
    if cluster.is_responsive() {
        cluster.pause_controller(seconds);
    }
}
