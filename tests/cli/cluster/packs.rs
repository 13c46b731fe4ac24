//! What the tests of packs share.

use std::collections::BTreeSet;
use std::fs;

use planaria_controller::{ObjectStatus, Status};
use planaria_protocol::internal::NoteFile;

use super::{Cluster, Daemon};

impl Cluster {
    /// Gives the controller this `--pack-after` from its next start on.
    pub(crate) fn set_pack_after(&mut self, wait: &str) {
        let words = &mut self.controller.words;
        words.retain(|word| !word.to_string_lossy().starts_with("--pack-after="));
        words.push(format!("--pack-after={wait}").into());
    }

    /// Waits until so many objects are packed, and no merge is under way or to come.
    #[track_caller]
    pub(crate) fn wait_until_packed(&self, objects: usize) -> Status {
        self.wait(|Status { packing, .. }| {
            (packing.objects, packing.waiting, packing.in_flight) == (objects, 0, 0)
        })
    }

    /// Whether any file of any node has the first or the last bytes of this content as they are.
    pub(crate) fn nodes_have(&self, content: &[u8]) -> bool {
        let length = content.len().min(16);
        let ends = [&content[..length], &content[content.len() - length..]];
        let folders = self.nodes.iter().map(|node| node.data.join("fragments"));
        let files = folders.flat_map(|folder| fs::read_dir(folder).unwrap());
        let mut contents = files.filter_map(|file| fs::read(file.ok()?.path()).ok());
        contents.any(|bytes| bytes.windows(length).any(|found| ends.contains(&found)))
    }
}

impl Daemon {
    /// How many members of packs a node's files of notes call deleted.
    pub(crate) fn deleted_members(&self) -> usize {
        let mut deleted = BTreeSet::new();
        for file in self.files("notes") {
            for (_, pack, note) in NoteFile::read(&fs::read(file).unwrap()).unwrap().records {
                deleted.extend(note.unverified().unwrap().0.iter().map(|it| (pack, it)));
            }
        }
        deleted.len()
    }
}

/// The id that an object's fragment files are named after.
pub(crate) fn files_id(object: &ObjectStatus) -> &str {
    object.pack.as_ref().unwrap_or(&object.id)
}
