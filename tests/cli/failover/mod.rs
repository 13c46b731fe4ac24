//! Several controllers on one catalog in PostgreSQL.

mod copy;
mod database;
#[cfg(target_os = "linux")]
mod history;
mod libpq;
#[cfg(target_os = "linux")]
mod linearizable;
#[cfg(target_os = "linux")]
mod namespaces;
mod pooler;
mod renewal;
mod replication;
mod silence;
mod takeover;

use assert_cmd::Command;
use tempfile::TempDir;

use crate::binary::{Outcome, planaria};
use crate::cluster::{Daemon, reserve_port, wait_until};

const FLAGS: &str = "--scheme d-rs -n 3 -k 2 -d 2 --tau 2";

/// A controller with no nodes. Its access keys serve as the things that a test writes and reads.
struct Controller {
    daemon: Daemon,
    folder: TempDir,
}

impl Controller {
    fn start(url: &str, flags: &str) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), reserve_port());
        let words = format!(
            "controller --catalog {url} {flags} --listen 127.0.0.1:{port} --http 127.0.0.1:0"
        );
        let daemon = Daemon::spawn(&folder.path().join("data"), &words);
        Self { daemon, folder }
    }

    fn start_active(url: &str, flags: &str) -> Self {
        let controller = Self::start(url, flags);
        controller.wait_until_it_answers();
        controller
    }

    fn wait_until_it_answers(&self) {
        wait_until("it answers", || self.run("s3-key ls").ok().is_ok());
    }

    fn run(&self, words: &str) -> Command {
        let mut command = planaria(words);
        command.env("PLANARIA_URL", self.daemon.says("http"));
        command.env("PLANARIA_DATA", &self.daemon.data);
        command.current_dir(&self.folder);
        command
    }

    #[track_caller]
    fn create_key(&self) -> String {
        let key = self.run("s3-key create").json();
        key["access_key"].as_str().unwrap().into()
    }

    fn has_key(&self, key: &str) -> bool {
        self.run("s3-key ls").succeeds().stdout.contains(key)
    }
}
