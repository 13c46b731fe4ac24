//! One object on stand-in nodes in this process, whose blocks a test can spoil one by one.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;
use futures::TryStreamExt;
use planaria_coding::{
    Code, Encoder, FragmentIndex, Held, Manifest, ManifestBuilder, ObjectId, Portion,
};
use planaria_gateway::{
    Condition, Decisions, Gateway, GatewayError, Lease, Listing, Name, NodeSession, Options, Page,
    Source, Stopped, Upload,
};
use planaria_scheme::{Design, Params, Scheme};
use planaria_wire::message::v2::Request;
use planaria_wire::message::{
    Holding, MAX_MESSAGE_BYTES, MAX_OPENING_BYTES, Opening, Tag, Written,
};
use planaria_wire::{Contact, Endpoint, Identity, NodeId, Protocol, Stream, Transport};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio_util::sync::CancellationToken;

pub(crate) const STRIPES: usize = 4;

/// What a node does when it comes to a block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Block {
    Good,
    /// It sends an empty frame, and goes on.
    Damaged,
    /// It ends the stream, as a node of protocol 1 does at damage.
    Breaks,
    /// It sends other bytes of the right length.
    Wrong,
    /// It sends nothing more, and keeps the stream open.
    Hangs,
}

#[derive(Clone)]
pub(crate) struct Cluster {
    pub(crate) data: Vec<u8>,
    pub(crate) manifest: Arc<Manifest>,
    /// The blocks of each fragment, as the encoder gave them.
    pub(crate) fragments: Vec<Vec<Bytes>>,
    pub(crate) sources: Vec<Source>,
    sessions: Vec<NodeSession>,
    /// What the nodes that are started from now on speak.
    pub(crate) protocol: Protocol,
    /// How many streams the nodes have been sent.
    pub(crate) streams: Arc<AtomicUsize>,
    /// The blocks that have been written to each node.
    pub(crate) written: Arc<Mutex<HashMap<NodeId, Vec<Bytes>>>>,
}

impl Cluster {
    /// An object at (4,2,3), with no node yet. Its last stripe is short.
    pub(crate) fn new(scheme: Scheme) -> Self {
        let design = Design::new(scheme, Params::new(4, 2, 3).unwrap(), 3, None).unwrap();
        let code = Code::new(design, None)
            .unwrap()
            .with_symbol_bytes(64)
            .unwrap();
        let (id, mut random) = (ObjectId::from_bytes([1; 16]), StdRng::seed_from_u64(1));
        let data: Vec<u8> = (0..STRIPES * code.stripe_bytes() - 9)
            .map(|_| random.random())
            .collect();
        let (encoder, mut builder) = (Encoder::new(&code, id), ManifestBuilder::new(&code, id));
        let mut fragments = vec![Vec::new(); 4];
        for (number, stripe) in (0..).zip(data.chunks(code.stripe_bytes())) {
            let stripe = encoder
                .encode(number, Bytes::copy_from_slice(stripe))
                .unwrap();
            builder.push(&stripe);
            for (fragment, block) in fragments.iter_mut().zip(stripe.blocks()) {
                fragment.push(block.clone());
            }
        }
        Self {
            data,
            manifest: Arc::new(builder.finish("file", 1, Vec::new()).unwrap()),
            fragments,
            sources: Vec::new(),
            sessions: Vec::new(),
            protocol: Protocol::V2,
            streams: Arc::default(),
            written: Arc::default(),
        }
    }

    /// Starts a node that is listed as a source of this fragment.
    pub(crate) async fn add_source(&mut self, index: usize, blocks: [Block; STRIPES]) {
        let held = Held::original(fragment_index(index));
        let contact = self.start_node(self.sources.len() as u8, blocks).await;
        let mut source = Source::new(contact, self.holding(held.index), held);
        source.last_resort = blocks.contains(&Block::Damaged);
        self.sources.push(source);
        (self.sessions).push(NodeSession::new(self.protocol, CancellationToken::new()));
    }

    pub(crate) async fn start_node(&self, seed: u8, blocks: [Block; STRIPES]) -> Contact {
        let identity = Identity::from_seed([seed; 32]);
        let (endpoint, mut inbound) =
            Endpoint::bind_up_to(self.protocol, &identity, Transport::Memory.loopback())
                .await
                .unwrap();
        let (contact, cluster) = (endpoint.contact(), self.clone());
        tokio::spawn(async move {
            let _endpoint = endpoint;
            while let Some(inbound) = inbound.recv().await {
                cluster.streams.fetch_add(1, Relaxed);
                tokio::spawn(cluster.clone().serve(contact.id, inbound.stream, blocks));
            }
        });
        contact
    }

    pub(crate) async fn gateway(&self) -> Gateway {
        let identity = Identity::from_seed([255; 32]);
        let bound = Endpoint::bind(&identity, Transport::Memory.loopback()).await;
        Gateway::new(self.clone(), bound.unwrap().0, None)
    }

