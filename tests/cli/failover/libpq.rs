//! libpq's environment variables, URL parameters and files are followed, or refused by name.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use super::Controller;
use crate::binary::planaria;
use crate::certificates::Certificates;
use crate::cluster::postgres::PASSWORD;
use crate::cluster::{Postgres, wait_until};

/// What `catalog copy` says of an empty database, once it has logged in.
const LOGGED_IN: &str = "there is no catalog in";

/// Each case has a URL's query, variables, and words that must be in the answer. The folder of the
/// certificates is both the working folder and the home.
#[track_caller]
fn assert_answers(url: &str, files: &Certificates, cases: &[(&str, &str, &str)]) {
    let wrong = cases.iter().filter_map(|(query, variables, words)| {
        let mut copy = planaria(&format!("catalog copy --to copy.redb --from {url}?{query}"));
        copy.env_clear().env("HOME", files.path(""));
        copy.envs(variables.split(' ').filter_map(|it| it.split_once('=')));
        let stderr = copy.current_dir(files.path("")).output().unwrap().stderr;
        let said = String::from_utf8(stderr).unwrap();
        (!said.contains(words)).then(|| format!("?{query} {variables}: {said}"))
    });
    let wrong = String::from_iter(wrong);
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn a_variable_that_asks_for_tls_keeps_the_key_from_going_in_the_clear() {
    if !Postgres::is_installed() {
        return;
    }
    let (database, files) = (Postgres::new(), Certificates::new());
    let no_tls = "does not support TLS";
    let cases = [
        ("", "", LOGGED_IN),
        ("", "PGSSLMODE=verify-full SSL_CERT_FILE=ca.crt", no_tls),
        ("", "PGSSLMODE=require", no_tls),
        ("", "PGREQUIRESSL=1", no_tls),
        ("", "PGSSLROOTCERT=ca.crt", no_tls),
        ("ssl=true", "", no_tls),
        ("", "PGCHANNELBINDING=require", "channel_binding"),
        ("sslmode=disable", "PGSSLMODE=require", LOGGED_IN),
    ];
    assert_answers(&database.url(), &files, &cases);
}

#[test]
fn certificates_of_both_ends_and_channel_binding_are_used_as_libpq_uses_them() {
    if !Postgres::is_installed() {
        return;
    }
    let (mut database, files) = (Postgres::new(), Certificates::new());
    database.require_tls(&files.path("server.crt"), &files.path("server.key"));
    let (url, untrusted) = (database.url(), "invalid peer certificate");
    let cases = [
        ("", "PGSSLMODE=verify-full PGSSLROOTCERT=ca.crt", LOGGED_IN),
        ("", "PGSSLMODE=verify-full PGSSLROOTCERT=own.crt", untrusted),
        ("sslmode=verify-ca", "PGSSLROOTCERT=ca.crt", LOGGED_IN),
        ("", "PGSSLROOTCERT=system SSL_CERT_FILE=own.crt", untrusted),
        ("channel_binding=require", "", LOGGED_IN),
        ("channel_binding=require&sslrootcert=ca.crt", "", LOGGED_IN),
        (
            "channel_binding=require",
            "PGSSLMAXPROTOCOLVERSION=TLSv1.2",
            LOGGED_IN,
        ),
    ];
    assert_answers(&url, &files, &cases);
    database.configure("ssl_max_protocol_version = 'TLSv1.2'");
    let too_old = ("", "PGSSLMINPROTOCOLVERSION=TLSv1.3", "versions of TLS");
    assert_answers(&url, &files, &[too_old]);

    database.require_client_certificate(&files.path("ca.crt"));
    let cases = [
        ("", "", "requires a valid client certificate"),
        ("sslcert=server.crt&sslkey=server.key", "", LOGGED_IN),
        ("", "PGSSLCERT=server.crt PGSSLKEY=server.key", LOGGED_IN),
        (
            "",
            "PGSSLCERT=server.crt PGSSLKEY=own.key",
            "not the key of",
        ),
        ("", "PGSSLCERT=server.crt", "PGSSLKEY"),
    ];
    assert_answers(&url, &files, &cases);

    fs::create_dir(files.path(".postgresql")).unwrap();
    for (from, to) in [
        ("server.crt", "postgresql.crt"),
        ("server.key", "postgresql.key"),
        ("own.crt", "root.crt"),
    ] {
        fs::copy(files.path(from), files.path(&format!(".postgresql/{to}"))).unwrap();
    }
    let cases = [
        ("", "", LOGGED_IN),
        ("sslmode=require", "", untrusted),
        ("sslcertmode=disable", "", "requires a valid client"),
    ];
    assert_answers(&url, &files, &cases);
}

#[test]
fn the_server_the_login_and_the_options_can_all_come_from_outside_the_url() {
    if !Postgres::is_installed() {
        return;
    }
    let (database, files) = (Postgres::new(), Certificates::new());
    let address = database.address();
    let (host, port) = address.split_once(':').unwrap();
    for (name, mode) in [(".pgpass", 0o600), ("open", 0o644)] {
        let lines = format!("*:1:*:*:wrong\n{address}:*:planaria:{PASSWORD}\n");
        fs::write(files.path(name), lines).unwrap();
        fs::set_permissions(files.path(name), Permissions::from_mode(mode)).unwrap();
    }
    let all = format!("PGHOST={host} PGPORT={port} PGUSER=planaria PGDATABASE=postgres");
    let cases = [
        ("", &*all, LOGGED_IN),
        ("passfile=open", &all, "chmod 600"),
        ("password=wrong", &all, "authentication failed"),
        ("dbname=other", &all, "\"other\" does not exist"),
    ];
    assert_answers("postgres://", &files, &cases);

    database.sql("CREATE SCHEMA apart");
    let variables = "PGOPTIONS=--search_path=apart PGAPPNAME=mine";
    let _controller = Controller::start_active(&database.url(), variables);
    let sessions = "SELECT count(*) > 0 FROM apart.planaria_head, pg_stat_activity
                    WHERE application_name = 'mine'";
    wait_until("it has a session", || database.sql(sessions) == "t\n");
}

#[test]
fn a_parameter_that_cannot_be_followed_is_refused_by_the_name_that_it_was_given() {
    let cases = [
        ("", "PGSSLMODE=verify", "PGSSLMODE must be"),
        ("", "PGSSLCRL=revoked.crl", "support PGSSLCRL"),
        ("", "PGSERVICE=store", "support PGSERVICE"),
        ("", "PGGSSENCMODE=require", "PGGSSENCMODE only as"),
        ("", "PGREQUIREAUTH=scram-sha-256", "support PGREQUIREAUTH"),
        ("", "PGCONNECT_TIMEOUT=soon", "PGCONNECT_TIMEOUT must be"),
        ("sslpassword=x", "", "support sslpassword"),
        ("requirepeer=postgres", "", "support requirepeer"),
        ("target_session_attrs=read-only", "", "target_session_attrs"),
        ("gssencmode=disable&sslcompression=0", "", "No such file"),
    ];
    assert_answers("postgres://ann@%2Fnowhere/x", &Certificates::new(), &cases);
}
