//! HTTPS between the clients and a controller.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use assert_cmd::Command;
use tempfile::TempDir;

use crate::binary::{Outcome, planaria};
use crate::certificates::Certificates;
use crate::cluster::{Daemon, PATIENCE, content, wait_until};

const PORTS: &str = "--listen 127.0.0.1:0 --http 127.0.0.1:0";

/// A daemon, and the folder that it is in.
struct Server(Daemon, TempDir);

impl Server {
    fn start(words: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let words = format!("{words} {PORTS}");
        Self(Daemon::spawn(&folder.path().join("data"), &words), folder)
    }

    fn run(&self, scheme: &str, words: &str) -> Command {
        let mut command = planaria(words);
        let url = format!("{scheme}{}", self.0.says("http"));
        command.args(["--url", &url]).current_dir(&self.1);
        command.env("PLANARIA_DATA", &self.0.data);
        command
    }
}

/// As on a machine whose only certificate authorities are those in `file`.
fn with_authorities(mut command: Command, file: &str) -> Command {
    command
        .env("SSL_CERT_FILE", file)
        .env_remove("SSL_CERT_DIR");
    command
}

#[test]
fn clients_work_over_https_and_say_why_when_they_cannot() {
    let files = Certificates::new();
    let tls = files.flags("server");
    let server = Server::start(&format!(
        "cluster --nodes 3 --scheme d-rs -n 3 -k 2 -d 2 {tls}"
    ));
    let trusting = |words: &str| {
        let mut command = server.run("https://", words);
        command.env("PLANARIA_CA_FILE", files.path("ca.crt"));
        command
    };
    let data = content("tls", 3 << 20);
    trusting("put - file").write_stdin(data.clone()).succeeds();
    assert!(trusting("get file --out -").unwrap().stdout == data);
    for words in ["ls", "status", "s3-key ls", "catalog backup copy", "health"] {
        trusting(words).succeeds();
    }
    let ca_file = |name| format!("ls --ca-file {}", files.path(name));
    server.run("", &ca_file("ca.crt")).succeeds();
    with_authorities(server.run("https://", "ls"), &files.path("ca.crt")).succeeds();

    let says = |mut command: Command, code, words| {
        let refusal = command.fails(code);
        assert!(refusal.contains(words), "{refusal}");
    };
    for words in ["ls", "health", &ca_file("own.crt")] {
        let command = with_authorities(server.run("https://", words), &files.path("own.crt"));
        says(command, 1, "not from a trusted authority; give --ca-file");
    }
    let bare = with_authorities(server.run("https://", "ls"), "/dev/null");
    says(bare, 1, "no certificate authorities; give --ca-file");
    says(
        server.run("https://", &ca_file("ca.key")),
        1,
        "no certificate",
    );
    says(server.run("http://", &ca_file("ca.crt")), 2, "has no TLS");
    says(server.run("http://", "rm file"), 2, "use https://");
    let mut put = server.run("http://", "put - other");
    put.write_stdin(data);
    says(put, 2, "use https://");
    assert_eq!(trusting("ls").json()["objects"][0]["name"], "file");
}

#[test]
fn a_self_signed_certificate_is_trusted_if_it_is_named_current_and_for_this_host() {
    let files = Certificates::new();
    for (served, trusted, refusal) in [
        ("own", "own", None),
        ("own", "ca", Some("not from a trusted authority")),
        ("expired", "expired", Some("expired")),
        ("elsewhere", "elsewhere", Some("not valid for name")),
    ] {
        let server = Server::start(&format!("controller {}", files.flags(served)));
        let words = format!("ls --ca-file {}.crt", files.path(trusted));
        let printed = (server.run("https://", &words)).exits(refusal.map_or(0, |_| 1));
        let stderr = printed.stderr;
        assert!(stderr.contains(refusal.unwrap_or_default()), "{stderr}");
        // A container's health check has only the daemon's own variables.
        planaria("health")
            .env("PLANARIA_HTTP", server.0.says("http"))
            .env("PLANARIA_TLS_CERT", files.path(&format!("{served}.crt")))
            .succeeds();
    }
}

