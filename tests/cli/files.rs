//! Every command that reads or writes a user's file, with pipes, devices, links, files that
//! change, full disks and signals.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, symlink};
use std::process::{self, Child, Stdio};

use assert_cmd::Command;

use crate::binary::{Outcome, PATH};
use crate::cluster::{Cluster, PATIENCE, each, eventually, signal};
use crate::optional::skip;

const EXPERIMENT: &str = "experiment --scheme d-rs -n 3 -k 2 -d 2 --tau 2 --size 50KB --seed 1";
/// The commands that write one file, each up to the path. They run in a [`Desk`].
const GET: &str = "get file --out";
const DECODE: &str = "decode frags --out";
const REPORT: &str = "report saved.json --out";

/// A cluster that holds `file`, in a folder with that file's `frags` and an experiment's results.
struct Desk {
    cluster: Cluster,
    data: Vec<u8>,
}

impl Desk {
    fn new() -> Self {
        let flags = "--scheme d-rs -n 3 -k 2 -d 2 --heartbeat-timeout 60s";
        let cluster = Cluster::start(3, flags);
        let data = cluster.put("file", 300_000, "");
        let mut encode = cluster.run("encode - --out frags -n 3 -k 2");
        encode.write_stdin(data.clone()).succeeds();
        let experiment = format!("{EXPERIMENT} --cycles 2 --out saved.json");
        cluster.run(&experiment).succeeds();
        Self { cluster, data }
    }

    fn run(&self, words: &str) -> Command {
        self.cluster.run(words)
    }

    /// A shell in which `$0` is the binary, and no signal is ignored.
    fn shell(&self, prefix: &str, script: &str) -> process::Command {
        let mut shell = process::Command::new("env");
        shell
            .arg("--default-signal")
            .args(prefix.split_whitespace());
        shell.args(["sh", "-c", script, PATH]);
        shell.env("PLANARIA_URL", self.cluster.url());
        shell.env("PLANARIA_TOKEN", self.cluster.token());
        shell.current_dir(self.cluster.path(""));
        shell
    }

    fn script(&self, script: &str) -> Command {
        let mut command = Command::from_std(self.shell("", script));
        command.timeout(PATIENCE);
        command
    }

    fn spawn(&self, script: &str) -> Child {
        let mut shell = self.shell("", &format!("ulimit -c 0; {script}"));
        shell.stdin(Stdio::piped()).stdout(Stdio::null());
        shell.stderr(Stdio::piped()).spawn().unwrap()
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.cluster.path(name)).unwrap()
    }

    /// Makes a folder that holds only the file `old`.
    fn folder_with_old_file(&self, name: &str) {
        fs::create_dir(self.cluster.path(name)).unwrap();
        fs::write(self.cluster.path(name).join("old"), "old").unwrap();
    }

    fn names(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.cluster.path(folder)).unwrap();
        let mut names =
            Vec::from_iter(entries.map(|e| e.unwrap().file_name().display().to_string()));
        names.sort();
        names
    }

    /// What a command writes into an ordinary file.
    fn output_of(&self, command: &str) -> Vec<u8> {
        self.run(&format!("{command} plain --force")).succeeds();
        self.read("plain")
    }
}

/// Waits until a process has read (`rchar`) or written (`wchar`) so many bytes.
fn wait_for_io(child: &Child, counter: &str, bytes: u64) {
    eventually("the command is under way", || {
        let counts = fs::read_to_string(format!("/proc/{}/io", child.id())).unwrap();
        let count = counts.lines().find_map(|line| line.strip_prefix(counter))?;
        (count[1..].trim().parse::<u64>().unwrap() >= bytes).then_some(())
    });
}

/// Writes more than a pipe holds to its stdin, so the command is reading when this returns.
fn feed(child: &mut Child, data: &[u8]) {
    child.stdin.as_mut().unwrap().write_all(data).unwrap();
}

/// The exit code, and the rest of stderr.
fn finish(mut child: Child) -> (Option<i32>, String) {
    let status = eventually("the command ends", || child.try_wait().unwrap());
    let mut stderr = String::new();
    if let Some(mut pipe) = child.stderr.take() {
        pipe.read_to_string(&mut stderr).unwrap();
    }
    (status.code(), stderr)
}

