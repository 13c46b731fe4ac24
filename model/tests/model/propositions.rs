//! The paper's propositions and lemmas, against enumeration over every code with n ≤ 24.

use planaria_model::{Regimes, Timing, fragment_size, harmonic, repair_cost};
use planaria_scheme::Scheme::{self, *};
use planaria_scheme::{Design, Params};

use crate::{assert_close, conditions, curve, design, grid, predict};

const NODES: usize = 24;
const RHOS: [f64; 6] = [1e-9, 1e-4, 1e-2, 0.1, 1.0, 30.0];
const ONE_NODE_CODES: [Scheme; 6] = [DRs, DMsr, DMbr, CRs, CMsr, CMbr];

fn letters(params: Params) -> (usize, usize, usize) {
    (params.n(), params.k(), params.d())
}

/// The cheapest τ from `low` to `high`, by trying each.
fn cheapest(scheme: Scheme, params: Params, rho: f64, (low, high): (usize, usize)) -> usize {
    let predictions = curve(scheme, params, &conditions(rho, 1.0, Timing::Fixed));
    let in_range = predictions
        .iter()
        .filter(|it| (low..=high).contains(&it.design.tau()));
    let best = in_range.min_by(|a, b| a.rate.total_cmp(&b.rate));
    best.unwrap().design.tau()
}

/// Asserts that τ* is `low` up to the bound and `high` beyond it, also just either side of it.
fn assert_switch(scheme: Scheme, params: Params, bound: Option<f64>, (low, high): (usize, usize)) {
    assert_eq!(bound.is_none(), low == high, "{scheme} {params}");
    let Some(bound) = bound else { return };
    let edges = [bound * 0.999, bound * 1.001];
    for rho in RHOS.into_iter().chain(edges).filter(|&rho| rho >= 1e-9) {
        if (rho - bound).abs() > 1e-12 {
            let expected = if rho < bound { low } else { high };
            let found = cheapest(scheme, params, rho, (low, high));
            assert_eq!(found, expected, "{scheme} {params} at {rho}");
        }
    }
}

#[test]
fn proposition_1_regeneration_is_cheapest_at_d_or_eagerly() {
    for params in grid(NODES) {
        let (n, k, d) = letters(params);
        for (scheme, helpers) in [(DRs, k), (DMsr, d), (DMbr, d)] {
            let bound = Regimes::of(scheme, params).unwrap().regeneration;
            assert_switch(scheme, params, bound, (helpers, n - 1));
        }
    }
}

#[test]
fn proposition_2_hybrid_repair_is_cheapest_at_k_or_at_d() {
    for params in grid(NODES) {
        for scheme in [DMsr, DMbr] {
            let bound = Regimes::of(scheme, params).unwrap().hybrid;
            assert_switch(scheme, params, bound, (params.k(), params.d()));
        }
    }
}

#[test]
fn proposition_3_centralized_repair_is_cheapest_at_k_or_eagerly() {
    for params in grid(NODES) {
        for scheme in [CRs, CMsr, CMbr] {
            let bound = Regimes::of(scheme, params).unwrap().centralized;
            assert_switch(scheme, params, bound, (params.k(), params.n() - 1));
        }
    }
}

#[test]
fn repair_is_laziest_below_rho_low_and_eager_above_rho_high() {
    for params in grid(NODES) {
        let (n, k, _) = letters(params);
        for scheme in ONE_NODE_CODES {
            let regimes = Regimes::of(scheme, params).unwrap();
            let at = |rho| cheapest(scheme, params, rho, (k, n - 1));
            if let Some(low) = regimes.low().filter(|&low| low > 1e-9) {
                assert_eq!(at(low * 0.999), k, "{scheme} {params}");
            }
            if let Some(high) = regimes.high() {
                assert_eq!(at(high * 1.001), n - 1, "{scheme} {params}");
            }
        }
    }
}

/// Whether no one-node code beats `scheme` at τ. Under fixed timing all share their cycle time.
fn is_unbeaten(scheme: Scheme, params: Params, tau: usize) -> bool {
    let conditions = conditions(1e-3, 1.0, Timing::Fixed);
    let rate = |scheme| {
        let design = design(scheme, letters(params), tau);
        predict(design, &conditions).unwrap().rate
    };
    let claimed = rate(scheme) * (1.0 - 1e-12);
    ONE_NODE_CODES
        .into_iter()
        .all(|rival| claimed <= rate(rival))
}

