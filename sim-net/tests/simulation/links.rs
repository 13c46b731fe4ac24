//! Repairs that share links and a channel.

use planaria_model::{Conditions, Link, Rates, Timing};
use planaria_protocol::Transport;
use planaria_report::experiment::{Outcome, Run};
use planaria_scheme::{Design, Scheme};
use planaria_sim_net::backend::Backend;
use planaria_sim_net::harness::{Content, Departures, Length, Trial};
use planaria_sim_net::trace::{Reading, TraceOptions, TraceUnit};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::measurement::{design, outcome};

/// Under `d-mbr` at (9,4,6) and τ = 6, three newcomers each pull 1 MB of this from six helpers.
pub(crate) const SIZE: u64 = 18_000_000;

pub(crate) fn mbr() -> Design {
    design(Scheme::DMbr, [9, 4, 6], 6)
}

/// A trial on the `links` and the `channel` that are not empty or zero.
fn trial(design: Design, size: u64, (links, channel): (&str, f64), timing: Timing) -> Trial {
    let link = Link::shared(links.parse().ok(), (channel > 0.0).then_some(channel), size);
    let conditions = Conditions::new(Rates::new(1e-4, 1.0).unwrap(), timing);
    let conditions = conditions.with_link(link.unwrap());
    Trial::new(design, conditions, Content::random(size).unwrap(), 7)
}

pub(crate) fn simulate(trial: &Trial) -> Outcome {
    outcome(&Backend::Simulated, trial)
}

/// Nodes 1 to 9 hold the objects. Three more arrive, nodes 1 to 3 depart at 100 s, and then come these
/// rows. The trace lasts 100,000 seconds.
pub(crate) fn after_three_depart(
    design: Design,
    size: u64,
    limits: (&str, f64),
    rows: &str,
) -> Trial {
    let first = (1..=12).map(|node| format!("{},add,{node}\n", node / 10 * 50));
    let text = format!(
        "{}100,remove,1\n100,remove,2\n100,remove,3\n{}\n100000,add,z\n",
        String::from_iter(first),
        rows.replace(' ', "\n")
    );
    let mut options = TraceOptions::default();
    options.unit = Some("s".parse::<TraceUnit>().unwrap());
    let trace = Reading::of_bytes(text.as_bytes(), &options).unwrap().trace;
    let mut trial = trial(design, size, limits, Timing::Continuing);
    trial.departures = Departures::Trace(trace.into());
    trial
}

#[track_caller]
pub(crate) fn assert_near(found: f64, expected: f64) {
    assert!(
        (found / expected - 1.0).abs() < 1e-3,
        "{found} is not {expected}"
    );
}

fn repair_time(trial: &Trial) -> f64 {
    simulate(trial).run.measured_repair_time.unwrap()
}

/// The seconds for which the channel was in use, by the run's series.
pub(crate) fn busy_time(run: &Run) -> f64 {
    let series = run.channel_loads.as_ref().unwrap();
    series.loads().iter().sum::<f64>() * series.span()
}

#[test]
fn a_repair_takes_as_long_as_its_flows() {
    for (limits, seconds) in [
        (("1MB/s", 0.0), 6.0),
        (("1MB/s", 1e6), 18.0),
        (("", 2e6), 9.0),
        // The controller would long have given up a repair that moved nothing.
        (("1kB/s", 0.0), 6000.0),
    ] {
        assert_near(
            repair_time(&after_three_depart(mbr(), SIZE, limits, "")),
            seconds,
        );
    }
}

#[test]
fn objects_share_the_channel_and_queue_for_their_nodes() {
    let mut trial = after_three_depart(mbr(), SIZE, ("", 1e6), "");
    trial.objects = 10;
    let Outcome { run, cycles, .. } = simulate(&trial);
    // A node is in eight repairs at most, so the last two start when those end.
    for (cycle, shared_by) in cycles.iter().zip([8, 8, 8, 8, 8, 8, 8, 8, 10, 10]) {
        assert_near(cycle.repair_time, 18.0 * f64::from(shared_by));
    }
    assert_eq!(cycles.len(), 10);
    assert_near(run.channel_load.unwrap(), 180.0 / 100_000.0);
    assert_near(busy_time(&run), 180.0);
}

#[test]
fn what_has_arrived_is_wasted_when_a_newcomer_departs() {
    let trial = after_three_depart(mbr(), SIZE, ("1MB/s", 1e9), "102,remove,12 102,add,13");
    let run = simulate(&trial).run;
    assert_near(run.wasted_bytes as f64, 3.0 * 2e6);
    assert_near(run.payload_bytes as f64, SIZE as f64);
    assert_near(run.measured_repair_time.unwrap(), 2.0 + 6.0);
    assert_near(busy_time(&run) * 1e9, 24e6);
}

