//! The shape of each strategy's plan, and what steps do with bad input.

use std::collections::BTreeMap;

use bytes::Bytes;
use planaria_coding::{Code, Error, FragmentIndex, Held, Input, Method, Op, Runner, plan};
use planaria_scheme::{Design, Params, Scheme};
use proptest::prelude::*;

use crate::support::{Object, design, noise, sample_codes, samples, seeded};

fn senders(runner: &Runner, receiver: FragmentIndex) -> Vec<usize> {
    let links = runner.traffic().keys().filter(|(_, to)| *to == receiver);
    links.map(|(from, _)| from.get()).collect()
}

#[test]
fn a_cooperative_newcomer_hears_from_d_helpers_and_its_own_group() {
    for (scheme, d) in [(Scheme::DMbcr, 6), (Scheme::DMscr, 6), (Scheme::DMscr, 4)] {
        let params = Params::new(12, 4, d).unwrap();
        let mut object = Object::small(Design::new(scheme, params, 6, Some(3)).unwrap());
        let all = object.indices();
        let (_, runner) = object.repair(&all[..6], &all[6..], 0);
        assert_eq!(senders(&runner, all[7])[d..], [6, 8]);
        assert_eq!(senders(&runner, all[9])[d..], [10, 11]);
    }
}

#[test]
fn a_centralized_newcomer_hears_from_the_leader_alone() {
    for (scheme, helpers) in [
        (Scheme::CRs, 4),
        (Scheme::CMbr, 4),
        (Scheme::CMsmr, 6),
        (Scheme::CMbmr, 6),
    ] {
        let mut object = Object::small(design(scheme, (12, 4, 6), 8));
        let all = object.indices();
        let (_, runner) = object.repair(&all[..8], &all[8..], 0);
        assert_eq!(senders(&runner, all[8]).len(), helpers);
        assert!(
            all[9..]
                .iter()
                .all(|&follower| senders(&runner, follower) == [8])
        );
    }
}

#[test]
fn below_d_the_first_newcomers_reconstruct_and_then_help() {
    let mut object = Object::small(design(Scheme::DMbr, (10, 4, 7), 5));
    let all = object.indices();
    let (plan, runner) = object.repair(&all[..5], &all[5..], 0);
    assert_eq!((plan.reconstructions(), plan.regenerations()), (2, 3));
    assert_eq!(senders(&runner, all[9]), [0, 1, 2, 3, 4, 5, 6]);
    let mut readers: Vec<_> = plan.helpers().collect();
    readers.sort();
    assert_eq!(readers, all[..5], "each helper reads its fragment once");
}

#[test]
fn one_newcomer_at_a_time_regenerates_only_once_d_are_live() {
    for scheme in [Scheme::DMbr, Scheme::DMsr] {
        let mut object = Object::small(design(scheme, (9, 5, 7), 8));
        let all = object.indices();
        let restore = |live| {
            object
                .repair(&all[..live], &all[live..=live], 0)
                .0
                .regenerations()
        };
        assert_eq!([5, 6, 7, 8].map(restore), [0, 0, 1, 1]);
        object.assert_reads(&all[4..]);
    }
}

#[test]
fn a_code_built_for_t_falls_back_to_a_leader_for_any_other_number() {
    for design in samples()
        .into_iter()
        .filter(|design| design.scheme().fixes_threshold())
    {
        // One too few missing, one too many, and the right number with too few helpers.
        let few_helpers = (design.params().d() > 3).then_some((3, 2));
        for (live, missing) in [(6, 1), (4, 3)].into_iter().chain(few_helpers) {
            let mut object = Object::small(design);
            let all = object.indices();
            let (plan, runner) = object.repair(&all[..live], &all[7 - missing..], 0);
            assert!(plan.falls_back());
            assert_eq!((plan.reconstructions(), plan.regenerations()), (missing, 0));
            let fragment = object.code().fragment_bytes(object.manifest.size());
            assert_eq!(runner.payload_bytes(), fragment * (3 + missing as u64 - 1));
            object.assert_reads(&all[4..]);
        }
    }
}

#[test]
fn forced_reconstruction_routes_round_a_liar() {
    for code in sample_codes() {
        let (design, mut object) = (code.design(), Object::small_of(&code));
        let all = object.indices();
        let liar = &mut object.fragments.get_mut(&all[0]).unwrap().blocks[0];
        *liar = noise(1, liar.len()).into();
        let mut repair = |live: &[FragmentIndex], method| {
            let plan = plan(object.code(), &object.held(live), &all[5..], method, 3).unwrap();
            object.run(&plan);
            let verified = |index: &FragmentIndex| {
                object
                    .header(*index)
                    .verify(&object.fragments[index].blocks)
                    .is_ok()
            };
            all[5..].iter().all(verified)
        };
        assert!(
            !repair(&all[..design.params().k()], Method::Scheme),
            "{design:?}"
        );
        assert!(
            repair(
                &[all[4], all[3], all[2], all[1], all[0]],
                Method::Reconstruct
            ),
            "{design:?}"
        );
    }
}

