//! Batches, members and merges, against a stand-in for a controller and its nodes.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::{join_all, try_join_all};
use futures::{FutureExt, TryStreamExt, stream};
use parking_lot::Mutex;
use planaria_coding::{Code, FragmentIndex, Held, Manifest, ObjectId};
use planaria_gateway::internal::{Answer, Merged, RequestSender};
use planaria_gateway::{Gateway, GatewayError, NodeSession};
use planaria_protocol::internal::{
    Member, MemberSet, Merge, MergeInput, PackBuilder, PackIndex, Request, Response,
};
use planaria_protocol::{
    Contact, Features, Holding, Keyring, Label, MAX_MESSAGE_BYTES, Opening, Options, PutError,
    Source, Tag, Transport, Upload, Written,
};
use planaria_scheme::{Design, Params, Scheme};
use planaria_wire::{Endpoint, Identity, Meter, Stream};
use tokio_util::sync::CancellationToken;

/// Three nodes at (3,2,2) with stripes of 512 bytes, and their controller.
#[derive(Clone)]
struct Store {
    nodes: Vec<Contact>,
    keys: Option<Keyring>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    ids: u8,
    blocks: BTreeMap<(ObjectId, FragmentIndex), Vec<Bytes>>,
    /// For each name, the manifest of its version or of that version's pack.
    names: BTreeMap<String, (Arc<Manifest>, Option<Member>)>,
    /// How many names each `BeginPack` had.
    batches: Vec<usize>,
    /// What becomes of a pack.
    fate: Fate,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Fate {
    #[default]
    Stored,
    Declined,
    Incomplete,
    LeaseEnded,
}

impl Store {
    async fn start(keys: Option<Keyring>, fate: Fate) -> (Self, Gateway) {
        let listen = async |seed| {
            let identity = Identity::from_seed([seed; 32]);
            (Endpoint::listen(&identity, Transport::Memory.loopback()).await).unwrap()
        };
        let (state, mut nodes) = (Arc::new(Mutex::new(State::default())), Vec::new());
        state.lock().fate = fate;
        for seed in 0..3 {
            let ((endpoint, mut inbound), state) = (listen(seed).await, state.clone());
            nodes.push(endpoint.contact());
            tokio::spawn(async move {
                let _endpoint = endpoint;
                while let Some(inbound) = inbound.recv().await {
                    tokio::spawn(serve(state.clone(), inbound.stream));
                }
            });
        }
        let store = Self { nodes, keys, state };
        let gateway = Gateway::with_sender(store.clone(), listen(9).await.0, store.keys.clone());
        (store, gateway)
    }

    fn upload(&self) -> Upload {
        let design = Design::new(Scheme::DRs, Params::new(3, 2, 2).unwrap(), 2, None).unwrap();
        let code = Code::new(design, None).unwrap().with_symbol_bytes(256);
        Upload::new(self.new_id(), code.unwrap(), Vec::new(), self.nodes.clone())
    }

    fn new_id(&self) -> ObjectId {
        let mut state = self.state.lock();
        state.ids += 1;
        ObjectId::from_bytes([state.ids; 16])
    }

    fn sources(&self, id: ObjectId) -> Vec<Source> {
        let source = |(index, &node)| Source::new(node, holding(id, index), Held::original(index));
        FragmentIndex::all(3).zip(&self.nodes).map(source).collect()
    }

    fn list_members(&self, pack: &Arc<Manifest>, index: &PackIndex) {
        for member in (0..index.len()).map(|position| index.member(position)) {
            let names = &mut self.state.lock().names;
            names.insert(member.name.clone(), (pack.clone(), Some(member)));
        }
    }

    fn place_of(&self, name: &str) -> (Arc<Manifest>, Option<Member>) {
        self.state.lock().names[name].clone()
    }

    fn erase(&self, object: &Manifest) {
        (self.state.lock().blocks).retain(|&(id, _), _| id != object.id());
    }