#[test]
fn a_plain_controller_needs_no_authorities_and_is_not_mistaken_for_one_with_tls() {
    let server = Server::start("controller");
    for words in ["ls", "health"] {
        with_authorities(server.run("http://", words), "/dev/null").succeeds();
    }
    let files = Certificates::new();
    let words = format!("ls --ca-file {}", files.path("ca.crt"));
    let refusal = server.run("https://", &words).fails(1);
    assert!(refusal.contains("does not speak TLS"), "{refusal}");
}

#[test]
fn a_controller_with_bad_files_names_the_one_at_fault_and_makes_nothing() {
    let files = Certificates::new();
    let garbled = "-----BEGIN X-----\nAAAA\n-----END X-----\n";
    fs::write(files.path("bad.crt"), garbled.replace('X', "CERTIFICATE")).unwrap();
    fs::write(files.path("bad.key"), garbled.replace('X', "PRIVATE KEY")).unwrap();
    let start = || planaria(&format!("controller {PORTS} --data {}", files.path("data")));
    for (cert, key, expected) in [
        ("none.crt", "own.key", "none.crt for TLS: No such file"),
        (
            "own.key",
            "own.crt",
            "own.key for TLS: it has no certificate",
        ),
        (
            "own.crt",
            "own.crt",
            "own.crt for TLS: it has no private key",
        ),
        ("own.crt", "ca.key", "ca.key for TLS: it is not the key of"),
        (
            "bad.crt",
            "own.key",
            "bad.crt for TLS: its first certificate",
        ),
        ("own.crt", "bad.key", "bad.key for TLS: it is not a key"),
    ] {
        let flags = [
            "--tls-cert",
            &files.path(cert),
            "--tls-key",
            &files.path(key),
        ];
        let refusal = start().args(flags).fails(1);
        assert!(refusal.contains(expected), "{refusal}");
    }
    let refusal = start().args(["--tls-cert", "own.crt"]).fails(2);
    assert!(refusal.contains("--tls-key"), "{refusal}");
    assert!(!fs::exists(files.path("data")).unwrap());
}

#[test]
fn a_renewed_certificate_is_served_without_a_restart_and_a_broken_pair_is_not() {
    let files = Certificates::new();
    let install = |from: &str, to: &str| fs::copy(files.path(from), files.path(to)).unwrap();
    install("own.crt", "live.crt");
    install("own.key", "live.key");
    let server = Server::start(&format!("controller {}", files.flags("live")));
    let is_signed_by = |authority: &str| {
        let words = format!("ls --ca-file {}", files.path(authority));
        server.run("https://", &words).ok().is_ok()
    };
    install("server.crt", "live.crt");
    install("server.key", "live.key");
    wait_until("the new certificate is served", || is_signed_by("ca.crt"));
    assert!(!is_signed_by("own.crt"));

    let other = fs::read(files.path("own.crt")).unwrap();
    for (text, warning) in [
        (
            &other[..other.len() / 2],
            "live.crt for TLS: it is cut short",
        ),
        (&other[..], "live.key for TLS: it is not the key of"),
    ] {
        fs::write(files.path("live.crt"), text).unwrap();
        server.0.wait_for_log(warning);
        assert!(is_signed_by("ca.crt"));
    }
    install("own.key", "live.key");
    wait_until("the mended pair is served", || is_signed_by("own.crt"));
}

#[test]
fn a_handshake_that_stalls_holds_up_no_other_and_is_closed() {
    let files = Certificates::new();
    let server = Server::start(&format!("controller {}", files.flags("own")));
    let stalled = [&[][..], &[0x16, 3, 1]].map(|start| {
        let mut socket = TcpStream::connect(server.0.says("http")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(start).unwrap();
        socket
    });
    let words = format!("ls --ca-file {}", files.path("own.crt"));
    server.run("https://", &words).succeeds();
    for mut socket in stalled {
        assert_eq!(socket.read(&mut [0]).unwrap(), 0);
    }
}