#[test]
fn downloads_spread_evenly_over_the_live_fragments() {
    for scheme in [Scheme::DRs, Scheme::DMbr, Scheme::DMsr, Scheme::DMbcr] {
        let mut object = Object::small(design(scheme, (20, 5, 7), 13));
        let all = object.indices();
        let (_, runner) = object.repair(&all[..13], &all[13..], 9);
        let mut served = BTreeMap::<_, usize>::new();
        for (from, _) in runner.traffic().keys().filter(|(from, _)| from.get() < 13) {
            *served.entry(from).or_default() += 1;
        }
        assert_eq!(served.len(), 13);
        assert!(served.values().max().unwrap() - served.values().min().unwrap() <= 1);
    }
}

#[test]
fn a_plan_depends_on_its_arguments_alone_and_not_on_a_movable_threshold() {
    for scheme in Scheme::ALL
        .into_iter()
        .filter(|scheme| !scheme.fixes_threshold())
    {
        let [lazy, eager] = [5, 8].map(|tau| Object::small(design(scheme, (9, 5, 7), tau)));
        assert_eq!(lazy.fragments, eager.fragments);
        let all = lazy.indices();
        let planned = |object: &Object| {
            plan(
                object.code(),
                &object.held(&all[..6]),
                &all[6..],
                Method::Scheme,
                4,
            )
            .unwrap()
        };
        assert_eq!(planned(&lazy), planned(&eager));
    }
}

#[test]
fn a_request_that_contradicts_itself_is_refused() {
    let object = Object::small(design(Scheme::DMbr, (7, 3, 4), 5));
    let all = object.indices();
    let planned = |live, missing: &[FragmentIndex]| {
        plan(
            object.code(),
            &object.held(live),
            missing,
            Method::Scheme,
            0,
        )
    };
    assert_eq!(
        planned(&all[..2], &all[5..]),
        Err(Error::TooFewFragments { have: 2, need: 3 })
    );
    assert!(matches!(
        planned(&all[..5], &all[4..]),
        Err(Error::Invalid(_))
    ));
    assert!(matches!(
        planned(&all[..5], &[FragmentIndex::new(7)]),
        Err(Error::Invalid(_))
    ));
    assert!(planned(&all, &[]).unwrap().steps().is_empty());
}

#[test]
fn stripes_are_batched_only_where_their_transfers_are_small() {
    let batch = |scheme, tau| {
        let code = Code::new(design(scheme, (30, 20, 25), tau), None).unwrap();
        let all: Vec<_> = FragmentIndex::all(30).collect();
        let live: Vec<_> = all[..tau].iter().copied().map(Held::original).collect();
        let plan = plan(&code, &live, &all[tau..], Method::Scheme, 0).unwrap();
        plan.batch(&code).get()
    };
    // A newcomer takes in 25 symbols of 4,160 bytes, or for cooperation twice as many.
    assert_eq!([batch(Scheme::DMbr, 25), batch(Scheme::DMbcr, 25)], [10, 4]);
    // Below d, and for Reed–Solomon, a newcomer takes in a whole stripe's worth.
    assert_eq!([batch(Scheme::DMbr, 24), batch(Scheme::DRs, 25)], [1, 1]);
}

#[test]
fn a_step_refuses_blocks_that_do_not_fit() {
    let object = Object::small(design(Scheme::DMbr, (7, 3, 4), 5));
    let (all, code) = (object.indices(), object.code());
    let plan = plan(code, &object.held(&all[..5]), &all[5..], Method::Scheme, 0).unwrap();
    assert_eq!(plan.steps()[0].inputs, [Input::Fragment]);
    let accepts = |op: &Op, lengths: &[usize]| {
        let blocks: Vec<Bytes> = lengths
            .iter()
            .map(|&length| vec![0; length].into())
            .collect();
        op.prepare(code).unwrap().apply(&blocks).is_ok()
    };
    let (help, pass, full) = (&plan.steps()[0].op, &Op::pass(), code.max_block_bytes());
    assert!(accepts(help, &[full]) && accepts(help, &[4]) && accepts(pass, &[full]));
    assert!(!accepts(help, &[5]));
    for lengths in [&[][..], &[0], &[full + 4], &[4, 4]] {
        assert!(
            !accepts(help, lengths) && !accepts(pass, lengths),
            "{lengths:?}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    /// Takes a real step, changes a few bytes of its wire form, and gives it to any code.
    #[test]
    fn no_op_from_a_peer_causes_a_panic_or_an_oversized_block(
        planned in prop::sample::select(sample_codes()),
        other in prop::option::weighted(0.3, prop::sample::select(sample_codes())),
        live in 3..=5_usize,
        step: prop::sample::Index,
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..9_u8), 0..3),
    ) {
        let all: Vec<_> = FragmentIndex::all(7).collect();
        let held: Vec<_> = all[..5].iter().copied().map(planaria_coding::Held::original).collect();
        let live = live.max(planned.design().params().k());
        let plan = plan(&planned, &held[..live], &all[live..], Method::Scheme, 0).unwrap();
        let step = step.get(plan.steps());
        let mut wire = postcard::to_stdvec(&step.op).unwrap();
        for (at, byte) in edits {
            *at.get_mut(&mut wire) = byte;
        }
        let code = other.unwrap_or(planned);
        if let Ok(Ok(transform)) = postcard::from_bytes::<Op>(&wire).map(|op| op.prepare(&code)) {
            for symbols in 1..=16 {
                let blocks = vec![Bytes::from(vec![1; symbols * 64]); step.inputs.len()];
                for block in transform.apply(&blocks).unwrap_or_default() {
                    prop_assert!((1..=code.max_transfer_bytes()).contains(&block.len()));
                }
            }
        }
    }
}
