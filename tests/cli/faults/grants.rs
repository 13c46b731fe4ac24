//! What a real node honours, with the test in the place of its controller and of two gateways.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use planaria_coding::internal::Excerpt;
use planaria_coding::{Code, Encoder, FragmentIndex, Manifest, ManifestBuilder, ObjectId};
use planaria_protocol::internal::{BadGrant, Grant, GrantKey, GrantTerms, Operation};
use planaria_protocol::{
    Contact, Heartbeat, Holding, Instruction, JoinToken, MAX_MESSAGE_BYTES, Notice, Opening,
    Options, Reply, Written,
};
use planaria_wire::{Endpoint, Identity, Stream};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::support::shifted_clock;
use crate::cluster::{Daemon, PATIENCE, content, each, transport, wait_until};
use crate::optional;

const OBJECT: ObjectId = ObjectId::from_bytes([1; 16]);
const INDEX: FragmentIndex = FragmentIndex::new(0);
const EPOCH: u64 = 7;
/// The time on the controller's clock. Nothing that the node's clock could say is near it.
const NOW: Duration = Duration::from_secs(5000);
const HOUR: Duration = Duration::from_secs(3600);

/// A gateway, with the one fragment that it writes and reads.
#[derive(Clone)]
struct Bearer {
    endpoint: Endpoint,
    node: Contact,
    manifest: Arc<Manifest>,
    block: Bytes,
}

impl Bearer {
    async fn open(&self, grant: Option<Grant>, opening: Opening) -> Stream {
        let opening = match grant {
            Some(grant) => Opening::Granted(grant.into(), opening.into()),
            None => opening,
        };
        let opened = self.endpoint.open_stream(self.node, &opening, None).await;
        opened.unwrap().patience(PATIENCE)
    }

    async fn write(&self, grant: Option<Grant>) -> io::Result<Holding> {
        let opening = Opening::Write(OBJECT, INDEX, self.manifest.code().clone());
        let mut stream = self.open(grant, opening).await;
        stream
            .send_blocks(&[self.block.clone(), Bytes::new()])
            .await?;
        stream.send(&self.manifest).await?;
        let written: Written = stream.receive(MAX_MESSAGE_BYTES).await?;
        written.map_err(io::Error::other)
    }

    async fn read(&self, grant: Option<Grant>, holding: Holding) -> io::Result<Bytes> {
        let mut stream = self.open(grant, Opening::Read(holding, 0..1)).await;
        stream.receive_block(MAX_MESSAGE_BYTES).await
    }
}

fn fragment() -> (Arc<Manifest>, Bytes) {
    let (design, _) = Options::default().resolve(&Options::default()).unwrap();
    let code = Code::new(design, None).unwrap();
    let stripe = Encoder::new(&code, OBJECT).encode(0, content("data", 5000).into());
    let (stripe, mut builder) = (stripe.unwrap(), ManifestBuilder::new(&code, OBJECT));
    builder.push(&stripe);
    let manifest = builder.finish("name", 1, Vec::new()).unwrap();
    (Arc::new(manifest), stripe.blocks()[INDEX.get()].clone())
}

/// Gives the node its key and the time, and waits until it has them.
async fn tell_time(session: &mut Stream, key: &GrantKey, time: Duration) {
    for instruction in [Instruction::Grants(key.clone(), time), Instruction::Ping] {
        session.send_message(&instruction).await.unwrap();
    }
    while !matches!(session.receive_message().await.unwrap(), Notice::Pong) {}
}

#[test]
fn a_node_honours_only_what_a_grant_says_whatever_its_own_clock_does() {
    let shifted = Vec::from_iter(["-1d", "+1d"].into_iter().filter_map(shifted_clock));
    if shifted.is_empty() {
        optional::skip("libfaketime is not installed");
    }
    let clocks = shifted.iter().map(|words| words.join(" "));
    each(clocks.chain([String::new()]), |clock| check_grants(&clock));
}

