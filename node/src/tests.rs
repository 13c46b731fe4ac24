//! A whole node, with the test in the place of its controller.

use std::fs;
use std::future::pending;
use std::num::NonZeroU64;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use planaria_protocol::{
    Heartbeat, Holding, Instruction, Integrity, JoinToken, MAX_MESSAGE_BYTES, MAX_OPENING_BYTES,
    Notice, Opening, Reply, Transport,
};
use planaria_wire::{Endpoint, Identity, Inbound, Protocol, Stream};
use tempfile::TempDir;
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::sample::{Sample, flip_bit_in_first_block, sample};
use crate::store::Store;
use crate::{Config, ControllerAddress, Node, NodeError};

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
            match session.receive_message().await.unwrap() {
                Notice::Heartbeat { .. } => return (session, opening),
                notice => opening.push(notice),
            }
        }
    }

    /// The frames that a read of the whole fragment gets.
    async fn read(&self, holding: Holding) -> Vec<Bytes> {
        let opening = Opening::Read(holding, 0..3);
        let stream = self
            .controller
            .open_stream(self.node.contact(), &opening, None)
            .await;
        let (mut stream, mut frames) = (stream.unwrap(), Vec::new());
        while let Ok(frame) = stream.receive_block(MAX_MESSAGE_BYTES).await {
            frames.push(frame);
        }
        frames
    }
}

async fn hear(session: &mut Stream) -> Notice {
    session.receive_message().await.unwrap()
}

/// Says this, and waits until the node has carried it out.
async fn instruct(session: &mut Stream, instruction: Instruction) {
    session.send_message(&instruction).await.unwrap();
    session.send_message(&Instruction::Ping).await.unwrap();
    assert!(matches!(hear(session).await, Notice::Pong));
}

fn says_member(opening: &[Notice]) -> bool {
    opening
        .iter()
        .any(|notice| matches!(notice, Notice::Member))
}

#[tokio::test]
async fn an_empty_folder_records_its_cluster_before_it_greets() {
    let mut scene = Scene::start(Protocol::V2, &[]).await;
    let record = scene.root.path().join("data/cluster");
    assert!(!record.exists());
    assert!(says_member(&scene.admit().await.1) && record.exists());
}

#[tokio::test]
async fn a_folder_with_fragments_and_no_record_gets_one_only_with_a_welcome() {
    let mut scene = Scene::start(Protocol::V2, &[sample(1)]).await;
    let [record, epoch] = ["data/cluster", "data/epoch"].map(|it| scene.root.path().join(it));
    let (mut session, opening) = scene.admit().await;
    instruct(&mut session, Instruction::Epoch(7)).await;
    assert!(!says_member(&opening) && !record.exists() && epoch.exists());
    instruct(&mut session, Instruction::Welcome).await;
    assert!(record.exists());
    drop(session);
    assert!(says_member(&scene.admit().await.1));
}

#[tokio::test]
async fn a_node_that_is_called_foreign_stops_and_keeps_nothing_of_that_cluster() {
    let mut scene = Scene::start(Protocol::V2, &[sample(1)]).await;
    let (mut session, _) = scene.admit().await;
    for instruction in [Instruction::Epoch(7), Instruction::Foreign] {
        session.send_message(&instruction).await.unwrap();
    }
    let ended = timeout(PATIENCE, scene.node.run_until(pending())).await;
    assert!(matches!(ended, Ok(Err(NodeError::Foreign(_)))));
    for file in ["data/cluster", "data/epoch"] {
        assert!(!scene.root.path().join(file).exists());
    }
}

#[tokio::test]
async fn an_epoch_that_cannot_be_written_is_written_once_it_can() {
    let mut scene = Scene::start(Protocol::V2, &[]).await;
    let epoch = scene.root.path().join("data/epoch");
    fs::create_dir(&epoch).unwrap();
    let (mut session, _) = scene.admit().await;
    instruct(&mut session, Instruction::Epoch(7)).await;
    fs::remove_dir(&epoch).unwrap();
    assert_eq!(fs::read(appeared(epoch).await).unwrap(), b"7\n");
}

#[tokio::test]
async fn a_node_tells_of_the_disk_blocks_that_it_takes_when_they_change() {
    let samples = [sample(1), sample(2)];
    let mut scene = Scene::start(Protocol::V2, &samples).await;
    let blocks = scene
        .path(&samples[0], "aside")
        .metadata()
        .unwrap()
        .blocks();
    let (mut session, opening) = scene.admit().await;
    let [.., Notice::Disk { used, .. }, Notice::Inventory(page)] = &opening[..] else {
        panic!("{opening:?}");
    };
    assert_eq!(*used, 2 * blocks * 512);
    let delete = Instruction::Delete(page[0].holding);
    session.send_message(&delete).await.unwrap();
    assert!(matches!(hear(&mut session).await, Notice::Disk { used, .. } if used == blocks * 512));
}

async fn appeared(path: PathBuf) -> PathBuf {
    let exists = async {
        while !path.exists() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(PATIENCE, exists).await.unwrap();
    path
}

#[tokio::test]
async fn a_node_describes_itself_answers_every_instruction_and_reads_past_a_bad_block() {
    let samples = [sample(1)];
    let mut scene = Scene::start(Protocol::V2, &samples).await;
    let (mut session, opening) = scene.admit().await;
    let [
        Notice::StoreFault(None),
        Notice::Strays(0),
        Notice::ChecksGrants,
        Notice::KeepsNotes,
        Notice::Routes {
            relays: false,
            name: None,
        },
        Notice::Link(LINK),
        Notice::Disk {
            used: 1..,
            out_of_inodes: false,
        },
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
        (Instruction::Check(sample.id), Notice::Verified(holding)),
    ] {
        session.send_message(&instruction).await.unwrap();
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
    session.send_message(&Instruction::Ping).await.unwrap();
    assert!(matches!(hear(&mut session).await, Notice::Pong));
}

#[tokio::test]
async fn a_controller_of_protocol_1_hears_only_of_sound_fragments_and_the_others_are_kept() {
    let samples = [sample(1)];
    let (mut scene, sample) = (Scene::start(Protocol::V1, &samples).await, &samples[0]);
    let (mut session, opening) = scene.admit().await;
    let [Notice::Holdings(page)] = &opening[..] else {
        panic!("{opening:?}");
    };
    let renamed = async |scene: &Scene, extension| appeared(scene.path(sample, extension)).await;
    flip_bit_in_first_block(&renamed(&scene, "frag").await);
    assert!(scene.read(page[0]).await.is_empty());
    assert!(matches!(hear(&mut session).await, Notice::Gone(h) if h == page[0]));
    let damaged = renamed(&scene, "damaged").await;

    let (data, away) = (
        scene.root.path().join("data"),
        scene.root.path().join("away"),
    );
    fs::rename(&data, &away).unwrap();
    let ended = session.receive_message::<Notice>().await.unwrap_err();
    assert_ne!(ended.kind(), std::io::ErrorKind::TimedOut);
    fs::rename(away, data).unwrap();
    let (mut session, opening) = scene.admit().await;
    assert!(matches!(&opening[..], [Notice::Holdings(page)] if page.is_empty()));

    flip_bit_in_first_block(&damaged);
    loop {
        if let Notice::Stored(recovered) = hear(&mut session).await {
            break assert_eq!(scene.read(recovered).await, sample.blocks);
        }
    }
}
