//! The systemd units must block no system call that a daemon makes. A daemon may do without a call
//! and only be slower, so these tests look at the calls themselves.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::binary::PATH;
use crate::cluster::{Cluster, Daemon, wait_until};
use crate::faults::mounts::has_tool;
use crate::faults::power::put_until;
use crate::faults::support::{STRIPE, TINY};

/// Settings that block calls besides `SystemCallFilter=`, and what those look like in a trace.
/// `RestrictNamespaces=` also blocks `clone3`, where the C library uses `clone` at no cost.
const BLOCKED: [(&str, &[&str]); 7] = [
    ("RestrictSUIDSGID", &["openat2(", "S_ISUID", "S_ISGID"]),
    ("DynamicUser", &["openat2(", "S_ISUID", "S_ISGID"]),
    ("MemoryDenyWriteExecute", &["PROT_WRITE|PROT_EXEC"]),
    ("RestrictNamespaces", &["unshare(", "setns(", "CLONE_NEW"]),
    ("RestrictRealtime", &["SCHED_FIFO", "SCHED_RR"]),
    ("LockPersonality", &["personality("]),
    ("ProtectHostname", &["sethostname(", "setdomainname("]),
];

/// Starts the daemon again under strace, which leaves it a child of the test.
fn trace(daemon: &mut Daemon, flags: &str) {
    let output = daemon.data.with_extension("trace");
    let words = ["-D", "-f", "-s0", "-o", output.to_str().unwrap()].into_iter();
    let words = words.chain(flags.split_whitespace()).chain([PATH]);
    daemon.words.splice(..0, words.map(Into::into));
    daemon.program = "strace".into();
    daemon.start();
    // Nodes that are added run the controller's program.
    daemon.program = PATH.into();
}

/// The calls in the daemon's trace so far, with their arguments.
fn calls(daemon: &Daemon) -> Vec<String> {
    let trace = fs::read_to_string(daemon.data.with_extension("trace")).unwrap();
    let calls = trace.lines().filter_map(|line| line.split_once(' '));
    let calls = calls.map(|(_thread, call)| call.trim().to_owned());
    let is_call = |call: &String| call.starts_with(char::is_lowercase) && call.contains('(');
    calls.filter(is_call).collect()
}

/// The calls that a word of `SystemCallFilter=` stands for.
fn expand(word: &str) -> BTreeSet<String> {
    if !word.starts_with('@') {
        return [word.into()].into();
    }
    let mut analyze = Command::new("systemd-analyze");
    let listed = analyze.args(["syscall-filter", word]).output().unwrap();
    let listed = String::from_utf8(listed.stdout).unwrap();
    let members = listed.lines().skip(1).map(str::trim);
    let members = members.filter(|line| !line.starts_with('#'));
    members.flat_map(expand).collect()
}

/// Each of the daemon's calls that its unit would block, and the setting that would.
fn blocked(unit: &str, daemon: &Daemon) -> BTreeSet<(String, &'static str)> {
    let path = format!("deploy/systemd/planaria-{unit}.service");
    let unit = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap();
    let values = |setting: &str| {
        let lines = unit.lines().filter_map(|line| line.split_once('='));
        let values = lines.filter(|(name, _)| *name == setting);
        Vec::from_iter(values.flat_map(|(_, value)| value.split_whitespace()))
    };
    let filter = values("SystemCallFilter");
    assert!(
        !filter.concat().contains('~'),
        "only lists of what is allowed are understood"
    );
    let allowed = BTreeSet::from_iter(filter.into_iter().flat_map(expand));
    let families = values("RestrictAddressFamilies");
    let is_on = |setting| values(setting).iter().any(|&value| value != "no");
    let restrictions = Vec::from_iter(BLOCKED.iter().filter(|(setting, _)| is_on(setting)));
    let mut found = BTreeSet::new();
    for call in calls(daemon) {
        let (name, arguments) = call.split_once('(').unwrap();
        let mut block = |setting| found.insert((name.to_owned(), setting));
        if !allowed.contains(name) {
            block("SystemCallFilter");
        }
        let family = arguments.split_once(',').filter(|_| name == "socket");
        if family.is_some_and(|(family, _)| !families.contains(&family)) {
            block("RestrictAddressFamilies");
        }
        for (setting, signs) in &restrictions {
            if signs.iter().any(|sign| call.contains(sign)) {
                block(setting);
            }
        }
    }
    found
}

#[test]
fn the_units_block_no_call_of_a_start_a_put_a_get_a_repair_or_a_stop() {
    if !has_tool("strace") || !has_tool("systemd-analyze") {
        return;
    }
    let mut cluster = Cluster::start(0, &format!("{TINY} --heartbeat-timeout 60s"));
    trace(&mut cluster.controller, "");
    cluster.add_nodes(3, "");
    trace(&mut cluster.nodes[0], "");
    cluster.wait_until_tidy();
    let objects = [("small", 100), ("large", 2 * STRIPE)];
    let objects = objects.map(|(name, size)| (name, cluster.put(name, size, "")));
    cluster.add_nodes(1, "");
    cluster.depart(&[1]);
    cluster.wait_until_tidy();
    put_until(&cluster, &mut Vec::new(), || true);
    cluster.depart(&[2]);
    for (name, data) in objects {
        cluster.assert_reads(name, &data);
    }
    for (unit, daemon) in [
        ("controller", &mut cluster.controller),
        ("node", &mut cluster.nodes[0]),
    ] {
        assert!(daemon.terminate().success());
        wait_until("the trace is whole", || {
            calls(daemon).iter().any(|it| it.starts_with("exit_group("))
        });
        assert_eq!(blocked(unit, daemon), [].into(), "in the {unit}'s unit");
    }
}

#[test]
fn a_node_whose_openat2_is_blocked_serves_reads_and_says_so_once() {
    if !has_tool("strace") {
        return;
    }
    let mut cluster = Cluster::start(3, &format!("{TINY} --heartbeat-timeout 60s"));
    let data = cluster.put("small", 100, "");
    cluster.depart(&[0]);
    let flags = "-e trace=openat2 -e inject=openat2:error=ENOSYS";
    trace(&mut cluster.nodes[0], flags);
    cluster.wait_until_tidy();
    cluster.depart(&[1]);
    (0..2).for_each(|_| cluster.assert_reads("small", &data));
    let node = &cluster.nodes[0];
    if calls(node).is_empty() {
        return crate::optional::skip("the temporary folder is not on ext4, XFS or Btrfs");
    }
    node.wait_for_log("RestrictSUIDSGID");
    assert_eq!(node.log().matches("RestrictSUIDSGID").count(), 1);
}
