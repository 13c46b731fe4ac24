//! Moving a cluster's catalog from a file to PostgreSQL, and back.

use planaria_controller::ObjectState;

use super::FLAGS;
use crate::binary::Outcome;
use crate::cluster::{Cluster, Postgres};

#[test]
fn a_cluster_moves_to_postgresql_and_back_with_its_nodes_tokens_and_keys() {
    if !Postgres::is_installed() {
        return;
    }
    let mut cluster = Cluster::start(3, &format!("{FLAGS} --s3 127.0.0.1:0"));
    let (database, mut s3) = (Postgres::new(), cluster.s3());
    let url = database.url();
    s3.put("box", "");
    s3.put("box/first", "in the file");
    let there = format!("catalog copy --from controller --to {url}");
    let back = format!("catalog copy --from {url} --to controller");
    let start = "controller --data controller --listen 127.0.0.1:0 --http 127.0.0.1:0";
    let refuses = |cluster: &Cluster, words: &str, advice: &str| {
        let error = cluster.run(words).fails(1);
        assert!(error.contains(advice), "{error}");
    };
    refuses(&cluster, &there, "controller");
    assert!(cluster.controller.terminate().success());
    refuses(
        &cluster,
        &format!("{start} --catalog {url}"),
        "catalog copy",
    );
    cluster.run(&there).succeeds();
    // The file is out of date from here on, and a controller on it would run beside the real ones.
    refuses(&cluster, start, "--catalog");

    // With no node to tell of them, the objects can only come from the catalog.
    let mut restart = |cluster: &mut Cluster, names: &[&str]| {
        cluster.nodes.iter_mut().for_each(|node| node.kill());
        cluster.restart();
        s3.host = cluster.controller.says("s3").into();
        let objects = cluster.status().objects;
        let listed = objects.iter().filter_map(|it| it.name.strip_prefix("box/"));
        assert_eq!(Vec::from_iter(listed), names);
        cluster.nodes.iter_mut().for_each(|node| node.start());
        cluster.wait_for_state("box/first", ObjectState::Whole);
        assert_eq!(s3.keys("box"), names);
        s3.assert_reads("box/first", "in the file");
        s3.put("box/second", "in the database");
    };
    let words = &mut cluster.controller.words;
    words.extend(["--catalog".into(), url.into()]);
    restart(&mut cluster, &["first"]);

    refuses(&cluster, &back, "stop");
    assert!(cluster.controller.terminate().success());
    refuses(&cluster, &back, "--force");
    cluster.run(&format!("{back} --force")).succeeds();
    // So is the database now, for a standby that is started with its old flags.
    let standby = format!(
        "{} --catalog {}",
        start.replace("--data controller", "--data standby"),
        database.url()
    );
    refuses(&cluster, &standby, "has been moved");
    let words = &mut cluster.controller.words;
    words.truncate(words.len() - 2);
    restart(&mut cluster, &["first", "second"]);
    assert_eq!(cluster.repairs_begun(), 0);

    assert!(cluster.controller.terminate().success());
    cluster.run(&format!("{there} --force")).succeeds();
    let words = &mut cluster.controller.words;
    words.extend(["--catalog".into(), database.url().into()]);
    restart(&mut cluster, &["first", "second"]);
}

#[test]
fn a_database_is_given_no_key_but_that_of_its_cluster() {
    if !Postgres::is_installed() {
        return;
    }
    let [mut own, mut other] = [(); 2].map(|()| Cluster::start(0, ""));
    own.run("catalog backup saved.redb").succeeds();
    assert!(own.controller.terminate().success() && other.controller.terminate().success());
    let database = Postgres::new();
    let url = database.url();
    own.run(&format!("catalog copy --from saved.redb --to {url}"))
        .succeeds();
    let empty =
        format!("controller --data new --listen 127.0.0.1:0 --http 127.0.0.1:0 --catalog {url}");
    let error = own.run(&empty).fails(1);
    assert!(error.contains("still has its folder"), "{error}");

    let replace = format!("catalog copy --from controller --to {url} --force");
    own.run(&replace).succeeds();
    let error = other.run(&replace).fails(1);
    assert!(error.contains("another cluster"), "{error}");
}
