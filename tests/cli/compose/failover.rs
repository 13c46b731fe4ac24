//! docker-compose.failover.yml, on a stand-in for the image of PostgreSQL.

use std::fs;
use std::io::Write;
use std::net::TcpStream;

use planaria_controller::NodeState;

use super::{Project, ROOT, assert_enclosed, command, count};
use crate::binary::Outcome;
use crate::cluster::{content, eventually, wait_until};
use crate::reply::Reply;
use crate::s3::client::S3;

const CONTROLLERS: [&str; 2] = ["controller-1", "controller-2"];
const GATEWAYS: [&str; 2] = ["gateway-1", "gateway-2"];

/// Two nodes a zone. An object then has two fragments in one zone at most, and needs any two.
const SETTINGS: &str = "\
PLANARIA_NODES_PER_ZONE=2
PLANARIA_N=4
PLANARIA_K=2
PLANARIA_D=3
";

/// The alert rules may use no metric that the active controller lacks.
fn assert_alerts_have_their_metrics(active: &str) {
    let mut socket = TcpStream::connect(active).unwrap();
    let request = b"GET /metrics HTTP/1.1\r\nHost: planaria\r\nConnection: close\r\n\r\n";
    socket.write_all(request).unwrap();
    let page = String::from_utf8(Reply::read(socket).body).unwrap();
    let served = Vec::from_iter(page.lines().flat_map(|line| line.split([' ', '{']).next()));
    let rules = fs::read_to_string(format!("{ROOT}/deploy/prometheus/alerts.yml")).unwrap();
    let words = rules.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    for metric in words.filter(|word| word.starts_with("planaria_")) {
        assert!(served.contains(&metric), "there is no {metric}");
    }
}

#[test]
fn the_failover_cluster_outlives_its_active_controller_a_gateway_and_a_zone() {
    let Some(mut project) = Project::build("failover", "docker-compose.failover.yml") else {
        return;
    };
    let image = project.postgres_image();
    command(&["bash", "docker/postgres-offline.sh", &image]).succeeds();
    fs::write(project.folder.path().join(".env"), SETTINGS).unwrap();
    project.compose("up -d --no-build").succeeds();
    let urls = CONTROLLERS.map(|service| project.published(service, 7400));
    project.url = urls.join(",");
    project.token = project.token_of("controller-2");
    let status =
        project.wait(|status| count(status, NodeState::Live) == 6 && status.controllers.len() == 2);
    for server in [CONTROLLERS, GATEWAYS].concat() {
        assert_enclosed(&project, server, "zone-a");
    }
    let postgres = project.inspect("postgres").remove(0);
    assert_eq!(postgres["HostConfig"]["NetworkMode"], "none");

    let is_active = |service: &&str| status.controllers[0].address == format!("{service}:7400");
    let active = CONTROLLERS.iter().position(is_active).unwrap();
    assert_alerts_have_their_metrics(&urls[active]);
    let file = content("failover", 300_000);
    let mut put = project.client("put - box/file");
    // The standby passes it on.
    put.env("PLANARIA_URL", &urls[1 - active]);
    put.write_stdin(file.clone()).succeeds();
    let status = project.wait(|status| status.objects.len() == 1);
    assert_eq!(status.objects[0].can_lose_zones, 1);

    for gateway in GATEWAYS {
        project.url = project.published(gateway, 7400);
        project.wait(|status| status.objects.len() == 1);
        project.assert_reads("box/file", &file);
    }

    // From here on, clients have only the second gateway.
    let kill = format!("kill {} gateway-1 zone-a", CONTROLLERS[active]);
    project.compose(&kill).succeeds();
    let read = || project.client("get box/file --out -").ok().ok();
    assert!(eventually("the object can be read", read).stdout == file);
    project.wait(|status| count(status, NodeState::Live) == 4);
    let mut put = project.client("put - box/next");
    put.write_stdin("more").succeeds();
    let key = project.client("s3-key create").json();
    let s3 = S3 {
        host: project.published("gateway-2", 7410),
        access_key: key["access_key"].as_str().unwrap().into(),
        secret_key: key["secret_key"].as_str().unwrap().into(),
    };
    s3.assert_reads("box/next", b"more");
    for service in ["postgres", "gateway-2"] {
        wait_until("it is healthy", || {
            project.inspect(service)[0]["State"]["Health"]["Status"] == "healthy"
        });
    }
}
