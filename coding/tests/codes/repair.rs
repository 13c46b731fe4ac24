//! Any k fragments decode, any d helpers repair, and the bytes moved are the model's c(τ).

use planaria_coding::{Code, FragmentIndex};
use planaria_model::{fragment_size, repair_cost};
use planaria_scheme::{Design, Params, Scheme};
use proptest::prelude::*;

use crate::support::{LARGE, Object, design, except, seeded, shuffled, small_codes, subsets};

/// Every design that has a code, at one (n,k,d).
fn designs_at(params: Params) -> Vec<Design> {
    let groups = std::iter::once(None).chain((1..params.n()).map(Some));
    let choices = groups.flat_map(|group| Scheme::ALL.map(|scheme| (scheme, group)));
    let designs = choices.flat_map(|(scheme, group)| {
        Design::each_threshold(scheme, params, group).filter(move |design| design.group() == group)
    });
    designs.filter(|design| design.has_code().is_ok()).collect()
}

fn every_design(max_n: usize) -> impl Iterator<Item = Design> {
    let triples =
        (2..=max_n).flat_map(|n| (1..n).flat_map(move |k| (k..n).map(move |d| (n, k, d))));
    triples.flat_map(|(n, k, d)| designs_at(Params::new(n, k, d).unwrap()))
}

/// Asserts that `bytes` is `files` times the coded size, to the byte. Only `c-mbmr` may be dearer,
/// only where t does not divide k, and only by what its caveat admits.
#[track_caller]
fn assert_costs(object: &Object, bytes: u64, files: f64) {
    let (code, design) = (object.code(), object.code().design());
    let unreachable =
        design.scheme() == Scheme::CMbmr && !design.params().k().is_multiple_of(design.newcomers());
    assert_eq!(code.caveat().is_some(), unreachable, "{design:?}");
    let factor = if unreachable { code.cost_factor() } else { 1.0 };
    let predicted = files * factor * code.coded_bytes(object.manifest.size()) as f64;
    assert!(
        (bytes as f64 - predicted).abs() < 1e-3,
        "{design:?}: {bytes} against {predicted}"
    );
}

/// One repair at the threshold, held against the model and, for an exact code, the lost bytes.
pub(crate) fn repair_at_cost(object: &mut Object, missing: &[FragmentIndex], seed: u64) {
    let (design, before) = (object.code().design(), object.fragments.clone());
    let (plan, runner) = object.repair(&except(&object.indices(), missing), missing, seed);
    assert!(!plan.falls_back(), "{design:?}");
    assert_costs(object, runner.payload_bytes(), repair_cost(design));
    let stored = object.fragments[&missing[0]]
        .blocks
        .iter()
        .map(|block| block.len() as u64);
    assert_costs(object, stored.sum(), fragment_size(design));
    assert_eq!(
        object.fragments == before,
        object.code().is_exact(),
        "{design:?}"
    );
}

#[test]
fn every_small_design_repairs_every_loss_at_its_cost_and_decodes_from_every_k() {
    for code in every_design(7).flat_map(small_codes) {
        let (design, original) = (code.design(), Object::small_of(&code));
        let (mut object, all) = (original.clone(), original.indices());
        for (seed, missing) in (0..).zip(subsets(&all, design.newcomers())) {
            repair_at_cost(&mut object, &missing, seed);
        }
        for sources in subsets(&all, design.params().k()) {
            original.assert_reads(&sources);
            object.assert_reads(&sources);
        }
    }
}

#[test]
fn every_small_design_repairs_from_every_set_of_d_helpers() {
    let designs = every_design(6).filter(|design| design.tau() >= design.params().d());
    for code in designs.flat_map(small_codes) {
        let (design, original) = (code.design(), Object::small_of(&code));
        let all = original.indices();
        for missing in subsets(&all, design.newcomers()) {
            for helpers in subsets(&except(&all, &missing), design.params().d()) {
                let mut object = original.clone();
                let (_, runner) = object.repair(&helpers, &missing, 0);
                assert_costs(&object, runner.payload_bytes(), repair_cost(design));
                object.assert_reads(&[missing.clone(), helpers].concat());
            }
        }
    }
}

#[test]
fn every_scheme_repairs_at_its_cost_at_the_papers_sizes() {
    for (scheme, k) in Scheme::ALL.into_iter().flat_map(|s| [(s, 19), (s, 20)]) {
        let lowest = if scheme.fixes_threshold() { 27 } else { k };
        for tau in [lowest, 25, 29] {
            let mut object = Object::small(design(scheme, (30, k, 25), tau));
            let order = shuffled(30, (k + tau) as u64);
            repair_at_cost(&mut object, &order[..30 - tau], 1);
            object.assert_reads(&order[..k]);
        }
    }
}

#[test]
fn exact_codes_work_up_to_the_last_field_element() {
    for (scheme, k, d, tau) in [
        (Scheme::DRs, 254, 254, 254),
        (Scheme::CRs, 1, 1, 1),
        (Scheme::DMbr, 200, 253, 252),
        (Scheme::DMbcr, 100, 252, 252),
        (Scheme::DMscr, 250, 250, 250),
        (Scheme::DMsr, 33, 64, 254),
        (Scheme::DMsr, 128, 254, 253),
    ] {
        let code = Code::new(design(scheme, (255, k, d), tau), None).unwrap();
        assert!(code.is_exact());
        let mut object = Object::new(&code, 100_000);
        let last_first: Vec<_> = FragmentIndex::all(255).rev().collect();
        repair_at_cost(&mut object, &last_first[..255 - tau], 0);
        object.assert_reads(&last_first);
    }
}

#[test]
fn c_mbmr_says_how_far_it_is_from_the_formula() {
    for (params, tau, excess) in [
        ((30, 19, 25), 25, " 0.6%"),
        ((12, 6, 8), 8, " 5.0%"),
        ((8, 2, 3), 3, " 50.0%"),
    ] {
        let caveat = Code::new(design(Scheme::CMbmr, params, tau), None)
            .unwrap()
            .caveat()
            .unwrap();
        assert!(caveat.contains(excess), "{caveat}");
    }
}

/// A value of the range, and one of its ends half of the time.
fn with_edges(low: usize, high: usize) -> impl Strategy<Value = usize> {
    prop_oneof![1 => Just(low), 1 => Just(high), 2 => low..=high]
}

fn any_design() -> impl Strategy<Value = Design> {
    (2..=24_usize)
        .prop_flat_map(|n| (Just(n), with_edges(1, n - 1)))
        .prop_flat_map(|(n, k)| (Just(n), Just(k), with_edges(k, n - 1)))
        .prop_flat_map(|(n, k, d)| prop::sample::select(designs_at(Params::new(n, k, d).unwrap())))
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn random_designs_repair_at_their_cost_and_decode_from_any_k(
        design in any_design(),
        size in 1..20_000_usize,
        hint in prop::sample::select(&[None, LARGE][..]),
        seed: u32,
    ) {
        let (n, k) = (design.params().n(), design.params().k());
        let mut object = Object::new(&Code::new(design, hint).unwrap(), size);
        for seed in (u64::from(seed)..).take(3) {
            let order = shuffled(n, seed);
            repair_at_cost(&mut object, &order[..design.newcomers()], seed);
            object.assert_reads(&order[..k]);
        }
    }
}
