//! A controller's memory, restart and longest wait for a decision, with a million objects.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use planaria_coding::Code;
use planaria_controller::{ObjectState, Status};
use planaria_protocol::{Contact, JoinToken, Transport};
use planaria_scheme::{Design, Params, Scheme};
use tokio::runtime::Runtime;

use crate::binary::Outcome;
use crate::cluster::{Cluster, Postgres, reserve_port};
use crate::stand_in::StandIn;
use crate::{catalog, summarize, timed};

const OBJECTS: usize = 1_000_000;
const NODES: usize = 100;
/// The largest network code, whose plans take longest. A few such objects have nodes of their own.
const WIDE: (usize, usize, usize) = (121, 104, 119);
const WIDE_OBJECTS: usize = 20;
const ALL: usize = OBJECTS + WIDE_OBJECTS;
const ROUNDS: usize = 3;
const SCRAPES: usize = 200;
const PROBE_PAUSE: Duration = Duration::from_millis(1);

pub(crate) fn run() {
    println!("\n{OBJECTS} objects of 4 KiB, d-mbr (12,6,10), on {NODES} stand-in nodes");
    let mut cluster = Cluster::start(0, "");
    let nodes = Vec::from_iter((0..NODES + WIDE.0).map(StandIn::new));
    let (holders, wide_holders) = nodes.split_at(NODES);
    let empty = cluster.controller.resident_memory();
    cluster.controller.terminate();
    let file = cluster.catalog_file();
    let usual = code(Scheme::DMbr, (12, 6, 10), 11);
    catalog::fill(&file, 0..OBJECTS, &usual, holders);
    let wide = code(Scheme::DMsr, WIDE, WIDE.1 + 1);
    catalog::fill(&file, OBJECTS..ALL, &wide, wide_holders);
    let (runtime, standby_port) = (Runtime::new().unwrap(), reserve_port());
    let token = JoinToken::read(&cluster.controller.data.join("tokens/join")).unwrap();
    let first: std::net::SocketAddr = cluster.controller.says("listen").parse().unwrap();
    let controllers = [first, (first.ip(), standby_port).into()].map(|socket| Contact {
        id: token.controller(),
        address: Transport::Tcp.at(socket),
    });
    for node in &nodes {
        runtime.spawn(node.clone().run(controllers.into(), token.clone()));
    }

    println!("\nwith the catalog in a file");
    restarts(&mut cluster, empty, (ALL, 1200));
    let http = cluster.controller.says("http").to_owned();
    report_waits("at rest", &http, || thread::sleep(Duration::from_secs(5)));
    report_waits("during scrapes and summaries", &http, || {
        for _ in 0..SCRAPES {
            assert!(get(&http, "/metrics").contains("planaria_objects"));
            cluster.summary();
        }
    });
    let when = "during the plans of the largest network code";
    report_waits(when, &http, || {
        let departing = &wide_holders[..WIDE.0 - WIDE.1 - 1];
        departing.iter().for_each(StandIn::depart);
        cluster.wait_for_summary(|it| it.repair.finished >= WIDE_OBJECTS as u64 && is_whole(it));
    });

    println!("\nwith the catalog in PostgreSQL");
    let database = Postgres::new();
    cluster.controller.terminate();
    let copy = format!("catalog copy --from controller --to {}", database.url());
    let seconds = timed(|| drop(cluster.run(&copy).succeeds()));
    println!("catalog copy: {seconds:.0} s");
    let words = &mut cluster.controller.words;
    words.splice(1..1, ["--catalog".into(), database.url().into()]);
    restarts(&mut cluster, empty, (ALL, 1200));
    cluster.add_standby_at(standby_port);
    let takeovers = (0..ROUNDS).map(|_| {
        cluster.standby().wait_until_idle();
        let seconds = timed(|| {
            cluster.controller.kill();
            cluster.wait_for_takeover();
            cluster.wait_for_summary(is_whole);
        });
        assert_no_repair(&cluster);
        cluster.standby().start();
        seconds
    });
    println!(
        "seconds from SIGKILL until the standby has every object whole: {}",
        summarize(takeovers.collect())
    );

    cluster.standby().wait_until_idle();
    let http = cluster.controller.says("http").to_owned();
    let mut status = cluster.summary();
    let when = "while a node departs and its fragments are repaired";
    report_waits(when, &http, || {
        holders[0].depart();
        let begun = cluster.wait_for_summary(|it| it.repair.finished > 0);
        status = cluster.wait_for_summary(|it| it.time >= begun.time + 10.0);
        status.time -= begun.time;
    });
    println!(
        "repairs a second, with no data to move: {:.0}",
        status.repair.finished as f64 / status.time
    );
}

