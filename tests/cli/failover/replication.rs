//! Nothing is acknowledged until the database's synchronous replica has it.

use std::thread;

use super::Controller;
use crate::binary::Outcome;
use crate::cluster::{Postgres, wait_until};

/// A lease this long outlasts the faults of these tests.
const LONG_LEASE: &str = "--lease 2min";

/// The sessions whose commit to this table is waiting for the replica.
fn waiting(table: &str) -> String {
    format!(
        "FROM pg_stat_activity WHERE wait_event = 'SyncRep'
         AND pid IN (SELECT pid FROM pg_locks WHERE relation = '{table}'::regclass)"
    )
}

/// The process of one such session, if there is any.
fn waiter(database: &Postgres, table: &str) -> String {
    database.sql(format!("SELECT pid {} LIMIT 1", waiting(table)))
}

/// Cancels those waits, and says how many there were.
fn cancel(database: &Postgres, table: &str) -> usize {
    let script = format!("SELECT pg_cancel_backend(pid) {}", waiting(table));
    database.sql(script).lines().count()
}

/// Revokes a key while the replica is down, has `interrupt` end the first wait for it, and promotes it.
fn assert_revocation_outlives_primary(setting: &str, interrupt: impl Fn(&mut Postgres)) {
    if !Postgres::is_installed() {
        return;
    }
    let mut primary = Postgres::new();
    let mut replica = primary.add_replica();
    primary.configure(setting);
    let both = format!("{},{}", primary.address(), replica.address());
    let url = primary.url().replace(&primary.address(), &both);
    let mut controller = Controller::start_active(&url, LONG_LEASE);
    let key = controller.create_key();
    let stamp = "SELECT stamp FROM planaria_head";
    wait_until("both agree", || primary.sql(stamp) == replica.sql(stamp));
    replica.crash();

    let mut revoke = controller.run(&format!("s3-key rm {key}"));
    let revoke = thread::spawn(move || revoke.succeeds());
    let next_wait = |primary: &Postgres, last: &str| {
        let mut pid = String::new();
        wait_until("the write waits for the replica", || {
            assert!(!revoke.is_finished(), "it was answered with no replica");
            pid = waiter(primary, "planaria_head");
            !pid.is_empty() && pid != last
        });
        pid
    };
    let first = next_wait(&primary, "");
    interrupt(&mut primary);
    next_wait(&primary, &first);
    primary.crash();
    replica.start();
    replica.sql("SELECT pg_promote()");
    revoke.join().unwrap();

    assert!(controller.daemon.terminate().success());
    replica.sql("UPDATE planaria_lease SET expires = '-infinity'");
    assert!(!Controller::start_active(&url, "").has_key(&key));
}

#[test]
fn a_write_that_is_found_again_after_a_restart_still_waits_for_the_replica() {
    assert_revocation_outlives_primary("synchronous_commit = on", Postgres::start);
}

#[test]
fn a_write_whose_wait_for_the_replica_is_cancelled_waits_again() {
    assert_revocation_outlives_primary("client_min_messages = error", |primary| {
        assert_eq!(cancel(primary, "planaria_head"), 1);
    });
}

#[test]
fn a_write_waits_for_the_replica_though_the_server_s_default_is_not_to() {
    assert_revocation_outlives_primary("synchronous_commit = local", Postgres::start);
}

#[test]
fn no_standby_takes_over_and_no_copy_succeeds_on_the_primary_alone() {
    if !Postgres::is_installed() {
        return;
    }
    let primary = Postgres::new();
    let (mut replica, url) = (primary.add_replica(), primary.url());
    let mut active = Controller::start_active(&url, "");
    active.run("catalog backup saved.redb").succeeds();
    let mut standby = Controller::start_active(&url, "");
    standby.daemon.signal("STOP");
    assert!(active.daemon.terminate().success());
    let expire = "UPDATE planaria_lease SET expires = '-infinity'";
    primary.sql(expire);
    replica.crash();
    standby.daemon.signal("CONT");
    let mut cancelled = 0;
    wait_until("the standby has tried many times", || {
        cancelled += cancel(&primary, "planaria_controllers") + cancel(&primary, "planaria_head");
        cancelled >= 8
    });
    let log = standby.daemon.log();
    assert!(!log.contains("is now the active one"), "{log}");
    replica.start();
    standby.wait_until_it_answers();
    assert!(standby.daemon.terminate().success());

    primary.sql(expire);
    replica.crash();
    let mut copy = active.run(&format!(
        "catalog copy --from saved.redb --to {url} --force"
    ));
    let copy = thread::spawn(move || copy.fails(1));
    wait_until("the copy ends", || {
        cancel(&primary, "planaria_head");
        copy.is_finished()
    });
    let error = copy.join().unwrap();
    assert!(
        error.contains("replica") && error.contains("--force"),
        "{error}"
    );
}