    async fn merge(
        &self,
        gateway: &Gateway,
        inputs: Vec<MergeInput>,
        read: &Meter,
    ) -> Result<Merged, GatewayError> {
        let (upload, version) = (self.upload(), 1);
        let merge = Merge {
            upload,
            version,
            inputs,
        };
        let merged = gateway.merge(merge, sessions(), read.clone(), Meter::default());
        (merged.await).inspect(|it| self.list_members(&it.manifest, &it.index))
    }
}

#[async_trait]
impl RequestSender for Store {
    async fn ask(&self, request: Request) -> Result<Answer, GatewayError> {
        let label = |manifest: &Manifest| Label::read(manifest, self.keys.as_ref()).unwrap();
        let fate = self.state.lock().fate;
        let response = match request {
            Request::Begin(..) => Response::Begun(self.upload()),
            Request::Seal(..) => Response::Sealed(1),
            Request::Finish(manifest, _) => {
                let name = label(&manifest).name.text;
                self.state.lock().names.insert(name, (manifest, None));
                Response::Done
            }
            Request::BeginPack(.., names) => {
                self.state.lock().batches.push(names.len());
                let members = names.iter().map(|_| (self.new_id(), 1)).collect();
                match fate {
                    Fate::Declined => Response::NoPacks,
                    _ => Response::PackBegun(self.upload(), 1, members),
                }
            }
            Request::FinishPack(..) if fate == Fate::Incomplete => {
                return Err(PutError::Incomplete { stored: 2, n: 3 }.into());
            }
            Request::FinishPack(..) if fate == Fate::LeaseEnded => {
                return Err(GatewayError::LeaseEnded);
            }
            Request::FinishPack(manifest, _, stored) => {
                let index = PackIndex::open(stored, &label(&manifest).pack.unwrap());
                self.list_members(&manifest, &index.unwrap());
                Response::Done
            }
            Request::Open(_, name) => match self.place_of(&name) {
                (own, None) => Response::Opened(own.clone(), self.sources(own.id())),
                (pack, Some(it)) => {
                    Response::OpenedMember(it.into(), pack.clone(), self.sources(pack.id()))
                }
            },
            Request::Sources(id) => Response::Sources(self.sources(id)),
            Request::ExpectsSources(_) => Response::Whether(false),
            _ => Response::Done,
        };
        Ok((response, sessions()))
    }