pub(crate) fn code(scheme: Scheme, (n, k, d): (usize, usize, usize), tau: usize) -> Code {
    let design = Design::new(scheme, Params::new(n, k, d).unwrap(), tau, None);
    Code::new(design.unwrap(), Some(4096)).unwrap()
}

fn is_whole(status: &Status) -> bool {
    status.totals.count(ObjectState::Whole) == ALL
}

fn assert_no_repair(cluster: &Cluster) {
    let repair = cluster.summary().repair;
    assert_eq!(
        (repair.finished, repair.failed, repair.in_flight),
        (0, 0, 0)
    );
}

/// Each is timed from SIGKILL until every node has reported every fragment.
pub(crate) fn restarts(cluster: &mut Cluster, empty: u64, (objects, most_bytes): (usize, usize)) {
    let (mut times, mut resident, mut peak) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        times.push(timed(|| {
            cluster.restart();
            cluster.wait_for_summary(|it| it.totals.count(ObjectState::Whole) == objects);
        }));
        cluster.controller.wait_until_idle();
        assert_no_repair(cluster);
        let each = |bytes: u64| (bytes - empty) as f64 / objects as f64;
        resident.push(each(cluster.controller.resident_memory()));
        peak.push(each(cluster.controller.peak_memory()));
    }
    println!("seconds to restart: {} (target 30)", summarize(times));
    println!(
        "resident bytes for each object: {} (target {most_bytes})",
        summarize(resident)
    );
    println!("the same at their peak: {}", summarize(peak));
}

/// `/healthz` is answered by the thread that decides, so it waits as any decision would.
pub(crate) fn report_waits(when: &str, http: &str, work: impl FnOnce()) {
    let done = AtomicBool::new(false);
    let waits = thread::scope(|scope| {
        let probe = scope.spawn(|| {
            let mut waits = Vec::new();
            while !done.load(Ordering::Relaxed) {
                waits.push(1e3 * timed(|| assert!(get(http, "/healthz").ends_with("ok\n"))));
                thread::sleep(PROBE_PAUSE);
            }
            waits
        });
        let worked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        done.store(true, Ordering::Relaxed);
        worked.unwrap();
        probe.join().unwrap()
    });
    println!("ms for a decision {when}: {}", summarize(waits));
}

fn get(http: &str, path: &str) -> String {
    let (mut socket, mut reply) = (TcpStream::connect(http).unwrap(), String::new());
    let request = format!("GET {path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n");
    socket.write_all(request.as_bytes()).unwrap();
    socket.read_to_string(&mut reply).unwrap();
    reply
}

impl crate::cluster::Daemon {
    /// Waits for a second in which it uses under a tenth of a core.
    fn wait_until_idle(&self) {
        let ticks = || -> u64 {
            let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.pid())).unwrap();
            let user_and_system = stat.split(' ').skip(13).take(2);
            user_and_system.map(|it| it.parse::<u64>().unwrap()).sum()
        };
        crate::cluster::wait_until("the controller is idle", || {
            let before = ticks();
            thread::sleep(Duration::from_secs(1));
            ticks() - before < 10
        });
    }
}
