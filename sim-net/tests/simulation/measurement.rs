//! The real harness and its statistics, on a cluster where cycles cost almost nothing.

use anyhow::{Context, Result};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use planaria_controller::machine::PlacementRule;
use planaria_controller::{Clock, Events, ObjectStatus, Options};
use planaria_model::{Conditions, Rates, Timing, predict};
use planaria_scheme::{Design, Params, Scheme};
use planaria_sim_net::harness::{self, Chunks, Content, Departures, Length, Outcome, Trial};
use planaria_sim_net::paper::{self, Paper, Part};
use planaria_sim_net::results::Run;
use tokio_util::sync::CancellationToken;

use crate::cluster::{Cluster, Exit, Number, Weather};

/// A test of one figure allows this many standard errors, so that dozens can pass together.
const ERRORS: f64 = 3.5;

impl Cluster {
    /// Does all that is due now. Under instant weather that is all that follows from a change.
    fn react(&mut self) {
        while self.step(self.now) {}
    }
}

impl harness::Cluster for Cluster {
    type Node = Number;

    const CLOCK: Clock = Clock::Warp;

    async fn arrive(&mut self) -> Result<Number> {
        let at = Cluster::arrive(self);
        self.react();
        Ok(at)
    }

    async fn depart(&mut self, at: Number) -> Result<()> {
        Cluster::depart(self, at, Exit::Killed);
        self.react();
        Ok(())
    }

    async fn advance(&mut self, until: f64) -> Result<f64> {
        let time = self.next_time().map_or(until, |next| next.min(until));
        anyhow::ensure!(time.is_finite(), "a repair is due and cannot be made");
        self.run_until(time);
        Ok(time)
    }

    async fn put(
        &mut self,
        name: &str,
        options: &Options,
        _: u64,
        content: Chunks,
    ) -> Result<Option<ObjectStatus>> {
        let content: Vec<Bytes> = content.try_collect().await?;
        Cluster::put(self, name, options, content.concat().into()).context("a crash")??;
        self.react();
        Ok(self.machine().object(name))
    }

    async fn get(&mut self, name: &str) -> Result<Chunks> {
        let content = Cluster::get(self, name).context("too few fragments")?;
        Ok(stream::iter([Ok(content)]).boxed())
    }

    async fn remove(&mut self, name: &str) -> Result<()> {
        Cluster::remove(self, name);
        self.react();
        Ok(())
    }