    pub(crate) async fn get(&self) -> Result<Vec<u8>, GatewayError> {
        self.get_through(&self.gateway().await).await
    }

    pub(crate) async fn get_through(&self, gateway: &Gateway) -> Result<Vec<u8>, GatewayError> {
        let download = gateway.get("file").await?;
        download
            .read(0..u64::MAX)
            .map_ok(Vec::from)
            .try_concat()
            .await
    }

    fn holding(&self, index: FragmentIndex) -> Holding {
        Holding {
            object: self.manifest.id(),
            index,
            tag: Tag::new(&self.manifest.digest(), &Held::original(index)),
            copy: 0,
        }
    }

    async fn serve(
        self,
        node: NodeId,
        mut stream: Stream,
        blocks: [Block; STRIPES],
    ) -> io::Result<()> {
        while self.answer(node, &mut stream, blocks).await? && stream.protocol() != Protocol::V1 {}
        stream.finish().await
    }

    /// Returns whether the request was answered in full.
    async fn answer(
        &self,
        node: NodeId,
        stream: &mut Stream,
        blocks: [Block; STRIPES],
    ) -> io::Result<bool> {
        let (opening, portion) = match stream.protocol() {
            Protocol::V1 => (stream.receive(MAX_OPENING_BYTES).await?, Portion::WHOLE),
            _ => match stream.receive(MAX_OPENING_BYTES).await? {
                Request::ReadPortion {
                    holding,
                    stripes,
                    portion,
                } => (Opening::Read { holding, stripes }, portion),
                other => panic!("a gateway sent {other:?}"),
            },
        };
        match opening {
            Opening::Read { holding, stripes } => {
                for stripe in stripes.map(|stripe| stripe as usize) {
                    let block = &portion.of(&self.fragments[holding.index.get()][stripe]);
                    match blocks[stripe] {
                        Block::Good => stream.send_block(block).await?,
                        Block::Damaged => stream.send_block(&[]).await?,
                        Block::Wrong => stream.send_block(&vec![7; block.len()]).await?,
                        Block::Breaks => return Ok(false),
                        Block::Hangs => std::future::pending().await,
                    }
                }
            }
            Opening::Write { index, code, .. } => {
                let mut received = Vec::new();
                loop {
                    let block = stream.receive_block(code.max_block_bytes()).await?;
                    if block.is_empty() {
                        break;
                    }
                    received.push(block);
                }
                let manifest: Manifest = stream.receive(MAX_MESSAGE_BYTES).await?;
                assert_eq!(manifest, *self.manifest);
                self.written.lock().unwrap().insert(node, received);
                stream.send(&Written::Ok(self.holding(index))).await?;
            }
            other => panic!("a gateway sent {other:?}"),
        }
        Ok(true)
    }
}

pub(crate) fn fragment_index(index: usize) -> FragmentIndex {
    FragmentIndex::all(4).nth(index).unwrap()
}

/// The catalog has the one object, and takes no change.
#[async_trait]
impl Decisions for Cluster {
    async fn open(&self, _: String) -> Result<Option<(Arc<Manifest>, Lease)>, GatewayError> {
        Ok(Some((self.manifest.clone(), Box::new(()))))
    }

    async fn sources(&self, _: ObjectId) -> Result<Vec<(Source, NodeSession)>, Stopped> {
        Ok((self.sources.iter().cloned().zip(self.sessions.clone())).collect())
    }

    async fn verify(&self, _: ObjectId, _: Vec<NodeId>) -> Result<(), Stopped> {
        Ok(())
    }

    fn measured(&self, _: NodeId, _: f64) {}

    async fn begin(
        &self,
        _: Options,
        _: Option<u64>,
        _: u16,
    ) -> Result<(Upload, Vec<NodeSession>, Lease), GatewayError> {
        Err(Stopped.into())
    }

    async fn current(&self, _: Name) -> Result<Option<Arc<Manifest>>, GatewayError> {
        Err(Stopped.into())
    }

    async fn list(&self, _: Listing) -> Result<Page<Arc<Manifest>>, GatewayError> {
        Err(Stopped.into())
    }

    async fn manifest(&self, _: ObjectId) -> Result<Option<Arc<Manifest>>, Stopped> {
        Err(Stopped)
    }

    async fn seal(&self, _: ObjectId, _: Name, _: Condition) -> Result<u64, GatewayError> {
        Err(Stopped.into())
    }

    async fn finish(
        &self,
        _: Arc<Manifest>,
        _: Vec<(NodeId, Option<Holding>)>,
    ) -> Result<(), GatewayError> {
        Err(Stopped.into())
    }

    async fn remove(&self, _: Name, _: Condition) -> Result<bool, GatewayError> {
        Err(Stopped.into())
    }

    async fn describe(&self, _: String) -> Result<Option<String>, Stopped> {
        Err(Stopped)
    }
}
