//! The pruned search, against pricing every design.

use planaria_model::{
    Conditions, Limits, Link, Prediction, Timing, excess_over_formula, plan, relaxations,
};
use planaria_scheme::Scheme;

use crate::{conditions, curve, grid};

const NODES: usize = 13;

fn every_design(conditions: &Conditions) -> Vec<Prediction> {
    Scheme::ALL
        .into_iter()
        .filter(|&scheme| conditions.timing().exists_for(scheme))
        .flat_map(|scheme| grid(NODES).flat_map(move |params| curve(scheme, params, conditions)))
        .filter(|it| it.design.has_code().is_ok() && excess_over_formula(it.design) == 1.0)
        .collect()
}

fn fits(prediction: &Prediction, limits: &Limits) -> bool {
    prediction.overhead() <= limits.max_overhead.unwrap_or(f64::INFINITY) + 1e-9
        && prediction.mttdl.meets(limits.min_mttdl.unwrap_or(0.0))
}

fn assert_cheapest<'a>(found: Option<&Prediction>, rivals: impl Iterator<Item = &'a Prediction>) {
    let cheapest = rivals.min_by(|a, b| a.rate.total_cmp(&b.rate));
    assert_eq!(found.is_some(), cheapest.is_some(), "{cheapest:?}");
    if let (Some(found), Some(cheapest)) = (found, cheapest) {
        let excess = found.rate / cheapest.rate - 1.0;
        assert!(excess.abs() < 1e-9, "{found:?}\n{cheapest:?}");
    }
}

fn assert_plans_are_optimal(conditions: &Conditions) {
    let all = every_design(conditions);
    for overhead in [None, Some(1.5), Some(2.2), Some(3.0)] {
        for floor in [None, Some(1e4), Some(1e9), Some(1e15)] {
            let limits = Limits::new(NODES, overhead, floor);
            let found = plan(&Scheme::ALL, conditions, &limits).unwrap();
            assert!(found.ranking.is_sorted_by_key(|it| it.rate));
            assert!(found.ranking.iter().all(|it| fits(it, &limits)));
            for scheme in Scheme::ALL {
                let of_scheme = |it: &&Prediction| it.design.scheme() == scheme;
                let rivals = all.iter().filter(of_scheme).filter(|it| fits(it, &limits));
                assert_cheapest(found.ranking.iter().find(of_scheme), rivals.clone());
                if scheme == Scheme::DRs {
                    let eager = rivals.filter(|it| it.design.newcomers() == 1);
                    assert_cheapest(found.baseline.as_ref(), eager);
                }
            }
        }
    }
}

#[test]
fn the_plan_holds_each_schemes_cheapest_design() {
    for timing in Timing::ALL {
        for lambda in [1e-5, 1e-3, 0.02] {
            assert_plans_are_optimal(&conditions(lambda, 1.0, timing));
        }
    }
}

#[test]
fn on_a_link_the_plan_holds_each_schemes_cheapest_design() {
    let link = Link::new(1e6, 1_000_000).unwrap();
    for timing in Timing::ALL {
        for lambda in [1e-5, 1e-3, 0.02] {
            assert_plans_are_optimal(&conditions(lambda, 1.0, timing).with_link(link));
        }
    }
}

#[test]
fn each_relaxation_is_just_enough() {
    let conditions = conditions(1e-3, 1.0, Timing::Fixed);
    let has_fit = |nodes, overhead, floor| {
        let limits = Limits::new(nodes, Some(overhead), Some(floor));
        let found = plan(&Scheme::ALL, &conditions, &limits).unwrap();
        !found.ranking.is_empty()
    };
    assert!(!has_fit(12, 1.3, 1e12));
    let ways = relaxations(
        &Scheme::ALL,
        &conditions,
        &Limits::new(12, Some(1.3), Some(1e12)),
    );
    let (nodes, overhead) = (ways.nodes.unwrap(), ways.max_overhead.unwrap());
    let floor = ways.min_mttdl.unwrap().seconds();
    assert!(has_fit(nodes, 1.3, 1e12) && !has_fit(nodes - 1, 1.3, 1e12));
    assert!(has_fit(12, overhead, 1e12) && !has_fit(12, overhead - 1e-6, 1e12));
    assert!(has_fit(12, 1.3, floor) && !has_fit(12, 1.3, floor * 1.001));
}
