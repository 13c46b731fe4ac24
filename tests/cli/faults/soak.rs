//! Churn and load for as long as `PLANARIA_SOAK` says, such as `30min`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use planaria_controller::{Client, NodeState, Options, Status};
use planaria_model::units;
use planaria_scheme::Scheme;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::support::{STRIPE, fetch, is_absent, store};
use crate::cluster::{Cluster, content, files_id};

const FLAGS: &str = "-n 6 -k 2 -d 3 --tau 4 --grace 0.3 --heartbeat-timeout 3s --pack-after 50ms";
const NODES: usize = 8;
const NAMES: u32 = 40;
const REQUEST_PAUSE: Duration = Duration::from_millis(100);
const FAULT_PAUSE: Duration = Duration::from_secs(2);
/// The memory of the last third of the run, over that of the third before it. The first third is
/// left out, since buffers and the controller's history are still filling.
const MOST_GROWTH: f64 = 1.15;
/// A shorter run is over before they have filled.
const LONG_ENOUGH: Duration = Duration::from_secs(1200);

/// What each name must read as.
type Ledger = BTreeMap<String, Vec<u8>>;

#[test]
fn churn_and_load_leave_every_object_whole_and_memory_flat() {
    let length =
        env::var("PLANARIA_SOAK").map_or(6.0, |text| units::parse_duration(&text).unwrap());
    let length = Duration::from_secs_f64(length);
    let mut cluster = Cluster::start(NODES, FLAGS);
    // Even the shortest run meets a pack.
    let put = |number| {
        let (name, data) = (format!("object-{number}"), content("first", 100 + number));
        let options = Options::default();
        (cluster
            .runtime
            .block_on(store(&cluster.client, &name, &options, data.clone())))
        .unwrap();
        (name, data)
    };
    let ledger = Ledger::from_iter((0..NAMES as usize / 2).map(put));
    cluster.wait(|status| status.packing.packs > 0);
    let end = Instant::now() + length;
    let load = cluster
        .runtime
        .spawn(load(cluster.client.clone(), ledger, end));
    let (mut draws, mut memory) = (ChaCha8Rng::seed_from_u64(1), Vec::new());
    while Instant::now() < end && !load.is_finished() {
        thread::sleep(FAULT_PAUSE);
        // Node 0 is spared, to show the memory of a node that lives long.
        memory.push([&cluster.controller, &cluster.nodes[0]].map(|d| d.resident_memory()));
        harm(&mut cluster, draws.random_range(1..NODES), memory.len());
    }
    let (ledger, requests) = cluster.runtime.block_on(load).unwrap();
    make_whole(&cluster);
    let status = cluster.status();
    assert!(status.objects.iter().map(|o| &o.name).eq(ledger.keys()));
    for (name, data) in &ledger {
        cluster.assert_reads(name, data);
    }
    println!(
        "{requests} requests, {} faults, {} merges, {} repairs and {} failed attempts; {} objects are whole",
        memory.len(),
        status.packing.merges,
        status.repair.finished,
        status.repair.failed,
        ledger.len(),
    );
    for (column, daemon) in ["controller", "node"].into_iter().enumerate() {
        let samples: Vec<_> = memory.iter().map(|sample| sample[column]).collect();
        println!("{daemon}, MiB resident: {:.1?}", medians(&samples, 10));
        if length >= LONG_ENOUGH {
            let thirds = medians(&samples, 3);
            assert!(thirds[2] <= thirds[1] * MOST_GROWTH, "{daemon}: {thirds:?}");
        }
    }
}

/// Puts, overwrites, gets and deletes, of which every one must succeed.
async fn load(client: Client, mut ledger: Ledger, end: Instant) -> (Ledger, u64) {
    let (mut draws, mut requests) = (ChaCha8Rng::seed_from_u64(2), 0);
    while Instant::now() < end {
        let name = format!("object-{}", draws.random_range(0..NAMES));
        match draws.random_range(0..10) {
            0..4 => {
                let most = if draws.random_ratio(1, 20) {
                    2 * STRIPE
                } else {
                    50_000
                };
                let data = content(&requests.to_string(), draws.random_range(1..most));
                let mut options = Options::default();
                options.scheme = Some(Scheme::ALL[draws.random_range(0..Scheme::ALL.len())]);
                store(&client, &name, &options, data.clone()).await.unwrap();
                ledger.insert(name, data);
            }
            4 => match (client.remove(&name).await, ledger.remove(&name)) {
                (removed, Some(_)) => removed.unwrap(),
                (removed, None) => assert!(is_absent(&removed), "{name} came back to life"),
            },
            _ => match (fetch(&client, &name).await, ledger.get(&name)) {
                (read, Some(data)) => assert!(read.unwrap() == *data, "{name} came back changed"),
                (read, None) => assert!(is_absent(&read), "{name} came back to life"),
            },
        }
        requests += 1;
        tokio::time::sleep(REQUEST_PAUSE).await;
    }
    (ledger, requests)
}

/// One fault, once repairs have caught up with the last.
fn harm(cluster: &mut Cluster, node: usize, turn: usize) {
    cluster.wait(|status| status.objects.iter().all(|o| o.live > o.tau));
    if turn.is_multiple_of(10) {
        cluster.nodes[node].signal("STOP");
        cluster.wait_for_node(node, NodeState::Departed);
        cluster.nodes[node].signal("CONT");
    } else {
        cluster.depart(&[node]);
        if !turn.is_multiple_of(3) {
            fs::remove_dir_all(&cluster.nodes[node].data).unwrap();
        }
        cluster.nodes[node].start();
    }
    cluster.wait_for_node(node, NodeState::Live);
}

/// Lazy repair leaves an object one short for as long as it stays above its threshold. Taking one
/// more fragment from each such object has it repaired in full.
fn make_whole(cluster: &Cluster) {
    cluster.wait(|status| status.objects.iter().all(|o| o.live > o.tau));
    let status = cluster.wait(
        |Status {
             repair, packing, ..
         }| {
            repair.in_flight + packing.in_flight + packing.waiting == 0
                && packing.garbage_bytes == 0
        },
    );
    let short = status
        .objects
        .iter()
        .filter(|object| object.live < object.n);
    // The members of a pack share their files.
    for object in BTreeMap::from_iter(short.map(|object| (files_id(object), object))).into_values()
    {
        let node = cluster.holders(&object.name)[0];
        fs::remove_file(cluster.fragment(node, &object.name)).unwrap();
        // A read finds the loss, since it starts from the first fragment.
        let read = fetch(&cluster.client, &object.name);
        cluster.runtime.block_on(read).unwrap();
    }
    cluster.wait_until_tidy();
}

/// The median, in MiB, of each of this many stretches of the run.
fn medians(bytes: &[u64], stretches: usize) -> Vec<f64> {
    let median = |stretch: &[u64]| {
        let mut sorted = stretch.to_vec();
        sorted.sort_unstable();
        sorted[sorted.len() / 2] as f64 / f64::from(1 << 20)
    };
    let stretches = bytes.chunks(bytes.len().div_ceil(stretches));
    stretches.map(median).collect()
}
