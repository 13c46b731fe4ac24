//! The draws and their interval, over many seeds. Cycles are made straight from the draws here, and
//! `tests/simulation/measurement/` has whole runs.

use planaria_model::{Conditions, Link, Model, Rates, Timing};
use planaria_report::experiment::{Results, Run};
use planaria_report::statistics::Dependence;
use planaria_scheme::{Design, Params, Scheme};

use super::*;
use crate::harness::Content;

/// The rows of the default experiment, with the baseline last.
const DEFAULT_ROWS: [(Scheme, usize); 4] = [
    (Scheme::DMbr, 25),
    (Scheme::CMsr, 20),
    (Scheme::DMbcr, 25),
    (Scheme::DRs, 29),
];

fn trial((scheme, tau): (Scheme, usize), rho: f64, timing: Timing, cycles: usize) -> Trial {
    let design = Design::new(scheme, Params::new(30, 20, 25).unwrap(), tau, None).unwrap();
    let conditions = Conditions::new(Rates::new(rho, 1.0).unwrap(), timing);
    let mut trial = Trial::new(design, conditions, Content::random(60).unwrap(), 0);
    (trial.sampling, trial.length) = (Sampling::Stratified, Length::Cycles(cycles));
    trial
}

/// A run for each seed, in which every cycle lasts as long as its waits and costs what it should.
fn runs(mut trial: Trial, seeds: u64) -> Vec<Run> {
    let prediction = Model::from(trial.conditions).predict(trial.design).unwrap();
    let run = |seed| {
        trial.seed = seed;
        let mut run = Run::new(&prediction, &trial.conditions, 1, 1 << 30);
        let mut strata =
            [Strata::of_departures, Strata::of_repairs].map(|of| of(&trial, Clock::Warp).unwrap());
        let cycles = Vec::from_iter((0..strata[0].cycles_left).map(|_| Cycle {
            length: strata.iter_mut().flat_map(Strata::next_cycle).sum(),
            payload_bytes: run.predicted_cycle_bytes.unwrap() as u64,
            ..Cycle::default()
        }));
        run.measured_rate = rate(&trial, Clock::Warp, &cycles).map(|rate| {
            run.ci95 = rate.ci95;
            rate.value
        });
        run
    };
    (0..seeds).map(run).collect()
}

fn share<T>(items: &[T], test: impl Fn(&T) -> bool) -> f64 {
    items.iter().filter(|item| test(item)).count() as f64 / items.len() as f64
}

#[track_caller]
fn assert_honest(case: &str, coverage: f64) {
    println!("{case}: {coverage}");
    assert!((0.93..1.0).contains(&coverage), "{case}: {coverage}");
}

#[test]
fn the_default_experiment_is_close_unbiased_and_covered_and_so_are_its_savings() {
    let rows =
        DEFAULT_ROWS.map(|row| runs(trial(row, 1e-4, Timing::Fixed, Trial::DEFAULT_CYCLES), 400));
    for runs in &rows {
        let off = |run: &Run| run.measured_rate.unwrap() / run.predicted_rate.unwrap() - 1.0;
        assert!(share(runs, |run| off(run).abs() < 0.05) >= 0.9);
        assert!((runs.iter().map(off).sum::<f64>() / 400.0).abs() < 0.004);
        let coverage = share(runs, |run| run.agrees().unwrap());
        assert_honest(runs[0].scheme.name(), coverage);
    }
    let holds = |(lazy, eager): &(&Run, &Run)| {
        let mut results = Results::new(0, "simulated", "", "warp", 60);
        results.runs = vec![(*lazy).clone(), (*eager).clone()];
        results.set_savings();
        let [low, high] = results.runs[0].saving_ci95.unwrap();
        (low..high).contains(&(1.0 - lazy.predicted_rate.unwrap() / eager.predicted_rate.unwrap()))
    };
    let pairs = Vec::from_iter(rows[0].iter().zip(&rows[3]));
    assert_honest("saving", share(&pairs, holds));
}

