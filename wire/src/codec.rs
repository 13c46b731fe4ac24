//! The bytes of messages, in each protocol.
//!
//! A message is in postcard, where an enum starts with the number of its variant. The variants of
//! [`Instruction`], [`Notice`] and [`Opening`] are those of protocol 1, with their numbers there,
//! and then those that protocol 2 has added. Protocol 2 numbers them in another way, and that is
//! all that is translated here. It holds for as long as an enum has at most 128 variants.
//!
//! | in protocol 2 | a variant of protocol 1 | an added variant |
//! |---|---|---|
//! | a session's message | starts with a zero, and then its number | is numbered from 1 |
//! | an opening | is a join, with its number | is numbered from 0 |

use std::io;

use planaria_protocol::{Instruction, Notice, Opening};
use postcard::Error::SerdeDeCustom as UnknownVariant;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Protocol;

const OPENINGS_IN_V1: u8 = 4;
const USUAL_MESSAGE_BYTES: usize = 256;

/// What one end of a session says to the other.
pub trait SessionMessage: Serialize + DeserializeOwned {
    /// How many of its variants protocol 1 has. This never changes.
    const IN_V1: u8;
}

impl SessionMessage for Instruction {
    const IN_V1: u8 = 6;
}

impl SessionMessage for Notice {
    const IN_V1: u8 = 7;
}

/// Parses the body of a frame, which must hold one message and nothing else.
pub fn decode<T: DeserializeOwned>(frame: &[u8]) -> io::Result<T> {
    match postcard::take_from_bytes(frame).map_err(malformed)? {
        (message, []) => Ok(message),
        _ => Err(invalid("a message has bytes left over".into())),
    }
}

/// The body of the frame for a session's message. None if the protocol has no such message.
pub fn encode_message<M: SessionMessage>(protocol: Protocol, message: &M) -> Option<Vec<u8>> {
    let mut frame = encode(message);
    match (protocol, frame[0] < M::IN_V1) {
        (Protocol::V1, true) => {}
        (Protocol::V1, false) => return None,
        (Protocol::V2, true) => frame.insert(0, 0),
        (Protocol::V2, false) => frame[0] -= M::IN_V1 - 1,
    }
    Some(frame)
}

/// Parses a frame of a session. None if it is a message that a later version has added.
pub fn decode_message<M: SessionMessage>(
    protocol: Protocol,
    mut frame: Vec<u8>,
) -> io::Result<Option<M>> {
    match (protocol, &mut frame[..]) {
        (Protocol::V2, [variant @ 1..=u8::MAX, ..]) => {
            *variant = variant.saturating_add(M::IN_V1 - 1);
            is_known::<M>(*variant).then(|| decode(&frame)).transpose()
        }
        (Protocol::V2, [0, body @ ..]) | (_, body) => decode_in_v1(body, M::IN_V1).map(Some),
    }
}

/// The body of the frame for an opening.
pub fn encode_opening(opening: &Opening) -> Vec<u8> {
    let mut frame = encode(opening);
    frame[0] = frame[0].checked_sub(OPENINGS_IN_V1).unwrap_or(frame[0]);
    frame
}

/// Parses the opening of a stream to a controller. A join is the same in every protocol, and has the
/// number of an opening that only nodes get.
pub(crate) fn decode_opening_to_controller(
    protocol: Protocol,
    frame: Vec<u8>,
) -> io::Result<Opening> {
    match frame.first() {
        Some(0) => decode(&frame),
        _ => decode_opening(protocol, frame),
    }
}

/// Parses the opening of a stream to a node.
pub fn decode_opening(protocol: Protocol, mut frame: Vec<u8>) -> io::Result<Opening> {
    match (protocol, &mut frame[..]) {
        (Protocol::V2, [variant, ..]) => {
            *variant = variant.saturating_add(OPENINGS_IN_V1);
            decode(&frame)
        }
        _ => decode_in_v1(&frame, OPENINGS_IN_V1),
    }
}

pub(crate) fn encode(message: &impl Serialize) -> Vec<u8> {
    let frame = Vec::with_capacity(USUAL_MESSAGE_BYTES);
    postcard::to_extend(message, frame).expect("every field has a known length")
}

fn decode_in_v1<T: DeserializeOwned>(frame: &[u8], variants: u8) -> io::Result<T> {
    match postcard::take_from_bytes::<u32>(frame) {
        Ok((variant, _)) if variant >= variants.into() => Err(malformed(UnknownVariant)),
        _ => decode(frame),
    }
}

/// Whether `M` has this variant. With nothing after its number, a known variant parses or is short.
fn is_known<M: DeserializeOwned>(variant: u8) -> bool {
    variant < 0x80 && postcard::from_bytes::<M>(&[variant]).err() != Some(UnknownVariant)
}

fn malformed(error: postcard::Error) -> io::Error {
    invalid(format!("a message is malformed: {error}"))
}

fn invalid(fault: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, fault)
}
