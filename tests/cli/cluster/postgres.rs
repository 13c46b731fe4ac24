//! A PostgreSQL server that belongs to one test.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, thread};

use tempfile::TempDir;

use super::{HOST, eventually, reserve_port, signal, wait_until};
use crate::optional::skip;

/// A URL must escape one of its characters.
pub(crate) const PASSWORD: &str = "made@up-for-tests";
/// PostgreSQL refuses to run as root, so there it runs as `nobody`.
const NOBODY: u32 = 65534;

/// Dropping it stops the server, and removes its files.
pub(crate) struct Postgres {
    programs: PathBuf,
    host: String,
    port: u16,
    owner: Option<u32>,
    server: Option<Child>,
    folder: TempDir,
}

impl Postgres {
    /// Whether PostgreSQL is here. If not, this says that the calling test is skipped.
    pub(crate) fn is_installed() -> bool {
        let is_installed = programs().is_some();
        if !is_installed {
            skip("PostgreSQL's initdb is not installed, so nothing was tried on that engine");
        }
        is_installed
    }

    /// An empty database on loopback.
    pub(crate) fn new() -> Self {
        Self::at(HOST)
    }

    pub(crate) fn at(host: &str) -> Self {
        let mut database = Self::without_files(host);
        database.write("password", PASSWORD.as_bytes());
        let flags = "-D data -U planaria --pwfile password --no-sync --no-locale -A scram-sha-256";
        output(database.command("initdb").args(flags.split(' ')), b"");
        let rules = b"host all,replication all all scram-sha-256\n";
        database.write("data/pg_hba.conf", rules);
        database.start();
        database
    }

    /// Starts a replica, for which every commit waits from here on.
    pub(crate) fn add_replica(&self) -> Self {
        let mut replica = Self::without_files(&self.host);
        let flags = "-D data --write-recovery-conf --checkpoint fast --no-sync --port";
        let mut copy = replica.command("pg_basebackup");
        output(copy.args(flags.split(' ')).arg(self.port.to_string()), b"");
        replica.start();
        self.configure("synchronous_standby_names = '*'");
        wait_until("the replica is synchronous", || {
            self.sql("SELECT sync_state FROM pg_stat_replication") == "sync\n"
        });
        replica
    }

    /// Changes a setting for all sessions, also after a restart.
    pub(crate) fn configure(&self, setting: &str) {
        let loaded = || self.sql("SELECT pg_conf_load_time()");
        let before = loaded();
        self.sql(format!(
            "ALTER SYSTEM SET {setting}; SELECT pg_reload_conf()"
        ));
        wait_until("PostgreSQL has read its settings", || loaded() != before);
    }

    fn without_files(host: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let is_root = fs::metadata(&folder).unwrap().uid() == 0;
        let owner = is_root.then_some(NOBODY);
        chown(&folder, owner, owner).unwrap();
        Self {
            programs: programs().expect("PostgreSQL is not installed"),
            host: host.into(),
            port: reserve_port(),
            owner,
            server: None,
            folder,
        }
    }

