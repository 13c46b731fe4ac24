//! One process of a test cluster.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;

use serde_json::Value;

use super::{PATIENCE, eventually, transport};
use crate::binary::PATH;

/// A controller, a node or a whole `planaria cluster`. Dropping it kills it, and shows the end of
/// its log if the test is failing.
pub(crate) struct Daemon {
    /// Its `--data` folder.
    pub data: PathBuf,
    /// The line that it printed at its last start.
    pub announced: Value,
    /// Its arguments but for `--data`, and any `NAME=VALUE` for its environment. A change
    /// takes effect at its next start.
    pub words: Vec<OsString>,
    /// The binary for its next start.
    pub program: PathBuf,
    /// Takes the place of its log file, for its next start only.
    pub next_stderr: Option<OwnedFd>,
    child: Option<Child>,
}

impl Daemon {
    /// Runs `planaria WORDS --data DATA` and waits until it listens.
    pub(crate) fn spawn(data: &Path, words: &str) -> Self {
        Self::spawn_program(PATH.as_ref(), data, words)
    }

    /// As [`Self::spawn`], with another binary than the one under test.
    pub(crate) fn spawn_program(program: &Path, data: &Path, words: &str) -> Self {
        let mut daemon = Self {
            data: data.into(),
            announced: Value::Null,
            words: words.split_whitespace().map(OsString::from).collect(),
            program: program.into(),
            next_stderr: None,
            child: None,
        };
        daemon.start();
        daemon
    }

    /// Starts it again on the same folder, killing it first if it is running.
    pub(crate) fn start(&mut self) {
        self.kill();
        let log = File::options()
            .append(true)
            .create(true)
            .open(self.log_path());
        let mut command = Command::new(&self.program);
        command.env("PLANARIA_TRANSPORT", transport().to_string());
        // Tests follow objects to their files, which a merge would take away on a slow machine.
        command.env("PLANARIA_PACK_AFTER", "1h");
        for word in &self.words {
            match word.to_string_lossy().split_once('=') {
                Some((name, value)) if name == name.to_uppercase() => command.env(name, value),
                _ => command.arg(word),
            };
        }
        command.arg("--data").arg(&self.data);
        command
            .args(["--json", "--exit-with-stdin"])
            .stdin(Stdio::piped());
        let stderr = self.next_stderr.take().unwrap_or(log.unwrap().into());
        let child = command.stdout(Stdio::piped()).stderr(stderr).spawn();
        let stdout = self.child.insert(child.unwrap()).stdout.take().unwrap();
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(BufReader::new(stdout).lines().next()));
        let Ok(Some(Ok(line))) = receiver.recv_timeout(PATIENCE) else {
            panic!("{:?} did not start", self.words);
        };
        self.announced = serde_json::from_str(&line).unwrap();
    }

    /// A field of the line that it printed: `id`, `listen` or `http`.
    pub(crate) fn says(&self, field: &str) -> &str {
        self.announced[field].as_str().unwrap()
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.as_ref().expect("it is not running").id()
    }

    pub(crate) fn is_running(&self) -> bool {
        self.child.is_some()
    }

    /// SIGKILL, if it is running.
    pub(crate) fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Sends `STOP`, `CONT` or any other signal.
    pub(crate) fn signal(&self, name: &str) {
        assert!(signal(self.pid(), name));
        // A process stops only once one of its threads has been scheduled to take the signal.
        if name == "STOP" && cfg!(target_os = "linux") {
            let stat = format!("/proc/{}/stat", self.pid());
            let is_stopped = || fs::read_to_string(&stat).unwrap().contains(") T ");
            eventually("the daemon stops", || is_stopped().then_some(()));
        }
    }

    /// SIGTERM, and the exit that follows.
    pub(crate) fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.wait_for_exit()
    }

    pub(crate) fn wait_for_exit(&mut self) -> ExitStatus {
        let child = self.child.as_mut().unwrap();
        let status = eventually("the daemon exits", || child.try_wait().unwrap());
        self.child = None;
        status
    }

    /// All that it has written to stderr, over all of its starts.
    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.log_path()).unwrap_or_default()
    }

    /// Waits until its log has these words.
    #[track_caller]
    pub(crate) fn wait_for_log(&self, words: &str) {
        eventually(&format!("{words:?} is logged"), || self.log().find(words));
    }

    /// The files in a node's store that have this extension, such as `frag`.
    pub(crate) fn files(&self, extension: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.data.join("fragments")).unwrap();
        let paths = entries.map(|entry| entry.unwrap().path());
        paths
            .filter(|path| path.extension() == Some(extension.as_ref()))
            .collect()
    }

    /// The most memory that it has had resident, in bytes.
    #[cfg(target_os = "linux")]
    pub(crate) fn peak_memory(&self) -> u64 {
        self.memory("VmHWM:")
    }

    /// The memory that it has resident now, in bytes.
    #[cfg(target_os = "linux")]
    pub(crate) fn resident_memory(&self) -> u64 {
        self.memory("VmRSS:")
    }

    #[cfg(target_os = "linux")]
    fn memory(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace()
            .nth(1)
            .unwrap()
            .parse::<u64>()
            .unwrap()
            << 10
    }

    fn log_path(&self) -> PathBuf {
        self.data.with_extension("log")
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(40)..].join("\n");
            eprintln!("--- {}\n{tail}", self.data.display());
        }
    }
}

/// Sends a signal to a process that the test started, and says whether it was there.
pub(crate) fn signal(pid: u32, name: &str) -> bool {
    let kill = Command::new("sh")
        .args(["-c", &format!("kill -{name} {pid}")])
        .output();
    kill.unwrap().status.success()
}
