//! Open files, interruption, and the kernel's own count of the traffic.

use std::io::{BufRead, BufReader};
use std::process::{self, Stdio};
use std::time::Duration;

use assert_cmd::Command;
use serde_json::Value;

use super::{SMALL, count, figure};
use crate::binary::{Outcome, PATH};
use crate::optional::skip;

/// A shell script, to which the binary is `$0`.
fn shell(program: &[&str], script: &str) -> Command {
    let mut command = Command::new(program[0]);
    command
        .args(&program[1..])
        .args(["-c", script, PATH])
        .timeout(Duration::from_secs(600));
    command
}

#[test]
fn a_low_soft_limit_on_open_files_is_raised_and_a_low_hard_one_is_explained() {
    let experiment = r#"exec "$0" experiment --scheme d-mbr --size 9KB --cycles 8"#;
    assert!(
        shell(&["sh"], &format!("ulimit -Sn 256; {experiment}"))
            .succeeds()
            .stdout
            .contains("whole")
    );
    let error = shell(&["sh"], &format!("ulimit -n 256; {experiment}")).fails(1);
    assert!(error.contains("hard limit is 256"), "{error}");
    shell(
        &["sh"],
        &format!("ulimit -n 256; {experiment} --transport memory"),
    )
    .succeeds();
}

#[test]
fn ctrl_c_prints_the_results_so_far_and_leaves_nothing_behind() {
    for backend in ["embedded", "process --lambda 0.3"] {
        let folder = tempfile::tempdir().unwrap();
        let flags = format!(
            "experiment {SMALL} --size 9KB --scheme all --cycles 3 --jobs 1 --json --backend {backend}"
        );
        let mut child = process::Command::new(PATH)
            .args(flags.split(' '))
            .env("TMPDIR", folder.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap())
            .lines()
            .map(Result::unwrap);
        assert!(log.any(|line| line.starts_with("[1/10]")));
        Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .succeeds();
        assert!(log.any(|line| line.contains("interrupted")));

        let output = child.wait_with_output().unwrap();
        let results: Value = serde_json::from_slice(&output.stdout).unwrap();
        let runs = results["runs"].as_array().unwrap();
        assert_eq!(
            (output.status.code(), &results["interrupted"]),
            (Some(1), &true.into())
        );
        assert!(
            runs.len() < 10 && runs[0]["cycles"] == 3 && runs[0]["verified"] == true,
            "{results}"
        );
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}

#[test]
fn wire_bytes_are_within_a_tenth_of_the_kernels_count() {
    // A network namespace has a loopback of its own, on which nothing else is counted.
    let isolated = ["unshare", "--map-root-user", "--net", "sh"];
    if shell(&isolated, "ip link set lo up").ok().is_err() {
        return skip("it needs `unshare` and `ip`, and leave to make a network namespace");
    }
    for transport in ["tcp", "quic"] {
        let counts = |cycles| {
            let flags = format!(
                "--scheme d-mbr --size 16MiB --seed 1 --cycles {cycles} --transport {transport}"
            );
            let script = format!(
                r#"ip link set lo up && "$0" experiment {flags} --json && grep lo: /proc/net/dev"#
            );
            let printed = shell(&isolated, &script).succeeds().stdout;
            let (json, device) = printed.split_once("lo:").unwrap();
            let run = &serde_json::from_str::<Value>(json).unwrap()["runs"][0];
            assert_eq!(count(run, "cycles"), cycles);
            let kernel: f64 = device.split_whitespace().next().unwrap().parse().unwrap();
            (figure(run, "wire_bytes"), kernel)
        };
        // The difference between two runs leaves out the first store and the last read. Those vary
        // on a busy machine, so the cycles between must outweigh them.
        let (short, long) = (counts(1), counts(21));
        let ratio = (long.0 - short.0) / (long.1 - short.1);
        println!("{transport}: {ratio:.3} of the kernel's count");
        assert!((0.9..=1.0).contains(&ratio), "{transport}: {ratio}");
    }
}
