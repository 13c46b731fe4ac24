//! `planaria gateway` and `--direct`. What happens when one fails is in `faults/gateways.rs`.

mod bypass;

use std::fs;

use assert_cmd::Command;

use crate::binary::{Outcome, planaria};
use crate::certificates::Certificates;
use crate::cluster::{Cluster, Postgres, content, transport, wait_until};

const FLAGS: &str = "--scheme d-rs -n 3 -k 2 -d 2 --tau 2 --grace 1h";
const S3: &str = "--s3 127.0.0.1:0";

#[track_caller]
fn assert_prints(command: &mut Command, expected: &[u8]) {
    assert!(command.unwrap().stdout == expected, "it came back changed");
}

#[track_caller]
fn assert_says(command: &mut Command, words: &str) {
    let said = command.exits(1).stderr;
    assert!(said.contains(words), "{said}");
}

#[test]
fn a_gateway_serves_the_whole_api_and_follows_its_controller() {
    let mut cluster = Cluster::start(3, FLAGS);
    let gateway = cluster.start_gateway("");
    let through = |cluster: &Cluster, words: &str| {
        let mut command = cluster.run(words);
        command.env("PLANARIA_URL", gateway.url());
        command
    };
    let objects = [0, 100, 2_500_000].map(|size| (size, content("data", size)));
    for (size, data) in &objects {
        let mut put = through(&cluster, &format!("put - {size}"));
        assert_eq!(put.write_stdin(data.clone()).json()["live"], 3);
        cluster.assert_reads(&size.to_string(), data);
        assert_prints(&mut through(&cluster, &format!("get {size} -o -")), data);
    }
    let health = format!("health --url {}", gateway.url());
    for words in ["status", "bucket set box", "catalog backup copy", &health] {
        through(&cluster, words).succeeds();
    }
    assert_eq!(through(&cluster, "ls").json(), cluster.run("ls").json());
    through(&cluster, "rm 0").succeeds();
    assert_says(&mut through(&cluster, "get 0 -o -"), "no object named");
    for (path, status) in [
        ("/v1/objects/100", 401),
        ("/v1/direct", 401),
        ("/v1/status", 401),
        ("/", 200),
    ] {
        assert_eq!(gateway.ask(path).0, status, "{path}");
    }
    let kept = fs::read_dir(&gateway.data).unwrap();
    assert_eq!(
        Vec::from_iter(kept.map(|it| it.unwrap().file_name())),
        ["key"]
    );

    let attached = |value| format!("planaria_gateway_attached {value}");
    assert!(gateway.ask("/metrics").1.contains(&attached(1)));
    cluster.controller.kill();
    gateway.wait_for_readiness(false);
    assert_eq!(gateway.ask("/healthz").0, 200);
    assert!(gateway.ask("/metrics").1.contains(&attached(0)));
    cluster.restart();
    gateway.wait_for_readiness(true);
    cluster.wait(|status| status.objects.iter().all(|object| object.live == 3));
    for words in ["get 100 -o -", "get 100 -o - --direct"] {
        assert_prints(&mut through(&cluster, words), &objects[1].1);
    }
}

#[test]
fn s3_works_across_gateways_and_a_key_works_from_its_making_to_its_revoking() {
    let cluster = Cluster::start(3, &format!("{FLAGS} {S3}"));
    let gateways = [(); 2].map(|()| cluster.start_gateway(S3));
    let own = cluster.s3();
    let [first, second] = [0, 1].map(|at| {
        let mut s3 = own.clone();
        s3.host = gateways[at].says("s3").into();
        s3
    });
    first.put("box", "");
    let parts = [content("first", 5 << 20), content("last", 1000)];
    let upload = first.upload("box/parts", parts.iter().map(|it| &it[..]));
    upload.complete(&second).ok();
    for s3 in [&first, &own] {
        s3.assert_reads("box/parts", parts.concat());
    }
    let again = second.call("PUT", "box/parts").header("if-none-match", "*");
    again.send("other").refused(412, "PreconditionFailed");
    assert_eq!(second.keys("box"), ["parts"]);
    assert!((gateways[1].ask("/metrics").1).contains("planaria_s3_requests_total"));

    cluster.run("s3-key rm").arg(&own.access_key).succeeds();
    for s3 in [&first, &second] {
        wait_until("the key is refused", || {
            s3.call("GET", "").ask().status != 200
        });
        s3.call("GET", "").ask().refused(403, "InvalidAccessKeyId");
    }
}