#[test]
fn a_repair_outlasts_any_number_of_departures_of_its_newcomers() {
    let replace = |node| format!("{0},remove,{node} {0},add,{1}", 100 * node, node + 1);
    let rows = Vec::from_iter((12..50).map(replace)).join(" ");
    let run = simulate(&after_three_depart(mbr(), SIZE, ("1kB/s", 0.0), &rows)).run;
    assert_eq!((run.cycles, run.losses), (1, 0));
}

#[test]
fn the_stages_of_a_plan_overlap_if_the_object_has_many_batches() {
    // Of an object's 14 symbols, two helpers each send 7. Each of the seven newcomers receives 2 of
    // those, and then sends and receives 12.
    let symbols_waited_for = |size: u64| {
        let cooperative = design(Scheme::DMscr, [9, 2, 2], 2);
        let mut trial = trial(cooperative, size, ("1MB/s", 0.0), Timing::Fixed);
        trial.length = Length::Cycles(1);
        let run = simulate(&trial).run;
        run.measured_repair_time.unwrap() * 1e6 / (run.coded_bytes as f64 / 14.0)
    };
    assert_near(symbols_waited_for(140_000), 7.0 + 12.0);
    let overlapping = symbols_waited_for(1_400_000_000);
    assert!((14.0..14.1).contains(&overlapping), "{overlapping}");
}

#[test]
fn a_mix_gives_each_rate_its_share_of_the_nodes() {
    // A repair has one newcomer, and takes 1 s if that is fast. It takes 4 s otherwise.
    let eager = design(Scheme::DRs, [5, 4, 4], 4);
    let mut trial = trial(
        eager,
        4_000_000,
        ("4MB/s:70%,1MB/s:30%", 0.0),
        Timing::Fixed,
    );
    trial.length = Length::Cycles(100);
    let cycles = simulate(&trial).cycles;
    let slow = cycles.iter().filter(|it| it.repair_time > 3.9).count();
    assert!((28..=32).contains(&slow), "{slow}");
}

#[test]
fn with_no_contention_the_rate_is_the_models() {
    for scheme in [Scheme::DMbr, Scheme::CMsr, Scheme::DMbcr] {
        let design = design(scheme, [9, 4, 6], 6);
        let mut trial = trial(design, SIZE, ("100MB/s", 1e9), Timing::Fixed);
        trial.length = Length::Cycles(400);
        let run = simulate(&trial).run;
        let cycle_bytes = run.payload_bytes as f64 / run.cycles as f64;
        assert_near(cycle_bytes, run.predicted_cycle_bytes.unwrap());
        // The mean of so many cycles has a standard error of 3%.
        let ratio = run.measured_rate.unwrap() / run.predicted_rate.unwrap();
        assert!((0.9..1.1).contains(&ratio), "{scheme}: {ratio}");
    }
}

#[test]
fn daemons_and_the_simulation_give_the_same_run() {
    let limits = ("400B/s:70%,30B/s:30%", 1000.0);
    let mut trial = trial(
        design(Scheme::CMsr, [6, 2, 3], 4),
        120_000,
        limits,
        Timing::Continuing,
    );
    (trial.objects, trial.nodes, trial.length) = (4, 8, Length::Cycles(24));
    let simulated = simulate(&trial);
    let real = outcome(&Backend::Embedded(Transport::Memory), &trial);
    assert_eq!(real.cycles, simulated.cycles);
    assert!(real.run.wasted_bytes > 0, "{:?}", real.run);
    assert!(real.run.wire_bytes > real.run.payload_bytes);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(22),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// The rates run from far too slow for the churn to ample.
    #[test]
    fn no_run_moves_more_than_its_links_carry(
        scheme in select(&[Scheme::DMbr, Scheme::DRs, Scheme::CMsr, Scheme::DMbcr]),
        timing in select(&[Timing::Fixed, Timing::Continuing]),
        (objects, cycles_each, nodes) in (1..24usize, 1..4usize, 6..12usize),
        link in proptest::option::of(2.0..4.5),
        channel in proptest::option::of(2.0..4.5),
        seed: u64,
    ) {
        prop_assume!(link.is_some() || channel.is_some());
        let [link, channel] = [link, channel].map(|it| it.map(|it| 10f64.powf(it).round()));
        let links = link.map_or(String::new(), |rate| rate.to_string());
        let limits = (&*links, channel.unwrap_or(0.0));
        let mut trial = trial(design(scheme, [6, 2, 3], 4), 1 << 20, limits, timing);
        (trial.objects, trial.nodes, trial.seed) = (objects, nodes, seed);
        trial.length = Length::Cycles(objects * cycles_each);
        let run = simulate(&trial).run;
        // Each byte crosses two links.
        let on_links = link.map_or(f64::INFINITY, |rate| rate * nodes as f64 / 2.0);
        let most = on_links.min(channel.unwrap_or(f64::INFINITY));
        let rate = (run.payload_bytes + run.wasted_bytes) as f64 / run.elapsed;
        prop_assert!(rate <= most * (1.0 + 1e-6), "{rate} > {most}");
    }
}
