//! A frame from a peer, read as every type of message.

#![no_main]

#[path = "../../wire/tests/messages/receive.rs"]
mod receive;

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    receive::as_every_type(frame);
});
