//! The Li–Wang–Hu–Ye code: where it is chosen, and that it is exact at sizes that matter.

use planaria_coding::{Code, FragmentIndex};
use planaria_scheme::Scheme;

use crate::repair::repair_at_cost;
use crate::support::{LARGE, Object, design, except, shuffled, subsets};

const NAME: &str = "li-wang-hu-ye";

fn chosen(params: (usize, usize, usize), size: Option<u64>) -> Code {
    Code::new(design(Scheme::DMsr, params, params.2), size).unwrap()
}

/// One stripe, with symbols of this size.
fn object(params: (usize, usize, usize), tau: usize, symbol_bytes: usize) -> Object {
    let code = Code::new(design(Scheme::DMsr, params, tau), LARGE).unwrap();
    assert_eq!(code.construction_name(), NAME);
    Object::new(
        &code,
        code.stripe_bytes() / code.symbol_bytes() * symbol_bytes,
    )
}

#[track_caller]
fn assert_regenerates(object: &Object, helpers: &[FragmentIndex], lost: FragmentIndex) {
    let mut repaired = object.clone();
    let (plan, runner) = repaired.repair(helpers, &[lost], 0);
    assert_eq!(plan.regenerations(), 1);
    assert!(
        repaired.fragments[&lost] == object.fragments[&lost],
        "{lost} from {helpers:?}"
    );
    let (d, k) = (helpers.len(), object.code().design().params().k());
    assert_eq!(
        runner.payload_bytes() as usize * k * (d - k + 1),
        d * object.data.len()
    );
}

#[test]
fn it_is_chosen_where_it_pads_by_under_3_percent() {
    let name = |size| chosen((14, 10, 13), size).construction_name();
    // A stripe has 2560 symbols: 74 bytes are under 3% of 2486, and 75 are over 3% of 2485.
    for size in [2486, 2560, 34 * 2560 + 1, u64::MAX] {
        assert_eq!(name(Some(size)), NAME, "{size}");
    }
    for size in [None, Some(0), Some(2485), Some(2561), Some(33 * 2560 + 1)] {
        assert_eq!(name(size), "network", "{size:?}");
    }
}

#[test]
fn it_leaves_alone_what_has_a_smaller_exact_code_or_would_be_too_large() {
    for (params, name) in [
        ((14, 10, 10), "reed-solomon"),
        ((12, 6, 10), "product-matrix-msr"),
        // Too few points, too many layers, and too many tied layers.
        ((30, 20, 29), "network"),
        ((30, 20, 22), "network"),
        ((24, 4, 5), "network"),
    ] {
        assert_eq!(chosen(params, LARGE).construction_name(), name);
    }
}

#[test]
fn no_stripe_is_over_16_mib_once_encoded() {
    let triples = (3..=48).flat_map(|n| (1..n).flat_map(move |k| (k..n).map(move |d| (n, k, d))));
    let codes = triples.map(|params| Code::new(design(Scheme::DMsr, params, params.2), LARGE));
    let layered = codes
        .flatten()
        .filter(|code| code.construction_name() == NAME);
    let encoded = layered.map(|code| code.max_block_bytes() * code.design().params().n());
    assert!((15 << 20..=16 << 20).contains(&encoded.max().unwrap()));
}

#[test]
fn every_set_of_d_helpers_gives_back_every_fragment() {
    for params @ (_, _, d) in [
        (14, 10, 12),
        (14, 10, 13),
        (9, 5, 7),
        (10, 5, 6),
        (11, 6, 8),
    ] {
        let object = object(params, d, 3);
        let all = object.indices();
        for &lost in &all {
            for helpers in subsets(&except(&all, &[lost]), d) {
                assert_regenerates(&object, &helpers, lost);
            }
        }
    }
}

#[test]
fn every_set_of_k_decodes() {
    for params @ (_, k, d) in [
        (14, 10, 12),
        (14, 10, 13),
        (9, 5, 7),
        (10, 5, 6),
        (11, 6, 8),
    ] {
        let object = object(params, d, 3);
        for sources in subsets(&object.indices(), k) {
            object.assert_reads(&sources);
        }
    }
}

#[test]
fn random_sets_repair_and_decode_at_the_papers_sizes() {
    for (params @ (_, k, d), sets) in [((30, 20, 25), 30), ((30, 20, 27), 4), ((30, 19, 25), 2)] {
        let object = object(params, d, 1);
        for seed in 0..sets {
            let order = shuffled(30, seed);
            assert_regenerates(&object, &order[..d], order[d]);
            if seed % 3 == 0 {
                object.assert_reads(&order[..k]);
            }
        }
    }
}

#[test]
fn losses_that_tie_the_most_layers_decode() {
    let object = object((30, 20, 25), 25, 1);
    for lost_in_group in [[6, 4, 0, 0, 0], [4, 3, 3, 0, 0], [3, 3, 2, 2, 0], [2; 5]] {
        let mut sources = object.indices();
        sources.retain(|index| index.get() / 5 >= lost_in_group[index.get() % 5]);
        object.assert_reads(&sources);
    }
}

#[test]
fn repair_costs_what_the_model_says_above_and_below_d() {
    for (params, tau) in [((14, 10, 12), 10), ((14, 10, 12), 11), ((14, 10, 12), 13)]
        .into_iter()
        .chain([23, 25, 29].map(|tau| ((30, 20, 25), tau)))
    {
        let order = shuffled(params.0, tau as u64);
        repair_at_cost(&mut object(params, tau, 33), &order[tau..], 1);
    }
}
