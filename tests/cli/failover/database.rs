//! Reaching the database: over TLS, and without giving its password away.

use tempfile::TempDir;

use crate::binary::{Outcome, Printed, planaria};
use crate::certificates::Certificates;
use crate::cluster::postgres::PASSWORD;
use crate::cluster::{Daemon, Postgres, reserve_port};

#[track_caller]
fn assert_no_password(text: &str) {
    let (_, part) = PASSWORD.split_once('@').unwrap();
    assert!(!text.contains(part), "{text}");
}

#[test]
fn tls_to_the_database_is_checked_as_asked_and_no_output_has_the_password() {
    if !Postgres::is_installed() {
        return;
    }
    let (mut database, files) = (Postgres::new(), Certificates::new());
    database.require_tls(&files.path("server.crt"), &files.path("server.key"));
    let (folder, url) = (TempDir::new().unwrap(), database.url());
    let trusting = |file| format!("{url}?sslmode=verify-full&sslrootcert={}", files.path(file));
    let words = format!(
        "controller PLANARIA_LOG=trace --catalog {} --listen 127.0.0.1:{} --http 127.0.0.1:0",
        trusting("ca.crt"),
        reserve_port()
    );
    let mut controller = Daemon::spawn(&folder.path().join("data"), &words);
    controller.wait_for_log("is now the active one");
    let mut status = planaria(&format!("status --url {}", controller.says("http")));
    assert_no_password(
        &status
            .env("PLANARIA_DATA", &controller.data)
            .json()
            .to_string(),
    );
    database.crash();
    controller.wait_for_log("This standby keeps trying");
    assert!(controller.terminate().success());
    assert_no_password(&controller.log());
    database.start();
    database.sql("UPDATE planaria_lease SET expires = '-infinity'");

    let copy = |from: &str| {
        let mut command = planaria("catalog copy --force --to copy.redb --from");
        command.arg(from).current_dir(&folder);
        command
    };
    for (from, code, words) in [
        (format!("{url}?sslmode=disable"), 1, "pg_hba.conf"),
        (trusting("own.crt"), 1, "certificate"),
        (url.replace("made", "not-made"), 1, "password"),
        (url.replace("%40", "@"), 2, "%40"),
        (url.replace("postgres://", ""), 2, "not a URL"),
        (format!("{url}?sslmode=sometimes"), 2, "sslmode"),
    ] {
        let Printed { stdout, stderr } = copy(&from).exits(code);
        assert!(stderr.contains(words), "{stderr}");
        assert_no_password(&(stdout + &stderr));
    }
    assert_no_password(&copy(&url).succeeds().stdout);
    let mut apart = copy(&database.url_without_password());
    apart.env("PGPASSWORD", PASSWORD).succeeds();
    let mut mistaken = planaria(&format!("status --url {url}"));
    assert_no_password(&mistaken.env("PLANARIA_DATA", &controller.data).fails(2));
    let mut help = planaria("controller --help");
    assert_no_password(&help.env("PLANARIA_CATALOG", &url).succeeds().stdout);
}
