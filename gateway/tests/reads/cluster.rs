//! One object on stand-in nodes in this process, whose blocks a test can spoil one by one.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;
use futures::TryStreamExt;
use planaria_coding::internal::Excerpt;
use planaria_coding::{
    Code, Encoder, FragmentIndex, Held, Manifest, ManifestBuilder, ObjectId, Portion,
};
use planaria_gateway::internal::{Answer, RequestSender};
use planaria_gateway::{Gateway, GatewayError, NodeSession, Stopped};
use planaria_protocol::internal::{Request, Response};
use planaria_protocol::{
    Contact, Features, Holding, MAX_MESSAGE_BYTES, NodeId, Opening, Source, Tag, Transport, Written,
};
use planaria_scheme::{Design, Params, Scheme};
use planaria_wire::{Endpoint, Identity, Protocol, Stream};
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
    pub(crate) sessions: Vec<NodeSession>,
    /// What the nodes that are started from now on speak.
    pub(crate) protocol: Protocol,
    /// How many streams the nodes have been sent.
    pub(crate) streams: Arc<AtomicUsize>,
    /// How many requests the controller has been sent.
    pub(crate) requests: Arc<AtomicUsize>,
    /// How many blocks the nodes have been asked for.
    pub(crate) blocks_asked: Arc<AtomicUsize>,
    /// How many excerpts the nodes have been asked for.
    pub(crate) excerpts_asked: Arc<AtomicUsize>,
    /// The blocks that have been written to each node.
    pub(crate) written: Arc<Mutex<HashMap<NodeId, Vec<Bytes>>>>,
}

impl Cluster {
    /// An object at (4,2,3), with no node yet. Its last stripe is short.
    pub(crate) fn new(scheme: Scheme) -> Self {
        Self::with_symbol_bytes(scheme, 64)
    }

    pub(crate) fn with_symbol_bytes(scheme: Scheme, symbol_bytes: usize) -> Self {
        let design = Design::new(scheme, Params::new(4, 2, 3).unwrap(), 3, None).unwrap();
        let code = Code::new(design, None)
            .unwrap()
            .with_symbol_bytes(symbol_bytes)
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
            requests: Arc::default(),
            blocks_asked: Arc::default(),
            excerpts_asked: Arc::default(),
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
        self.sessions.push(match self.protocol {
            Protocol::V1 => NodeSession::with_features(Features::NONE, CancellationToken::new()),
            _ => NodeSession::with_excerpts(CancellationToken::new()),
        });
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
        let bound = Endpoint::listen(&identity, Transport::Memory.loopback()).await;
        Gateway::with_sender(self.clone(), bound.unwrap().0, None)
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

    /// The stripe that an excerpt of this fragment's file is in, and its bytes.
    fn find(&self, index: FragmentIndex, excerpt: Excerpt) -> (usize, &[u8]) {
        let (code, size) = (self.manifest.code(), self.manifest.size());
        let blocks = (0..STRIPES).map(|stripe| (stripe, code.block_in_file(size, stripe as u64)));
        let mut found = blocks.filter(|(_, block)| block.contains(&excerpt.start()));
        let (stripe, block) = found.next().unwrap();
        let rest = &self.fragments[index.get()][stripe][(excerpt.start() - block.start) as usize..];
        (stripe, &rest[..excerpt.length()])
    }

    async fn serve(
        self,
        node: NodeId,
        mut stream: Stream,
        blocks: [Block; STRIPES],
    ) -> io::Result<()> {
        while self.answer(node, &mut stream, blocks).await? && stream.is_reusable() {}
        stream.finish().await
    }

    /// Returns whether the request was answered in full.
    async fn answer(
        &self,
        node: NodeId,
        stream: &mut Stream,
        blocks: [Block; STRIPES],
    ) -> io::Result<bool> {
        let (opening, portion) = match stream.receive_opening().await? {
            Opening::ReadPortion(holding, stripes, portion) => {
                (Opening::Read(holding, stripes), portion)
            }
            opening => (opening, Portion::WHOLE),
        };
        match opening {
            Opening::Read(holding, stripes) => {
                for stripe in stripes.map(|stripe| stripe as usize) {
                    self.blocks_asked.fetch_add(1, Relaxed);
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
            Opening::ReadExcerpts(holding, excerpts) => {
                let mut answers = Vec::new();
                for excerpt in excerpts {
                    self.excerpts_asked.fetch_add(1, Relaxed);
                    let (stripe, stored) = self.find(holding.index, excerpt);
                    match blocks[stripe] {
                        Block::Good => excerpt.answer(stored, &mut answers),
                        Block::Wrong => excerpt.answer(&vec![7; stored.len()], &mut answers),
                        Block::Damaged => {}
                        Block::Breaks => return Ok(false),
                        Block::Hangs => std::future::pending().await,
                    }
                }
                stream.send_block(&answers).await?;
            }
            Opening::Write(_, index, code) => {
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
impl RequestSender for Cluster {
    async fn ask(&self, request: Request) -> Result<Answer, GatewayError> {
        self.requests.fetch_add(1, Relaxed);
        let response = match request {
            Request::Open(..) => Response::Opened(self.manifest.clone(), self.sources.clone()),
            Request::Sources(_) => Response::Sources(self.sources.clone()),
            Request::ExpectsSources(_) => Response::Whether(false),
            Request::Verify(..) => Response::Done,
            _ => return Err(Stopped.into()),
        };
        Ok((response, self.sessions.clone()))
    }

    fn tell(&self, _: Request) {}
}
