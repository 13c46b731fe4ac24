//! No frame that a peer can send causes a panic, in the parser or in the steps that it orders.

mod compat;
mod receive;
mod samples;

use std::collections::BTreeSet;
use std::sync::LazyLock;

use planaria_protocol::{Instruction, Notice};
use planaria_wire::internal::{SessionMessage, decode_message};
use planaria_wire::{Protocol, decode};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::receive::as_every_type;

static FRAMES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(samples::frames);

#[test]
fn every_sample_parses_and_every_step_of_an_order_runs() {
    for frame in FRAMES.iter() {
        let (types, ran) = as_every_type(frame);
        assert!(types > 0, "{frame:?}");
        if let Ok(Instruction::Run(order)) = decode(frame) {
            assert_eq!(ran, order.steps.len(), "{order:?}");
        }
    }
}

#[test]
fn the_samples_have_every_message_and_a_later_one_is_skipped() {
    fn assert_all_there<M: SessionMessage>() {
        let parse = |frame: &[u8]| decode_message::<M>(Protocol::V2, frame.into());
        let samples = FRAMES
            .iter()
            .filter_map(|frame| parse(frame).ok().flatten());
        let variants = BTreeSet::from_iter(samples.map(|it| postcard::to_stdvec(&it).unwrap()[0]));
        let count = variants.len() as u8;
        assert_eq!(variants, (0..count).collect());
        for later in count - M::IN_V1 + 1..=u8::MAX {
            assert!(parse(&[later, 1, 2, 3]).unwrap().is_none());
        }
    }
    assert_all_there::<Instruction>();
    assert_all_there::<Notice>();
}

#[test]
fn a_message_cut_short_or_with_bytes_left_over_is_refused() {
    let orders = FRAMES.iter().filter(|f| decode::<Instruction>(f).is_ok());
    for frame in orders {
        assert!((0..frame.len()).all(|length| decode::<Instruction>(&frame[..length]).is_err()));
        assert!(decode::<Instruction>(&[frame, &[0][..]].concat()).is_err());
    }
}

#[test]
fn a_list_that_claims_more_than_any_memory_holds_is_refused() {
    let inventory = [&[0][..], &[0xff; 8], &[0x0f]].concat();
    assert!(decode::<Notice>(&inventory).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 10_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_bytes_cause_a_panic(variant in 0..32_u8, rest: Vec<u8>) {
        let frame = [&[variant], &rest[..]].concat();
        as_every_type(&frame);
        compat::check(&frame);
    }

    #[test]
    fn no_damage_to_a_message_causes_a_panic(
        sample in 0..FRAMES.len(),
        edits in prop::collection::vec(
            (any::<usize>(), prop_oneof![0..9_u8, any::<u8>()], 0..16_usize),
            1..4,
        ),
    ) {
        let mut frame = FRAMES[sample].clone();
        for (at, byte, repeat) in edits {
            let at = at % frame.len();
            // A run of one byte makes a long integer, and so an absurd length.
            frame.splice(at..=at, vec![byte; repeat.saturating_sub(6).max(1)]);
        }
        as_every_type(&frame);
        compat::check(&frame);
    }
}
