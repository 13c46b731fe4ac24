//! A long run holds no more than a short one. This test has a program to itself, because it counts
//! the whole process's tasks and files.

use planaria_model::{Conditions, Rates, Timing};
use planaria_protocol::Transport;
use planaria_scheme::{Design, Params, Scheme};
use planaria_sim_net::backend::Embedded;
use planaria_sim_net::harness::{Content, Length, Trial};
use tokio_util::sync::CancellationToken;

const N: usize = 5;

fn tasks_and_files() -> [usize; 2] {
    let tasks = tokio::runtime::Handle::current()
        .metrics()
        .num_alive_tasks();
    [tasks, std::fs::read_dir("/dev/fd").unwrap().count()]
}

#[tokio::test(flavor = "multi_thread")]
async fn five_hundred_cycles_end_with_no_more_tasks_or_files_than_fifty() {
    let design = Design::new(Scheme::DMbr, Params::new(N, 2, 3).unwrap(), 3, None).unwrap();
    let conditions = Conditions::new(Rates::new(1e-4, 1.0).unwrap(), Timing::Fixed);
    let mut trial = Trial::new(design, conditions, Content::random(1000).unwrap(), 1);
    trial.length = Length::Cycles(500);

    let mut cluster = Embedded::start(&trial, Transport::Tcp).await.unwrap();
    let mut samples = Vec::new();
    let sample = |cycles, _| samples.push((cycles, tasks_and_files()));
    let never = CancellationToken::new();
    let outcome = trial.measure(&mut cluster, &never, sample).await;
    assert_eq!(outcome.unwrap().run.cycles, 500);
    cluster.close().await;

    // Which nodes are connected varies from cycle to cycle, so the fewest late are held against the
    // most early. A leak of one in ten cycles would still show.
    let during = |cycles: std::ops::Range<usize>, what: usize| {
        samples
            .iter()
            .filter(move |(at, _)| cycles.contains(at))
            .map(move |(_, counts)| counts[what])
    };
    for (what, name) in ["tasks", "files"].into_iter().enumerate() {
        let (early, late) = (
            during(1..50, what).max().unwrap(),
            during(450..500, what).min().unwrap(),
        );
        assert!(
            late <= early,
            "{name}: {early} after 50 cycles and {late} after 500"
        );
    }
}
