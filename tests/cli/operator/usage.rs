//! How full the store is said to be.

use std::fs;

use planaria_controller::NodeState;
use serde_json::{Value, json};

use super::{metric, open_page, status_line};
use crate::binary::{Outcome, planaria};
use crate::cluster::{Cluster, content, eventually, wait_until};

const FLAGS: &str = "--scheme d-rs -n 3 -k 1 -d 1 --tau 2 --grace 1h";
/// The least that a part may have, unless it is the last.
const PART: usize = 5 << 20;

fn usage(cluster: &Cluster) -> Value {
    cluster.run("status --summary").json()["usage"].take()
}

/// The objects and their bytes, and then the same for each bucket.
fn stored(cluster: &Cluster) -> Value {
    let usage = usage(cluster);
    let buckets = usage["buckets"].as_array().into_iter().flatten();
    let buckets = buckets.map(|it| json!([it["name"], it["objects"], it["bytes"]]));
    json!([usage["objects"], usage["bytes"], Vec::from_iter(buckets)])
}

#[test]
fn a_users_bytes_count_once_whether_encrypted_in_parts_overwritten_or_reloaded() {
    let folder = tempfile::tempdir().unwrap();
    let key = folder.path().join("key");
    planaria("keygen").arg(&key).succeeds();
    let flags = format!(
        "{FLAGS} --s3 127.0.0.1:0 --encryption-key {}",
        key.display()
    );
    let mut cluster = Cluster::start(3, &flags);
    assert_eq!(stored(&cluster), json!([0, 0, []]));

    let s3 = cluster.s3();
    s3.put("payroll", "");
    s3.put("vacant", "");
    cluster.put("loose", 70_000, "");
    cluster.put("loose", 100, "");
    cluster.put("implied/a", 20, "");
    cluster.put("gone/a", 5, "");
    cluster.run("rm gone/a").succeeds();
    let data = content("big", PART + 3);
    let upload = s3.upload("payroll/big", data.chunks(PART));
    let before = json!([["implied", 1, 20], ["payroll", 0, 0], ["vacant", 0, 0]]);
    assert_eq!(stored(&cluster), json!([2, 120, before]));

    upload.complete(&s3).ok();
    let buckets = json!([
        ["payroll", 1, PART + 3],
        ["implied", 1, 20],
        ["vacant", 0, 0]
    ]);
    let expected = json!([3, PART + 123, buckets]);
    assert_eq!(stored(&cluster), expected);
    assert!(status_line(&cluster, "usage").contains("5.0 MiB in 3 objects"));
    assert!(status_line(&cluster, "payroll ").contains("5.0 MiB"));
    assert_eq!(metric(&cluster, "usage_bytes"), (PART + 123) as f64);
    let overview = eventually("the dashboard has the upload", || {
        let page = open_page(&cluster, "/dashboard/overview");
        let bytes = serde_json::from_str::<Value>(&page).unwrap()["usage"]["bytes"].take();
        (bytes == PART + 123).then_some(page)
    });
    assert!(!(overview + &open_page(&cluster, "/metrics")).contains("payroll"));

    cluster.restart();
    assert_eq!(stored(&cluster), expected);
    cluster.lose_catalog();
    cluster.restart();
    wait_until("the catalog is rebuilt", || stored(&cluster) == expected);
    cluster.run("rm payroll/big").succeeds();
    assert_eq!(stored(&cluster), json!([2, 120, before]));
}

#[test]
fn a_version_that_is_set_aside_counts_only_once_it_is_restored() {
    let mut cluster = Cluster::start(3, FLAGS);
    cluster.put("box/file", 1000, "");
    cluster.nodes[0].kill();
    cluster.wait_for_node(0, NodeState::Suspect);
    cluster.put("box/file", 30, "--min-fragments 2");
    cluster.lose_catalog();
    cluster.restart();
    cluster.nodes[0].start();
    let status = cluster.wait(|status| status.quarantine.iter().any(|it| it.size == 1000));
    assert_eq!(stored(&cluster), json!([1, 30, [["box", 1, 30]]]));
    let restore = format!("quarantine restore {}", status.quarantine[0].id);
    cluster.run(&restore).succeeds();
    assert_eq!(stored(&cluster), json!([1, 1000, [["box", 1, 1000]]]));
}

