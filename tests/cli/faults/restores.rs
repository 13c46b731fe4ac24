//! Old catalogs and wrong clocks. Whatever the controller cannot be sure of is set aside.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use planaria_controller::{ObjectState, QuarantineReason};

use super::support::{HeldPut, fetch, is_absent, shifted_clock};
use crate::binary::Outcome;
use crate::cluster::{Cluster, Engine, content, on_each_engine, wait_until};
use crate::optional;

const FLAGS: &str = "-n 4 -k 2 -d 3 --tau 3 --grace 0";
/// A node that the test holds with SIGSTOP must keep its session until the test lets it go.
const PATIENT: &str = "--heartbeat-timeout 5min";

impl Cluster {
    /// Overwrites `file` as far as three finished fragments, and leaves node 0 stopped.
    fn hold_put(&self, data: &[u8]) -> HeldPut {
        let put = HeldPut::begin(self, "file");
        self.wait_for_drafts(4, 0);
        self.nodes[0].signal("STOP");
        put.send(data);
        put.end_body();
        self.wait_for_drafts(1, 0);
        put
    }

    /// Waits until one version is set aside with enough fragments to come back, and gives its id.
    fn wait_for_set_aside(&self, reason: QuarantineReason) -> String {
        let status = self.wait(|status| {
            matches!(&status.quarantine[..], [one] if one.reason == reason && one.fragments >= one.k)
        });
        status.quarantine[0].id.clone()
    }

    fn files_set_aside(&self) -> usize {
        self.nodes
            .iter()
            .map(|node| node.files("aside").len())
            .sum()
    }
}

#[test]
fn a_catalog_that_was_copied_during_a_put_keeps_that_put_when_it_is_restored() {
    on_each_engine([()], |engine, ()| {
        let mut cluster = Cluster::start_on(engine, 4, &format!("{FLAGS} {PATIENT}"));
        let data = content("new", 50_000);
        let put = cluster.hold_put(&data);
        let backup = cluster.snapshot();
        cluster.nodes[0].signal("CONT");
        put.answer(&cluster).unwrap();
        cluster.restore_snapshot(&backup);
        cluster.wait_for_state("file", ObjectState::Whole);
        cluster.assert_reads("file", &data);
        assert_eq!(cluster.repairs_begun(), 0);
    });
}

#[test]
fn a_backup_of_a_running_controller_is_private_and_catches_up_when_it_is_restored() {
    on_each_engine([()], |engine, ()| backup_catches_up(engine));
}

fn backup_catches_up(engine: Engine) {
    let mut cluster = Cluster::start_on(engine, 4, FLAGS);
    let kept = cluster.put("kept", 1000, "");
    for name in ["overwritten", "deleted-before", "deleted-after"] {
        cluster.put(name, 1000, "");
    }
    cluster.run("rm deleted-before").succeeds();
    let saved = cluster.run("catalog backup copy.redb").json();
    let backup = fs::read(cluster.path("copy.redb")).unwrap();
    assert_eq!(saved["size"], backup.len());
    assert!(
        cluster
            .run("catalog backup copy.redb")
            .fails(1)
            .contains("--force")
    );
    let mut files = vec![cluster.path("copy.redb")];
    if engine == Engine::File {
        let onto_itself = cluster
            .run("catalog backup controller/catalog.redb --force")
            .fails(1);
        assert!(onto_itself.contains("elsewhere"), "{onto_itself}");
        files.push(cluster.catalog_file());
    }
    for path in files {
        assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o077, 0);
    }
    let later = ["overwritten", "added"].map(|name| (name, cluster.put(name, 2000, "")));
    cluster.run("rm deleted-after").succeeds();
    cluster.wait_until_tidy();

    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.restore_backup("copy.redb");
    let names = cluster.status().objects.into_iter().map(|o| o.name);
    assert!(names.eq(["deleted-after", "kept", "overwritten"]));
    cluster.nodes.iter_mut().for_each(|node| node.start());
    cluster.wait_for_state("deleted-after", ObjectState::Lost);
    cluster.run("rm deleted-after").succeeds();
    cluster.wait_until_tidy();
    for (name, data) in later.iter().chain([&("kept", kept)]) {
        cluster.assert_reads(name, data);
    }
    assert_eq!(cluster.status().quarantine, []);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Loss {
    /// The controller restarts once more, so that only its files can tell which version is newer.
    Catalog,
    /// Only the running controller can tell.
    CatalogAndLastVersion,
}

