//! Real messages of every kind, to damage. The fuzzer starts from them too.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use planaria_coding::internal::LeafHashes;
use planaria_coding::{
    Code, Encoder, FragmentHeader, FragmentIndex, Held, Input, Manifest, ManifestBuilder, Method,
    ObjectId, Port, Portion, plan,
};
use planaria_protocol::internal::{DeletionNote, GrantKey, GrantTerms, Operation};
use planaria_protocol::{
    Contact, Failure, Fragment, Heartbeat, Holding, Instruction, Integrity, JobId, JoinToken,
    NodeId, Notice, Opening, Order, Reply, Role, Tag, Transport, Written,
};
use planaria_scheme::{Design, Params, Scheme};
use planaria_wire::Protocol;
use planaria_wire::internal::{SessionMessage, encode_message, encode_opening};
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
        let header = FragmentHeader {
            manifest: manifest.clone(),
            held: Held::original(FragmentIndex::new(0)),
        };
        let orders = orders(&manifest).map(|order| Instruction::Run(order.into()));
        frames.extend(orders.flat_map(in_each_protocol));
        frames.extend(in_each_protocol(Notice::Header(
            holding(&manifest, 0),
            header,
        )));
        frames.push(frame(&manifest));
        if number == 0 {
            frames.extend(openings(&manifest).iter().map(encode_opening));
            frames.extend(answers(holding(&manifest, 0)));
            frames.extend(
                instructions(&manifest)
                    .into_iter()
                    .flat_map(in_each_protocol),
            );
            frames.extend(
                notices(holding(&manifest, 0))
                    .into_iter()
                    .flat_map(in_each_protocol),
            );
        }
    }
    frames
}

fn openings(manifest: &Manifest) -> Vec<Opening> {
    let (holding, node, code) = (holding(manifest, 0), contact(), manifest.code());
    // A token's secret is random, and these must be the same on every run.
    let token = format!("planaria-join-1-{}-{}", node.id, "0f".repeat(32));
    let secret = token.parse::<JoinToken>().unwrap().secret().clone();
    let grant = grant_key().sign(GrantTerms {
        bearer: node.id,
        node: node.id,
        object: ID,
        operation: Operation::Read,
        bytes: 1 << 40,
        epoch: 7,
        expiry: Duration::from_secs(900),
    });
    let held = Vec::from_iter(FragmentIndex::all(code.design().params().n()).map(Held::original));
    let excerpts = LeafHashes::locate(manifest, 0, &Vec::from_iter(&held)).unwrap();
    vec![
        Opening::Join {
            secret: secret.clone(),
            address: node.address,
        },
        Opening::Pull(JOB, Port { step: 1, port: 2 }),
        Opening::Read(holding, 3..900),
        Opening::Write(ID, holding.index, code.clone()),
        Opening::ReadPortion(holding, 3..900, Portion::WHOLE),
        Opening::WriteSmall(ID, holding.index, code.clone()),
        Opening::Granted(grant.into(), Opening::Read(holding, 3..900).into()),
        Opening::Attach {
            version: 1,
            secret,
            address: node.address,
        },
        Opening::Api,
        Opening::ReadExcerpts(holding, excerpts.into_iter().map(|it| it.1).collect()),
    ]
}

fn grant_key() -> GrantKey {
    postcard::from_bytes(&[7; 33]).unwrap()
}

fn note() -> DeletionNote {
    let [deleted, aside] = [[1, 70], [2, 3]].map(|positions| positions.into_iter().collect());
    DeletionNote::sign(ID, &deleted, &aside, &[7; 32])
}

fn answers(holding: Holding) -> Vec<Vec<u8>> {
    vec![
        frame(Reply::Admitted(Heartbeat::default())),
        frame(Reply::Deferred("its key is in use".into())),
        frame(Written::Ok(holding)),
        frame(Written::Err("the disk is full".into())),
    ]
}

fn instructions(manifest: &Arc<Manifest>) -> Vec<Instruction> {
    let holding = holding(manifest, 0);
    vec![
        Instruction::Heartbeat,
        Instruction::Cancel(JOB),
        Instruction::Delete(holding),
        Instruction::Check(ID),
        Instruction::Describe(ID),
        Instruction::RunUnlisted(orders(manifest).next().unwrap().into()),
        Instruction::Mark(holding, true),
        Instruction::Identify {
            holding,
            manifest: manifest.clone(),
            recorded: Some(Held::original(holding.index)),
        },
        Instruction::Ping,
        Instruction::Epoch(u64::MAX),
        Instruction::Welcome,
        Instruction::Foreign,
        Instruction::Grants(grant_key(), Duration::MAX),
        Instruction::Note {
            pack: ID,
            serial: 300,
            note: note(),
        },
    ]
}

fn notices(holding: Holding) -> Vec<Notice> {
    use Integrity::{Damaged, Headless, Sound, Unreadable};
    let fragments =
        [Sound, Damaged, Headless, Unreadable].map(|it| Fragment::new(holding, it, true));
    let finished = |result| Notice::Finished {
        job: JOB,
        received: 1 << 20,
        result,
    };
    vec![
        Notice::Holdings(vec![holding; 3]),
        Notice::Heartbeat {
            free: u64::MAX,
            wire_bytes: 1500,
        },
        Notice::Progress {
            job: JOB,
            received: 9,
        },
        finished(Ok(Some(holding))),
        finished(Err(Failure::Peer(contact().id))),
        finished(Err(Failure::Storage("no space".into()))),
        Notice::Stored(holding),
        Notice::Gone(holding),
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
        Notice::Member,
        Notice::Disk {
            used: u64::MAX,
            out_of_inodes: true,
        },
        Notice::ChecksGrants,
        Notice::Routes {
            relays: true,
            name: Some("home.example:7402".into()),
        },
        Notice::Traversed {
            job: JOB,
            peer: contact().id,
            relayed: Some(1 << 20),
        },
        Notice::KeepsNotes,
        Notice::Notes(vec![(ID, note()); 2]),
        Notice::Noted {
            pack: ID,
            serial: 300,
            kept: true,
        },
    ]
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

/// A session's message, in each protocol that has it.
fn in_each_protocol(message: impl SessionMessage) -> Vec<Vec<u8>> {
    let encode = |protocol| encode_message(protocol, &message);
    Vec::from_iter([Protocol::V1, Protocol::V2].into_iter().filter_map(encode))
}

fn frame(message: impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(&message).unwrap()
}