#[test]
fn a_gateway_and_a_direct_client_need_the_clusters_own_key() {
    let (folder, certificates) = (tempfile::tempdir().unwrap(), Certificates::new());
    let [right, wrong] = ["right", "wrong"].map(|name| {
        let path = folder.path().join(name);
        planaria("keygen").arg(&path).succeeds();
        format!("--encryption-key {}", path.display())
    });
    let cluster = Cluster::start(3, &format!("{FLAGS} {right}"));
    let gateway = format!(
        "{} --transport {} --data refused",
        cluster.gateway_words(),
        transport()
    );
    for command in [&gateway, "put --direct - name", "get --direct name"] {
        assert_says(
            &mut cluster.run(command),
            "give its key with --encryption-key",
        );
        assert_says(
            &mut cluster.run(&format!("{command} {wrong}")),
            "other keys",
        );
    }

    let secret = b"words that no node may see".repeat(100);
    let gateway = cluster.start_gateway(&format!("{right} {}", certificates.flags("server")));
    let (host, authority) = (gateway.says("http"), certificates.path("ca.crt"));
    let ways = [
        format!("--url https://{host} --ca-file {authority}"),
        format!("--direct {right}"),
    ];
    for (name, way) in ["one", "two"].into_iter().zip(&ways) {
        let mut put = cluster.run(&format!("put - {name} {way}"));
        put.write_stdin(secret.clone()).succeeds();
        cluster.assert_reads(name, &secret);
        for way in &ways {
            assert_prints(&mut cluster.run(&format!("get {name} -o - {way}")), &secret);
        }
    }
    let files = Vec::from_iter(cluster.nodes.iter().flat_map(|node| node.files("frag")));
    assert_eq!(files.len(), 6);
    for bytes in files.iter().map(|file| fs::read(file).unwrap()) {
        assert!(!bytes.windows(10).any(|it| it == &secret[..10]));
    }
}

#[test]
fn a_gateway_that_is_set_up_wrongly_stops_and_says_why() {
    let (mut cluster, other) = (Cluster::start(0, FLAGS), Cluster::start(0, FLAGS));
    cluster.run("keygen key").succeeds();
    let token = |of: &Cluster, kind: &str| of.controller.data.join("tokens").join(kind);
    fs::copy(token(&cluster, "gateway"), cluster.path("old")).unwrap();
    // The gateway token changes with the API token, which every gateway has been told.
    fs::remove_file(token(&cluster, "api")).unwrap();
    cluster.restart();
    let listen = cluster.controller.says("listen");
    let words = format!(
        "gateway --controller {listen} --http 127.0.0.1:0 --transport {}",
        transport()
    );
    for (token, flags, refusal) in [
        (
            token(&cluster, "join"),
            "--data own",
            "must be tokens/gateway",
        ),
        (cluster.path("old"), "--data own", "the token is wrong"),
        (
            token(&other, "gateway"),
            "--data own",
            "not for the controller",
        ),
        (
            token(&cluster, "gateway"),
            "--data controller",
            "its own --data",
        ),
        (
            token(&cluster, "gateway"),
            "--data own --encryption-key key",
            "has no encryption key",
        ),
    ] {
        let mut gateway = cluster.run(&format!("{words} {flags} --token-file"));
        assert_says(gateway.arg(token), refusal);
    }
}

#[test]
fn a_gateway_and_a_direct_client_go_on_under_the_standby() {
    if !Postgres::is_installed() {
        return;
    }
    let mut cluster = Cluster::start_pair(FLAGS);
    cluster.add_nodes(3, "");
    let (gateway, data) = (
        cluster.start_gateway(""),
        cluster.put("file", 3_500_000, ""),
    );
    let urls = format!("{},{}", cluster.url(), cluster.standby().url());
    let client = cluster.library_client(&urls).direct(None).unwrap();
    let (_, mut chunks) = client.get("file").unwrap();
    let mut read = chunks.next().unwrap().unwrap().to_vec();

    assert!(cluster.controller.terminate().success());
    cluster.wait_for_takeover();
    cluster.wait_for_object("file", |object| object.live == 3);
    chunks.for_each(|chunk| read.extend(chunk.unwrap()));
    assert!(read == data);
    let mut put = cluster.run(&format!("put - next --url {}", gateway.url()));
    put.write_stdin("after").succeeds();
    assert_eq!(client.get("next").unwrap().0, 5);
}
