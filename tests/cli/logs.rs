//! Daemons whose log goes into a pipe that nobody reads.

use std::io::{self, BufRead, BufReader, PipeReader};
use std::thread;

use futures::stream;
use planaria_controller::{NodeState, Options};

use crate::cluster::{Cluster, Daemon, wait_until};

const PUTS: usize = 600;

/// Starts a daemon again, with all that it can log going into a pipe.
fn log_into_pipe(daemon: &mut Daemon) -> PipeReader {
    let (reader, writer) = io::pipe().unwrap();
    daemon.words.push("PLANARIA_LOG=trace".into());
    daemon.next_stderr = Some(writer.into());
    daemon.start();
    reader
}

#[test]
fn a_log_that_nobody_reads_stops_no_daemon_and_says_what_it_dropped() {
    let mut cluster = Cluster::start(2, "--scheme d-rs -n 2 -k 1 -d 1");
    // Its old process must not join the new controller, and pass for the new one.
    cluster.nodes[0].kill();
    let controller_log = log_into_pipe(&mut cluster.controller);
    let _node_log = log_into_pipe(&mut cluster.nodes[0]);
    (0..2).for_each(|node| cluster.wait_for_node(node, NodeState::Live));
    // Each stream's negotiation is logged, so this is far more than the pipe and the queue hold. A
    // put of unknown size opens new streams.
    for number in 0..PUTS {
        let (name, options) = (number.to_string(), Options::default());
        let body = stream::iter([Ok("data".into())]);
        let put = cluster.client.put(&name, &options, None, body);
        cluster.runtime.block_on(put).unwrap();
    }
    let data = cluster.put("file", 30_000_000, "");
    cluster.assert_reads("file", &data);
    assert!(cluster.nodes[0].terminate().success());

    let mut lines = BufReader::new(controller_log).lines().map_while(Result::ok);
    let reader = thread::spawn(move || lines.find(|line| line.starts_with("warning: dropped ")));
    wait_until("the loss is reported", || reader.is_finished());
    let report = reader.join().unwrap().unwrap();
    assert!(report.split(' ').nth(2).unwrap().parse::<u64>().unwrap() > 0);
    assert!(cluster.controller.terminate().success());
}
