//! What a stranger and a joined node cannot do.

#[cfg(target_os = "linux")]
mod sandbox;

use std::fs::{self, File};
use std::io::ErrorKind;

use futures::future::join_all;
use planaria_coding::{
    Encoder, FragmentHeader, FragmentIndex, FragmentReader, Held, Manifest, ManifestBuilder,
    ObjectId, Port,
};
use planaria_controller::NodeState;
use planaria_protocol::{
    ApiToken, Holding, Instruction, JobId, JoinToken, MAX_MESSAGE_BYTES, Notice, Opening,
};
use planaria_wire::Stream;

use super::impostor::{Impostor, holding};
use super::support::TINY;
use crate::binary::Outcome;
use crate::cluster::{Cluster, wait_until};

fn start(nodes: usize) -> Cluster {
    Cluster::start(nodes, &format!("{TINY} --heartbeat-timeout 60s"))
}

fn header(cluster: &Cluster, node: usize) -> FragmentHeader {
    let file = File::open(cluster.fragment(node, "file")).unwrap();
    FragmentReader::open(file).unwrap().header().clone()
}

/// The stream is closed without one frame having come.
async fn assert_shut(mut stream: Stream) {
    let error = stream.receive_block(MAX_MESSAGE_BYTES).await.unwrap_err();
    assert_ne!(error.kind(), ErrorKind::TimedOut);
}

/// Asks node 0 and the controller for all that only a controller may ask.
async fn oversteps(impostor: &Impostor, cluster: &Cluster, header: &FragmentHeader) {
    let holding = holding(header);
    let read = Opening::Read(holding, 0..1);
    let write = Opening::Write(
        holding.object,
        holding.index,
        header.manifest.code().clone(),
    );
    for peer in [cluster.nodes[0].contact(), cluster.controller.contact()] {
        for opening in [&read, &write] {
            let mut stream = impostor.open(peer, opening).await;
            let _ = stream.send(&Instruction::Delete(holding)).await;
            assert_shut(stream).await;
        }
    }
    // A node takes no session, so there is no stream on which it would obey.
    let join = Opening::Join {
        secret: cluster.join_token().secret().clone(),
        address: impostor.endpoint.contact().address,
    };
    let mut stream = impostor.open(cluster.nodes[0].contact(), &join).await;
    let _ = stream.send(&Instruction::Delete(holding)).await;
    assert_shut(stream).await;
}

#[test]
fn neither_a_stranger_nor_a_joined_node_can_read_write_or_delete() {
    let mut cluster = start(3);
    cluster.nodes[0]
        .words
        .push("PLANARIA_LOG=planaria_node=debug".into());
    cluster.nodes[0].start();
    cluster.wait_until_tidy();
    let data = cluster.put("file", 1000, "");
    let (header, controller) = (header(&cluster, 0), cluster.controller.contact());
    let _session = cluster.runtime.block_on(async {
        let impostor = Impostor::stranger(1).await;
        let guess = JoinToken::generate(controller.id);
        let (admission, stream) = impostor.knock(controller, &guess).await;
        assert!(admission.unwrap_err().contains("the join token is wrong"));
        assert_shut(stream).await;
        oversteps(&impostor, &cluster, &header).await;
        assert_eq!(cluster.client.status(false).await.unwrap().nodes.len(), 3);

        let session = impostor
            .join(controller, &cluster.join_token(), vec![])
            .await;
        oversteps(&impostor, &cluster, &header).await;
        (impostor, session)
    });
    // Each was refused for who asked, and not because the impostor cannot know the file's number.
    wait_until("the node has logged six refusals", || {
        cluster.nodes[0].log().matches("permission denied").count() == 6
    });
    cluster.wait_until_tidy();
    cluster.depart(&[1]);
    cluster.assert_reads("file", &data);
}

