//! No frame that a peer can send causes a panic, in the parser or in the steps that it orders.

mod receive;
mod samples;

use std::collections::BTreeSet;
use std::sync::LazyLock;

use planaria_wire::decode;
use planaria_wire::message::v2::{Instruction, Message, Notice};
use planaria_wire::message::{Command, Report};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::receive::as_every_type;

static FRAMES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(samples::frames);

#[test]
fn every_sample_parses_and_every_step_of_an_order_runs() {
    for frame in FRAMES.iter() {
        let (types, ran) = as_every_type(frame);
        assert!(types > 0, "{frame:?}");
        if let Ok(Command::Run(order)) = decode(frame) {
            assert_eq!(ran, order.steps.len(), "{order:?}");
        }
    }
}

#[test]
fn the_samples_have_every_message_of_protocol_2() {
    fn assert_all_there<M: Message>() {
        let known = FRAMES.iter().filter(|frame| decode::<M>(frame).is_ok());
        let variants: BTreeSet<_> = known.map(|frame| frame[0]).collect();
        assert_eq!(variants, (0..M::VARIANTS).collect());
    }
    assert_all_there::<Instruction>();
    assert_all_there::<Notice>();
}

#[test]
fn a_message_cut_short_or_with_bytes_left_over_is_refused() {
    let orders = FRAMES.iter().filter(|f| decode::<Command>(f).is_ok());
    for frame in orders {
        assert!((0..frame.len()).all(|length| decode::<Command>(&frame[..length]).is_err()));
        assert!(decode::<Command>(&[frame, &[0][..]].concat()).is_err());
    }
}

#[test]
fn a_list_that_claims_more_than_any_memory_holds_is_refused() {
    let inventory = [&[0][..], &[0xff; 8], &[0x0f]].concat();
    assert!(decode::<Report>(&inventory).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 10_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_bytes_cause_a_panic(variant in 0..=Notice::VARIANTS, rest: Vec<u8>) {
        as_every_type(&[&[variant], &rest[..]].concat());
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
    }
}
