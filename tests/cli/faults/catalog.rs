//! A catalog that is lost or damaged, and one that an earlier version wrote.

use std::fs;
use std::path::{Path, PathBuf};

use planaria_controller::{NodeState, ObjectState};

use super::support::TINY;
use crate::binary::Outcome;
use crate::cluster::{Cluster, Engine, content, on_each_engine};

#[derive(Clone, Copy, Debug)]
enum Loss {
    Catalog,
    /// Its key and tokens too, so that the nodes must be adopted with the new join token.
    WholeFolder,
    /// A backup from before the last puts takes its place.
    LastChanges,
}

#[test]
fn a_controller_rebuilds_what_its_catalog_lost_from_the_nodes() {
    on_each_engine(
        [Loss::Catalog, Loss::WholeFolder, Loss::LastChanges],
        |engine, loss| {
            let mut cluster = Cluster::start_on(
                engine,
                4,
                "-n 4 -k 2 -d 3 --tau 3 --grace 0 --heartbeat-timeout 60s",
            );
            cluster.put("overwritten", 100, "");
            let functional = cluster.put("functional", 5000, "--scheme c-msmr");
            cluster.add_nodes(1, "");
            cluster.depart(&[0]);
            cluster.wait_until_tidy();
            let backup = cluster.snapshot();
            let objects = [
                ("functional", functional),
                (
                    "overwritten",
                    cluster.put("overwritten", 200, "--scheme c-rs --tau 2"),
                ),
                ("empty", cluster.put("empty", 0, "")),
            ];
            cluster.wait_until_tidy();
            let before = cluster.status().objects;

            match loss {
                Loss::Catalog => {
                    cluster.lose_catalog();
                    cluster.restart();
                }
                Loss::WholeFolder => {
                    cluster.lose_catalog();
                    fs::remove_dir_all(&cluster.controller.data).unwrap();
                    cluster.restart();
                    (cluster.nodes.iter_mut()).for_each(|node| node.words.push("--adopt".into()));
                    cluster.nodes[1..].iter_mut().for_each(|node| node.start());
                }
                Loss::LastChanges => cluster.restore_snapshot(&backup),
            }
            cluster.wait(|status| status.objects == before);
            assert_eq!(cluster.repairs_begun(), 0);
            // Node 0 has been away since before the overwrite.
            cluster.nodes[0].start();
            cluster.wait_until_tidy();
            assert_eq!(cluster.status().objects, before);
            for (name, data) in &objects {
                cluster.assert_reads(name, data);
            }
        },
    );
}

#[test]
fn a_damaged_catalog_stops_the_controller_with_the_way_out() {
    let mut cluster = Cluster::start(3, TINY);
    let data = cluster.put("file", 100, "");
    assert!(cluster.controller.terminate().success());
    let catalog = cluster.controller.data.join("catalog.redb");
    let sound = fs::read(&catalog).unwrap();
    let scrambled = [&sound[..4096], &content("noise", sound.len() - 4096)].concat();
    for damaged in [&sound[..100], &sound[..sound.len() / 2], &scrambled] {
        fs::write(&catalog, damaged).unwrap();
        let words = "controller --data controller --listen 127.0.0.1:0 --http 127.0.0.1:0";
        let error = cluster.run(words).fails(1);
        assert!(error.contains("move it away"), "{error}");
    }
    fs::remove_file(&catalog).unwrap();
    cluster.controller.start();
    cluster.wait_for_state("file", ObjectState::Whole);
    cluster.assert_reads("file", &data);
}

/// Never rewrite a fixture. For a new format, add a folder with
/// `FIXTURE=name cargo test --test cli write_catalog_fixture -- --ignored`.
fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

/// A catalog names nodes by their keys, so a fixture's nodes have keys that anyone can make again.
fn add_known_nodes(cluster: &mut Cluster, count: usize) {
    for node in cluster.nodes.len()..cluster.nodes.len() + count {
        let data = cluster.path(&format!("node-{node}"));
        fs::create_dir_all(&data).unwrap();
        fs::write(data.join("key"), format!("planaria-key-1-{node:064x}")).unwrap();
    }
    cluster.add_nodes(count, "");
}

fn copy_files(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

#[test]
fn a_catalog_of_format_1_opens_with_its_objects_holders_and_deletions() {
    on_each_engine([fixture("catalog-1").as_path()], opens_whole);
}

fn opens_whole(engine: Engine, fixture: &Path) {
    let mut cluster = Cluster::start_on(engine, 0, "--heartbeat-timeout 60s");
    copy_files(&fixture.join("controller"), &cluster.path("old"));
    cluster.restore_backup("old/catalog.redb");
    // No node has joined, so all of this comes from the catalog.
    let status = cluster.status();
    let objects = status.objects.iter().map(|o| (&*o.name, o.size, o.tau));
    assert!(
        objects.eq([("exact", 300, 3), ("functional", 400, 3)]),
        "{status:?}"
    );
    let holders = status.nodes.iter().map(|node| (node.state, node.fragments));
    assert!(holders.eq([(NodeState::Suspect, 2); 4]), "{status:?}");
    assert!(status.model.lambda.is_some() && status.model.mu.is_some());

    for node in 0..5 {
        let name = format!("node-{node}");
        copy_files(&fixture.join(&name), &cluster.path(&name).join("fragments"));
    }
    add_known_nodes(&mut cluster, 5);
    // Node 0 alone has enough of `deleted` to bring it back, had the catalog forgotten it.
    cluster.wait_until_tidy();
    assert_eq!(
        (cluster.status().objects.len(), cluster.repairs_begun()),
        (2, 0)
    );
    cluster.nodes[1..3].iter_mut().for_each(|node| node.kill());
    cluster.assert_reads("exact", &content("exact", 300));
    cluster.assert_reads("functional", &content("functional", 400));
}

#[test]
#[ignore = "it writes into the repository"]
fn write_catalog_fixture() {
    let fixture = fixture(&std::env::var("FIXTURE").unwrap());
    assert!(!fixture.exists());
    let mut cluster = Cluster::start(0, "-n 4 -k 2 -d 3 --tau 3 --grace 0");
    add_known_nodes(&mut cluster, 4);
    cluster.put("exact", 300, "--scheme d-mbr");
    cluster.put("functional", 400, "--scheme c-msmr");
    cluster.put("deleted", 100, "--scheme d-rs -k 1");
    cluster.depart(&[0]);
    cluster.run("rm deleted").succeeds();
    add_known_nodes(&mut cluster, 1);
    cluster.wait_until_tidy();
    assert!(cluster.controller.terminate().success());
    for (number, node) in cluster.nodes.iter().enumerate() {
        copy_files(
            &node.data.join("fragments"),
            &fixture.join(format!("node-{number}")),
        );
    }
    fs::create_dir(fixture.join("controller")).unwrap();
    let catalog = "controller/catalog.redb";
    fs::copy(cluster.path(catalog), fixture.join(catalog)).unwrap();
}