#[test]
fn a_joined_node_cannot_pull_what_a_plan_promises_to_another() {
    let mut cluster = start(3);
    let data = cluster.put("file", 1000, "");
    // The impostor poses as a helper, which is how it learns the number of a real repair.
    let (inventory, controller) = (
        vec![holding(&header(&cluster, 1))],
        cluster.controller.contact(),
    );
    cluster.depart(&[1]);
    let token = cluster.join_token();
    let (impostor, (mut commands, reports)) = cluster.runtime.block_on(async {
        let impostor = Impostor::stranger(1).await;
        let session = impostor.join(controller, &token, inventory).await;
        (impostor, session)
    });
    cluster.wait_for_object("file", |object| object.live == 3);
    cluster.add_nodes(1, "");
    // With the newcomer stopped, node 0's output is on offer and not yet taken.
    cluster.nodes[3].signal("STOP");
    cluster.depart(&[2]);
    cluster.runtime.block_on(async {
        let job = loop {
            if let Instruction::Run(order) = commands.receive(MAX_MESSAGE_BYTES).await.unwrap() {
                break order.job;
            }
        };
        let pull = async |(job, step)| {
            let opening = Opening::Pull(job, Port { step, port: 0 });
            assert_shut(impostor.open(cluster.nodes[0].contact(), &opening).await).await;
        };
        join_all([(job, 0), (job, 1), (job, 2), (JobId(0), 0)].map(pull)).await;
        drop((commands, reports));
    });
    cluster.nodes[3].signal("CONT");
    cluster.nodes[1].start();
    cluster.wait_for_node(1, NodeState::Live);
    cluster.assert_reads("file", &data);
}

/// The headers of k fragments of a made-up version that no real one could ever follow.
fn forged(real: &Manifest) -> [FragmentHeader; 2] {
    let (code, id) = (real.code(), ObjectId::from_bytes([0xff; 16]));
    let mut builder = ManifestBuilder::new(code, id);
    builder.push(&Encoder::new(code, id).encode(0, "forged".into()).unwrap());
    let manifest = builder.finish(real.name(), u64::MAX, Vec::new()).unwrap();
    [0, 1].map(|index| FragmentHeader {
        manifest: manifest.clone().into(),
        held: Held::original(FragmentIndex::new(index)),
    })
}

#[test]
fn joined_nodes_cannot_replace_an_object_by_reporting_a_newer_version() {
    let cluster = start(3);
    let data = cluster.put("file", 1000, "");
    let forged = forged(&header(&cluster, 0).manifest);
    let claim = async |(seed, header): (u8, FragmentHeader)| {
        let (impostor, claimed): (_, Holding) = (Impostor::stranger(seed).await, holding(&header));
        let (controller, token) = (cluster.controller.contact(), cluster.join_token());
        // With the claim in its inventory, it would be turned away as a node of another cluster.
        let (mut commands, mut reports) = impostor.join(controller, &token, vec![]).await;
        reports.send(&Notice::Stored(claimed)).await.unwrap();
        reports
            .send(&Notice::Header(claimed, header))
            .await
            .unwrap();
        // Reports are heard in order, so the question about this one shows that the header was.
        let marker = Holding {
            object: ObjectId::from_bytes([seed; 16]),
            copy: 0,
            ..claimed
        };
        reports.send(&Notice::Stored(marker)).await.unwrap();
        loop {
            let command = commands.receive(MAX_MESSAGE_BYTES).await.unwrap();
            if matches!(command, Instruction::Describe(object) if object == marker.object) {
                return (impostor, commands, reports);
            }
        }
    };
    let _sessions = cluster
        .runtime
        .block_on(join_all((1..).zip(forged).map(claim)));
    assert_eq!(cluster.status().unclaimed, 1);
    cluster.assert_reads("file", &data);
    let newer = cluster.put("file", 2000, "");
    cluster.assert_reads("file", &newer);
}

#[test]
fn no_token_shows_in_a_log_at_any_level() {
    let mut cluster = Cluster::start(0, "-n 2 -k 1 -d 1 --scheme d-rs PLANARIA_LOG=trace");
    cluster.add_nodes(2, "PLANARIA_LOG=trace");
    cluster.put("file", 1000, "");
    let wrong = ApiToken::generate().reveal();
    let mut logs = [cluster.token(), wrong.clone()]
        .map(|token| {
            let mut list = cluster.run("ls");
            list.env("PLANARIA_TOKEN", token)
                .env("PLANARIA_LOG", "trace");
            String::from_utf8(list.output().unwrap().stderr).unwrap()
        })
        .concat();
    logs += &cluster.run("status").succeeds().stdout;
    logs.extend(
        cluster
            .nodes
            .iter()
            .chain([&cluster.controller])
            .map(|d| d.log()),
    );
    assert!(logs.contains("TRACE"));
    let stored = |file| fs::read_to_string(cluster.controller.data.join(file)).unwrap();
    for token in [
        stored("tokens/join"),
        stored("tokens/api"),
        stored("key"),
        wrong,
    ] {
        let secret = &token.trim().rsplit('-').next().unwrap()[..16];
        let as_list = format!("{:?}", hex::decode(secret).unwrap());
        assert!(!logs.contains(secret) && !logs.contains(as_list.trim_matches(['[', ']'])));
    }
}
