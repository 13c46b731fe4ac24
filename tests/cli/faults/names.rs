//! A name is only ever data. tests/cli/clients.rs shows the same for terminals and CSV.

use std::fs;
use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use planaria_controller::Options;

use super::support::{TINY, fetch, reply, store};
use crate::cluster::{Cluster, content};

/// Each has the word `marker`, by which it can be found wherever it shows.
const NAMES: [&str; 9] = [
    "../../marker",
    "/marker/./a//b/../",
    "..\\marker: a b ",
    "marker\0",
    "marker\r\nInjected: header\r\n\r\n",
    "marker\n2030-01-01T00:00:00Z ERROR \x1b[2J\u{9b}",
    "marker\"} 1\nplanaria_injected{a=\"",
    "marker%2F%2e%2e?n=9#",
    "marker \u{202e}שלום 名前 é e\u{301} 🪱",
];

fn paths(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    let with_contents = |path: PathBuf| [paths(&path), vec![path]].concat();
    entries
        .flat_map(|entry| with_contents(entry.unwrap().path()))
        .collect()
}

#[test]
fn any_name_survives_a_repair_and_touches_no_path_header_log_line_or_metric() {
    let mut cluster = Cluster::start(3, &format!("{TINY} PLANARIA_LOG=planaria=debug"));
    for name in NAMES {
        let (options, data) = (Options::default(), content(name, 100));
        let put = store(&cluster.client, name, &options, data);
        cluster.runtime.block_on(put).unwrap();
    }
    cluster.add_nodes(1, "PLANARIA_LOG=planaria=debug");
    cluster.depart(&[0]);
    cluster.wait_until_tidy();
    for name in NAMES {
        let read = cluster.runtime.block_on(fetch(&cluster.client, name));
        assert_eq!(read.unwrap(), content(name, 100), "{name:?}");
        let escaped = utf8_percent_encode(name, NON_ALPHANUMERIC);
        for (request, status) in [("GET /v1/objects/", "200"), ("GET /v1/objects/no", "404")] {
            let reply = reply(cluster.send_head(&format!("{request}{escaped}"), 0));
            let (head, _) = reply.split_once("\r\n\r\n").unwrap();
            assert!(
                head[9..].starts_with(status) && !head.contains("marker"),
                "{head}"
            );
        }
    }
    let metrics = reply(cluster.send_head("GET /metrics", 0));
    assert!(metrics.contains("planaria_objects") && !metrics.contains("marker"));
    let paths = paths(&cluster.path(""));
    assert!(paths.len() > 3 * NAMES.len() && !format!("{paths:?}").contains("marker"));

    let log = cluster.controller.log() + &cluster.nodes[3].log();
    assert!(
        log.contains(r"marker\n2030-01-01T00:00:00Z ERROR \u{1b}[2J"),
        "{log}"
    );
    for line in log.split('\n') {
        let plain = !line.contains(char::is_control) && !line.contains('\u{202e}');
        assert!(plain && !line.starts_with("2030-01-01"), "{line:?}");
    }
}