fn check_grants(clock: &str) {
    let (folder, runtime) = (TempDir::new().unwrap(), Runtime::new().unwrap());
    let [(controller, mut joins), (own, _), (other, _)] = [1, 2, 3].map(|seed| {
        let identity = Identity::from_seed([seed; 32]);
        let bound = runtime.block_on(Endpoint::listen(&identity, transport().loopback()));
        bound.unwrap()
    });
    let token = folder.path().join("join");
    JoinToken::read_or_create(&token, controller.contact().id).unwrap();
    let words = format!(
        "node --controller {} --token-file {} PLANARIA_LOG=planaria_node::streams=debug {clock}",
        controller.contact().address,
        token.display()
    );
    let daemon = Daemon::spawn(&folder.path().join("node"), &words);
    let key = GrantKey::generate(EPOCH);
    let (node, mut session) = runtime.block_on(async {
        let join = tokio::time::timeout(PATIENCE, joins.recv()).await;
        let join = join.unwrap().unwrap();
        let mut session = join.stream.patience(PATIENCE);
        let Ok(Opening::Join { address, .. }) = session.receive_opening_to_controller().await
        else {
            panic!("the node did not join");
        };
        let silence = 10 * PATIENCE;
        session
            .send(&Reply::Admitted(Heartbeat { silence }))
            .await
            .unwrap();
        session
            .send_message(&Instruction::Epoch(EPOCH))
            .await
            .unwrap();
        tell_time(&mut session, &key, NOW).await;
        (
            Contact {
                address,
                ..join.from
            },
            session,
        )
    });
    let (manifest, block) = fragment();
    let bearer = Bearer {
        endpoint: own,
        node,
        manifest,
        block,
    };
    let writing = GrantTerms {
        bearer: bearer.endpoint.contact().id,
        node: node.id,
        object: OBJECT,
        operation: Operation::Write(INDEX),
        bytes: bearer.block.len() as u64,
        epoch: EPOCH,
        expiry: NOW + HOUR,
    };
    let operation = Operation::Read;
    let reading = GrantTerms {
        operation,
        ..writing
    };
    let holding = runtime
        .block_on(bearer.write(Some(key.sign(writing))))
        .unwrap();
    let read = runtime.block_on(bearer.read(Some(key.sign(reading)), holding));
    assert_eq!(read.unwrap(), bearer.block);

    // An excerpt needs the same grant, and counts against its bytes.
    let read_excerpt = |terms| {
        let start = bearer.manifest.code().block_in_file(5000, 0).start;
        let excerpt = Excerpt::of_bytes(start, bearer.block.len() as u32);
        let opening = Opening::ReadExcerpts(holding, vec![excerpt]);
        let mut stream = runtime.block_on(bearer.open(Some(key.sign(terms)), opening));
        runtime
            .block_on(stream.receive_block(MAX_MESSAGE_BYTES))
            .ok()
    };
    let (bytes, object) = (reading.bytes - 1, ObjectId::from_bytes([2; 16]));
    assert_eq!(read_excerpt(reading), Some(bearer.block.clone()));
    assert_eq!(read_excerpt(GrantTerms { bytes, ..reading }), None);
    assert_eq!(read_excerpt(GrantTerms { object, ..reading }), None);
    assert_eq!(read_excerpt(writing), None);
    wait_until("the last refusal is logged", || {
        daemon.log().contains(&BadGrant::Operation.to_string())
    });

    // The same change to both grants must get the write and the read refused, for this reason.
    let refuses = |by: &Bearer, reason: &str, change: &dyn Fn(GrantTerms) -> Option<Grant>| {
        let times = || daemon.log().matches(reason).count();
        let before = times();
        assert!(
            runtime.block_on(by.write(change(writing))).is_err(),
            "{reason}"
        );
        assert!(
            runtime.block_on(by.read(change(reading), holding)).is_err(),
            "{reason}"
        );
        wait_until(&format!("{reason:?} is logged twice"), || {
            times() == before + 2
        });
    };
    let signed = |fault: BadGrant, change: &dyn Fn(&mut GrantTerms)| {
        refuses(&bearer, &fault.to_string(), &|mut terms| {
            change(&mut terms);
            Some(key.sign(terms))
        });
    };
    signed(BadGrant::Expired, &|it| it.expiry = NOW);
    signed(BadGrant::Node, &|it| it.node = other.contact().id);
    signed(BadGrant::Object, &|it| {
        it.object = ObjectId::from_bytes([2; 16])
    });
    signed(BadGrant::Operation, &|it| {
        *it = if *it == reading { writing } else { reading }
    });
    signed(BadGrant::Operation, &|it| {
        it.operation = Operation::Write(FragmentIndex::new(1))
    });
    signed(BadGrant::Bytes, &|it| it.bytes -= 1);
    signed(BadGrant::Epoch, &|it| it.epoch -= 1);
    let altered = BadGrant::Signature.to_string();
    refuses(&bearer, &altered, &|terms| {
        let mut grant = key.sign(terms);
        grant.terms.expiry += HOUR;
        Some(grant)
    });
    refuses(&bearer, &altered, &|it| {
        Some(GrantKey::generate(EPOCH).sign(it))
    });
    let thief = Bearer {
        endpoint: other.clone(),
        ..bearer.clone()
    };
    refuses(&thief, &BadGrant::Bearer.to_string(), &|it| {
        Some(key.sign(it))
    });
    refuses(&bearer, "permission denied", &|_| None);

    // None of that has touched the fragment, and the grant lasts until the controller's clock says.
    let read = runtime.block_on(bearer.read(Some(key.sign(reading)), holding));
    assert_eq!(read.unwrap(), bearer.block);
    runtime.block_on(tell_time(&mut session, &key, NOW + HOUR));
    signed(BadGrant::Expired, &|_| {});
}
