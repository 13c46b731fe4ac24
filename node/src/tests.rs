//! A whole node, with the test in the place of its controller.

use std::fs;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use planaria_wire::message::v2::{Instruction, Integrity, Notice, Reply};
use planaria_wire::message::{
    Command, Holding, MAX_MESSAGE_BYTES, MAX_OPENING_BYTES, Opening, Report,
};
use planaria_wire::{
    Endpoint, Heartbeat, Identity, Inbound, JoinToken, Protocol, Stream, Transport,
};
use tempfile::TempDir;
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::sample::{Sample, flip_bit_in_first_block, sample};
use crate::store::Store;
use crate::{Config, ControllerAddress, Node};

/// This only bounds a failing test. The session's heartbeats are rarer still.
const PATIENCE: Duration = Duration::from_secs(60);
const LINK: NonZeroU64 = NonZeroU64::new(1 << 30).unwrap();

struct Scene {
    node: Node,
    controller: Endpoint,
    joins: mpsc::Receiver<Inbound>,
    root: TempDir,
}

impl Scene {
    /// Starts a node that holds these fragments, all unlisted, and a controller of this protocol.
    async fn start(protocol: Protocol, samples: &[Sample]) -> Self {
        let root = TempDir::new().unwrap();
        let data = root.path().join("data");
        let store = Arc::new(Store::open(&data, None, false).unwrap());
        for sample in samples {
            sample.write(&store, false).unwrap();
        }
        drop(store);
        let identity = Identity::from_seed([1; 32]);
        let bound = Endpoint::bind_up_to(protocol, &identity, Transport::Tcp.loopback());
        let (controller, joins) = bound.await.unwrap();
        let address = ControllerAddress::Fixed(controller.contact().address);
        let mut config = Config::new(data, address, JoinToken::generate(identity.id()));
        config.link = Some(LINK);
        let node = Node::start(config).await.unwrap();
        Self {
            node,
            controller,
            joins,
            root,
        }
    }

    fn path(&self, sample: &Sample, extension: &str) -> PathBuf {
        let name = format!("data/fragments/{}.{extension}", sample.id);
        self.root.path().join(name)
    }

    async fn reply(&mut self, reply: Reply) -> Stream {
        let join = timeout(PATIENCE, self.joins.recv()).await.unwrap();
        let mut stream = join.unwrap().stream.patience(PATIENCE);
        let _: Opening = stream.receive(MAX_OPENING_BYTES).await.unwrap();
        stream.send(&reply).await.unwrap();
        stream
    }

    /// The next session, and all that the node says in it before its first heartbeat.
    async fn admit(&mut self) -> (Stream, Vec<Notice>) {
        let silence = 10 * PATIENCE;
        let mut session = self.reply(Reply::Admitted(Heartbeat { silence })).await;
        let mut opening = Vec::new();
        loop {
            match session.hear().await.unwrap() {
                Notice::Report(Report::Heartbeat { .. }) => return (session, opening),
                notice => opening.push(notice),
            }
        }
    }

    /// The frames that a read of the whole fragment gets.
    async fn read(&self, holding: Holding) -> Vec<Bytes> {
        let opening = Opening::Read {
            holding,
            stripes: 0..3,
        };
        let stream = self.controller.open(self.node.contact(), &opening).await;
        let (mut stream, mut frames) = (stream.unwrap(), Vec::new());
        while let Ok(frame) = stream.receive_block(MAX_MESSAGE_BYTES).await {
            frames.push(frame);
        }
        frames
    }
}

async fn hear(session: &mut Stream) -> Notice {
    session.hear().await.unwrap()
}

#[tokio::test]
async fn a_node_describes_itself_answers_every_instruction_and_reads_past_a_bad_block() {
    let samples = [sample(1)];
    let mut scene = Scene::start(Protocol::V2, &samples).await;
    let (mut session, opening) = scene.admit().await;
    let [
        Notice::StoreFault(None),
        Notice::Strays(0),
        Notice::Link(LINK),
        Notice::Inventory(page),
    ] = &opening[..]
    else {
        panic!("{opening:?}");
    };
    let (holding, sample) = (page[0].holding, &samples[0]);
    assert!(!page[0].listed);
    for (instruction, answer) in [
        (Instruction::Ping, Notice::Pong),
        (
            Instruction::Mark(holding, true),
            Notice::Marked(holding, true),
        ),
        (
            Instruction::Command(Command::Check(sample.id)),
            Notice::Verified(holding),
        ),
    ] {
        session.say(&instruction).await.unwrap();
        assert_eq!(
            format!("{:?}", hear(&mut session).await),
            format!("{answer:?}")
        );
    }

    flip_bit_in_first_block(&scene.path(sample, "frag"));
    let expected = [&[Bytes::new()], &sample.blocks[1..]].concat();
    assert_eq!(scene.read(holding).await, expected);
    let notice = hear(&mut session).await;
    assert!(
        matches!(notice, Notice::Changed { after, .. } if after.integrity == Integrity::Damaged)
    );
}

#[tokio::test]
async fn a_node_that_is_deferred_keeps_trying() {
    let mut scene = Scene::start(Protocol::V2, &[]).await;
    let _kept_open = scene
        .reply(Reply::Deferred("its key is in use".into()))
        .await;
    let (mut session, _) = scene.admit().await;
    session.say(&Instruction::Ping).await.unwrap();
    assert!(matches!(hear(&mut session).await, Notice::Pong));
}

#[tokio::test]
async fn a_controller_of_protocol_1_hears_only_of_sound_fragments_and_the_others_are_kept() {
    let samples = [sample(1)];
    let (mut scene, sample) = (Scene::start(Protocol::V1, &samples).await, &samples[0]);
    let (mut session, opening) = scene.admit().await;
    let [Notice::Report(Report::Inventory(page))] = &opening[..] else {
        panic!("{opening:?}");
    };
    let renamed = async |scene: &Scene, extension| {
        let path = scene.path(sample, extension);
        let exists = async {
            while !path.exists() {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        timeout(PATIENCE, exists).await.unwrap();
        path
    };
    flip_bit_in_first_block(&renamed(&scene, "frag").await);
    assert!(scene.read(page[0]).await.is_empty());
    assert!(matches!(hear(&mut session).await, Notice::Report(Report::Gone(h)) if h == page[0]));
    let damaged = renamed(&scene, "damaged").await;

    let (data, away) = (
        scene.root.path().join("data"),
        scene.root.path().join("away"),
    );
    fs::rename(&data, &away).unwrap();
    let ended = session.hear::<Notice>().await.unwrap_err();
    assert_ne!(ended.kind(), std::io::ErrorKind::TimedOut);
    fs::rename(away, data).unwrap();
    let (mut session, opening) = scene.admit().await;
    assert!(matches!(&opening[..], [Notice::Report(Report::Inventory(page))] if page.is_empty()));

    flip_bit_in_first_block(&damaged);
    loop {
        if let Notice::Report(Report::Stored(recovered)) = hear(&mut session).await {
            break assert_eq!(scene.read(recovered).await, sample.blocks);
        }
    }
}
