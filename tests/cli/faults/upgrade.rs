//! Upgrading a cluster of a released binary while it is in use. `.ci/compat upgrade` builds that
//! binary and runs this.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{env, fs};

use assert_cmd::Command;
use planaria_controller::{Client, Happening, NodeState, Options};
use planaria_scheme::Scheme;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio_util::sync::CancellationToken;

use super::support::{STRIPE, fetch, is_absent, store};
use crate::binary::{Outcome, PATH};
use crate::cluster::{Cluster, Daemon, content, wait_until};

/// The grace is long, so that no repair hides what a node has lost in its upgrade. Rebalancing would
/// look like such a loss, and is turned off by a variable since 0.1 has no such flag.
const FLAGS: &str = "-n 6 -k 2 -d 3 --tau 4 --grace 1h PLANARIA_REBALANCE=off";
const NODES: usize = 8;
const NAMES: u32 = 20;
/// The requests that must succeed after each step of the upgrade, before the next is taken.
const REQUESTS_PER_STEP: u64 = 25;
const REQUEST_PAUSE: Duration = Duration::from_millis(20);

/// What each name may read as, with `None` for absent. A request that got no answer adds to the
/// possibilities, and one that was acknowledged leaves only its own.
type Ledger = BTreeMap<String, Vec<Option<Vec<u8>>>>;

#[test]
#[ignore = "it needs PLANARIA_RELEASED_BINARY, which .ci/compat builds"]
fn a_released_cluster_is_upgraded_under_load_and_loses_nothing() {
    let released = env::var_os("PLANARIA_RELEASED_BINARY").map(PathBuf::from);
    let released = released.expect("PLANARIA_RELEASED_BINARY names the released binary");
    assert!(fs::read(&released).unwrap() != fs::read(PATH).unwrap());
    let mut cluster = Cluster::start_program(&released, NODES, FLAGS);
    let put = |scheme| cluster.put(&format!("{scheme}"), STRIPE, &format!("--scheme {scheme}"));
    let untouched = Scheme::ALL.map(|scheme| (scheme.to_string(), put(scheme)));

    let (succeeded, stop) = (Arc::new(AtomicU64::new(0)), CancellationToken::new());
    let load = load(cluster.client.clone(), succeeded.clone(), stop.clone());
    let load = cluster.runtime.spawn(load);
    let serve = |cluster: &Cluster| {
        cluster.wait_for_all_nodes();
        let goal = succeeded.load(Ordering::Relaxed) + REQUESTS_PER_STEP;
        wait_until("requests succeed", || {
            assert!(!load.is_finished(), "a read was wrong");
            succeeded.load(Ordering::Relaxed) >= goal
        });
    };
    serve(&cluster);
    let refusal = cluster.run("get --direct d-rs --out -").fails(1);
    assert!(refusal.contains("upgrade it"), "{refusal}");
    assert!(cluster.controller.terminate().success());
    cluster.controller.program = PATH.into();
    cluster.controller.start();
    serve(&cluster);
    let gateway = cluster.start_gateway("");
    go_past_the_controller(&cluster, &gateway, &untouched[0]);
    // A bucket's record has fragment format 2, which nodes of 0.1 cannot store.
    if env::var("PLANARIA_RELEASE").expect("PLANARIA_RELEASE gives its number") == "0.1" {
        let refusal = cluster.run("bucket set box").fails(1);
        assert!(refusal.contains("upgrade the others"), "{refusal}");
    } else {
        cluster.run("bucket set box").succeeds();
    }
    // Old nodes repair for the new controller here, and later side by side with new nodes.
    replace_disks(&mut cluster, [6, 7]);
    for node in 0..NODES {
        let held = |cluster: &Cluster| {
            let names = untouched.iter().map(|(name, _)| name.clone());
            Vec::from_iter(names.filter(|name| cluster.holders(name).contains(&node)))
        };
        let before = held(&cluster);
        assert!(cluster.nodes[node].terminate().success());
        cluster.wait_for_node(node, NodeState::Suspect);
        cluster.nodes[node].program = PATH.into();
        cluster.nodes[node].start();
        serve(&cluster);
        let after = held(&cluster);
        let kept = before.iter().all(|name| after.contains(name));
        assert!(kept, "node {node} held {before:?}, and now {after:?}");
        if node == NODES / 2 - 1 {
            // Among nodes of 0.1, the bucket's record must find the half that is upgraded.
            cluster
                .run("bucket set box -n 4 -k 2 -d 3 --tau 3")
                .succeeds();
            replace_disks(&mut cluster, [0, 5]);
            go_past_the_controller(&cluster, &gateway, &untouched[1]);
        }
    }
    go_past_the_controller(&cluster, &gateway, &untouched[2]);
    stop.cancel();
    let (mut ledger, requests) = cluster.runtime.block_on(load).unwrap();
    ledger.extend(untouched.map(|(name, data)| (name, vec![Some(data)])));
    let repairs = cluster.status().repair.finished;

    // The catalog is read from disk, and the objects from fragments that both versions wrote.
    cluster.controller.start();
    cluster.wait_for_all_nodes();
    let objects = cluster
        .wait(|status| status.objects.iter().all(|o| o.live > o.tau))
        .objects;
    assert!(
        objects
            .iter()
            .all(|object| ledger.contains_key(&object.name))
    );
    for node in 1..4 {
        assert!(cluster.nodes[node].terminate().success());
    }
    for (name, possible) in &ledger {
        let mut get = Command::new(&released);
        get.args(["get", name, "--out", "-", "--url", &cluster.url()]);
        let output = get.env("PLANARIA_TOKEN", cluster.token()).output().unwrap();
        let error = String::from_utf8_lossy(&output.stderr);
        let read = output.status.success().then_some(output.stdout);
        assert!(
            read.is_some() || error.contains("no object named"),
            "{error}"
        );
        assert!(possible.contains(&read), "{name} is not as it was left");
    }
    println!(
        "{} of {requests} requests succeeded, {repairs} repairs ran, and all {} objects read back",
        succeeded.load(Ordering::Relaxed),
        objects.len(),
    );
}

