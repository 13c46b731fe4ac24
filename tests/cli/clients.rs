//! `put`, `get`, `ls`, `rm` and `status`, and what they say when something is amiss.

use std::fs;
use std::net::TcpListener;

use planaria_controller::ObjectState;
use planaria_protocol::ApiToken;
use serde_json::json;

use crate::binary::{Outcome, planaria};
use crate::cluster::{Cluster, content, wait_until};

const TINY: &str = "--scheme d-rs -n 3 -k 2 -d 2 --grace 0";

#[test]
fn a_file_is_stored_listed_read_and_removed_under_its_own_name() {
    let cluster = Cluster::start(4, TINY);
    let data = content("photo", 700_000);
    fs::create_dir(cluster.path("in")).unwrap();
    fs::write(cluster.path("in/photo.jpg"), &data).unwrap();
    let stored = cluster.run("put in/photo.jpg -n 4").json();
    let design = ["scheme", "n", "k", "size"].map(|field| stored[field].clone());
    assert_eq!(json!(design), json!(["d-rs", 4, 2, 700_000]));
    assert_eq!(cluster.run("ls").json()["objects"][0]["id"], stored["id"]);
    let fragments = || {
        cluster
            .nodes
            .iter()
            .flat_map(|node| node.files("frag"))
            .count()
    };
    assert_eq!(fragments(), 4);

    cluster.run("get photo.jpg").succeeds();
    assert!(fs::read(cluster.path("photo.jpg")).unwrap() == data);
    cluster.run("rm photo.jpg").succeeds();
    assert_eq!(cluster.run("ls").json(), json!({ "objects": [] }));
    for command in ["rm photo.jpg", "get photo.jpg --out gone"] {
        assert!(cluster.run(command).fails(1).contains("no object named"));
    }
    assert!(!cluster.path("gone").exists());
    wait_until("the fragments are gone", || fragments() == 0);
}

#[test]
fn stdin_is_stored_under_the_name_that_it_is_given() {
    let cluster = Cluster::start(3, TINY);
    let data = content("piped", 1_500_000);
    assert!(cluster.run("put -").fails(2).contains("needs a name"));
    cluster
        .run("put - piped")
        .write_stdin(data.clone())
        .succeeds();
    cluster.assert_reads("piped", &data);
}

#[test]
fn get_replaces_a_file_only_when_forced_and_only_with_the_whole_object() {
    let mut cluster = Cluster::start(3, TINY);
    let data = cluster.put("file", 1000, "");
    fs::write(cluster.path("file"), "mine").unwrap();
    assert!(cluster.run("get file").fails(1).contains("--force"));
    cluster.nodes[..2].iter_mut().for_each(|node| node.kill());
    assert!(
        cluster
            .run("get file --force")
            .fails(1)
            .contains("needs 2 fragments")
    );
    assert_eq!(fs::read(cluster.path("file")).unwrap(), b"mine");
    cluster.nodes[0].start();
    cluster.wait_for_object("file", |object| object.live == 2);
    cluster.run("get file --force").succeeds();
    assert_eq!(fs::read(cluster.path("file")).unwrap(), data);
}

#[test]
fn a_name_never_picks_a_path_and_stays_text() {
    let cluster = Cluster::start(3, TINY);
    let paths = [
        "../up",
        "a/b",
        "a/./b/",
        "/rooted",
        "-",
        "\x1b[2J\nx",
        "gpj.\u{202e}exe",
    ];
    for name in paths {
        let data = cluster.put(name, 10, "");
        assert!(cluster.run("get --").arg(name).fails(2).contains("--out"));
        cluster.assert_reads(name, &data);
    }
    cluster.put("=1+1", 10, "");
    for command in ["ls", "ls --csv", "status"] {
        let text = cluster.run(command).succeeds().stdout;
        assert!(!text.contains(['\x1b', '\u{202e}']), "{text:?}");
        assert!(text.contains(r"\u{1b}[2J\nx"), "{text}");
    }
    assert!(
        cluster
            .run("ls --csv")
            .succeeds()
            .stdout
            .contains("\n'=1+1,10,")
    );
    let listed = cluster.run("ls").json();
    let listed = listed["objects"].as_array().unwrap();
    assert!(
        paths
            .iter()
            .all(|name| listed.iter().any(|object| object["name"] == *name))
    );
}

