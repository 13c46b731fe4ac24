//! The current messages have the bytes of the released ones, which are frozen.

#![allow(deprecated)]

use std::fmt::Debug;

use planaria_protocol::{Instruction, Notice};
use planaria_wire::internal::{
    SessionMessage, decode_message, decode_opening, encode_message, encode_opening,
};
use planaria_wire::message::{Opening, v2};
use planaria_wire::{Protocol, decode};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Checks that the frame means to this version whatever it meant to the releases, in both protocols.
pub(crate) fn check(frame: &[u8]) {
    for protocol in [Protocol::V1, Protocol::V2] {
        check_message::<v2::Instruction, Instruction>(protocol, frame);
        check_message::<v2::Notice, Notice>(protocol, frame);
    }
    check_opening::<Opening>(Protocol::V1, frame);
    check_opening::<v2::Request>(Protocol::V2, frame);
}

fn check_message<Old, New>(protocol: Protocol, frame: &[u8])
where
    Old: v2::Message + Debug + TryFrom<New, Error = New>,
    New: SessionMessage + Debug + From<Old>,
{
    let new = decode_message::<New>(protocol, frame.into());
    match v2::parse::<Old>(protocol, frame) {
        Ok(Some(old)) => {
            let new = new.unwrap().unwrap();
            assert_eq!(encode_message(Protocol::V1, &new), old.as_v1().map(bytes));
            assert_eq!(encode_message(Protocol::V2, &new), Some(bytes(&old)));
            let texts = [format!("{old:?}"), format!("{new:?}")];
            let crossed = [
                format!("{:?}", Old::try_from(new).unwrap()),
                format!("{:?}", New::from(old)),
            ];
            assert_eq!(crossed, texts);
        }
        // The releases skip a message that is later than they are.
        Ok(None) => {}
        Err(_) => assert!(new.is_err(), "{frame:?}"),
    }
}

fn check_opening<Old: DeserializeOwned + Serialize + Debug>(protocol: Protocol, frame: &[u8]) {
    if let Ok(old) = decode::<Old>(frame) {
        let new = decode_opening(protocol, frame.into()).unwrap();
        let name = |text: String| text.split([' ', '(']).next().map(String::from);
        assert_eq!(name(format!("{new:?}")), name(format!("{old:?}")));
        assert_eq!(encode_opening(&new), bytes(&old));
    }
}

fn bytes(message: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(message).unwrap()
}

#[test]
fn every_sample_has_the_bytes_of_its_released_twin() {
    crate::FRAMES.iter().for_each(|frame| check(frame));
}
