//! A standby passes requests on, and takes over with all that the last controller knew.

use std::io::Write;
use std::net::TcpStream;

use planaria_controller::ObjectState;
use tempfile::TempDir;

use super::FLAGS;
use crate::binary::{Outcome, planaria};
use crate::certificates::Certificates;
use crate::cluster::{Cluster, Daemon, PATIENCE, Postgres, content, reserve_port, wait_until};
use crate::reply::Reply;

#[test]
fn tokens_keys_and_estimates_outlive_the_active_controller_and_nothing_is_repaired() {
    if !Postgres::is_installed() {
        return;
    }
    let mut cluster = Cluster::start_pair(&format!("{FLAGS} --grace 0 --s3 127.0.0.1:0"));
    cluster.add_nodes(5, "");
    let data = cluster.put("file", 100_000, "");
    cluster.depart(&cluster.holders("file")[..1]);
    let before = cluster.wait(|status| status.model.mu.is_some());
    let token = cluster.token();

    // The standby serves a key that was made after it started, and a body that takes many frames.
    let (mut s3, large) = (cluster.s3(), content("large", 3 << 20));
    s3.host = cluster.standby().says("s3").into();
    s3.put("box", "");
    s3.put("box/large", &large);
    s3.assert_reads("box/large", &large);

    let both = format!(
        "{},http://{}",
        cluster.url(),
        cluster.standby().says("http")
    );
    cluster.controller.kill();
    // A client that knows both addresses waits for the takeover by itself.
    cluster.run(&format!("get file --url {both}")).succeeds();
    cluster.wait_for_takeover();
    cluster.assert_reads("file", &data);
    s3.assert_reads("box/large", &large);
    assert_eq!(cluster.token(), token);

    let whole = |status: &planaria_controller::Status| status.totals.count(ObjectState::Whole);
    let after = cluster.wait(|status| whole(status) == 2);
    assert!(after.model.lambda.is_some());
    assert_eq!(after.model.mu, before.model.mu);
    assert_eq!((after.model.departures, cluster.repairs_begun()), (0, 0));

    // The one that was killed comes back as a standby, and takes over when the other is stopped.
    cluster.standby().start();
    cluster.wait(|status| status.controllers.len() == 2);
    assert!(cluster.controller.terminate().success());
    cluster.wait_for_takeover();
    cluster.assert_reads("file", &data);
}

/// Its lease is so long that only the database can tell it that it has been replaced.
#[test]
fn a_controller_that_wakes_believing_in_its_lease_deletes_nothing() {
    if !Postgres::is_installed() {
        return;
    }
    let mut cluster = Cluster::start_pair(&format!("{FLAGS} --lease 2min"));
    cluster.add_nodes(3, "");
    let data = cluster.put("file", 1000, "");
    cluster.controller.signal("STOP");
    let mut socket = TcpStream::connect(cluster.controller.says("http")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    // The header keeps it from passing the request on, as it rightly would once it is a standby.
    let request = format!(
        "DELETE /v1/objects/file HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n\
         planaria-forwarded: 1\r\nConnection: close\r\n\r\n",
        cluster.token()
    );
    socket.write_all(request.as_bytes()).unwrap();
    let database = cluster.database();
    database.sql("UPDATE planaria_lease SET expires = '-infinity'");
    cluster.wait_for_takeover();
    cluster.wait_for_state("file", ObjectState::Whole);

    cluster.standby().signal("CONT");
    assert_eq!(Reply::read(socket).status, 503);
    cluster.standby().wait_for_log("It is now a standby");
    // What it would have written shows only to a controller that reads the catalog afresh.
    cluster.standby().kill();
    assert!(cluster.controller.terminate().success());
    cluster.restart();
    cluster.wait_for_state("file", ObjectState::Whole);
    cluster.assert_reads("file", &data);
}

#[test]
fn a_standby_passes_requests_on_over_tls_and_says_when_no_controller_is_active() {
    if !Postgres::is_installed() {
        return;
    }
    let (mut database, files) = (Postgres::new(), Certificates::new());
    let folder = TempDir::new().unwrap();
    let start = |name: &str, certificate| {
        let words = format!(
            "controller --catalog {} {} --listen 127.0.0.1:{} --http 127.0.0.1:0",
            database.url(),
            files.flags(certificate),
            reserve_port()
        );
        Daemon::spawn(&folder.path().join(name), &words)
    };
    // The standby knows this certificate from the catalog, and so needs no name in it.
    let active = start("active", "elsewhere");
    active.wait_for_log("is now the active one");
    let standby = start("standby", "server");
    standby.wait_for_log("standing by");
    let url = format!("https://{}", standby.says("http"));
    let run = |words| {
        let mut command = planaria(words);
        command.env("PLANARIA_DATA", &standby.data);
        command.env("PLANARIA_CA_FILE", files.path("ca.crt"));
        command.args(["--url", &url]);
        command
    };
    let status = run("status").json();
    assert_eq!(status["controllers"][0]["address"], active.says("http"));
    run("health").succeeds();

    database.crash();
    active.wait_for_log("It is now a standby");
    let error = run("ls").fails(1);
    assert!(error.contains("try again"), "{error}");
    run("health").fails(1);
    database.start();
    wait_until("one is active again", || run("ls").ok().is_ok());
}