#[test]
fn a_put_after_the_catalog_is_lost_and_the_clock_goes_back_is_not_undone_by_the_old_version() {
    let Some(yesterday) = shifted_clock("-1d") else {
        return optional::skip("libfaketime is not installed");
    };
    on_each_engine(
        [Loss::Catalog, Loss::CatalogAndLastVersion],
        |engine, loss| {
            let mut cluster = Cluster::start_on(engine, 4, FLAGS);
            let old = cluster.put("file", 1000, "");
            cluster.lose_catalog();
            cluster.nodes.iter_mut().for_each(|node| node.kill());
            if loss == Loss::CatalogAndLastVersion {
                let _ = fs::remove_file(cluster.controller.data.join("last-version"));
            }
            cluster
                .controller
                .words
                .extend(yesterday.clone().map(Into::into));
            cluster.restart();
            cluster.add_nodes(4, "");
            let new = cluster.put("file", 2000, "");
            if loss == Loss::Catalog {
                cluster.restart();
            }
            cluster.nodes[..4].iter_mut().for_each(|node| node.start());
            cluster.wait_until_tidy();
            cluster.assert_reads("file", &new);

            // Each version can take the other's place, and that outlives a restart.
            for data in [&old, &new] {
                let id = cluster.wait_for_set_aside(QuarantineReason::Superseded);
                assert!(cluster.run("status").succeeds().stdout.contains(&id));
                cluster.run(&format!("quarantine restore {id}")).succeeds();
                cluster.restart();
                cluster.wait_until_tidy();
                cluster.assert_reads("file", data);
            }
            assert_eq!(cluster.files_set_aside(), 4);
        },
    );
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum End {
    Restored,
    Erased,
    Expired,
}

#[test]
fn a_put_that_a_crash_cut_short_is_set_aside_until_it_is_restored_or_erased_or_its_time_is_up() {
    on_each_engine([End::Restored, End::Erased, End::Expired], |engine, end| {
        let time = if end == End::Expired { "3s" } else { "7d" };
        let mut cluster =
            Cluster::start_on(engine, 4, &format!("{FLAGS} {PATIENT} --quarantine {time}"));
        let data = content("new", 50_000);
        let _put = cluster.hold_put(&data);
        cluster.controller.kill();
        cluster.nodes[0].kill();
        cluster.restart();
        let read = |cluster: &Cluster| cluster.runtime.block_on(fetch(&cluster.client, "file"));
        if end == End::Expired {
            cluster.controller.wait_for_log("is set aside");
        } else {
            let id = cluster.wait_for_set_aside(QuarantineReason::Unacknowledged);
            assert!(is_absent(&read(&cluster)));
            let listed = cluster.run("quarantine ls").json();
            assert_eq!(listed["quarantine"][0]["name"], "file");
            let verb = if end == End::Restored {
                "restore"
            } else {
                "rm"
            };
            cluster.run(&format!("quarantine {verb} {id}")).succeeds();
            let again = cluster.run(&format!("quarantine {verb} {id}")).fails(1);
            assert!(again.contains("quarantine ls"), "{again}");
        }
        cluster.nodes[0].start();
        wait_until("no file is set aside", || cluster.files_set_aside() == 0);
        match end {
            End::Restored => assert_eq!(read(&cluster).unwrap(), data),
            _ => assert!(is_absent(&read(&cluster))),
        }
    });
}

#[test]
fn a_returning_fragment_is_kept_if_the_one_that_replaced_it_has_rotted() {
    let mut cluster = Cluster::start(4, FLAGS);
    let data = cluster.put("file", 20_000, "");
    let original = fs::read(cluster.fragment(0, "file")).unwrap();
    cluster.add_nodes(1, "");
    cluster.depart(&[0]);
    cluster.wait_until_tidy();
    let mut rotten = original.clone();
    rotten[1000] ^= 1;
    fs::write(cluster.fragment(4, "file"), rotten).unwrap();
    let repairs = cluster.status().repair.payload_bytes;

    cluster.nodes[0].start();
    wait_until("it counts again", || cluster.holders("file").contains(&0));
    cluster.wait_until_tidy();
    assert_eq!(cluster.status().repair.payload_bytes, repairs);
    cluster.depart(&[1, 2]);
    cluster.assert_reads("file", &data);
}