    fn tell(&self, _: Request) {}
}

fn sessions() -> Vec<NodeSession> {
    vec![NodeSession::with_features(Features::NONE, CancellationToken::new()); 3]
}

fn holding(object: ObjectId, index: FragmentIndex) -> Holding {
    let (tag, copy) = (Tag::UNKNOWN, 0);
    Holding {
        object,
        index,
        tag,
        copy,
    }
}

async fn serve(state: Arc<Mutex<State>>, mut stream: Stream) -> io::Result<()> {
    match stream.receive_opening().await? {
        Opening::Read(file, stripes) => {
            let blocks = state.lock().blocks.get(&(file.object, file.index)).cloned();
            for block in &blocks.ok_or(io::ErrorKind::NotFound)?
                [stripes.start as usize..stripes.end as usize]
            {
                stream.send_block(block).await?;
            }
        }
        Opening::Write(id, index, code) => {
            let mut blocks = Vec::new();
            while let block = stream.receive_block(code.max_block_bytes()).await?
                && !block.is_empty()
            {
                blocks.push(block);
            }
            stream.receive::<Manifest>(MAX_MESSAGE_BYTES).await?;
            state.lock().blocks.insert((id, index), blocks);
            stream.send(&Written::Ok(holding(id, index))).await?;
        }
        other => panic!("a gateway sent {other:?}"),
    }
    stream.finish().await
}

/// The object that is named after a number has 300 bytes for each one of it.
fn content(name: &str) -> Vec<u8> {
    let number: usize = name.parse().unwrap_or(1);
    Vec::from_iter((0..300 * number).map(|at| (at % 251 + number) as u8))
}

async fn put_chunks(
    gateway: &Gateway,
    name: &str,
    chunks: Vec<io::Result<Bytes>>,
) -> Result<u64, GatewayError> {
    let (options, size) = (Options::default(), content(name).len() as u64);
    (gateway.put(name, &options, Some(size), stream::iter(chunks))).await
}

async fn put(gateway: &Gateway, name: &str) -> Result<u64, GatewayError> {
    put_chunks(gateway, name, vec![Ok(content(name).into())]).await
}

async fn get(gateway: &Gateway, name: &str, start: u64) -> Result<Vec<u8>, GatewayError> {
    let body = gateway.get(name).await?.read(start..u64::MAX);
    body.map_ok(Vec::from).try_concat().await
}

/// The puts arrive in one turn of the task, so the first two go alone and the others wait for them.
const NAMES: [&str; 8] = ["1", "2", "3", "0", "4", "9", "5", "6"];

#[tokio::test]
async fn puts_that_wait_share_a_pack_and_one_that_fails_or_leaves_harms_no_other() {
    for keys in [None, Some(Keyring::generate())] {
        let (store, gateway) = Store::start(keys, Fate::Stored).await;
        let chunk = |length| Ok(vec![7; length].into());
        let bad = [
            (
                "broken",
                vec![chunk(300), Err(io::Error::other("its checksum is wrong"))],
            ),
            ("short", vec![chunk(299)]),
            ("long", vec![chunk(300), chunk(1)]),
        ];
        let (good, bad, left, twin) = futures::join!(
            try_join_all(NAMES.map(|name| put(&gateway, name))),
            join_all(bad.map(|(name, chunks)| put_chunks(&gateway, name, chunks))),
            async { put(&gateway, "left").now_or_never() },
            put(&gateway, "6"),
        );
        assert!(good.is_ok() && twin.is_ok() && left.is_none());
        assert!(
            bad.iter()
                .all(|it| matches!(it, Err(GatewayError::Input(_))))
        );
        assert_eq!(store.state.lock().batches, [6]);
        assert_eq!(store.state.lock().names.len(), NAMES.len());
        for name in NAMES {
            assert_eq!(get(&gateway, name, 0).await.unwrap(), content(name));
        }
        assert!(store.place_of("2").1.is_none() && store.place_of("9").1.is_some());
        assert_eq!(
            get(&gateway, "9", 2000).await.unwrap(),
            content("9")[2000..]
        );
    }
}

#[tokio::test]
async fn the_clients_of_a_pack_that_put_again_at_once_all_share_the_next() {
    let (store, gateway) = Store::start(None, Fate::Stored).await;
    for _ in 0..2 {
        let puts = NAMES.map(|name| put(&gateway, name));
        try_join_all(puts).await.unwrap();
    }
    assert_eq!(store.state.lock().batches, [NAMES.len() - 2, NAMES.len()]);
}

#[tokio::test]
async fn puts_go_alone_if_their_pack_is_refused_and_fail_together_if_the_controller_is_lost() {
    for (fate, batches, stored) in [
        (Fate::Declined, 1, 8),
        (Fate::Incomplete, 2, 8),
        (Fate::LeaseEnded, 2, 2),
    ] {
        let (store, gateway) = Store::start(None, fate).await;
        for _ in 0..2 {
            let puts = join_all(NAMES.map(|name| put(&gateway, name))).await;
            assert_eq!(puts.iter().flatten().count(), stored);
            assert!(
                puts[stored..]
                    .iter()
                    .all(|it| matches!(it, Err(GatewayError::LeaseEnded)))
            );
        }
        let state = store.state.lock();
        // A gateway asks again only after a pause, which a very busy machine may let pass.
        assert!((batches..=2).contains(&state.batches.len()));
        assert!(state.names.len() == stored && state.names.values().all(|(_, it)| it.is_none()));
    }
}

#[tokio::test]
async fn a_merge_takes_what_it_can_verify_and_a_get_follows_what_has_moved() {
    for keys in [None, Some(Keyring::generate())] {
        let (store, gateway) = Store::start(keys, Fate::Stored).await;
        try_join_all(NAMES.map(|name| put(&gateway, name)))
            .await
            .unwrap();
        let [lost, lone, pack] = ["1", "2", "3"].map(|name| store.place_of(name).0);
        let (stored, read) = (
            gateway.read_pack_index(pack.clone(), Meter::default()),
            Meter::default(),
        );
        let (stored, mut misleading) = (stored.await.unwrap(), PackBuilder::default());
        for mut member in (0..stored.len()).map(|position| stored.member(position)) {
            member.hash[0] ^= u8::from(member.name == "4");
            assert!(misleading.push(&member));
        }
        store.erase(&lost);
        let nothing = store.merge(&gateway, vec![MergeInput::Object(lost.clone())], &read);
        assert!(nothing.await.is_err());

        let open = try_join_all(["2", "5"].map(|name| gateway.get(name))).await;
        // The largest member, "9", is dead.
        let wanted = MemberSet::from_iter([0, 1, 2, 4, 5]);
        let members = MergeInput::Members(pack.clone(), misleading.finish().0.into(), wanted);
        let inputs = vec![
            MergeInput::Object(lost),
            members,
            MergeInput::Object(lone.clone()),
        ];
        let index = store.merge(&gateway, inputs, &read).await.unwrap().index;
        let names = Vec::from_iter((0..index.len()).map(|position| index.name(position)));
        assert_eq!(names, ["3", "0", "5", "6", "2"]);
        assert_eq!((index.id(0), index.id(4)), (stored.id(0), lone.id()));
        assert!(read.total() < pack.size(), "{}", read.total());

        [lone, pack].iter().for_each(|old| store.erase(old));
        for (download, name) in open.unwrap().into_iter().zip(["2", "5"]) {
            let body = download.read(0..u64::MAX).map_ok(Vec::from).try_concat();
            assert_eq!(body.await.unwrap(), content(name));
        }
        for name in names {
            assert_eq!(get(&gateway, name, 0).await.unwrap(), content(name));
        }
        assert!(get(&gateway, "4", 0).await.is_err());
    }
}