#[test]
fn stdout_under_any_name_gets_the_data_and_nothing_else() {
    let desk = Desk::new();
    symlink("/proc/self/fd/1", desk.cluster.path("link")).unwrap();
    for command in [GET, DECODE, REPORT] {
        let expected = desk.output_of(command);
        for out in ["/dev/stdout --force", "/dev/fd/1", "link"] {
            let printed = desk.run(&format!("{command} {out}")).unwrap();
            assert!(printed.stdout == expected, "{command} {out}");
        }
        for out in ["/dev/stdout >>log", "/dev/fd/3 3>>log"] {
            let script = format!("echo first >log; $0 {command} {out} --force");
            desk.script(&script).succeeds();
            assert!(
                desk.read("log") == [b"first\n", &expected[..]].concat(),
                "{script}"
            );
        }
        let error = desk.run(&format!("{command} link --json")).fails(2);
        assert!(error.contains("both need stdout"), "{error}");
        desk.script(&format!("$0 {command} /dev/null --json >/dev/null"))
            .succeeds();
        // The reader has gone before the first byte.
        let (_, closed) = std::io::pipe().unwrap();
        let mut early = desk.shell("", &format!("$0 {command} link"));
        assert!(
            early.stdout(closed).status().unwrap().success(),
            "{command}"
        );
    }
    for command in [
        "predict --report",
        &format!("{EXPERIMENT} --report"),
        &format!("{EXPERIMENT} --out"),
        &format!("{EXPERIMENT} --recovered"),
    ] {
        let error = desk
            .script(&format!("$0 {command} link --force >log"))
            .fails(2);
        assert!(error.contains("both need stdout"), "{command}: {error}");
    }
}

#[test]
fn links_pipes_and_devices_are_written_through_and_stay_what_they_are() {
    let desk = Desk::new();
    let path = |name: &str| desk.cluster.path(name);
    desk.script("mkfifo pipe").succeeds();
    for command in [GET, DECODE, REPORT] {
        let script = format!("cat pipe >copy & $0 {command} pipe || kill $!; wait $!");
        desk.script(&script).succeeds();
        assert!(desk.read("copy") == desk.output_of(command), "{command}");
        assert!(path("pipe").metadata().unwrap().file_type().is_fifo());
        let error = desk.run(&format!("{command} /dev/full --force")).fails(1);
        assert!(error.contains("No space left"), "{command}: {error}");
    }
    desk.script("cat plain >pipe & $0 put pipe piped || kill $!; wait $!")
        .succeeds();
    desk.cluster.assert_reads("piped", &desk.read("plain"));

    let experiment = |flag| format!("{EXPERIMENT} --cycles 1 {flag}");
    let [out, csv, recovered] = ["--out", "--cycles-csv", "--recovered"].map(experiment);
    symlink("target", path("link")).unwrap();
    for command in [GET, DECODE, REPORT, &out, &csv, &recovered] {
        // The link leads nowhere at first, and then to a private file.
        let script = format!(
            "set -e; rm -f target; $0 {command} link --force; test -s target
             : >target; chmod 600 target; $0 {command} link --force; test -s target"
        );
        desk.script(&script).succeeds();
        assert!(path("link").is_symlink(), "{command}");
        assert_eq!(path("target").metadata().unwrap().mode() & 0o777, 0o600);
    }
    let error = desk
        .run(&format!("{out} same --cycles-csv ./same"))
        .fails(2);
    assert!(error.contains("twice"), "{error}");

    desk.script("mv frags/000.frag far; echo >>far; ln -s ../far frags/000.frag")
        .succeeds();
    let warnings = desk.run("mend frags").succeeds().stderr;
    assert!(path("frags/000.kept-1.frag").is_symlink(), "{warnings}");
}

#[test]
fn a_file_that_changes_while_it_is_read_is_neither_stored_nor_encoded() {
    let desk = Desk::new();
    let cases = [
        ("put big file", false),
        ("put big file", true),
        ("put - file <big", false),
        ("encode big --out frags --force -n 2 -k 1", false),
    ];
    for (command, hides_the_change) in cases {
        let big = File::create(desk.cluster.path("big")).unwrap();
        big.set_len(1 << 30).unwrap();
        let modified = big.metadata().unwrap().modified().unwrap();
        let child = desk.spawn(&format!("exec $0 {command}"));
        wait_for_io(&child, "rchar", 1 << 20);
        assert!(signal(child.id(), "STOP"));
        for offset in [0, (1 << 30) - 1] {
            big.write_all_at(b"x", offset).unwrap();
        }
        if hides_the_change {
            big.set_modified(modified).unwrap();
        }
        assert!(signal(child.id(), "CONT"));
        let (code, error) = finish(child);
        assert_eq!(code, Some(1), "{command}: {error}");
        assert!(error.contains("changed while it was being read"), "{error}");
    }
    desk.cluster.assert_reads("file", &desk.data);
    assert!(desk.output_of(DECODE) == desk.data);

    // The kernel's files do not have the sizes that they claim.
    for file in ["/proc/version", "/sys/devices/system/cpu/online"] {
        desk.run(&format!("put {file} kernel")).succeeds();
        desk.cluster
            .assert_reads("kernel", &fs::read(file).unwrap());
    }
}

