//! restic, which signs each chunk of a body, and checks all that it reads back.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};
use std::thread;

use planaria_controller::{ObjectState, Status};

use super::{Endpoint, with_deadline};
use crate::binary::Outcome;
use crate::cluster::{Cluster, content, eventually};
use crate::optional::skip;

const ROUNDS: usize = 3;
/// Three of restic's smallest packs, so that some are on their way when the first is stored.
const ROUND_BYTES: usize = 12 << 20;

fn packs(status: &Status) -> usize {
    let names = status.objects.iter().map(|object| &object.name);
    names.filter(|name| name.starts_with("vault/data/")).count()
}

/// Every put needs all four nodes, and in the end too few of the first four are left to read from.
#[test]
fn a_restic_backup_goes_on_while_nodes_are_killed_and_replaced() {
    if Command::new("restic").arg("version").output().is_err() {
        return skip("restic is not installed");
    }
    let mut cluster = Cluster::start(4, "-n 4 -k 2 -d 3 --tau 3 --grace 0 --s3 127.0.0.1:0");
    let home = cluster.path("");
    let endpoint = Endpoint {
        url: format!("http://{}", cluster.controller.says("s3")),
        key: cluster.run("s3-key create").json(),
        home: &home,
    };
    let restic = |words: &str| {
        let mut command = endpoint.command("restic");
        command
            .env("RESTIC_REPOSITORY", format!("s3:{}/vault", endpoint.url))
            .env("RESTIC_PASSWORD", "made up")
            .args(words.split_whitespace());
        command
    };
    with_deadline(restic("init")).succeeds();

    let log = cluster.path("restic.log");
    let mut backup = restic("backup --quiet --stdin --stdin-filename file --pack-size 4");
    backup.stdin(Stdio::piped());
    let mut backup = backup.stderr(File::create(&log).unwrap()).spawn().unwrap();
    let mut stdin = backup.stdin.take().unwrap();
    let data = content("restic", ROUNDS * ROUND_BYTES);
    for (node, piece) in data.chunks(ROUND_BYTES).enumerate() {
        let before = packs(&cluster.status());
        thread::scope(|scope| {
            scope.spawn(|| stdin.write_all(piece).unwrap());
            cluster.wait(|status| packs(status) > before);
            cluster.depart(&[node]);
            cluster.add_nodes(1, "");
        });
        cluster.wait(|status| {
            let mut states = status.objects.iter().map(|object| object.state);
            states.all(|state| state == ObjectState::Whole)
        });
    }
    drop(stdin);
    eventually("the backup ends", || backup.try_wait().unwrap());
    let ended = backup.wait().unwrap();
    assert!(ended.success(), "{}", fs::read_to_string(log).unwrap());

    with_deadline(restic("check --read-data")).succeeds();
    with_deadline(restic("restore latest --target restored")).succeeds();
    assert!(fs::read(cluster.path("restored/file")).unwrap() == data);
}
