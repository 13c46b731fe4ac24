//! Whole runs with stratified waits, and the intervals of losses, over many seeds.

use planaria_model::{Conditions, Rates, Timing};
use planaria_report::experiment::{Run, Sampling};
use planaria_scheme::Scheme;
use planaria_sim_net::churn::Churn;
use planaria_sim_net::harness::{Content, Departures, Length, Trial};

use super::{conditions, design, run};

fn trial(scheme: Scheme, tau: usize, conditions: Conditions, cycles: usize) -> Trial {
    let content = Content::random(60).unwrap();
    let mut trial = Trial::new(design(scheme, [4, 2, 2], tau), conditions, content, 0);
    (trial.sampling, trial.length) = (Sampling::Stratified, Length::Cycles(cycles));
    trial
}

fn runs(mut trial: Trial, seeds: u64) -> Vec<Run> {
    let with = |seed| {
        trial.seed = seed;
        run(&trial)
    };
    (0..seeds).map(with).collect()
}

#[test]
fn forty_stratified_cycles_are_within_five_percent_for_nine_seeds_in_ten() {
    let settings = [
        (Scheme::DRs, 3, conditions(1e-4, Timing::Fixed)),
        (Scheme::DMbr, 2, conditions(1.0, Timing::Fixed)),
        (Scheme::CRs, 2, conditions(0.5, Timing::Parallel)),
    ];
    let each = |(scheme, tau, conditions)| runs(trial(scheme, tau, conditions, 40), 20);
    let runs = Vec::from_iter(settings.into_iter().flat_map(each));
    assert!(runs.iter().all(|run| run.sampling == Sampling::Stratified));
    let count = |test: &dyn Fn(&Run) -> bool| runs.iter().filter(|run| test(run)).count();
    let off = |run: &Run| run.measured_rate.unwrap() / run.predicted_rate.unwrap() - 1.0;
    assert!(count(&|run| off(run).abs() < 0.05) >= 54);
    assert!(count(&|run| run.agrees().unwrap()) >= 56);
    assert!((runs.iter().map(off).sum::<f64>() / 60.0).abs() < 0.008);
    // An interval as wide as that of independent cycles would hold the prediction too.
    let is_tight = |run: &Run| run.rate().unwrap().relative_half_width().unwrap() < 0.07;
    assert_eq!(count(&is_tight), 60);
}

#[test]
fn where_waits_cannot_be_stratified_a_seed_gives_its_independent_run() {
    let mut asked = trial(Scheme::DMbr, 2, conditions(0.1, Timing::Continuing), 20);
    let found = run(&asked);
    asked.sampling = Sampling::Independent;
    assert_eq!((found.sampling, &found), (asked.sampling, &run(&asked)));
}

#[test]
fn the_interval_of_losses_allows_for_objects_that_are_lost_together() {
    let conditions = Conditions::new(Rates::new(0.01, 1.0).unwrap(), Timing::Continuing);
    let mut trial = trial(Scheme::DRs, 3, conditions, 200);
    (trial.objects, trial.nodes) = (20, 6);
    trial.departures = Departures::Random(Churn::bursts(3));
    let runs = runs(trial, 20);
    let expected = |run: &Run| 20.0 * run.elapsed / run.predicted_mttdl.unwrap();
    let holds = |run: &&Run| {
        let [low, high] = run.losses_ci95.unwrap();
        (low..high).contains(&expected(run))
    };
    let holds_as_poisson =
        |run: &&Run| (run.losses as f64 - expected(run)).abs() < 1.96 * expected(run).sqrt();
    let (held, naive) = (
        runs.iter().filter(holds),
        runs.iter().filter(holds_as_poisson),
    );
    let (held, naive) = (held.count(), naive.count());
    assert!(held >= 19 && naive <= 16, "{held} and {naive} of 20");
}
