//! Puts, gets and deletes, through the calls that the real gateway makes.

use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{
    Decoder, Encoder, FragmentHeader, FragmentIndex, Held, Manifest, ManifestBuilder, ObjectId,
};
use planaria_controller::Options;
use planaria_controller::machine::{PutError, Source, Upload};
use planaria_wire::NodeId;
use planaria_wire::message::{Command, Holding, Report};

use super::node::{File, garble};
use super::{Cluster, Number, Step, number};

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
        let (size, clock) = (Some(content.len() as u64), self.serial());
        let (upload, version) = self.drive(|machine, now| {
            let upload = machine.begin_put(now, options, size);
            (upload, machine.next_version(clock))
        })?;
        Some(upload.map(|upload| self.send_fragments(name, version, &upload, content)))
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
            stored = self.commit(at, write.header, write.blocks).ok();
        }
        if let Some(holding) = stored {
            self.report(at, Report::Stored(holding));
        }
        let answer_lost = self.chance(self.weather.disorder);
        let end = self.now + self.up_to(self.weather.latency);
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
            self.truth.fail(id);
            self.drive(|machine, now| machine.abort_put(now, id));
        } else {
            self.log(format_args!("PUT {id:.4} IS WRITTEN"));
            self.drive(|machine, now| machine.finish_put(now, manifest, &written));
        }
    }

    pub(super) fn answer(&mut self, id: ObjectId, answer: Result<(), PutError>) {
        self.log(format_args!("PUT {id:.4} IS ANSWERED: {answer:?}"));
        assert!(self.puts.remove(&id).is_some(), "nobody waits for {id:.4}");
        match answer {
            Ok(()) => self.truth.acknowledge(id),
            Err(_) => self.truth.fail(id),
        }
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.log(format_args!("REMOVE {name}"));
        if let Some((removed, actions)) = self.decide(|machine, now| machine.remove(now, name)) {
            assert_eq!(removed, self.truth.remove(name), "the answer to a delete");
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

    /// Reads an open version and closes it. Nodes find the damage that the read runs into.
    pub(crate) fn read(&mut self, id: ObjectId) -> Option<Bytes> {
        self.log(format_args!("READ {id:.4}"));
        let sources = self.machine().sources(id);
        let content = self.decode(id, &sources);
        for source in &sources {
            let at = number(source.contact.id);
            if !self.is_reachable(at) || self.read_file(at, source.holding).is_none() {
                continue;
            }
            if content.is_none() {
                self.command(at, Command::Check(id));
            }
        }
        let place = self.truth.readers.iter().position(|&open| open == id);
        self.truth.readers.remove(place.unwrap());
        self.drive(|machine, now| machine.close(now, id));
        content
    }

    pub(crate) fn get(&mut self, name: &str) -> Option<Bytes> {
        let id = self.open(name)?;
        self.read(id)
    }

    /// What a get would give, if it tried every choice of k sources. It changes nothing.
    pub(super) fn decode(&self, id: ObjectId, sources: &[Source]) -> Option<Bytes> {
        let fetch = |source: &Source| {
            let (at, file) = (number(source.contact.id), self.fetch(source)?);
            let blocks = match self.nodes[&at].lies {
                true => garble(file.blocks.clone(), file.holding.copy),
                false => file.blocks.clone(),
            };
            Some((source.held.clone(), blocks))
        };
        let fetched: Vec<_> = sources.iter().filter_map(fetch).collect();
        let version = &self.truth.versions[&id];
        let k = version.k();
        let choices = (0..1u64 << fetched.len()).skip((1 << k) - 1);
        let mut choices = choices.filter(|choice| choice.count_ones() as usize == k);
        let content = choices.find_map(|choice| {
            let chosen = (0..fetched.len()).filter(|place| choice >> place & 1 == 1);
            let chosen: Vec<_> = chosen.map(|place| &fetched[place]).collect();
            decode(&version.manifest, &chosen)
        })?;
        assert!(content == version.content, "{id:.4} gave wrong bytes");
        Some(content)
    }

    /// The file that a source's node would send.
    fn fetch(&self, source: &Source) -> Option<&File> {
        let at = number(source.contact.id);
        let node = self.nodes.get(&at).filter(|_| self.is_reachable(at))?;
        node.file(source.holding).filter(|file| file.readable)
    }

    fn is_reachable(&self, at: Number) -> bool {
        let node = self.nodes.get(&at);
        node.is_some_and(|node| node.session.is_some() && !node.cut)
    }
}

fn decode(manifest: &Arc<Manifest>, fragments: &[&(Held, Vec<Bytes>)]) -> Option<Bytes> {
    let held: Vec<_> = fragments.iter().map(|(held, _)| held.clone()).collect();
    let decoder = Decoder::new(manifest.clone(), &held).ok()?;
    let mut content = Vec::new();
    for stripe in 0..manifest.stripes() {
        let block = |&index: &FragmentIndex| {
            let (_, blocks) = fragments.iter().find(|(held, _)| held.index == index)?;
            Some(blocks[stripe as usize].clone())
        };
        let blocks: Option<Vec<_>> = decoder.sources().iter().map(block).collect();
        content.extend_from_slice(&decoder.decode(stripe, &blocks?).ok()?);
    }
    Some(content.into())
}
