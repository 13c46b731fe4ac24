//! The network code keeps its rank, and its fingerprints tell right combinations from wrong ones.

use planaria_coding::{Code, Decoder, Error, FragmentError, FragmentIndex, Method, plan};
use planaria_scheme::{Design, Scheme};

use crate::support::{Object, design, shuffled, small_code, subsets};

const FUNCTIONAL: [Scheme; 4] = [Scheme::DMsr, Scheme::DMscr, Scheme::CMsmr, Scheme::CMbmr];

/// The object after this many repairs of random losses at the threshold, none of them a fall-back.
fn churned(design: Design, repairs: u64) -> Object {
    let mut object = Object::new(&small_code(design), 1000);
    for seed in 0..repairs {
        let order = shuffled(design.params().n(), seed);
        let (missing, live) = order.split_at(design.newcomers());
        // One seed for all: the planner must not depend on its caller for fresh combinations.
        let (plan, _) = object.repair(live, missing, 0);
        assert!(!plan.falls_back(), "{design:?} in repair {seed}");
    }
    object
}

#[test]
fn every_k_set_decodes_after_2000_repairs() {
    let schemes = FUNCTIONAL.into_iter();
    let designs =
        schemes.flat_map(|scheme| [design(scheme, (7, 3, 4), 4), design(scheme, (9, 4, 6), 7)]);
    // `d-msr` has an exact code at both of those, so it also runs where it has none.
    let hybrids = [
        design(Scheme::DMsr, (7, 4, 5), 6),
        design(Scheme::DMsr, (9, 5, 7), 5),
    ];
    for design in designs.chain(hybrids) {
        let object = churned(design, 2000);
        for sources in subsets(&object.indices(), design.params().k()) {
            object.assert_reads(&sources);
        }
    }
}

#[test]
fn sampled_k_sets_decode_after_200_repairs_at_the_papers_size() {
    for scheme in FUNCTIONAL {
        let object = churned(design(scheme, (30, 20, 25), 25), 200);
        assert!(!object.code().is_exact());
        for seed in 1000..1020 {
            object.assert_reads(&shuffled(30, seed)[..20]);
        }
    }
}

/// An object in which fragment 1 repeats fragment 0.
fn with_a_dependent_pair() -> (Object, Vec<FragmentIndex>) {
    let mut object = churned(design(Scheme::DMscr, (7, 3, 4), 5), 30);
    let all = object.indices();
    let mut twin = object.fragments[&all[0]].clone();
    twin.held.index = all[1];
    object.fragments.insert(all[1], twin);
    (object, all)
}

#[test]
fn a_reader_passes_over_a_singular_set() {
    let (object, all) = with_a_dependent_pair();
    assert_eq!(object.read(&all[..3]), Err(Error::Singular));
    let decoder = Decoder::new(object.manifest.clone(), &object.held(&all)).unwrap();
    assert_eq!(decoder.sources(), [all[0], all[2], all[3]]);
    object.assert_reads(&all);
}

#[test]
fn a_repair_that_would_lose_rank_reconstructs_instead() {
    let (mut object, all) = with_a_dependent_pair();
    let (plan, _) = object.repair(&all[..5], &all[5..], 0);
    assert!(plan.falls_back());
    object.assert_reads(&[all[5], all[6], all[0]]);
}

#[test]
fn a_repair_from_dependent_fragments_alone_is_refused() {
    let (object, all) = with_a_dependent_pair();
    let planned = plan(
        object.code(),
        &object.held(&all[..3]),
        &all[3..],
        Method::Scheme,
        0,
    );
    assert_eq!(planned, Err(Error::Singular));
}

#[test]
fn fingerprints_catch_every_changed_byte_and_swapped_stripes() {
    let code = small_code(design(Scheme::CMbmr, (7, 3, 4), 5))
        .with_symbol_bytes(200)
        .unwrap();
    let mut object = Object::new(&code, 2 * code.stripe_bytes() + 50);
    let all = object.indices();
    object.repair(&all[2..], &all[..2], 0);
    let header = object.header(all[0]);
    let good: Vec<Vec<u8>> = object.fragments[&all[0]]
        .blocks
        .iter()
        .map(|block| block.to_vec())
        .collect();
    let refused =
        |blocks: &[Vec<u8>]| matches!(header.verify(blocks), Err(FragmentError::WrongContent(_)));
    assert!(!refused(&good));
    for (stripe, at) in
        (0..3).flat_map(|stripe| (0..good[stripe].len()).map(move |at| (stripe, at)))
    {
        let mut blocks = good.clone();
        blocks[stripe][at] ^= 1 << (at % 8);
        assert!(refused(&blocks), "byte {at} of stripe {stripe}");
    }
    assert!(refused(&[
        good[1].clone(),
        good[0].clone(),
        good[2].clone()
    ]));
}

#[test]
fn a_code_too_large_to_decode_is_refused_with_the_way_out() {
    let error = Code::new(design(Scheme::DMsr, (255, 150, 200), 200), None).unwrap_err();
    assert!(error.to_string().contains("7650 symbols"), "{error}");
    let error = Code::new(design(Scheme::DMsr, (255, 8, 254), 254), None).unwrap_err();
    assert!(error.to_string().contains("1976 symbols"), "{error}");
    let error = Code::new(design(Scheme::CMsmr, (255, 2, 127), 127), None).unwrap_err();
    assert!(error.to_string().contains("seconds to plan"), "{error}");
    let error = Code::new(design(Scheme::CMbmr, (7, 3, 3), 5), None).unwrap_err();
    assert!(error.to_string().contains("needs d > k"), "{error}");
}
