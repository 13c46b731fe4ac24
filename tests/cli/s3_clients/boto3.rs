//! boto3, which sends its checksums in headers over HTTP and in trailers over HTTPS.

use std::process::Command;

use tempfile::TempDir;

use super::{Endpoint, with_deadline};
use crate::binary::Outcome;
use crate::certificates::Certificates;
use crate::cluster::{Daemon, each};
use crate::optional::skip;

const CLUSTER: &str = "cluster --nodes 3 --scheme d-rs -n 3 -k 2 -d 2 \
                       --listen 127.0.0.1:0 --http 127.0.0.1:0 --s3 127.0.0.1:0";

/// The interpreter that has boto3, by a path that needs nothing from the environment.
fn python() -> Option<String> {
    let script = "import sys, boto3; print(sys.executable, end='')";
    let output = Command::new("python3").args(["-c", script]).output().ok()?;
    let path = String::from_utf8(output.stdout).ok();
    path.filter(|_| output.status.success())
}

#[test]
fn boto3_works_over_http_and_https_with_the_key_that_a_cluster_prints() {
    let Some(python) = python() else {
        return skip("python3 has no boto3");
    };
    let files = Certificates::new();
    each(["http", "https"], |scheme| {
        let home = TempDir::new().unwrap();
        let words = match scheme {
            "https" => format!("{CLUSTER} {}", files.flags("server")),
            _ => CLUSTER.into(),
        };
        let cluster = Daemon::spawn(&home.path().join("data"), &words);
        let endpoint = Endpoint {
            url: format!("{scheme}://{}", cluster.says("s3")),
            key: cluster.announced["s3_key"].clone(),
            home: home.path(),
        };
        let mut session = endpoint.command(&python);
        session.env("AWS_CA_BUNDLE", files.path("ca.crt")).arg("-");
        with_deadline(session)
            .write_stdin(include_str!("boto3_session.py"))
            .succeeds();
    });
}
