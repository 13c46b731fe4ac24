//! A peer that speaks the protocol and does not keep to it. It only ever reaches the daemons of
//! its test's own cluster.

use std::collections::HashMap;
use std::fs::File;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use planaria_coding::{FragmentHeader, FragmentReader, ObjectId};
use planaria_controller::NodeState;
use planaria_protocol::{
    Address, Contact, Heartbeat, Holding, Instruction, JobId, JoinToken, MAX_MESSAGE_BYTES,
    MAX_OPENING_BYTES, Notice, Opening, Order, Role, Tag,
};
use planaria_wire::{Endpoint, Identity, Inbound, Protocol, Receiver, Sender, Stream};
use tokio::sync::mpsc;

use crate::cluster::{Cluster, Daemon, PATIENCE, content, transport};

pub(super) struct Impostor {
    pub endpoint: Endpoint,
    inbound: mpsc::Receiver<Inbound>,
}

const HEARTBEAT: Notice = Notice::Heartbeat {
    free: 0,
    wire_bytes: 0,
};

impl Daemon {
    fn identity(&self) -> Identity {
        Identity::read_or_create(&self.data.join("key")).unwrap()
    }

    /// What a peer needs to dial it.
    pub(super) fn contact(&self) -> Contact {
        Contact {
            id: self.identity().id(),
            address: transport().at(self.says("listen").parse().unwrap()),
        }
    }
}

impl Cluster {
    pub(super) fn join_token(&self) -> JoinToken {
        JoinToken::read(&self.controller.data.join("tokens/join")).unwrap()
    }

    /// Puts a liar in a node's place. It has the node's key and reports the node's fragments, and
    /// sends blocks of the right length and the wrong content. It has no room for more.
    pub(super) fn replace_with_liar(&mut self, node: usize) {
        self.depart(&[node]);
        let open = |path| FragmentReader::open(File::open(path).unwrap()).unwrap();
        let fragments = self.nodes[node].files("frag").into_iter().map(open);
        let (inventory, blocks): (Vec<_>, _) = fragments.map(falsify).unzip();
        let (identity, controller) = (self.nodes[node].identity(), self.controller.contact());
        let token = self.join_token();
        self.runtime.spawn(async move {
            let liar = Impostor::with(&identity).await;
            let session = liar.join(controller, &token, inventory).await;
            liar.lie(session, Arc::new(blocks)).await;
        });
        self.wait_for_node(node, NodeState::Live);
    }
}

/// What a liar sends in place of each object's blocks.
type Lies = HashMap<ObjectId, Vec<Bytes>>;

fn falsify(mut fragment: FragmentReader<File>) -> (Holding, (ObjectId, Vec<Bytes>)) {
    let header = fragment.header().clone();
    let lie = |stripe| content("lie", fragment.read_block(stripe).unwrap().len()).into();
    let blocks = (0..header.manifest.stripes()).map(lie).collect();
    let holding = holding(&header);
    (holding, (holding.object, blocks))
}

/// How a node would report a fragment with this header.
pub(super) fn holding(header: &FragmentHeader) -> Holding {
    Holding {
        object: header.manifest.id(),
        index: header.held.index,
        tag: Tag::of(header),
        copy: u64::from_le_bytes(*header.digest().first_chunk().unwrap()),
    }
}

impl Impostor {
    /// A peer with a key that the cluster has never seen.
    pub(super) async fn stranger(seed: u8) -> Self {
        Self::with(&Identity::from_seed([seed; 32])).await
    }

    async fn with(identity: &Identity) -> Self {
        let bound = Endpoint::bind_up_to(Protocol::V1, identity, transport().loopback()).await;
        let (endpoint, inbound) = bound.unwrap();
        Self { endpoint, inbound }
    }

    pub(super) async fn open(&self, peer: Contact, opening: &Opening) -> Stream {
        let stream = self.endpoint.open_stream(peer, opening, None).await;
        stream.unwrap().patience(PATIENCE)
    }

    /// Asks for a session, and goes no further.
    pub(super) async fn knock(
        &self,
        controller: Contact,
        token: &JoinToken,
    ) -> (Result<Heartbeat, String>, Stream) {
        self.knock_advertising(self.endpoint.contact().address, controller, token)
            .await
    }

    /// As [`Self::knock`], giving any address as its own.
    pub(super) async fn knock_advertising(
        &self,
        address: Address,
        controller: Contact,
        token: &JoinToken,
    ) -> (Result<Heartbeat, String>, Stream) {
        let opening = Opening::Join {
            secret: token.secret().clone(),
            address,
        };
        let mut stream = self.open(controller, &opening).await;
        (stream.receive(MAX_OPENING_BYTES).await.unwrap(), stream)
    }

    /// Starts a session. It sends no heartbeats, so its controller needs a long timeout.
    pub(super) async fn join(
        &self,
        controller: Contact,
        token: &JoinToken,
        inventory: Vec<Holding>,
    ) -> (Receiver, Sender) {
        let (admission, mut stream) = self.knock(controller, token).await;
        admission.unwrap();
        if !inventory.is_empty() {
            stream.send(&Notice::Holdings(inventory)).await.unwrap();
        }
        stream.send(&HEARTBEAT).await.unwrap();
        stream.split()
    }

    async fn lie(mut self, (mut commands, mut reports): (Receiver, Sender), lies: Arc<Lies>) {
        let orders = Arc::new(Mutex::new(HashMap::new()));
        let (known, endpoint) = (orders.clone(), self.endpoint);
        tokio::spawn(async move {
            while let Some(Inbound { stream, .. }) = self.inbound.recv().await {
                tokio::spawn(serve(stream, known.clone(), lies.clone()));
            }
        });
        while let Ok(command) = commands.receive(MAX_MESSAGE_BYTES).await {
            if let Instruction::Heartbeat = command {
                let _ = reports.send(&HEARTBEAT).await;
            } else if let Instruction::Run(order) = command {
                let done = Notice::Finished {
                    job: order.job,
                    received: 0,
                    result: Ok(None),
                };
                orders.lock().unwrap().insert(order.job, *order);
                reports.send(&done).await.unwrap();
            }
        }
        endpoint.close().await;
    }
}

async fn serve(
    mut stream: Stream,
    orders: Arc<Mutex<HashMap<JobId, Order>>>,
    lies: Arc<Lies>,
) -> std::io::Result<()> {
    let blocks = match stream.receive(MAX_OPENING_BYTES).await? {
        Opening::Read(holding, stripes) => {
            lies[&holding.object][stripes.start as usize..stripes.end as usize].to_vec()
        }
        Opening::Pull(job, port) => loop {
            // The pull may overtake the order.
            if let Some(order) = orders.lock().unwrap().get(&job) {
                break help(order, port.port.into(), &lies);
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        },
        other => panic!("a liar was sent {other:?}"),
    };
    for block in blocks {
        stream.send_block(&block).await?;
    }
    stream.finish().await
}

/// A helper's one step, run on false blocks, and then the empty frame that ends a pull.
fn help(order: &Order, port: usize, lies: &Lies) -> Vec<Bytes> {
    let (Role::Helper(holding), [(_, step)]) = (&order.role, &order.steps[..]) else {
        panic!("a liar was given {order:?}");
    };
    let transform = step.op.prepare(&order.code).unwrap();
    let output = |block| {
        transform
            .apply(std::slice::from_ref(block))
            .unwrap()
            .remove(port)
    };
    let blocks = lies[&holding.object].iter().map(output);
    blocks.chain([Bytes::new()]).collect()
}
