//! A put, from choosing its nodes to its answer.

use std::sync::Arc;

use planaria_coding::{Code, Held, Manifest, ObjectId};
use planaria_gateway::{PutError, Upload};
use planaria_wire::NodeId;
use planaria_wire::message::Holding;

use super::object::Standing;
use super::{Action, Change, Machine};
use crate::{BadOptions, Options};

/// What a node's session has said of its fragment of a put that is under way.
#[derive(Default)]
pub(super) struct Write {
    pub(super) reported: Option<Holding>,
    /// The node has lost the file or its session, so its answer to the gateway proves nothing.
    doubted: bool,
}

impl Write {
    pub(super) fn doubt(&mut self) {
        (self.reported, self.doubted) = (None, true);
    }
}

impl Machine {
    /// Chooses the code and the nodes for a put. End it with [`finish_put`](Self::finish_put) or
    /// [`abort_put`](Self::abort_put).
    pub fn begin_put(
        &mut self,
        now: f64,
        options: &Options,
        size: Option<u64>,
    ) -> Result<Upload, PutError> {
        self.at(now, |machine| machine.place(options, size))
    }

    /// A version number above all so far: the wall clock's, unless that has gone back. Versions
    /// tell the newer of two objects with one name when the catalog has been lost.
    pub fn next_version(&mut self, wall_clock_micros: u64) -> u64 {
        self.last_version = wall_clock_micros.max(self.last_version.saturating_add(1));
        self.last_version
    }

    /// Takes each node's answer to its write: the fragment, or none if the write failed. Fragments
    /// that are missing are made on other nodes, and then an [`Action::Answer`] ends the put.
    pub fn finish_put(
        &mut self,
        now: f64,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
    ) {
        self.at(now, |machine| machine.stage(manifest, written));
    }

    /// Gives up a put that has not been finished.
    pub fn abort_put(&mut self, now: f64, id: ObjectId) {
        self.at(now, |machine| {
            for (node, write) in machine.uploads.remove(&id).into_iter().flatten() {
                if let Some(holding) = write.reported {
                    machine.delete(node, holding);
                }
            }
        });
    }

    fn place(&mut self, options: &Options, size: Option<u64>) -> Result<Upload, PutError> {
        let (design, policy) = options.resolve(&self.settings.defaults)?;
        let design = self
            .classes
            .design_to_store(design, policy, size, &self.evidence);
        let code = Code::new(design, size).map_err(BadOptions::new)?;
        let n = design.params().n();
        if self.connected < n {
            return Err(PutError::TooFewNodes {
                n,
                live: self.connected,
            });
        }
        self.puts += 1;
        let id = self.marked(self.derive(b"object", self.puts));
        let bytes = size.map_or(1, |size| code.fragment_bytes(size));
        let nodes = self.choose_nodes(id, bytes, n, |node, _| Some(self.is_resting(node).into()));
        if nodes.len() < n {
            return Err(PutError::NoRoom {
                n,
                with_room: nodes.len(),
            });
        }
        let writes = nodes.iter().map(|node| (node.id, Write::default()));
        self.uploads.insert(id, writes.collect());
        self.tombstones.insert(id);
        self.actions.push(Action::Record(Change::Removed(id)));
        Ok(Upload::new(id, code, policy.to_bytes(), nodes))
    }

    fn stage(&mut self, manifest: Arc<Manifest>, written: &[(NodeId, Option<Holding>)]) {
        let id = manifest.id();
        let Some(upload) = self.uploads.remove(&id) else {
            return;
        };
        self.insert(manifest, Standing::Staged);
        for &(node, answer) in written {
            let Some(write) = upload.get(&node) else {
                continue;
            };
            let answer = answer.filter(|_| !write.doubted);
            let stored = write.reported.or(answer).and_then(|holding| {
                let held = Held::original(holding.index);
                (self.objects.get(&id)?.tag(&held) == holding.tag).then_some((held, holding.copy))
            });
            match stored {
                Some((held, copy)) => self.fill(id, node, held, copy),
                None if write.doubted => {}
                None => self.rest(node),
            }
        }
    }

    pub(super) fn fail_put(&mut self, id: ObjectId, error: PutError) {
        self.retire(id);
        self.actions.push(Action::Answer(id, Err(error)));
    }
}
