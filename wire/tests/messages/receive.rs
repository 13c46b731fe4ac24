//! What a daemon does with a frame before it trusts it. The fuzz target shares this file.

use std::collections::HashMap;
use std::fmt::Debug;
use std::io::Cursor;

use bytes::Bytes;
use planaria_coding::{FragmentHeader, Input, Manifest, Port};
use planaria_wire::message::v2::{self, Instruction, Message, Notice, Reply, Request};
use planaria_wire::message::{Admission, Command, Opening, Order, Report, Tag, Written};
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
    let types = [
        instructions.iter().any(Option::is_some),
        notices.iter().any(Option::is_some),
        parse::<Reply>(frame).is_some(),
        parse::<Opening>(frame).is_some(),
        parse::<Request>(frame).is_some(),
        parse::<Admission>(frame)
            .map(|admission| admission.map(|heartbeat| heartbeat.interval()))
            .is_some(),
        parse::<Written>(frame).is_some(),
        parse::<Manifest>(frame).is_some(),
    ];
    for notice in notices {
        if let Some(Notice::Report(Report::Header(_, header))) = notice {
            Tag::of(&header);
        }
    }
    let steps = instructions.into_iter().flatten().next().map_or(0, obey);
    (types.into_iter().filter(|&parsed| parsed).count(), steps)
}

/// A frame that a session skips is no message.
fn in_session<M: Message + Debug>(protocol: Protocol, frame: &[u8]) -> Option<M> {
    let message: M = v2::parse(protocol, frame).ok()??;
    parse(&postcard::to_stdvec(&message).unwrap())
}

/// Does what a node computes for an instruction, and returns how many repair steps it ran.
fn obey(instruction: Instruction) -> usize {
    match instruction {
        Instruction::Command(Command::Run(order)) | Instruction::RunUnlisted(order) => run(&order),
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
