//! Puts, gets and deletes, through the calls that the real gateway makes.

use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{
    Encoder, FragmentHeader, FragmentIndex, Held, Manifest, ManifestBuilder, ObjectId,
};
use planaria_controller::Options;
use planaria_controller::machine::{PutError, Upload};
use planaria_gateway::{Condition, Versions};
use planaria_wire::NodeId;
use planaria_wire::message::{Holding, Report};

use super::{Cluster, SILENCE, Step, number};

/// The wall clock at the start of a run, in seconds. It leaves room to be set back.
const WALL_CLOCK_START: f64 = 1e9;

pub(super) struct Put {
    manifest: Arc<Manifest>,
    written: Vec<(NodeId, Option<Holding>)>,
    /// Its user goes away just before the end.
    abandoned: bool,
}

/// One fragment of a put, on its way to a node within the session that the put began in.
#[derive(Clone)]
pub(super) struct Write {
    node: NodeId,
    session: u64,
    header: FragmentHeader,
    blocks: Vec<Bytes>,
}

impl Cluster {
    /// Starts a put, which goes on as time passes. None if the controller crashes meanwhile.
    pub(crate) fn put(
        &mut self,
        name: &str,
        options: &Options,
        content: Bytes,
    ) -> Option<Result<ObjectId, PutError>> {
        self.put_if(name, options, content, false)
    }

    /// With `unchanged`, the put may take only the place of what the name stands for now.
    pub(crate) fn put_if(
        &mut self,
        name: &str,
        options: &Options,
        content: Bytes,
        unchanged: bool,
    ) -> Option<Result<ObjectId, PutError>> {
        let current = self.truth.names.get(name).and_then(|known| known.listed);
        let mut condition = Condition::default();
        match current {
            Some(id) if unchanged => condition.if_match = Some(Versions::Listed(vec![id])),
            None if unchanged => condition.if_none_match = Some(Versions::Any),
            _ => {}
        }
        let size = Some(content.len() as u64);
        let clock = ((WALL_CLOCK_START + self.now + self.clock_error) * 1e6) as u64;
        let begun = self.drive(|machine, now| {
            let upload = machine.begin_put(now, options, size)?;
            Ok((
                machine.seal_put(upload.id, name.into(), condition, clock)?,
                upload,
            ))
        })?;
        Some(begun.map(|(version, mut upload)| {
            if let Some(bytes) = self.symbol_bytes {
                upload.code = upload.code.with_symbol_bytes(bytes).unwrap();
            }
            let id = self.send_fragments(name, version, &upload, content);
            self.truth.version(id).expects = unchanged.then_some(current);
            id
        }))
    }

    pub(crate) fn abandon(&mut self, id: ObjectId) {
        self.puts.get_mut(&id).unwrap().abandoned = true;
    }

    pub(crate) fn is_putting(&self) -> bool {
        !self.puts.is_empty()
    }

    fn send_fragments(&mut self, name: &str, version: u64, to: &Upload, data: Bytes) -> ObjectId {
        let (id, n) = (to.id, to.nodes.len());
        self.log(format_args!(
            "PUT {name} as {id:.4}, {:?}",
            to.code.design()
        ));
        let encoder = Encoder::new(&to.code, id);
        let mut builder = ManifestBuilder::new(&to.code, id);
        let mut fragments = vec![Vec::new(); n];
        for (stripe, piece) in (0..).zip(data.chunks(to.code.stripe_bytes())) {
            let stripe = encoder.encode(stripe, data.slice_ref(piece)).unwrap();
            builder.push(&stripe);
            for (fragment, block) in fragments.iter_mut().zip(stripe.blocks()) {
                fragment.push(block.clone());
            }
        }
        let manifest = Arc::new(builder.finish(name, version, to.policy.clone()).unwrap());
        for (index, node) in FragmentIndex::all(n).zip(&to.nodes) {
            let write = Write {
                node: node.id,
                session: self.sessions[&number(node.id)].number,
                header: FragmentHeader {
                    manifest: manifest.clone(),
                    held: Held::original(index),
                },
                blocks: fragments[index.get()].clone(),
            };
            let arrival = self.now + self.up_to(self.weather.latency * 10.0);
            self.schedule(arrival, Step::Write(write));
        }
        self.truth.begin(manifest.clone(), data, fragments);
        let put = Put {
            manifest,
            written: Vec::new(),
            abandoned: false,
        };
        self.puts.insert(id, put);
        id
    }

