//! s3fs and s3cmd take a tree of files in and out. Each runs beside its cluster in a network
//! namespace that has only loopback.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::{Endpoint, with_deadline};
use crate::binary::{Outcome, PATH};
use crate::cluster::{Daemon, content};
use crate::optional::skip;

const CLUSTER: &str = "cluster --nodes 3 --scheme d-rs -n 3 -k 2 -d 2 --heartbeat-timeout 60s \
                       PLANARIA_S3_DOMAIN=localhost";

fn make_tree(root: &Path, large_bytes: usize) {
    for (name, size) in [
        ("a b", 10),
        ("a+b", 20),
        ("empty", 0),
        ("deep/er/100%25 & <é> 写真", 100_000),
        ("deep/large", large_bytes),
    ] {
        let path = root.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content(name, size)).unwrap();
    }
}

/// Runs a script in a folder that has `tree`, whose largest file has so many bytes.
fn run(client: &str, script: &str, large_bytes: usize) {
    if Command::new(client).arg("--version").output().is_err() {
        return skip(&format!("{client} is not installed"));
    }
    let namespaces = ["--net", "--mount", "--pid", "--fork", "ip", "link"];
    let tried = Command::new("unshare").args(namespaces).output();
    if !tried.is_ok_and(|output| output.status.success()) {
        return skip("it needs `unshare` and `ip`, and root to make namespaces");
    }
    let home = TempDir::new().unwrap();
    let (home, launcher) = (home.path(), home.path().join("launch"));
    make_tree(&home.join("tree"), large_bytes);
    fs::write(
        &launcher,
        format!("ip link set lo up && exec '{PATH}' \"$@\""),
    )
    .unwrap();
    let words = format!("--net sh {} {CLUSTER}", launcher.display());
    let cluster = Daemon::spawn_program("unshare".as_ref(), &home.join("data"), &words);
    let endpoint = Endpoint {
        url: "http://localhost:7410".into(),
        key: cluster.announced["s3_key"].clone(),
        home,
    };
    // Whatever the script mounts or leaves running ends with it.
    let mut command = endpoint.command("nsenter");
    command
        .arg(format!("--net=/proc/{}/ns/net", cluster.pid()))
        .args(["unshare", "--mount", "--pid", "--kill-child"])
        .args(["sh", "-exc", script])
        .env("LANG", "C.UTF-8")
        .env("PLANARIA", PATH);
    with_deadline(command).succeeds();
}

/// s3fs names the bucket in the host, and sends a file of over 25 MB in parts.
#[test]
fn s3fs_takes_a_tree_in_and_out_with_cp_tar_and_sed() {
    if !Path::new("/dev/fuse").exists() {
        return skip("this machine has no FUSE");
    }
    run("s3fs", include_str!("s3fs.sh"), 26 << 20);
}

/// s3cmd sends a file of over 15 MB in parts.
#[test]
fn s3cmd_takes_a_tree_in_and_out() {
    run("s3cmd", include_str!("s3cmd.sh"), 16 << 20);
}
