//! The writes of a put, through the calls that the real gateway makes.

use std::sync::Arc;

use planaria_coding::{FragmentHeader, FragmentIndex, Held, Manifest, ObjectId};
use planaria_protocol::{Contact, NodeId, Notice};

use super::cluster::{Cluster, Number, Put, Step, World};

impl<W: World> Cluster<W> {
    /// Sends each of the nodes that the machine chose its fragment, and finishes the put once all
    /// have answered.
    pub(crate) fn send_fragments(
        &mut self,
        manifest: Arc<Manifest>,
        fragments: impl IntoIterator<Item = (Contact, W::Body)>,
    ) {
        let indices = FragmentIndex::all(manifest.code().design().params().n());
        let mut nodes = 0;
        for (index, (node, body)) in indices.zip(fragments) {
            nodes += 1;
            let header = FragmentHeader {
                manifest: manifest.clone(),
                held: Held::original(index),
            };
            let at = self.joined[&node.id];
            let session = self.sessions[&at].number;
            self.schedule_after(10.0, Step::Write(at, node.id, session, header, body));
        }
        let put = Put {
            manifest,
            nodes,
            written: Vec::new(),
        };
        self.puts.insert(put.manifest.id(), put);
    }

    pub(super) fn write(
        &mut self,
        (at, node, session): (Number, NodeId, u64),
        header: FragmentHeader,
        body: W::Body,
    ) {
        let id = header.manifest.id();
        let arrives = self.is_in_session(at, session) && W::is_online(&self.nodes[&at].host);
        let stored = arrives.then(|| self.commit(at, header, body, false).ok());
        if let Some(holding) = stored.flatten() {
            self.notify(at, Notice::Stored(holding));
        }
        if let Some(put) = self.puts.get_mut(&id) {
            put.written.push((node, stored.flatten()));
            if put.written.len() == put.nodes {
                self.schedule_after(1.0, Step::EndPut(id));
            }
        }
    }

    pub(super) fn end_put(&mut self, id: ObjectId) {
        if let Some(put) = self.puts.get(&id) {
            let (manifest, written) = (put.manifest.clone(), put.written.clone());
            self.drive(|machine, now| machine.finish_put(now, manifest, &written));
        }
    }
}