    /// Its `HOST:PORT`.
    pub(crate) fn address(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    /// The URL with the password in it.
    pub(crate) fn url(&self) -> String {
        let password = PASSWORD.replace('@', "%40");
        self.url_without_password()
            .replace('@', &format!(":{password}@"))
    }

    pub(crate) fn url_without_password(&self) -> String {
        format!("postgres://planaria@{}/postgres", self.address())
    }

    /// Starts the server again, after a crash if it is running.
    pub(crate) fn start(&mut self) {
        self.crash();
        let mut server = self.command("postgres");
        server.args(["-D", "data", "-k", "", "-h", &self.host]);
        let log = File::create(self.folder.path().join("log")).unwrap();
        self.server = Some(server.stderr(log).spawn().unwrap());
        wait_until("PostgreSQL is ready", || {
            let ready = self.command("pg_isready").output();
            ready.unwrap().status.success()
        });
    }

    /// Stops the server with no checkpoint, so that its next start must recover.
    pub(crate) fn crash(&mut self) {
        if let Some(mut server) = self.server.take() {
            signal(server.id(), "QUIT");
            eventually("PostgreSQL exits", || server.try_wait().unwrap());
        }
    }

    /// From here on the server speaks only TLS, with this certificate and key.
    pub(crate) fn require_tls(&mut self, certificate: &str, key: &str) {
        self.write("data/server.crt", &fs::read(certificate).unwrap());
        self.write("data/server.key", &fs::read(key).unwrap());
        self.write("data/postgresql.auto.conf", b"ssl = on\n");
        self.write("data/pg_hba.conf", b"hostssl all all all scram-sha-256\n");
        self.start();
    }

    /// From here on a client must also show a certificate from this authority.
    pub(crate) fn require_client_certificate(&mut self, authority: &str) {
        self.write("data/ca.crt", &fs::read(authority).unwrap());
        let settings = b"ssl = on\nssl_ca_file = 'ca.crt'\n";
        self.write("data/postgresql.auto.conf", settings);
        let rule = b"hostssl all all all scram-sha-256 clientcert=verify-ca\n";
        self.write("data/pg_hba.conf", rule);
        self.start();
    }

    /// Runs a script, and returns the rows that it prints.
    #[track_caller]
    pub(crate) fn sql(&self, script: impl AsRef<[u8]>) -> String {
        self.sql_at(self.port, script)
    }

    /// As [`Self::sql`], by way of another port of its host.
    #[track_caller]
    pub(crate) fn sql_at(&self, port: u16, script: impl AsRef<[u8]>) -> String {
        let mut psql = self.command("psql");
        psql.env("PGPORT", port.to_string());
        let rows = output(
            psql.args(["-qAtX", "-v", "ON_ERROR_STOP=1"]),
            script.as_ref(),
        );
        String::from_utf8(rows).unwrap()
    }

    /// A script that makes the tables again, as they are now.
    pub(crate) fn dump(&self) -> Vec<u8> {
        output(&mut self.command("pg_dump"), b"")
    }

    pub(crate) fn drop_tables(&self) {
        self.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    }

    /// One of its programs, or any other by its whole path, as the user that owns its folder.
    pub(crate) fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.programs.join(program));
        command.current_dir(&self.folder).env_clear().envs([
            ("PGHOST", &self.host[..]),
            ("PGPORT", &self.port.to_string()),
            ("PGUSER", "planaria"),
            ("PGPASSWORD", PASSWORD),
            ("PGDATABASE", "postgres"),
        ]);
        if let Some(owner) = self.owner {
            command.uid(owner).gid(owner);
        }
        command
    }

    pub(crate) fn write(&self, name: &str, text: &[u8]) {
        let path = self.folder.path().join(name);
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        chown(path, self.owner, self.owner).unwrap();
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.crash();
        if thread::panicking() {
            let log = fs::read_to_string(self.folder.path().join("log"));
            eprintln!("--- PostgreSQL\n{}", log.unwrap_or_default());
        }
    }
}

/// The folder with the server's programs. Debian leaves it out of `PATH`.
fn programs() -> Option<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten();
    let debian = versions.flatten().map(|version| version.path().join("bin"));
    let path = env::var_os("PATH").unwrap_or_default();
    let has_all = |folder: &Path| ["initdb", "psql"].iter().all(|it| folder.join(it).exists());
    debian.chain(env::split_paths(&path)).find(|it| has_all(it))
}

#[track_caller]
fn output(command: &mut Command, input: &[u8]) -> Vec<u8> {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = piped.stderr(Stdio::piped()).spawn().unwrap();
    // If it stops reading, its own message says why.
    let _ = child.stdin.take().unwrap().write_all(input);
    let output = child.wait_with_output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
    output.stdout
}
