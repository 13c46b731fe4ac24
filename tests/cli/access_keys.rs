//! `planaria s3-key`, and the file behind it.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::binary::{Outcome, planaria};
use crate::cluster::Cluster;

#[test]
fn keys_outlive_the_catalog_and_their_secrets_are_shown_once() {
    let mut cluster = Cluster::start(0, "PLANARIA_LOG=debug");
    assert_eq!(cluster.run("s3-key ls").json(), json!({ "keys": [] }));
    let revoked = cluster.run("s3-key create").json();
    let mut kept = cluster
        .run("s3-key create --bucket logs --read-only")
        .json();
    assert!(kept["bucket"] == "logs" && kept["read_only"] == true);
    let remove = format!("s3-key rm {}", revoked["access_key"].as_str().unwrap());
    cluster.run(&remove).succeeds();
    assert!(cluster.run(&remove).fails(1).contains("no such access key"));

    cluster.controller.kill();
    fs::remove_file(cluster.controller.data.join("catalog.redb")).unwrap();
    cluster.controller.start();
    let secret = kept.as_object_mut().unwrap().remove("secret_key").unwrap();
    assert_eq!(cluster.run("s3-key ls").json(), json!({ "keys": [kept] }));
    let shown = cluster.run("s3-key ls").succeeds().stdout + &cluster.controller.log();
    assert!(shown.contains("logs") && !shown.contains(secret.as_str().unwrap()));
    let file = cluster.controller.data.join("tokens/s3").metadata();
    assert_eq!(file.unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_key_that_cannot_be_made_as_asked_is_not_made() {
    let mut cluster = Cluster::start(0, "");
    let refusal = cluster.run("s3-key create --bucket No/Such").fails(2);
    assert!(refusal.contains("not a bucket's name"), "{refusal}");
    cluster.run("s3-key rm ..").fails(2);
    let post = |token: &str, query: &str, body: &'static str| {
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]);
        let url = format!("{}/v1/s3-keys{query}", cluster.url());
        let request = http.build().unwrap().post(url).bearer_auth(token);
        let response = cluster.runtime.block_on(request.body(body).send());
        response.unwrap().status()
    };
    assert_eq!(post("wrong", "", ""), 401);
    assert_eq!(post(&cluster.token(), "?readonly=true", ""), 400);
    assert_eq!(post(&cluster.token(), "", r#"{"read_only": true}"#), 400);

    let file = cluster.controller.data.join("tokens/s3");
    fs::create_dir(&file).unwrap();
    assert!(cluster.run("s3-key create").fails(1).contains("tokens/s3"));
    assert_eq!(cluster.run("s3-key ls").json(), json!({ "keys": [] }));

    cluster.controller.kill();
    fs::remove_dir(&file).unwrap();
    fs::write(&file, "{").unwrap();
    let mut start = planaria("controller --listen 127.0.0.1:0 --http 127.0.0.1:0 --data");
    let refusal = start.arg(&cluster.controller.data).exits(1).stderr;
    assert!(refusal.contains("tokens/s3: it is damaged"), "{refusal}");
    assert_eq!(fs::read(&file).unwrap(), b"{");
}