    async fn events(&mut self, from: u64) -> Result<Events> {
        // Only a controller makes this type, or else a client that parses one's answer.
        let mut events: Events = serde_json::from_str(r#"{"entries":[],"next":0,"missed":0}"#)?;
        events.next = self.history.len() as u64;
        events.entries = self.history[from.min(events.next) as usize..].to_vec();
        Ok(events)
    }

    async fn wire_bytes(&mut self) -> Result<u64> {
        Ok(self.moved_bytes)
    }
}

fn design(scheme: Scheme, [n, k, d]: [usize; 3], tau: usize) -> Design {
    Design::new(scheme, Params::new(n, k, d).unwrap(), tau, None).unwrap()
}

fn conditions(rho: f64, timing: Timing) -> Conditions {
    Conditions::new(Rates::new(rho, 1.0).unwrap(), timing)
}

fn measure(design: Design, conditions: Conditions, cycles: usize, seed: u64) -> Run {
    let mut trial = Trial::new(design, conditions, Content::random(60).unwrap(), seed);
    trial.length = Length::Cycles(cycles);
    run(&trial).run
}

fn run(trial: &Trial) -> Outcome {
    let for_settings = trial.clone();
    let mut cluster = Cluster::new(trial.seed, move || for_settings.warp_settings().unwrap());
    (cluster.weather, cluster.checked) = (Weather::INSTANT, false);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build();
    let never = CancellationToken::new();
    let outcome = harness::measure(trial, &mut cluster, &never, |_| ());
    let outcome = runtime.unwrap().block_on(outcome).unwrap();
    assert_eq!(outcome.failure, None);
    assert_eq!(outcome.run.payload_bytes, cluster.moved_bytes);
    outcome
}

/// In how many of 200 runs of the default length the interval covers the prediction.
fn coverage(design: Design) -> usize {
    let covers = |&seed: &u64| {
        let run = measure(
            design,
            conditions(1e-4, Timing::Fixed),
            Trial::DEFAULT_CYCLES,
            seed,
        );
        run.rate().unwrap().covers(run.predicted_rate)
    };
    let covered = (0..200).filter(covers).count();
    println!("{design:?}: {covered} of 200 intervals cover the prediction");
    covered
}

#[test]
fn the_interval_covers_the_prediction_in_90_to_99_runs_of_100() {
    // An eager cycle is one exponential stay, which is the most skewed that a cycle gets.
    assert!((180..=198).contains(&coverage(design(Scheme::DRs, [3, 2, 2], 2))));
}

#[test]
fn measured_rates_agree_with_the_model_under_all_four_timings() {
    let designs = [
        design(Scheme::DMbr, [5, 2, 3], 2),
        design(Scheme::CMsr, [5, 2, 3], 3),
        design(Scheme::DMbcr, [5, 2, 3], 3),
    ];
    for (design, timing) in designs
        .into_iter()
        .flat_map(|d| Timing::ALL.map(|t| (d, t)))
    {
        if !timing.exists_for(design.scheme()) {
            continue;
        }
        let run = measure(design, conditions(0.05, timing), 2500, 1);
        let rate = run.rate().unwrap();
        let error = rate.relative_half_width().unwrap() / 1.96;
        let off = rate.value / run.predicted_rate - 1.0;
        println!(
            "{} {timing}: off by {off:+.4}, with an error of {error:.4}",
            run.scheme
        );
        assert!(error < 0.02 && off.abs() < ERRORS * error);
    }
}

#[test]
fn counted_losses_agree_with_the_mttdl_where_losses_are_frequent() {
    for design in [
        design(Scheme::DMbr, [4, 2, 3], 2),
        design(Scheme::CMsr, [4, 2, 3], 2),
        design(Scheme::DMbcr, [4, 2, 2], 2),
    ] {
        let conditions = conditions(0.2, Timing::Continuing);
        let run = measure(design, conditions, 2500, 1);
        let expected = run.elapsed / predict(design, &conditions).unwrap().mttdl.seconds();
        println!(
            "{}: {} losses, and {expected:.0} expected",
            run.scheme, run.losses
        );
        assert!(expected > 300.0);
        assert!((run.losses as f64 - expected).abs() < ERRORS * expected.sqrt());
    }
}

/// With sockets, the table's runs are too short to show a bias of a few per cent.
#[test]
#[ignore = "it takes minutes"]
fn the_papers_table_holds_over_thousands_of_cycles() {
    let trials = Paper::new(&[Part::Table]).unwrap().trials(2000, 1).unwrap();
    let outcomes: Vec<_> = trials.iter().map(run).collect();
    for cell in paper::table(&Vec::from_iter(&outcomes)).unwrap() {
        println!("{}", cell.texts().join("  "));
        let ([low, high], measured) = (cell.ci95.unwrap(), cell.measured.unwrap());
        assert!((measured - cell.model).abs() <= ERRORS * (high - low) / (2.0 * 1.96));
    }
}

/// The measured rate over r(τ), for `d-mbr` at (9,4,6) and τ = 6 on 40 nodes, and its error.
fn placed(placement: PlacementRule, churn: &str, objects: usize) -> (f64, f64) {
    let (design, content) = (
        design(Scheme::DMbr, [9, 4, 6], 6),
        Content::random(60).unwrap(),
    );
    let mut trial = Trial::new(design, conditions(1e-4, Timing::Continuing), content, 1);
    (trial.nodes, trial.objects, trial.placement) = (40, objects, placement);
    (trial.length, trial.departures) = (
        Length::Cycles(1000),
        Departures::Random(churn.parse().unwrap()),
    );
    let run = run(&trial).run;
    let (rate, predicted) = (run.rate().unwrap(), run.predicted_rate);
    println!(
        "{placement} under {churn}: {:.3} of r(τ)",
        rate.value / predicted
    );
    (
        rate.value / predicted,
        rate.relative_half_width().unwrap() / 1.96,
    )
}

#[test]
fn placement_by_age_moves_a_quarter_less_where_stays_are_heavy_tailed() {
    let [age, hash] =
        [PlacementRule::Age, PlacementRule::Hash].map(|rule| placed(rule, "weibull:0.5", 10).0);
    assert!(age < 0.75 * hash);
}

#[test]
fn placement_by_age_leaves_the_rate_as_it_is_where_stays_are_exponential() {
    let (ratio, error) = placed(PlacementRule::Age, "exp", 1);
    assert!(error < 0.03 && (ratio - 1.0).abs() < ERRORS * error);
}
