//! What a daemon does with a frame before it trusts it. The fuzz target shares this file.

use std::collections::HashMap;
use std::fmt::Debug;
use std::io::Cursor;

use bytes::Bytes;
use planaria_coding::internal::Excerpt;
use planaria_coding::{FragmentHeader, Input, Manifest, Port};
use planaria_protocol::{Instruction, Notice, Opening, Order, Reply, Tag, Written};
use planaria_wire::internal::{SessionMessage, decode_message, decode_opening};
use planaria_wire::{Protocol, decode};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Beyond this n, one step's matrix work takes as long as thousands of parses.
const LARGEST_RUN: usize = 16;
/// The shortest symbol that every code allows.
const SYMBOL: usize = 2;

/// Reads the frame as each type that a peer can send. Returns how many of them it is, and how
/// many repair steps it got to run.
pub(crate) fn as_every_type(frame: &[u8]) -> (usize, usize) {
    let instructions = [Protocol::V1, Protocol::V2].map(|p| in_session::<Instruction>(p, frame));
    let notices = [Protocol::V1, Protocol::V2].map(|p| in_session::<Notice>(p, frame));
    let reply = parse::<Reply>(frame);
    if let Some(Reply::Admitted(heartbeat)) = reply {
        heartbeat.interval();
    }
    let types = [
        instructions.iter().any(Option::is_some),
        notices.iter().any(Option::is_some),
        reply.is_some(),
        parse::<Opening>(frame).is_some(),
        decode_opening(Protocol::V2, frame.into()).is_ok_and(|opening| resend(&opening).is_some()),
        parse::<Written>(frame).is_some(),
        parse::<Manifest>(frame).is_some(),
    ];
    if let Ok(Opening::ReadExcerpts(_, excerpts)) = decode_opening(Protocol::V2, frame.into()) {
        excerpts.into_iter().for_each(answer);
    }
    for notice in notices {
        if let Some(Notice::Header(_, header)) = notice {
            Tag::of(&header);
        }
    }
    let steps = instructions.into_iter().flatten().next().map_or(0, obey);
    (types.into_iter().filter(|&parsed| parsed).count(), steps)
}

/// Answers an excerpt as a node does, if a short file could have it.
fn answer(excerpt: Excerpt) {
    if let Some(stored) = [1; 20_000].get(..excerpt.length()) {
        let mut answer = Vec::new();
        excerpt.answer(stored, &mut answer);
        assert_eq!(answer.len(), excerpt.answer_bytes());
    }
}

/// A frame that a session skips is no message.
fn in_session<M: SessionMessage + Debug>(protocol: Protocol, frame: &[u8]) -> Option<M> {
    let message: M = decode_message(protocol, frame.into()).ok()??;
    resend(&message)
}

fn resend<T: DeserializeOwned + Serialize + Debug>(message: &T) -> Option<T> {
    parse(&postcard::to_stdvec(message).unwrap())
}

/// Does what a node computes for an instruction, and returns how many repair steps it ran.
fn obey(instruction: Instruction) -> usize {
    match instruction {
        Instruction::Run(order) | Instruction::RunUnlisted(order) => run(&order),
        Instruction::Identify {
            manifest, recorded, ..
        } => {
            let _ = FragmentHeader::identify(Cursor::new([1; 256]), manifest, recorded);
            0
        }
        _ => 0,
    }
}

/// Whatever parses can be logged, and sent on without changing.
fn parse<T: DeserializeOwned + Serialize + Debug>(frame: &[u8]) -> Option<T> {
    let message: T = decode(frame).ok()?;
    let sent = postcard::to_stdvec(&message).unwrap();
    let again: T = decode(&sent).unwrap();
    assert_eq!(postcard::to_stdvec(&again).unwrap(), sent);
    assert!(!format!("{message:?}").contains(char::is_control));
    Some(message)
}

/// Prepares each step as a node does, and runs it on one stripe. A peer chooses the length of each
/// block that it sends, so every length up to the limit is tried.
fn run(order: &Order) -> usize {
    let code = match order.code.with_symbol_bytes(SYMBOL) {
        Ok(code) if code.design().params().n() <= LARGEST_RUN => code,
        _ => return 0,
    };
    let noise = Bytes::from_iter((0..code.max_transfer_bytes()).map(|at| at as u8 | 1));
    let (mut made, mut ran) = (HashMap::<Port, Bytes>::new(), 0);
    for (number, step) in &order.steps {
        let Ok(transform) = step.op.prepare(&code) else {
            continue;
        };
        let results = (0..=noise.len()).filter_map(|length| {
            let block = |input: &Input| match input {
                Input::Fragment => noise.slice(..code.max_block_bytes()),
                Input::Output(port) => made.get(port).cloned().unwrap_or(noise.slice(..length)),
            };
            let inputs: Vec<_> = step.inputs.iter().map(block).collect();
            transform.apply(&inputs).ok()
        });
        let Some(outputs) = results.fold(None, |_, outputs| Some(outputs)) else {
            continue;
        };
        assert_eq!(outputs.len(), transform.outputs());
        let ports = (0..).map(|port| Port {
            step: *number,
            port,
        });
        made.extend(ports.zip(outputs));
        ran += 1;
    }
    ran
}
