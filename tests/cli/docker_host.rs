//! Which Docker daemon the `docker` back end talks to. Every daemon here is a mock.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::mpsc;
use std::{fs, thread};

use serde_json::json;

use crate::binary::{Outcome, planaria};

/// Serves a daemon with no containers under a context of this name, and tells of each request.
fn mock_context(config: &Path, name: &'static str, asked: mpsc::Sender<&'static str>) -> String {
    let socket = config.join(format!("{name}.sock"));
    let (listener, host) = (
        UnixListener::bind(&socket).unwrap(),
        format!("unix://{}", socket.display()),
    );
    let folder = config.join("contexts/meta").join(hex::encode(name));
    fs::create_dir_all(&folder).unwrap();
    let context = json!({ "Name": name, "Endpoints": { "docker": { "Host": host } } });
    fs::write(folder.join("meta.json"), context.to_string()).unwrap();
    thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let lines = BufReader::new(&socket).lines().map_while(Result::ok);
            let head: String = lines.take_while(|line| !line.is_empty()).collect();
            let _ = asked.send(name);
            let body = match head.contains("/version") {
                true => r#"{"ApiVersion": "1.41"}"#,
                false => "[]",
            };
            let length = body.len();
            let _ = write!(
                socket,
                "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}"
            );
        }
    });
    host
}

#[test]
fn the_docker_back_end_finds_the_daemon_and_the_project_that_docker_compose_would() {
    let config = tempfile::tempdir().unwrap();
    let (sender, asked) = mpsc::channel();
    let [_, _, host] =
        ["current", "named", "host"].map(|name| mock_context(config.path(), name, sender.clone()));
    let current = json!({ "currentContext": "current" }).to_string();
    fs::write(config.path().join("config.json"), current).unwrap();
    fs::write(config.path().join(".env"), "COMPOSE_PROJECT_NAME=mine\n").unwrap();
    for (context, host, daemon, says) in [
        ("", "", Some("current"), "\"mine\" has no controller"),
        ("named", "", Some("named"), "has no controller"),
        ("named", &*host, Some("host"), "has no controller"),
        ("absent", "", None, "no Docker context \"absent\""),
        ("", "ssh://", None, "not on this machine"),
    ] {
        let mut experiment = planaria("experiment --backend docker");
        experiment
            .current_dir(&config)
            .env_remove("COMPOSE_PROJECT_NAME");
        experiment.env("DOCKER_CONFIG", config.path());
        experiment
            .env("DOCKER_CONTEXT", context)
            .env("DOCKER_HOST", host);
        let error = experiment.fails(1);
        let mut daemons = Vec::from_iter(asked.try_iter());
        daemons.dedup();
        assert_eq!(daemons, Vec::from_iter(daemon), "{error}");
        assert!(error.contains(says), "{error}");
    }
}
