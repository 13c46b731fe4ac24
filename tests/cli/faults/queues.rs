//! A request does not wait behind other people's work.

use std::thread;

use planaria_controller::{ClientError, ObjectState};

use super::support::{HeldPut, TINY, fetch, is_absent};
use crate::binary::Outcome;
use crate::cluster::{Cluster, Engine, Postgres, content, each, wait_until};

#[test]
fn a_put_that_loses_a_node_does_not_wait_for_the_repairs_that_the_loss_starts() {
    each(["--max-repairs 1", "--max-repairs-per-node 1"], |limit| {
        let mut cluster = Cluster::start(3, &format!("{TINY} {limit}"));
        cluster.put("large", 4_000_000, "");
        let put = HeldPut::begin(&cluster, "small");
        cluster.wait_for_drafts(3, 0);
        // The only newcomer needs over a minute for the large object.
        cluster.add_nodes(1, "--link 50kB/s");
        cluster.depart(&[0]);
        cluster.wait(|status| status.repair.in_flight == 1);

        let data = content("small", 2000);
        put.send(&data);
        put.answer(&cluster).unwrap();
        let large = cluster.wait_for_object("large", |_| true);
        assert_eq!(large.state, ObjectState::Repairing);
        cluster.assert_reads("small", &data);
    });
}

#[test]
fn a_put_that_loses_a_node_with_none_to_replace_it_is_told_to_try_again() {
    let mut cluster = Cluster::start(3, TINY);
    let put = HeldPut::begin(&cluster, "file");
    cluster.wait_for_drafts(3, 0);
    cluster.depart(&[0]);
    put.send(b"data");
    let refusal = put.answer(&cluster).unwrap_err();
    let is_passing = matches!(refusal, ClientError::Refused { status: 503, .. });
    assert!(is_passing, "{refusal}");
}

#[test]
fn reads_go_on_while_a_commit_is_stuck_and_do_not_see_it() {
    if !Postgres::is_installed() {
        return;
    }
    let cluster = Cluster::start_on(Engine::Postgres, 3, TINY);
    let objects = ["doomed", "other"].map(|name| (name, cluster.put(name, 100, "")));
    let database = cluster.database.as_ref().unwrap();
    let waits_for = |event: &str| {
        let query = format!("SELECT count(*) FROM pg_stat_activity WHERE wait_event = '{event}'");
        database.sql(query) != "0\n"
    };
    let mut remove = cluster.run("rm doomed");
    thread::scope(|scope| {
        // The lock is held until the sequence moves, which another session can see at once.
        database.sql("CREATE SEQUENCE gate");
        scope.spawn(|| {
            database.sql(
                "DO $$ BEGIN
                   LOCK TABLE planaria_catalog IN EXCLUSIVE MODE;
                   FOR round IN 1..1200 LOOP
                     EXIT WHEN (SELECT is_called FROM gate);
                     PERFORM pg_sleep(0.05);
                   END LOOP;
                 END $$",
            )
        });
        wait_until("the catalog is locked", || waits_for("PgSleep"));
        let removal = scope.spawn(|| remove.succeeds());
        wait_until("the delete is being written", || waits_for("relation"));

        for (name, data) in &objects {
            cluster.assert_reads(name, data);
        }
        assert!(cluster.run("ls").succeeds().stdout.contains("doomed"));
        assert!(!removal.is_finished());
        database.sql("SELECT nextval('gate')");
    });
    let get = cluster.runtime.block_on(fetch(&cluster.client, "doomed"));
    assert!(is_absent(&get));
    cluster.wait_until_tidy();
}