#[test]
fn proposition_4_d_mbr_is_cheapest_from_d_up_when_d_is_large() {
    for params in grid(NODES) {
        let (n, k, d) = letters(params);
        for tau in d..n {
            // The condition in the proof, of which the proposition is the case τ = d.
            let expected = k == 1 || 2 * d + tau >= n + k - 1;
            assert!(expected || 3 * d < n + k, "{params}");
            assert_eq!(is_unbeaten(DMbr, params, tau), expected, "{params} {tau}");
        }
    }
}

#[test]
fn proposition_5_c_msr_is_cheapest_below_d() {
    for params in grid(NODES) {
        for tau in params.k()..params.d() {
            assert!(is_unbeaten(CMsr, params, tau), "{params} {tau}");
        }
    }
}

#[test]
fn propositions_4_and_5_do_not_extend_to_cooperative_codes() {
    let cost = |scheme| repair_cost(design(scheme, (30, 20, 25), 25));
    assert!(cost(DMbcr) < cost(DMbr));
}

#[test]
fn proposition_6_the_papers_mttdl_is_the_sum_of_its_series() {
    let (lambda, mu) = (0.05, 2.0);
    for params in grid(12) {
        for prediction in curve(DMsr, params, &conditions(lambda, mu, Timing::Fixed)) {
            let tau = prediction.design.tau();
            let p = tau as f64 * lambda / (tau as f64 * lambda + mu);
            let waiting = harmonic(params.n(), tau) / lambda;
            let dying = harmonic(tau, params.k() - 1) / lambda;
            let term = |i: i32| {
                let length = f64::from(i) * waiting + f64::from(i - 1) / mu + dying;
                length * (1.0 - p).powi(i - 1) * p
            };
            let series = (1..2000).map(term).sum();
            assert_close(prediction.paper_mttdl.unwrap().seconds(), series);
        }
    }
}

#[test]
fn proposition_7_larger_cooperative_groups_are_cheaper_except_at_k_1() {
    let conditions = conditions(1e-3, 1.0, Timing::Fixed);
    for (params, scheme) in grid(NODES).flat_map(|params| [(params, DMscr), (params, DMbcr)]) {
        for tau in scheme.thresholds(params) {
            let rates: Vec<_> = (1..params.n())
                .filter_map(|group| Design::new(scheme, params, tau, Some(group)).ok())
                .map(|design| predict(design, &conditions).unwrap().rate)
                .collect();
            for pair in rates.windows(2) {
                match params.k() {
                    1 => assert_close(pair[1], pair[0]),
                    _ => assert!(pair[1] < pair[0], "{scheme} {params} {tau}"),
                }
            }
        }
    }
}

#[test]
fn lemma_1_lazy_regeneration_wins_at_some_rho() {
    for params in grid(NODES).filter(|params| params.d() < params.n() - 1) {
        let (n, _, d) = letters(params);
        for scheme in [DMsr, DMbr] {
            assert!(Regimes::of(scheme, params).unwrap().regeneration.unwrap() > 0.0);
            assert_eq!(cheapest(scheme, params, 1e-9, (d, n - 1)), d);
        }
    }
}

#[test]
fn lemma_2_reconstruction_never_pays_when_n_gamma_is_below_k_squared_alpha() {
    let mut covered = 0;
    for (params, scheme) in grid(NODES).flat_map(|params| [(params, DMsr), (params, DMbr)]) {
        let (n, k, d) = letters(params);
        let eager = design(scheme, (n, k, d), n - 1);
        if n as f64 * repair_cost(eager) < (k * k) as f64 * fragment_size(eager) {
            covered += 1;
            for rho in RHOS {
                assert_eq!(cheapest(scheme, params, rho, (k, d)), d, "{params}");
            }
        }
    }
    assert!(covered > 1000);
}

#[test]
fn the_appendix_bounds_the_mean_harmonic_term_by_the_wrong_letter() {
    let mean = |x: usize, delta: usize| harmonic(x + delta, x) / delta as f64;
    // It states 1/δ, which fails here. Its proof of Lemma 2 uses 1/x, which holds.
    assert!(mean(1, 3) > 1.0 / 3.0);
    for (x, delta) in (1..100).flat_map(|x| (1..200).map(move |delta| (x, delta))) {
        assert!(mean(x, delta) < 1.0 / x as f64);
        assert!(mean(x, delta) >= (1.0 - 1e-12) / (x + delta) as f64);
        assert!(mean(x, delta + 1) < mean(x, delta));
    }
}