#[test]
fn no_signal_leaves_part_of_a_file_or_harms_the_old_one() {
    let desk = Desk::new();
    each(["INT", "TERM", "HUP", "QUIT", "KILL"], |name| {
        let interrupt = |child: Child| {
            assert!(signal(child.id(), name));
            let (code, error) = finish(child);
            assert_eq!(code, (name != "KILL").then_some(1), "{error}");
            assert_eq!(desk.names(name), ["old"]);
            assert_eq!(desk.read(&format!("{name}/old")), b"old");
        };
        desk.folder_with_old_file(name);
        let mut encode = desk.spawn(&format!("exec $0 encode - --out {name}"));
        feed(&mut encode, &desk.data);
        interrupt(encode);

        // This server sends part of an object, and then waits.
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = server.local_addr().unwrap();
        let get = desk.spawn(&format!("exec $0 {GET} {name}/old --force --url {url}"));
        let (mut socket, _) = server.accept().unwrap();
        BufReader::new(&socket)
            .lines()
            .find(|line| line.as_ref().unwrap().is_empty());
        write!(socket, "HTTP/1.1 200 OK\r\nContent-Length: 9000000\r\n\r\n").unwrap();
        socket.write_all(&desk.data).unwrap();
        wait_for_io(&get, "wchar", desk.data.len() as u64);
        interrupt(get);

        let mut put = desk.spawn("exec $0 put - file");
        feed(&mut put, &[0; 200_000]);
        assert!(signal(put.id(), name));
        assert_ne!(finish(put).0, Some(0));

        if name != "KILL" {
            let flags = "--cycles 1000000 --jobs 1";
            let experiment =
                desk.spawn(&format!("TMPDIR=$PWD/{name} exec $0 {EXPERIMENT} {flags}"));
            eventually("it has a scratch folder", || {
                (desk.names(name).len() > 1).then_some(())
            });
            interrupt(experiment);
        }
    });
    desk.cluster.assert_reads("file", &desk.data);

    let mut encode = desk.spawn("exec nohup $0 encode - --out frags --force");
    feed(&mut encode, &desk.data);
    assert!(signal(encode.id(), "HUP"));
    drop(encode.stdin.take());
    assert_eq!(finish(encode).0, Some(0));
}

#[test]
fn a_write_that_does_not_fit_fails_and_leaves_the_old_file_alone() {
    let desk = Desk::new();
    desk.folder_with_old_file("disk");
    let isolated = "unshare --map-root-user --mount";
    let fill = "mount -t tmpfs -o size=8k none disk && printf old >disk/old";
    let mut limits = vec![("", "ulimit -f 8", "too large")];
    match desk.shell(isolated, fill).status() {
        Ok(status) if status.success() => limits.push((isolated, fill, "No space left")),
        _ => skip("`unshare` cannot mount a tmpfs here"),
    }
    for (prefix, limit, cause) in limits {
        for command in [
            &format!("{GET} disk/old"),
            &format!("{DECODE} disk/old"),
            &format!("{REPORT} disk/old"),
            "predict --report disk/old",
            "encode frags/000.frag --out disk/new/frags -n 3 -k 2",
        ] {
            let script =
                format!("{limit}; $0 {command} --force; echo $?; ls -A disk; cat disk/old");
            let printed = Command::from_std(desk.shell(prefix, &script)).succeeds();
            assert_eq!(printed.stdout, "1\nold\nold", "{script}");
            assert!(
                printed.stderr.contains(cause),
                "{script}: {}",
                printed.stderr
            );
        }
    }
    desk.script("ulimit -f 8; $0 paper --out disk").fails(2);
    assert_eq!(desk.names("disk"), ["old"]);
    // A full stdout does not cost an experiment its files.
    let script = format!("$0 {EXPERIMENT} --cycles 1 --cycles-csv cycles.csv >/dev/full");
    desk.script(&script).exits(1);
    assert!(!desk.read("cycles.csv").is_empty());
}

#[test]
fn data_folders_and_the_copies_of_a_private_file_are_private() {
    let desk = Desk::new();
    let script = "set -e; umask 077; echo secret >secret; umask 022; $0 encode secret --out coded
        rm coded/000.frag; $0 mend coded; $0 decode coded --out back; $0 get file";
    desk.script(script).succeeds();
    for (path, expected) in [
        ("controller", 0o700),
        ("controller/tokens", 0o700),
        ("coded/000.frag", 0o600),
        ("coded/001.frag", 0o600),
        ("back", 0o600),
        ("file", 0o644),
    ] {
        let mode = desk.cluster.path(path).metadata().unwrap().mode();
        assert_eq!(mode & 0o777, expected, "{path} has mode {mode:o}");
    }
}