    pub(super) fn write(&mut self, write: Write) {
        let (at, id) = (number(write.node), write.header.manifest.id());
        let node = self.nodes.get(&at);
        let mut stored = None;
        if node.is_some_and(|node| node.session == Some(write.session) && !node.cut) {
            stored = self.commit(at, write.header, write.blocks, false).ok();
        }
        if let Some(holding) = stored {
            self.report(at, Report::Stored(holding));
        }
        let answer_lost = self.chance(self.weather.disorder);
        let stalls = self.chance(self.weather.stalls);
        let end = self.now
            + self.up_to(if stalls {
                4.0 * SILENCE
            } else {
                self.weather.latency
            });
        if let Some(put) = self.puts.get_mut(&id) {
            put.written
                .push((write.node, stored.filter(|_| !answer_lost)));
            if put.written.len() == put.manifest.code().design().params().n() {
                self.schedule(end, Step::EndPut(id));
            }
        }
    }

    pub(super) fn end_put(&mut self, id: ObjectId) {
        let Some(put) = self.puts.get(&id) else {
            return;
        };
        let (manifest, written) = (put.manifest.clone(), put.written.clone());
        if put.abandoned {
            self.log(format_args!("PUT {id:.4} IS ABANDONED"));
            self.puts.remove(&id);
            self.truth.version(id).erasable = true;
            self.drive(|machine, now| machine.abort_put(now, id));
        } else {
            self.log(format_args!("PUT {id:.4} IS WRITTEN"));
            self.drive(|machine, now| machine.finish_put(now, manifest, &written));
        }
    }

    pub(super) fn answer(&mut self, id: ObjectId, answer: Result<(), PutError>) {
        self.log(format_args!("PUT {id:.4} IS ANSWERED: {answer:?}"));
        assert!(self.puts.remove(&id).is_some(), "nobody waits for {id:.4}");
        let version = &self.truth.versions[&id];
        let (published_at, expects) = (version.published_at, version.expects);
        match (answer, published_at) {
            (Ok(()), Some(time)) if self.now < time + SILENCE => self.check_marked(id),
            (Ok(()), Some(_)) => {}
            (Ok(()), None) => assert!(expects.is_none(), "{id:.4} is acknowledged and not stored"),
            (Err(_), published) => assert_eq!(published, None, "{id:.4} is refused and stored"),
        }
    }

    /// The nodes alone must be able to show that a put was acknowledged.
    fn check_marked(&self, id: ObjectId) {
        let sources = self.machine().sources(id);
        let files = sources.iter().filter_map(|source| {
            self.nodes
                .get(&number(source.contact.id))?
                .file(source.holding)
        });
        let marks: Vec<_> = files.map(|file| file.fragment.listed).collect();
        let all_are_there = marks.len() == self.truth.versions[&id].originals.len();
        let is_listed = self
            .truth
            .names
            .values()
            .any(|name| name.listed == Some(id));
        assert!(
            !(all_are_there && is_listed) || marks.contains(&true),
            "{id:.4} is not marked"
        );
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.log(format_args!("REMOVE {name}"));
        let versions = self.truth.versions.iter();
        let in_sight = versions.filter(|(id, version)| {
            version.manifest.name() == name
                && !version.put_here
                && !self.all_sources(**id).is_empty()
        });
        let in_sight: Vec<_> = in_sight.map(|(&id, _)| id).collect();
        if let Some((removed, actions)) = self.decide(|machine, now| machine.remove(now, name)) {
            assert_eq!(removed, self.truth.remove(name), "the answer to a delete");
            // No version that the controller had heard of may take the name afterwards.
            for id in in_sight.into_iter().filter(|_| removed) {
                self.truth.version(id).recorded = true;
            }
            self.perform(actions);
        }
    }

    /// Starts a get, which pins the version that the name stands for.
    pub(crate) fn open(&mut self, name: &str) -> Option<ObjectId> {
        let id = self.machine.as_mut()?.open(name)?.id();
        self.log(format_args!("OPEN {name}, which is {id:.4}"));
        self.truth.readers.push(id);
        Some(id)
    }

    /// The versions that gets have open, oldest get first.
    pub(crate) fn readers(&self) -> &[ObjectId] {
        &self.truth.readers
    }

    /// Reads an open version and closes it.
    pub(crate) fn read(&mut self, id: ObjectId) -> Option<Bytes> {
        self.log(format_args!("READ {id:.4}"));
        let content = self.read_version(id);
        let place = self.truth.readers.iter().position(|&open| open == id);
        self.truth.readers.remove(place.unwrap());
        self.drive(|machine, now| machine.close(now, id));
        content
    }

    pub(crate) fn get(&mut self, name: &str) -> Option<Bytes> {
        let id = self.open(name)?;
        self.read(id)
    }
}
