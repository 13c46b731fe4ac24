//! Replays of traces so small that the answer can be worked out by hand.

use planaria_model::{Conditions, Rates, Timing};
use planaria_report::trace::Figures;
use planaria_scheme::{Design, Params, Scheme};
use planaria_sim_net::harness::Trial;
use planaria_sim_net::trace::{Reading, TraceOptions, TraceUnit};

/// Eager Reed–Solomon at (3,2), whose repairs move one file each and take about a microsecond, on
/// three nodes and then these rows. The trace lasts 1,000 seconds.
fn eager(rows: &str, adjust: impl FnOnce(&mut Trial)) -> anyhow::Result<Figures> {
    let text = format!(
        "0,add,a\n0,add,b\n0,add,c\n{}\n1000,add,z\n",
        rows.replace(' ', "\n")
    );
    let mut options = TraceOptions::default();
    options.unit = Some("s".parse::<TraceUnit>().unwrap());
    let trace = Reading::of_bytes(text.as_bytes(), &options).unwrap().trace;
    let design = Design::new(Scheme::DRs, Params::new(3, 2, 2).unwrap(), 2, None).unwrap();
    let conditions = Conditions::new(Rates::new(trace.lambda(), 1e6).unwrap(), Timing::Continuing);
    let mut asked = Trial::on_trace(trace.into(), design, conditions, 1)?;
    asked.objects = 5;
    adjust(&mut asked);
    asked.replay(|share| assert!((0.0..=1.0).contains(&share)))
}

/// Files moved, losses, and seconds unreadable, each for one object.
fn totals(rows: &str, returns: bool, grace: f64) -> [f64; 3] {
    let found = eager(rows, |asked| {
        (asked.returns, asked.grace) = (returns, grace)
    })
    .unwrap();
    let [low, high] = found.ci95.unwrap_or_default();
    assert!((low..=high).contains(&found.rate));
    let unreadable = found.unreadable.unwrap();
    [found.rate * 1e3, found.losses, unreadable * 1e3].map(|x| (x * 1e3).round() / 1e3)
}

#[test]
fn a_node_that_returns_within_its_grace_costs_nothing_unless_it_is_wiped() {
    let rows = "50,add,d 100,remove,a 102,add,a";
    assert_eq!(totals(rows, true, 10.0), [0.0, 0.0, 0.0]);
    assert_eq!(totals(rows, true, 0.0), [1.0, 0.0, 0.0]);
    assert_eq!(totals(rows, false, 10.0), [1.0, 0.0, 0.0]);
}

#[test]
fn an_object_is_unreadable_and_not_lost_while_enough_holders_will_return() {
    let rows = "100,remove,a 100,remove,b 300,add,b 301,add,a";
    assert_eq!(totals(rows, true, 0.0), [0.0, 0.0, 200.0]);
    assert_eq!(totals(rows, false, 0.0), [0.0, 1.0, 0.0]);
}

#[test]
fn an_object_is_lost_once_too_few_holders_will_ever_return_and_is_stored_again() {
    let rows = "100,remove,a 100,remove,b 150,remove,c 150,add,d 150,add,e 150,add,f 300,add,a \
                400,remove,d";
    assert_eq!(totals(rows, true, 0.0), [1.0, 1.0, 50.0]);
}

#[test]
fn a_trace_with_too_few_nodes_says_so() {
    let wide = Design::new(Scheme::DRs, Params::new(5, 2, 2).unwrap(), 4, None).unwrap();
    let error = eager("100,remove,a", |asked| asked.design = wide).unwrap_err();
    assert!(error.to_string().contains("never has 5 nodes"), "{error}");
}
