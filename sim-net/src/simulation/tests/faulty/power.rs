//! What a node's disk has not synced yet, and the power cut that loses it.

use planaria_protocol::{Holding, Notice};

use super::{Cluster, Exit, Number, Own, Step};

/// How long a sync takes at most, in messages.
const SYNC_TIME: f64 = 3.0;

impl Cluster {
    /// A node has changed a file's mark in its cache. It says so once a sync has made that safe.
    pub(super) fn sync_mark(&mut self, at: Number, holding: Holding, listed: bool) {
        if let Some(session) = self.nodes[&at].session {
            let synced = Own::Synced(at, session, Notice::Marked(holding, listed));
            self.schedule_after(SYNC_TIME, Step::Own(synced));
        }
    }

    pub(super) fn end_sync(&mut self, at: Number, session: u64, notice: Notice) {
        if self.is_in_session(at, session) {
            self.sync_disk(at);
            self.notify(at, notice);
        }
    }

    pub(super) fn sync_disk(&mut self, at: Number) {
        let node = self.nodes.get_mut(&at).expect("the node has departed");
        node.host.unsynced_deletes.clear();
        for (id, file) in &mut node.store {
            file.body.listed_on_disk = file.fragment.listed;
            if let Some(version) = self.world.truth.versions.get_mut(id) {
                version.was_marked |= file.fragment.listed;
            }
        }
    }

    /// Stops a node, and takes back the marks and the deletes that it had not synced.
    pub(crate) fn cut_power(&mut self, at: Number) {
        self.stop(at, Exit::Silent);
        self.log(format_args!("N{at} LOSES POWER"));
        self.world.power_cuts += 1;
        let node = self.node(at);
        for file in std::mem::take(&mut node.host.unsynced_deletes) {
            node.store.insert(file.holding().object, file);
        }
        for file in node.store.values_mut() {
            file.fragment.listed = file.body.listed_on_disk;
        }
    }
}