#[test]
#[cfg(target_os = "linux")]
fn disk_use_is_in_real_blocks_and_says_which_nodes_it_leaves_out() {
    use std::os::unix::fs::MetadataExt;

    let mut cluster = Cluster::start(0, FLAGS);
    cluster.add_nodes(3, "--capacity 50MB");
    super::store_many(&cluster, 10);
    cluster.put("large", 1_000_000, "");
    let blocks = |nodes: &[crate::cluster::Daemon]| {
        let files = nodes.iter().flat_map(|node| node.files("frag"));
        let sizes = files.flat_map(fs::metadata).map(|file| file.blocks() * 512);
        sizes.sum::<u64>()
    };
    wait_until("the nodes have reported their blocks", || {
        usage(&cluster)["disk_bytes"] == blocks(&cluster.nodes)
    });
    let free = usage(&cluster)["free_bytes"].as_u64().unwrap();
    assert!((50_000_000..150_000_000).contains(&free), "{free}");
    assert!(!status_line(&cluster, "usage").contains("not counting"));

    cluster.nodes[0].kill();
    cluster.wait_for_node(0, NodeState::Suspect);
    let now = usage(&cluster);
    assert_eq!(now["disk_bytes"], blocks(&cluster.nodes[1..]));
    assert_eq!(now["unreported_nodes"], 1);
    assert!(status_line(&cluster, "usage").contains("not counting 1 node"));
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    (1..3).for_each(|node| cluster.wait_for_node(node, NodeState::Suspect));
    assert_eq!(usage(&cluster)["disk_bytes"], Value::Null);
    assert!(status_line(&cluster, "usage").contains("no node reports"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_disk_without_inodes_is_shown_as_that_and_not_as_full() {
    use crate::cluster::Daemon;

    let mut cluster = Cluster::start(2, FLAGS);
    let (disk, script) = (cluster.path("disk"), cluster.path("on-disk.sh"));
    fs::create_dir(&disk).unwrap();
    let mount = "mount -t tmpfs -o size=100m,nr_inodes=16 none \"$1\" && shift && exec \"$@\"";
    fs::write(&script, mount).unwrap();
    let (script, folder) = (script.display(), disk.display());
    let on_disk = format!("--map-root-user --mount sh {script} {folder}");
    let mut trial = std::process::Command::new("unshare");
    let trial = trial.args(on_disk.split(' ')).arg("true").output();
    if !trial.is_ok_and(|output| output.status.success()) {
        return crate::optional::skip("`unshare` cannot mount a tmpfs here");
    }
    let words = format!(
        "{on_disk} {} node --controller {} --token-file {}",
        crate::binary::PATH,
        cluster.controller.says("listen"),
        cluster.controller.data.join("tokens/join").display()
    );
    let node = Daemon::spawn_program("unshare".as_ref(), &disk, &words);
    let (id, inside) = (
        node.says("id").to_owned(),
        format!("/proc/{}/root{folder}", node.pid()),
    );
    cluster.nodes.push(node);
    cluster.wait_for_node(2, NodeState::Live);
    cluster.put("file", 1_000_000, "");

    let filler = |number| format!("{inside}/filler-{number}");
    let made = (0..16).take_while(|&it| fs::write(filler(it), "").is_ok());
    let made = made.count();
    wait_until("the node's line names the inodes", || {
        status_line(&cluster, &id).contains("no inodes")
    });
    assert!(status_line(&cluster, &format!("node {id}")).contains("no inodes left"));
    assert_eq!(metric(&cluster, "nodes_out_of_inodes"), 1.0);
    assert!(metric(&cluster, "highest_fill") < 0.5);

    (0..made).for_each(|number| fs::remove_file(filler(number)).unwrap());
    cluster.wait(|status| status.nodes.iter().all(|node| node.problem.is_none()));
}
