//! `planaria keygen`, and what the commands say of a key that is missing or is none.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use tempfile::TempDir;

use crate::binary::{Outcome, planaria};
use crate::cluster::Cluster;

#[test]
fn a_key_is_private_is_not_printed_and_is_never_overwritten() {
    let folder = TempDir::new().unwrap();
    let run = |words: &str| {
        let mut command = planaria(words);
        command.current_dir(&folder);
        command
    };
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    let printed = run("keygen old").succeeds();
    let old = read("old");
    assert!(!(printed.stdout + &printed.stderr).contains(old.trim()));
    let mode = folder.path().join("old").metadata().unwrap().permissions();
    assert_eq!(mode.mode() & 0o777, 0o600);
    for words in ["keygen old", "keygen old --replaces old"] {
        assert!(run(words).fails(1).contains("choose another name"));
    }
    assert_eq!(run("keygen new --replaces old").json()["path"], "new");
    assert!(read("old") == old && read("new").ends_with(&old));
    assert_eq!(read("new").lines().count(), 2);

    fs::write(folder.path().join("text"), "hunter2").unwrap();
    let ports = "--listen 127.0.0.1:0 --http 127.0.0.1:0";
    for words in [
        "keygen made --replaces",
        &format!("controller --data made {ports} --encryption-key"),
        "decode . --out made --encryption-key",
    ] {
        let refusal = run(words).arg("text").fails(1);
        assert!(refusal.contains("planaria keygen") && !refusal.contains("hunter2"));
        assert!(run(words).arg("absent").fails(1).contains("absent"));
        assert!(!folder.path().join("made").exists());
    }
}

#[test]
fn ls_and_status_say_that_objects_lack_their_key() {
    let folder = TempDir::new().unwrap();
    let key = folder.path().join("key");
    planaria("keygen").arg(&key).succeeds();
    let flags = format!("PLANARIA_ENCRYPTION_KEY={}", key.display());
    let mut cluster = Cluster::start(2, &format!("{flags} --scheme d-rs -n 2 -k 1 -d 1"));
    cluster.put("file", 10, "");
    let warns = |cluster: &Cluster, words: &str| {
        let printed = cluster.run(words).succeeds();
        (printed.stdout + &printed.stderr).contains("--encryption-key")
    };
    assert!(!warns(&cluster, "ls") && !warns(&cluster, "status"));
    cluster.controller.words.retain(|word| *word != *flags);
    cluster.controller.start();
    assert!(warns(&cluster, "ls fi") && warns(&cluster, "status"));
}
