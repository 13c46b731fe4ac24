//! Requests that reach a controller before it has heard what its nodes hold.

use std::thread;

use planaria_controller::{ObjectState, Options};

use super::support::{TINY, fetch, is_absent, store};
use crate::cluster::{Cluster, eventually};
use crate::reply::Reply;
use crate::s3::client::S3;

/// One node is enough for an answer, so it does not matter how soon the others follow it.
const COPIES: &str = "--scheme d-rs -n 3 -k 1 -d 1 --tau 2 --grace 0";

/// Three nodes with these objects, which are then killed, and a controller whose catalog is from before them.
fn start_behind(flags: &str, names: &[&str]) -> (Cluster, S3) {
    let mut cluster = Cluster::start(3, &format!("--s3 127.0.0.1:0 {flags}"));
    let mut s3 = cluster.s3();
    s3.call("PUT", "box").ask().ok();
    let backup = cluster.snapshot();
    for name in names {
        s3.put(name, "acknowledged");
    }
    cluster.controller.kill();
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.restore_snapshot(&backup);
    s3.host = cluster.controller.says("s3").into();
    (cluster, s3)
}

fn put_if_absent(s3: &S3) -> Reply {
    let put = s3.call("PUT", "box/file").header("if-none-match", "*");
    put.send("usurper")
}

/// The first answer that is not 503, as an SDK would get it.
fn answer(ask: impl Fn() -> Reply) -> Reply {
    eventually("the request is answered", || {
        Some(ask()).filter(|reply| reply.status != 503)
    })
}

#[test]
fn no_request_is_answered_until_the_nodes_of_an_old_catalog_have_been_heard() {
    let flags = format!("{COPIES} --heartbeat-timeout 5min");
    let (mut cluster, s3) = start_behind(&flags, &["box/file", "box/doomed"]);
    // These could take a put, and know nothing.
    cluster.add_nodes(3, "");
    let mut ls = cluster.run("ls");
    thread::scope(|scope| {
        let get = scope.spawn(|| answer(|| s3.call("GET", "box/file").ask()));
        let list = scope.spawn(|| answer(|| s3.call("GET", "box").ask()));
        let delete = scope.spawn(|| answer(|| s3.call("DELETE", "box/doomed").ask()));
        let put = scope.spawn(|| answer(|| put_if_absent(&s3)));
        let listed = || ls.output().ok().filter(|it| it.status.success());
        let listed = scope.spawn(|| eventually("ls succeeds", listed));
        // A request is answered sooner than a process can start and join.
        cluster.add_nodes(1, "");
        let early = [&get, &list, &delete, &put].map(|it| it.is_finished());
        cluster.nodes[..3].iter_mut().for_each(|node| node.start());
        assert_eq!(early, [false; 4], "some were answered on a guess");

        assert_eq!(get.join().unwrap().ok().text(), "acknowledged");
        assert!(list.join().unwrap().all("Key").contains(&"file".into()));
        assert!(String::from_utf8_lossy(&listed.join().unwrap().stdout).contains("box/file"));
        put.join().unwrap().refused(412, "PreconditionFailed");
        delete.join().unwrap().ok();
    });
    cluster.wait_for_all_nodes();
    s3.call("GET", "box/doomed").ask().refused(404, "NoSuchKey");
    s3.assert_reads("box/file", "acknowledged");
}

#[test]
fn a_controller_that_hears_no_node_says_so_and_changes_nothing() {
    let (mut cluster, s3) = start_behind(TINY, &["box/file"]);
    let refusal = s3.call("DELETE", "box/file").ask();
    let refusal = refusal.refused(503, "ServiceUnavailable").text();
    assert!(refusal.contains("not yet heard"), "{refusal}");
    cluster.nodes.iter_mut().for_each(|node| node.start());
    cluster.wait_for_state("box/file", ObjectState::Whole);
    s3.assert_reads("box/file", "acknowledged");
}

#[test]
fn a_version_that_shows_too_few_fragments_is_not_called_absent_and_can_be_deleted_for_good() {
    let (mut cluster, s3) = start_behind(TINY, &["box/file"]);
    cluster.nodes[0].start();
    cluster.add_nodes(2, "");
    cluster.wait(|status| status.unclaimed == 1);
    let get = s3.call("GET", "box/file").ask();
    let get = get.refused(503, "ServiceUnavailable").text();
    assert!(get.contains("needs 2 fragments"), "{get}");
    put_if_absent(&s3).refused(412, "PreconditionFailed");

    s3.call("DELETE", "box/file").ask().ok();
    cluster.nodes[1..3].iter_mut().for_each(|node| node.start());
    cluster.wait(|status| status.quarantine.iter().any(|it| it.fragments == 3));
    assert!(is_absent(
        &cluster.runtime.block_on(fetch(&cluster.client, "box/file"))
    ));
}

/// The catalog is lost and the key is not, so nothing tells the controller which nodes to expect.
#[test]
fn a_controller_with_no_catalog_waits_for_nodes_that_it_does_not_know() {
    let mut cluster = Cluster::start(3, COPIES);
    let data = cluster.put("file", 100, "");
    cluster.lose_catalog();
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.restart();
    let client = cluster.client.clone();
    let get = (cluster.runtime).spawn(async move { fetch(&client, "file").await });
    cluster.idle(1.0);
    cluster.nodes.iter_mut().for_each(|node| node.start());
    assert_eq!(cluster.runtime.block_on(get).unwrap().unwrap(), data);
    cluster.wait_for_state("file", ObjectState::Whole);
}

#[test]
fn a_put_just_after_a_restart_waits_for_its_nodes() {
    let mut cluster = Cluster::start(3, &format!("{COPIES} --min-fragments 1"));
    cluster.put("earlier", 100, "");
    cluster.controller.kill();
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.restart();
    let client = cluster.client.clone();
    let put = async move { store(&client, "file", &Options::default(), b"data".into()).await };
    let put = cluster.runtime.spawn(put);
    cluster.idle(1.0);
    cluster.nodes.iter_mut().for_each(|node| node.start());
    cluster.runtime.block_on(put).unwrap().unwrap();
    cluster.assert_reads("file", b"data");
}