#[test]
fn status_gives_the_threshold_its_reason_and_both_rates() {
    let mut cluster = Cluster::start(6, "--scheme c-rs -n 5 -k 2 -d 2 --grace 0");
    cluster.put("learning", 50_000, "");
    cluster.put("told", 50_000, "--lambda 1/h --mu 1 --min-mttdl 0");
    let text = cluster.run("status").succeeds().stdout;
    for expected in [
        "6 live",
        "τ = 4 for c-rs (5,2,2): eager until",
        "τ = 2 for c-rs (5,2,2): the cheapest",
        "unknown until",
    ] {
        assert!(text.contains(expected), "{expected}: {text}");
    }
    cluster.depart(&cluster.holders("learning")[..1]);
    cluster.wait_for_state("learning", ObjectState::Whole);
    let status = cluster.run("status").json();
    for path in [
        "/model/lambda",
        "/model/mu",
        "/repair/measured_rate",
        "/repair/predicted_rate",
    ] {
        assert!(
            status.pointer(path).unwrap().as_f64() > Some(0.0),
            "{path}: {status}"
        );
    }
    let text = cluster.run("status --nodes").succeeds().stdout;
    assert!(
        text.contains("5 live, 1 departed") && !text.contains("unknown"),
        "{text}"
    );
    assert!(text.contains(cluster.nodes[0].says("id")), "{text}");
}

/// The file is larger than any socket buffer, so each refusal comes while it is still being sent.
#[test]
fn a_refused_put_says_what_to_do() {
    let cluster = Cluster::start(2, TINY);
    fs::write(cluster.path("large"), vec![0; 64 << 20]).unwrap();
    let error = cluster.run("put large").fails(1);
    assert!(
        error.contains("needs 3 nodes") && error.contains("start more nodes"),
        "{error}"
    );
    let wrong = ApiToken::generate().reveal();
    let error = cluster
        .run("put large")
        .env("PLANARIA_TOKEN", &wrong)
        .fails(1);
    assert!(
        error.contains("tokens/api") && !error.contains(&wrong),
        "{error}"
    );
    let error = cluster
        .run("put large --token-file controller/tokens/join")
        .fails(1);
    assert!(error.contains("tokens/api"), "{error}");
    assert!(cluster.run("put large --tau 9").fails(2).contains("9"));
    assert!(
        cluster
            .run("put large --scheme all")
            .fails(2)
            .contains("one value")
    );
    assert!(cluster.run("put absent").fails(1).contains("absent"));
}

#[test]
fn a_client_with_no_controller_says_how_to_start_one() {
    let mut cluster = Cluster::start(0, "");
    cluster.controller.kill();
    let error = cluster.run("status").fails(1);
    assert!(
        error.contains("cannot reach") && error.contains("planaria cluster"),
        "{error}"
    );
    let mut no_token = cluster.run("ls");
    no_token
        .env_remove("PLANARIA_TOKEN")
        .env("XDG_DATA_HOME", cluster.path("nowhere"));
    assert!(no_token.fails(1).contains("planaria cluster"));
}

#[test]
fn a_daemon_that_cannot_start_says_which_flag_to_change() {
    let (cluster, other) = (Cluster::start(1, ""), Cluster::start(0, ""));
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let (taken, any) = (taken.local_addr().unwrap().to_string(), "127.0.0.1:0");
    let (listen, foreign) = (
        cluster.controller.says("listen"),
        other.controller.says("listen"),
    );
    let node = "node --token-file controller/tokens/join --controller";
    for (words, expected) in [
        (
            format!("controller --data new --listen {listen} --http {any}"),
            "--listen",
        ),
        (
            format!("controller --data new --listen {any} --http {taken}"),
            "--http",
        ),
        (
            format!("cluster --data new --listen {any} --http {taken}"),
            "--http",
        ),
        (
            format!("controller --data controller --listen {any} --http {any}"),
            "--data",
        ),
        (
            format!("{node} {listen} --data new-node --listen {taken}"),
            "--listen",
        ),
        (format!("{node} {listen} --data node-0"), "--data"),
        (format!("{node} {foreign} --data new-node"), "--token-file"),
    ] {
        let error = cluster.run(&words).exits(1).stderr;
        assert!(
            error.lines().count() == 1 && error.contains(expected),
            "{words}: {error}"
        );
    }
    let mut bad = planaria("controller --data");
    assert!(
        bad.arg(cluster.path("bad"))
            .envs([
                ("PLANARIA_N", "12"),
                ("PLANARIA_K", "20"),
                ("PLANARIA_D", "10")
            ])
            .fails(2)
            .contains("k = 20 is out of range")
    );
    assert!(!cluster.path("bad").exists());
}
