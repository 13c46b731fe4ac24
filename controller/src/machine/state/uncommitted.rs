//! The changes to names that are decided, and are not yet safe in the catalog.
//!
//! Reads go on seeing what each of those names stood for before, so they need not wait for the
//! catalog, and show nothing that a crash could take back.

use std::collections::BTreeMap;

use planaria_coding::ObjectId;
use planaria_protocol::Name;

use super::location::Location;

#[derive(Default)]
pub(crate) struct Uncommitted {
    /// The changes that the shell is writing.
    writing: Changes,
    /// Those that it has yet to take.
    pub(crate) next: Changes,
}

#[derive(Default)]
pub(crate) struct Changes {
    /// What each name stood for. These changes count as a reader of that copy's carrier.
    pub(crate) before: BTreeMap<Name, Option<Location>>,
    /// The answers that wait for marks or notes, which nodes are sent once the changes are safe.
    pub(crate) answers: Vec<ObjectId>,
    /// Whether some name was changed in a catch-up, when what it stood for was not known.
    pub(crate) is_blind: bool,
}

impl Uncommitted {
    /// What a name stands for in the catalog, if that is being changed.
    pub(crate) fn before(&self, name: &Name) -> Option<Option<Location>> {
        let mut oldest_first = [&self.writing, &self.next].into_iter();
        oldest_first.find_map(|changes| changes.before.get(name).copied())
    }

    /// Every such name, with what it stood for before each change. The latest changes come first.
    pub(crate) fn all(&self) -> impl Iterator<Item = (&Name, Option<Location>)> {
        let all = self.next.before.iter().chain(&self.writing.before);
        all.map(|(name, &id)| (name, id))
    }

    pub(crate) fn is_blind(&self) -> bool {
        self.writing.is_blind || self.next.is_blind
    }

    /// The shell has taken the changes so far. It writes one batch at a time.
    pub(crate) fn start_writing(&mut self) {
        self.writing = std::mem::take(&mut self.next);
    }

    pub(crate) fn end_writing(&mut self) -> Changes {
        std::mem::take(&mut self.writing)
    }
}