#[test]
fn few_cycles_slow_repairs_and_several_blocks_are_covered() {
    let [lazy, centralized, _, eager] = DEFAULT_ROWS;
    for (row, rho, timing, cycles, seeds) in [
        (eager, 1e-4, Timing::Fixed, 2, 1000),
        (eager, 1e-4, Timing::Fixed, 5, 1000),
        (lazy, 1e-4, Timing::Fixed, 3, 1000),
        (lazy, 1.0, Timing::Fixed, 10, 500),
        (lazy, 0.1, Timing::Parallel, 10, 500),
        (centralized, 0.1, Timing::Parallel, 10, 500),
        (eager, 0.1, Timing::Fixed, BLOCK_CYCLES + 10, 100),
    ] {
        let runs = runs(trial(row, rho, timing, cycles), seeds);
        let case = format!("{row:?} at ρ = {rho}, {timing}, {cycles} cycles");
        assert_honest(&case, share(&runs, |run| run.agrees().unwrap()));
    }
}

#[test]
fn each_wait_has_one_draw_in_every_stratum_and_an_order_of_its_own() {
    let trial = trial((Scheme::DMbr, 28), 0.5, Timing::Fixed, 50);
    let mut strata = Strata::of_departures(&trial, Clock::Warp).unwrap();
    let cycles = Vec::from_iter((0..50).map(|_| strata.next_cycle()));
    let [first, second] = [(0, 30.0), (1, 29.0)].map(|(wait, live): (usize, f64)| {
        let stratum = |waits: &Vec<f64>| ((-waits[wait] * live * 0.5).exp() * 50.0) as usize;
        Vec::from_iter(cycles.iter().map(stratum))
    });
    assert_ne!(first, second);
    for mut order in [first, second] {
        assert!(!order.is_sorted());
        order.sort_unstable();
        assert_eq!(order, Vec::from_iter(0..50));
    }
    assert_eq!(strata.next_cycle().len(), 2);
}

#[test]
fn a_run_that_was_cut_short_gets_no_stratified_interval() {
    let trial = trial(DEFAULT_ROWS[3], 1e-4, Timing::Fixed, 40);
    let cycle = Cycle {
        length: 300.0,
        payload_bytes: 60,
        ..Cycle::default()
    };
    assert!(rate(&trial, Clock::Warp, &[cycle; 40]).is_some());
    assert_eq!(rate(&trial, Clock::Warp, &[cycle; 39]), None);
}

#[test]
fn only_cycles_that_are_all_alike_are_stratified() {
    fn churn(trial: &mut Trial, churn: Churn) {
        trial.departures = Departures::Random(churn);
    }
    fn link(trial: &mut Trial, rates: &str) {
        let link = Link::shared(rates.parse().ok(), None, 60).unwrap();
        trial.conditions = trial.conditions.with_link(link);
    }
    let plain = trial(DEFAULT_ROWS[0], 1e-4, Timing::Fixed, 40);
    let is_stratified = |change: fn(&mut Trial)| {
        let mut trial = plain.clone();
        change(&mut trial);
        let found = Strata::of_departures(&trial, Clock::Warp).is_some();
        assert!(!found || trial.dependence() == Dependence::Independent);
        found
    };
    assert!(is_stratified(|_| ()) && is_stratified(|it| link(it, "1MB/s")));
    assert!(Strata::of_departures(&plain, Clock::Real).is_none());
    let changes: [fn(&mut Trial); 10] = [
        |it| it.sampling = Sampling::Independent,
        |it| it.objects = 2,
        |it| it.nodes = 31,
        |it| it.length = Length::Precision(0.1),
        |it| it.start_chances = "27:0.5".parse().unwrap(),
        |it| it.conditions = Conditions::new(it.conditions.rates(), Timing::Continuing),
        |it| it.conditions = Conditions::new(it.conditions.rates(), Timing::Floored),
        |it| churn(it, Churn::bursts(2)),
        |it| churn(it, "weibull:0.5".parse().unwrap()),
        |it| link(it, "1MB/s:50%,2MB/s:50%"),
    ];
    assert_eq!(changes.map(is_stratified), [false; 10]);
}
