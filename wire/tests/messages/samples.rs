//! Real messages of every kind, to damage. The fuzzer starts from them too.

use std::num::NonZeroU64;
use std::sync::Arc;

use planaria_coding::{
    Code, Encoder, FragmentHeader, FragmentIndex, Held, Input, Manifest, ManifestBuilder, Method,
    ObjectId, Port, Portion, plan,
};
use planaria_scheme::{Design, Params, Scheme};
use planaria_wire::message::v2::{Fragment, Instruction, Integrity, Notice, Reply, Request};
use planaria_wire::message::{
    Admission, Command, Failure, Holding, JobId, Opening, Order, Report, Role, Tag, Written,
};
use planaria_wire::{Contact, Heartbeat, JoinToken, NodeId, Transport};
use serde::Serialize;

const ID: ObjectId = ObjectId::from_bytes([7; 16]);
const JOB: JobId = JobId(300);

/// The body of each sample's frame.
pub(crate) fn frames() -> Vec<Vec<u8>> {
    let mut designs = Scheme::ALL.map(|scheme| (scheme, 3, 4)).to_vec();
    designs.extend([(Scheme::DMsr, 4, 5), (Scheme::DMscr, 3, 3)]);
    let mut frames = Vec::new();
    for (number, (scheme, k, d)) in designs.into_iter().enumerate() {
        let design = Design::new(scheme, Params::new(7, k, d).unwrap(), 5, None).unwrap();
        let manifest = manifest(design);
        frames.extend(orders(&manifest).map(|order| frame(Command::Run(order.into()))));
        let header = FragmentHeader {
            manifest,
            held: Held::original(FragmentIndex::new(0)),
        };
        frames.push(frame(&header.manifest));
        frames.push(frame(Report::Header(
            holding(&header.manifest, 0),
            header.clone(),
        )));
        if number == 0 {
            frames.extend(short_frames(&header.manifest));
            frames.extend(protocol_2_frames(&header));
        }
    }
    frames
}

fn short_frames(manifest: &Manifest) -> Vec<Vec<u8>> {
    let (holding, node) = (holding(manifest, 0), contact());
    // A token's secret is random, and these must be the same on every run.
    let token = format!("planaria-join-1-{}-{}", node.id, "0f".repeat(32));
    let finished = |result| Report::Finished {
        job: JOB,
        received: 1 << 20,
        result,
    };
    let written: [Written; 2] = [Ok(holding), Err("the disk is full".into())];
    vec![
        frame(Opening::Join {
            secret: token.parse::<JoinToken>().unwrap().secret().clone(),
            address: node.address,
        }),
        frame(Opening::Pull(JOB, Port { step: 1, port: 2 })),
        frame(Opening::Read {
            holding,
            stripes: 3..900,
        }),
        frame(Request::ReadPortion {
            holding,
            stripes: 3..900,
            portion: Portion::WHOLE,
        }),
        frame(Request::WriteSmall {
            object: ID,
            index: holding.index,
            code: manifest.code().clone(),
        }),
        frame(Opening::Write {
            object: ID,
            index: holding.index,
            code: manifest.code().clone(),
        }),
        frame(Admission::Ok(Heartbeat::default())),
        frame(&written[0]),
        frame(&written[1]),
        frame(Command::Heartbeat),
        frame(Command::Cancel(JOB)),
        frame(Command::Delete(holding)),
        frame(Command::Check(ID)),
        frame(Command::Describe(ID)),
        frame(Report::Inventory(vec![holding; 3])),
        frame(Report::Heartbeat {
            free: u64::MAX,
            wire_bytes: 1500,
        }),
        frame(Report::Progress {
            job: JOB,
            received: 9,
        }),
        frame(finished(Ok(Some(holding)))),
        frame(finished(Err(Failure::Peer(node.id)))),
        frame(finished(Err(Failure::Storage("no space".into())))),
        frame(Report::Stored(holding)),
        frame(Report::Gone(holding)),
    ]
}

fn protocol_2_frames(header: &FragmentHeader) -> Vec<Vec<u8>> {
    let holding = holding(&header.manifest, 0);
    let order = Box::new(orders(&header.manifest).next().unwrap());
    let instructions = [
        Instruction::Command(Command::Run(order.clone())),
        Instruction::RunUnlisted(order),
        Instruction::Mark(holding, true),
        Instruction::Identify {
            holding,
            manifest: header.manifest.clone(),
            recorded: Some(header.held.clone()),
        },
        Instruction::Ping,
        Instruction::Epoch(u64::MAX),
    ];
    let integrities = [
        Integrity::Sound,
        Integrity::Damaged,
        Integrity::Headless,
        Integrity::Unreadable,
    ];
    let fragments = integrities.map(|integrity| Fragment::new(holding, integrity, true));
    let notices = [
        Notice::Report(Report::Header(holding, header.clone())),
        Notice::Inventory(fragments.into()),
        Notice::Changed {
            before: Some(holding),
            after: fragments[1],
        },
        Notice::Marked(holding, false),
        Notice::Verified(holding),
        Notice::StoreFault(Some("the folder is gone".into())),
        Notice::Strays(300),
        Notice::Link(NonZeroU64::MAX),
        Notice::Pong,
        Notice::Zone("east".into()),
    ];
    let deferral = frame(Reply::Deferred("its key is in use".into()));
    [
        &instructions.map(frame)[..],
        &notices.map(frame),
        &[deferral],
    ]
    .concat()
}

/// The orders of one helper and of both newcomers, in a repair of fragments 0 and 1.
fn orders(manifest: &Arc<Manifest>) -> impl Iterator<Item = Order> {
    let all: Vec<_> = FragmentIndex::all(7).collect();
    let live: Vec<_> = all[2..].iter().copied().map(Held::original).collect();
    let plan = plan(manifest.code(), &live, &all[..2], Method::Scheme, 1).unwrap();
    let sites = [all[0], all[1], plan.helpers().next().unwrap()];
    sites.into_iter().map(move |site| {
        let steps = (0..).zip(plan.steps().iter().cloned());
        let steps: Vec<_> = steps.filter(|(_, step)| step.site == site).collect();
        let inputs = steps.iter().flat_map(|(_, step)| &step.inputs);
        let pulls = inputs.filter_map(|input| match *input {
            Input::Output(port) => Some((port, contact())),
            Input::Fragment => None,
        });
        Order {
            job: JOB,
            code: manifest.code().clone(),
            stripes: manifest.stripes(),
            batch: plan.batch(manifest.code()),
            role: match site.get() {
                0 | 1 => Role::Newcomer(manifest.clone()),
                index => Role::Helper(holding(manifest, index as u8)),
            },
            pulls: pulls.collect(),
            serves: vec![(Port { step: 0, port: 0 }, contact().id)],
            steps,
        }
    })
}

fn manifest(design: Design) -> Arc<Manifest> {
    let code = Code::new(design, None).unwrap();
    let mut builder = ManifestBuilder::new(&code, ID);
    let stripe = Encoder::new(&code, ID).encode(0, vec![5; 100].into());
    builder.push(&stripe.unwrap());
    Arc::new(builder.finish("name", 1, vec![1, 2]).unwrap())
}

fn holding(manifest: &Manifest, index: u8) -> Holding {
    let index = FragmentIndex::new(index);
    Holding {
        object: ID,
        index,
        tag: Tag::new(&manifest.digest(), &Held::original(index)),
        copy: 1 << 60,
    }
}

fn contact() -> Contact {
    Contact {
        id: NodeId::from_bytes([9; 32]),
        address: Transport::Tcp.loopback(),
    }
}

fn frame(message: impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(&message).unwrap()
}
