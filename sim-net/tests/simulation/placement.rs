//! What placement by lifetime costs beside the fixed rules, on made-up churn of each kind.

use std::fmt::Write;
use std::sync::Arc;

use planaria_controller::machine::PlacementRule::{self, Age, Lifetime, Random};
use planaria_model::{Conditions, Rates, Timing};
use planaria_scheme::{Design, Params, Scheme};
use planaria_sim_net::harness::Trial;
use planaria_sim_net::trace::{Reading, Trace, TraceOptions};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const HOUR: f64 = 3600.0;

/// So many hours of so many places, each of which is taken again as soon as its node leaves. A stay
/// follows from the place and from an exponential draw of mean 1. The trace begins in mid-life.
fn trace(places: usize, hours: f64, stay: impl Fn(usize, f64) -> f64) -> Arc<Trace> {
    let (mut rng, mut text) = (ChaCha8Rng::seed_from_u64(1), "node,start,end\n".to_owned());
    for place in 0..places {
        let mut start = -100.0;
        while start < hours {
            let end: f64 = start + stay(place, -(1.0 - rng.random::<f64>()).ln());
            let [from, to] = [start, end].map(|time: f64| (time.max(0.0) * HOUR * 1e3).round());
            let until = if end < hours {
                to.to_string()
            } else {
                "".into()
            };
            if to > from {
                writeln!(text, "n{place}-{from},{from},{until}").unwrap();
            }
            start = end;
        }
    }
    let reading = Reading::of_bytes(text.as_bytes(), &TraceOptions::default());
    reading.unwrap().trace.into()
}

/// The traffic under each rule as a share of r(τ), for so many objects of `d-mbr` (5,2,3) at τ = 3.
fn traffic<const N: usize>(
    trace: &Arc<Trace>,
    objects: usize,
    rules: [PlacementRule; N],
) -> [f64; N] {
    let design = Design::new(Scheme::DMbr, Params::new(5, 2, 3).unwrap(), 3, None).unwrap();
    let conditions = Conditions::new(Rates::new(trace.lambda(), 1.0).unwrap(), Timing::Continuing);
    rules.map(|rule| {
        let mut trial = Trial::on_trace(trace.clone(), design, conditions, 1).unwrap();
        (trial.objects, trial.placement) = (objects, rule);
        let predicted = trial.model().unwrap().predict(design).unwrap().rate;
        let share = trial.replay(drop).unwrap().rate / predicted;
        println!("{rule}: {share:.3} of r(τ)");
        share
    })
}

#[test]
fn where_all_stay_about_as_long_it_moves_a_fifth_less_than_random() {
    let crossings = trace(30, 20.0, |_, draw| draw.powf(0.4));
    let [lifetime, random] = traffic(&crossings, 6, [Lifetime, Random]);
    assert!(lifetime < 0.8 * random);
}

#[test]
fn where_stays_are_heavy_tailed_it_does_as_well_as_age() {
    let weibull = trace(30, 100.0, |_, draw| draw * draw);
    let [lifetime, age] = traffic(&weibull, 20, [Lifetime, Age]);
    assert!(lifetime < 1.05 * age);
}

/// The first twenty departures are placed at random, so the trace must be long beside them.
#[test]
fn where_servers_outlast_a_few_that_keep_failing_it_does_as_well_as_age() {
    let mean = |place| if place < 30 { 40.0 } else { 1.0 };
    let servers = trace(40, 100.0, |place, draw| draw * mean(place));
    let [lifetime, age, random] = traffic(&servers, 40, [Lifetime, Age, Random]);
    assert!(lifetime < 1.05 * age && lifetime < 0.95 * random);
}

#[test]
fn where_stays_are_exponential_it_moves_what_the_model_says() {
    let [lifetime] = traffic(&trace(30, 60.0, |_, draw| draw), 10, [Lifetime]);
    assert!((lifetime - 1.0).abs() < 0.05);
}
