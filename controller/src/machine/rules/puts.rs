//! A put, from choosing its nodes to its answer.

use std::sync::Arc;

use planaria_coding::{Code, Held, Manifest, ObjectId};
use planaria_gateway::{BadOptions, Options, PutError, Upload};
use planaria_wire::NodeId;
use planaria_wire::message::Holding;

use crate::machine::messages::Action;
use crate::machine::state::Machine;
use crate::machine::state::object::Standing;

impl Machine {
    pub(crate) fn place_put(
        &mut self,
        options: &Options,
        size: Option<u64>,
    ) -> Result<Upload, PutError> {
        let (eager, policy) = options.resolve(&self.settings.defaults)?;
        let design = (self.thresholds).design_to_store(eager, policy, size.unwrap_or(0));
        let code = Code::new(design, size).map_err(BadOptions::new)?;
        let (n, live) = (design.params().n(), self.members.connected());
        if live < n {
            return Err(PutError::TooFewNodes { n, live });
        }
        self.uploads.count += 1;
        let id = self
            .namespace
            .sign(self.derive(b"object", self.uploads.count));
        let nodes = self.nodes_for_put(id, size.map_or(1, |size| code.fragment_bytes(size)), n);
        let with_room = nodes.len();
        if with_room < n {
            return Err(PutError::NoRoom { n, with_room });
        }
        self.uploads.begin(id, nodes.iter().map(|node| node.id));
        self.record_tombstone(id);
        Ok(Upload::new(id, code, policy.to_bytes(), nodes))
    }

    pub(crate) fn stage_put(
        &mut self,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
    ) {
        let id = manifest.id();
        let Some(writes) = self.uploads.end(id) else {
            return;
        };
        self.add_object(manifest, Standing::Staged);
        for &(node, answer) in written {
            let Some(write) = writes.get(&node) else {
                continue;
            };
            let answer = answer.filter(|_| !write.doubted);
            let stored = write.reported.or(answer).and_then(|holding| {
                let held = Held::original(holding.index);
                (self.placements.get(id)?.tag(&held) == holding.tag).then_some((held, holding.copy))
            });
            match stored {
                Some((held, copy)) => self.fill(id, node, held, copy),
                None if write.doubted => {}
                None => self.rest(node),
            }
        }
    }

    pub(crate) fn discard_put(&mut self, id: ObjectId) {
        for (node, write) in self.uploads.end(id).into_iter().flatten() {
            if let Some(holding) = write.reported {
                self.delete(node, holding);
            }
        }
    }

    /// Gives up a staged put that cannot get all of its fragments stored.
    pub(super) fn fail_put(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get(id) {
            let (stored, n) = (object.live(), object.params().n());
            self.retire(id);
            let error = PutError::Incomplete { stored, n };
            self.actions.push(Action::Answer(id, Err(error)));
        }
    }
}
