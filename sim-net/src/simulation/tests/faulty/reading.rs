//! Reading an object as the gateway does: each stripe from whichever k blocks give it.

use std::collections::HashMap;

use bytes::Bytes;
use planaria_coding::{Decoder, ObjectId};
use planaria_protocol::{Instruction, Source};

use super::file::garble;
use super::{Cluster, Number, number};

impl Cluster {
    /// The fragments of a version that the controller counts as live.
    pub(super) fn live_sources(&self, id: ObjectId) -> Vec<Source> {
        let sources = self.machine().sources(id).into_iter();
        sources.filter(|source| !source.last_resort).collect()
    }

    /// Reads a version. Nodes find the damage that the read runs into.
    pub(super) fn read_version(&mut self, id: ObjectId) -> Option<Bytes> {
        let sources = self.machine().sources(id);
        let content = self.decode(id, &sources);
        for at in sources.iter().map(|source| number(source.contact.id)) {
            if self.is_reachable(at) {
                self.examine(at, id, false);
                if content.is_none() {
                    let node = self.nodes[&at].contact.id;
                    self.instruct(node, Instruction::Check(id));
                }
            }
        }
        content
    }

    /// What a get would give, if it tried every choice of k sources. It changes nothing.
    pub(super) fn decode(&self, id: ObjectId, sources: &[Source]) -> Option<Bytes> {
        let version = &self.world.truth.versions[&id];
        let (k, mut decoders, mut content) = (version.k(), HashMap::new(), Vec::new());
        for stripe in 0..version.manifest.stripes() {
            let blocks = Vec::from_iter(sources.iter().map(|it| self.fetch(it, stripe as usize)));
            let choices = (0..1u64 << sources.len()).skip((1 << k) - 1);
            let mut choices = choices.filter(|choice| choice.count_ones() as usize == k);
            content.extend(choices.find_map(|choice| {
                let chosen = || (0..sources.len()).filter(|place| choice >> place & 1 == 1);
                let blocks: Option<Vec<_>> = chosen().map(|place| blocks[place].clone()).collect();
                let blocks = blocks?;
                let decoder = decoders.entry(choice).or_insert_with(|| {
                    let held: Vec<_> = chosen().map(|place| sources[place].held.clone()).collect();
                    Decoder::new(version.manifest.clone(), &held).ok()
                });
                decoder.as_ref()?.decode(stripe, &blocks).ok()
            })?);
        }
        assert!(content == version.content, "{id:.4} gave wrong bytes");
        Some(content.into())
    }

    pub(super) fn is_reachable(&self, at: Number) -> bool {
        let node = self.nodes.get(&at);
        node.is_some_and(|node| node.session.is_some() && !node.host.cut)
    }

    /// The block that a source's node would send.
    fn fetch(&self, source: &Source, stripe: usize) -> Option<Bytes> {
        let at = number(source.contact.id);
        let node = self.nodes.get(&at).filter(|_| self.is_reachable(at))?;
        let block = node.readable(source.holding)?.body.blocks[stripe].clone()?;
        Some(if node.host.lies {
            garble(&block, source.holding.copy)
        } else {
            block
        })
    }
}
