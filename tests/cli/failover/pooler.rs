//! Controllers behind PgBouncer, which gives each transaction whichever session is free.

use std::env;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Stdio};

use super::Controller;
use crate::binary::Outcome;
use crate::cluster::postgres::PASSWORD;
use crate::cluster::{Postgres, reserve_port, wait_until};
use crate::optional::skip;

/// PgBouncer in transaction mode. It has one session, so all of its clients share that.
struct Pooler {
    process: Child,
    port: u16,
    url: String,
    database: Postgres,
}

impl Pooler {
    fn start(setting: &str) -> Option<Self> {
        let path = env::var_os("PATH").unwrap_or_default();
        let folders = env::split_paths(&path).chain([PathBuf::from("/usr/sbin")]);
        let Some(program) = folders
            .map(|it| it.join("pgbouncer"))
            .find(|it| it.exists())
        else {
            skip("pgbouncer is not installed");
            return None;
        };
        let (database, port) = (
            Postgres::is_installed().then(Postgres::new)?,
            reserve_port(),
        );
        let server = database.address();
        let (host, server_port) = server.split_once(':').unwrap();
        let settings = format!(
            "[databases]\npostgres = host={host} port={server_port}\n[pgbouncer]\n\
             listen_addr = {host}\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = scram-sha-256\nauth_file = users\n\
             pool_mode = transaction\ndefault_pool_size = 1\n{setting}\n"
        );
        database.write("pgbouncer.ini", settings.as_bytes());
        database.write("users", format!("\"planaria\" \"{PASSWORD}\"\n").as_bytes());
        let mut command = database.command(program.to_str().unwrap());
        let process = command.arg("pgbouncer.ini").stderr(Stdio::null()).spawn();
        let pooler = Self {
            process: process.unwrap(),
            port,
            url: database.url().replace(&server, &format!("{host}:{port}")),
            database,
        };
        wait_until("it listens", || TcpStream::connect((host, port)).is_ok());
        Some(pooler)
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn a_pooler_s_other_clients_find_nothing_of_the_controllers_in_their_session() {
    let Some(pooler) = Pooler::start("") else {
        return;
    };
    let mut active = Controller::start_active(&pooler.url, "");
    let standby = Controller::start_active(&pooler.url, "");
    let key = active.create_key();
    active.run("catalog backup saved.redb").succeeds();
    // PgBouncer itself sets the two that are left out, for each client.
    let left = "SELECT name FROM pg_settings WHERE source = 'session'
                AND name NOT IN ('application_name', 'client_encoding')
                UNION SELECT name FROM pg_prepared_statements";
    assert_eq!(pooler.database.sql_at(pooler.port, left), "");
    assert!(active.daemon.terminate().success());
    standby.daemon.wait_for_log("is now the active one");
    standby.wait_until_it_answers();
    assert!(standby.has_key(&key));
}

#[test]
fn writes_keep_their_settings_behind_a_pooler_that_resets_each_session() {
    let Some(pooler) = Pooler::start("server_reset_query_always = 1") else {
        return;
    };
    let database = &pooler.database;
    database.configure("synchronous_commit = off");
    database.configure("default_transaction_isolation = serializable");
    let mut controller = Controller::start_active(&pooler.url, "");
    database.sql(
        "BEGIN ISOLATION LEVEL READ COMMITTED;
         CREATE TABLE seen (settings text);
         CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             INSERT INTO seen VALUES (current_setting('synchronous_commit') || ', '
                 || current_setting('transaction_isolation'));
             RETURN NULL;
         END $$;
         CREATE TRIGGER note AFTER UPDATE ON planaria_head EXECUTE FUNCTION note();
         CREATE TRIGGER note AFTER UPDATE ON planaria_lease EXECUTE FUNCTION note();
         COMMIT",
    );
    controller.create_key();
    controller.run("catalog backup saved.redb").succeeds();
    assert!(controller.daemon.terminate().success());
    let copy = format!("catalog copy --force --from saved.redb --to {}", pooler.url);
    wait_until("the lease is over", || controller.run(&copy).ok().is_ok());
    let seen = database.sql("SELECT DISTINCT settings FROM seen");
    assert_eq!(seen, "on, read committed\n");
}