/// A gateway and a direct client read what the release has stored, and write to every node. The
/// controller forwards for those that know no grants.
fn go_past_the_controller(cluster: &Cluster, gateway: &Daemon, (name, data): &(String, Vec<u8>)) {
    for way in [format!("--url {}", gateway.url()), "--direct".into()] {
        let get = |name| cluster.run(&format!("get {name} --out - {way}")).unwrap();
        assert!(get(name.as_str()).stdout == *data, "{name} {way}");
        for size in [1000, 2 * STRIPE] {
            let written = cluster.put(
                "wide",
                size,
                &format!("--scheme d-rs -n {NODES} -k 7 -d 7 {way}"),
            );
            assert_eq!(cluster.holders("wide").len(), NODES);
            // A fragment that the put had not written would have been repaired.
            assert_eq!(cluster.times("wide", Happening::Triggered), 0);
            assert!(get("wide").stdout == written, "{size} {way}");
        }
    }
    cluster.run("rm wide").succeeds();
}

/// Erases two nodes' fragments, and waits until the repairs that this causes are done.
fn replace_disks(cluster: &mut Cluster, nodes: [usize; 2]) {
    let before = cluster.status().repair.finished;
    for node in nodes {
        cluster.nodes[node].kill();
        cluster.wait_for_node(node, NodeState::Suspect);
        fs::remove_dir_all(cluster.nodes[node].data.join("fragments")).unwrap();
        cluster.nodes[node].start();
        cluster.wait_for_node(node, NodeState::Live);
    }
    cluster.wait(|status| {
        status.repair.finished > before && status.objects.iter().all(|o| o.live > o.tau)
    });
}

/// Puts, gets and deletes until it is stopped. A request may fail while a daemon restarts, but a
/// read that is answered must agree with the ledger.
async fn load(client: Client, succeeded: Arc<AtomicU64>, stop: CancellationToken) -> (Ledger, u64) {
    let (mut draws, mut ledger, mut requests) = (ChaCha8Rng::seed_from_u64(1), Ledger::new(), 0);
    while !stop.is_cancelled() {
        let name = format!("object-{}", draws.random_range(0..NAMES));
        let possible = ledger.entry(name.clone()).or_insert(vec![None]);
        let (outcome, answered) = match draws.random_range(0..10) {
            0..5 => {
                let data = content(&requests.to_string(), draws.random_range(1..50_000));
                let mut options = Options::default();
                options.scheme = Some(Scheme::ALL[draws.random_range(0..Scheme::ALL.len())]);
                let stored = store(&client, &name, &options, data.clone()).await;
                (Some(Some(data)), stored.is_ok())
            }
            5 => {
                let removed = client.remove(&name).await;
                assert!(
                    !is_absent(&removed) || possible.contains(&None),
                    "{name} is gone"
                );
                (Some(None), removed.is_ok() || is_absent(&removed))
            }
            _ => {
                let read = fetch(&client, &name).await;
                let answered = read.is_ok() || is_absent(&read);
                assert!(
                    !answered || possible.contains(&read.ok()),
                    "{name} is wrong"
                );
                (None, answered)
            }
        };
        if let Some(written) = outcome {
            if answered {
                possible.clear();
            }
            possible.push(written);
        }
        succeeded.fetch_add(answered.into(), Ordering::Relaxed);
        requests += 1;
        tokio::time::sleep(REQUEST_PAUSE).await;
    }
    (ledger, requests)
}
