//! The pruned search, against pricing every design.

use planaria_model::{Limits, Link, Model, Prediction, Timing, excess_over_formula};
use planaria_scheme::{Design, Scheme};

use crate::{conditions, grid, in_bursts};

const NODES: usize = 13;

fn every_design(model: &Model) -> Vec<Prediction> {
    Scheme::ALL
        .into_iter()
        .filter(|&scheme| model.conditions().timing().exists_for(scheme))
        .flat_map(|scheme| grid(NODES).map(move |params| (scheme, params)))
        .flat_map(|(scheme, params)| Design::each_threshold(scheme, params, None))
        .map(|design| model.predict(design).unwrap())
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
        let excess = (found.rate - cheapest.rate).abs();
        assert!(excess <= 1e-9 * cheapest.rate, "{found:?}\n{cheapest:?}");
    }
}

fn assert_plans_are_optimal(model: impl Into<Model>) {
    let model = model.into();
    let all = every_design(&model);
    for overhead in [None, Some(1.5), Some(2.2), Some(3.0)] {
        for floor in [None, Some(1e4), Some(1e9), Some(1e15)] {
            let limits = Limits::new(NODES, overhead, floor);
            let found = model.plan(&Scheme::ALL, &limits).unwrap();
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
            assert_plans_are_optimal(conditions(lambda, 1.0, timing));
        }
    }
}

#[test]
fn on_a_link_the_plan_holds_each_schemes_cheapest_design() {
    let link = Link::new(1e6, 1_000_000).unwrap();
    for timing in Timing::ALL {
        for lambda in [1e-5, 1e-3, 0.02] {
            assert_plans_are_optimal(conditions(lambda, 1.0, timing).with_link(link));
        }
    }
}

#[test]
fn under_bursts_the_plan_holds_each_schemes_cheapest_design() {
    for (size, nodes, lambda) in [(2, 13, 1e-5), (3, 40, 1e-3), (6, 20, 0.02)] {
        let conditions = conditions(lambda, 1.0, Timing::Continuing);
        assert_plans_are_optimal(in_bursts(size, nodes, conditions));
        let link = Link::new(1e6, 1_000_000).unwrap();
        assert_plans_are_optimal(in_bursts(size, nodes, conditions.with_link(link)));
    }
}

#[test]
fn a_mixed_plan_holds_each_schemes_cheapest_mix() {
    let rates = |timing| conditions(1e-3, 1.0, timing);
    let linked = rates(Timing::Continuing).with_link(Link::new(1e6, 1_000_000).unwrap());
    let bursts = in_bursts(2, 30, rates(Timing::Continuing));
    for model in [rates(Timing::Fixed).into(), linked.into(), bursts] {
        let (floor, mut mixed) = (3e7, 0);
        let limits = Limits::new(NODES, Some(2.5), Some(floor));
        let plain = model.plan(&Scheme::ALL, &limits).unwrap();
        for mix in model.mix_plan(&plain, &limits).unwrap() {
            let scheme = mix.prediction.design.scheme();
            if scheme.fixes_threshold() {
                assert!(plain.ranking.contains(&mix.prediction));
                continue;
            }
            let best = |params| model.choose_mix(scheme, params, None, floor).unwrap();
            let rivals = Vec::from_iter(grid(NODES).map(|params| best(params).prediction));
            assert!(fits(&mix.prediction, &limits));
            assert_cheapest(
                Some(&mix.prediction),
                rivals.iter().filter(|it| fits(it, &limits)),
            );
            mixed += usize::from(!mix.start_chances.is_empty());
        }
        assert!(mixed > 0, "{model:?}");
    }
}

#[test]
fn each_relaxation_is_just_enough() {
    let model = Model::from(conditions(1e-3, 1.0, Timing::Fixed));
    let has_fit = |nodes, overhead, floor| {
        let limits = Limits::new(nodes, Some(overhead), Some(floor));
        let found = model.plan(&Scheme::ALL, &limits).unwrap();
        !found.ranking.is_empty()
    };
    assert!(!has_fit(12, 1.3, 1e12));
    let ways = model.relaxations(&Scheme::ALL, &Limits::new(12, Some(1.3), Some(1e12)));
    let (nodes, overhead) = (ways.nodes.unwrap(), ways.max_overhead.unwrap());
    let floor = ways.min_mttdl.unwrap().seconds();
    assert!(has_fit(nodes, 1.3, 1e12) && !has_fit(nodes - 1, 1.3, 1e12));
    assert!(has_fit(12, overhead, 1e12) && !has_fit(12, overhead - 1e-6, 1e12));
    assert!(has_fit(12, 1.3, floor) && !has_fit(12, 1.3, floor * 1.001));
}
