//! Hosts on a network of the test's own.
//!
//! The test itself runs in a new network namespace, the hub, and each host is one more. Nothing leads
//! out of them, and they go when their processes do.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::{env, thread};

use super::Daemon;
use crate::binary::PATH;
use crate::optional::skip;

const IS_INSIDE: &str = "PLANARIA_TEST_IN_HUB";

/// Runs the calling test again in a hub, where this calls `body`.
pub(crate) fn in_hub(body: impl FnOnce()) {
    if env::var_os(IS_INSIDE).is_some() {
        shell("ip link set lo up");
        return body();
    }
    let veth = "--net ip link add one type veth peer name two".split(' ');
    let tried = Command::new("unshare").args(veth).output();
    if !tried.is_ok_and(|it| it.status.success()) {
        return skip("it needs `unshare` and `ip`, and root to make network namespaces");
    }
    let mut again = Command::new("unshare");
    again.arg("--net").arg(env::current_exe().unwrap());
    again.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
    let output = again.env(IS_INSIDE, "1").output().unwrap();
    let text = String::from_utf8_lossy(&[output.stderr, output.stdout].concat()).into_owned();
    println!("{text}");
    assert!(output.status.success() && text.contains(" 1 passed"));
}

/// Runs a script in the hub.
#[track_caller]
pub(crate) fn shell(script: &str) {
    assert!(env::var_os(IS_INSIDE).is_some(), "this is not a hub");
    run_script(Command::new("sh"), script);
}

/// A namespace, which starts with only loopback.
pub(crate) struct Host {
    /// This keeps the namespace while no daemon runs in it.
    holder: Child,
}

impl Host {
    pub(crate) fn new() -> Self {
        let mut holder = Command::new("unshare");
        holder.args(["--net", "sh", "-c", "echo ready; exec cat"]);
        let holder = holder.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut holder = holder.unwrap();
        BufReader::new(holder.stdout.take().unwrap()).lines().next();
        let host = Self { holder };
        host.run("ip link set lo up");
        host
    }

    /// What `ip … netns` knows it by.
    pub(crate) fn pid(&self) -> u32 {
        self.holder.id()
    }

    #[track_caller]
    pub(crate) fn run(&self, script: &str) {
        let mut inside = Command::new("nsenter");
        inside.args(["-n", "-t", &self.pid().to_string(), "sh"]);
        run_script(inside, script);
    }

    /// As [`Daemon::spawn`], on this host.
    pub(crate) fn spawn(&self, data: &Path, words: &str) -> Daemon {
        let words = format!("-n -t {} {PATH} {words}", self.pid());
        Daemon::spawn_program("nsenter".as_ref(), data, &words)
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = self.holder.kill();
        let _ = self.holder.wait();
    }
}

#[track_caller]
fn run_script(mut sh: Command, script: &str) {
    let status = sh.args(["-ec", script]).status().unwrap();
    assert!(status.success(), "{script}");
}
