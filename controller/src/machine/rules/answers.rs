//! What the controller says that a name stands for, and when it knows enough to say so.

use planaria_protocol::{Name, Notice};

use super::Names;
use crate::machine::messages::Greeting;
use crate::machine::state::location::{Location, Version};
use crate::machine::state::tallies::Category;

impl<'a> Names<'a> {
    /// The version that the catalog lists under this name.
    pub(crate) fn listed(&self, name: &Name) -> Option<Version<'a>> {
        self.placements.version(self.namespace.listed(name)?)
    }

    /// The version that a change to this name has to go by.
    pub(crate) fn latest(&self, name: &Name) -> Option<Version<'a>> {
        self.or_unclaimed(name, self.namespace.listed(name))
    }

    /// The version that a read of this name sees, which leaves out changes that are not yet safe.
    pub(crate) fn visible(&self, name: &Name) -> Option<Version<'a>> {
        let listed = self.uncommitted.before(name);
        self.or_unclaimed(name, listed.unwrap_or_else(|| self.namespace.listed(name)))
    }

    /// The copies of versions of this name that are neither listed nor removed.
    pub(super) fn found(&self, name: &Name) -> impl Iterator<Item = Version<'a>> + use<'a> {
        let (found, placements) = (self.namespace.found(name).into_iter(), self.placements);
        found.filter_map(move |at| placements.version(at))
    }

    /// Nodes may show too few fragments of an acknowledged version for it to be listed. It exists all
    /// the same, so it answers for its name as a lost object does, unless the listed one can be read.
    fn or_unclaimed(&self, name: &Name, listed: Option<Location>) -> Option<Version<'a>> {
        let listed = listed.and_then(|at| self.placements.version(at));
        let may_have_any = self.placements.tallies().count(Category::Unclaimed) > 0
            || self.placements.packs.has_unlisted();
        if !may_have_any || listed.is_some_and(|it| self.placements.can_read(it.carrier)) {
            return listed;
        }
        let is_unclaimed = |found: &Version| {
            self.quarantine.reason(found.id).is_none() && listed.is_none_or(|it| it.id != found.id)
        };
        let unclaimed = self.found(name).filter(is_unclaimed);
        unclaimed
            .chain(listed)
            .max_by_key(|&it| self.precedence(it))
    }

    /// The version that stands for this one's name.
    pub(super) fn rival(&self, version: Version) -> Option<Version<'a>> {
        self.listed(&version.name())
    }

    /// Of two versions of a name, the one that is greater by this has it.
    pub(super) fn precedence(&self, version: Version) -> impl Ord + use<> {
        let is_signed = self.namespace.vouches_for(version);
        (is_signed, version.put_here, version.recency())
    }

    /// Whether a node that asks to join holds fragments, and none that are this cluster's. A folder
    /// from before 0.3 has no record of its cluster, so only its inventory can tell.
    pub(crate) fn is_foreign(&self, greeting: &Greeting) -> bool {
        let is_ours = |id| {
            self.namespace.is_signed(id)
                || self.placements.get(id).is_some()
                || self.namespace.tombstones.contains(id)
                || self.quarantine.reason(id).is_some()
        };
        let mut objects = greeting.inventory.iter().map(|it| it.holding.object);
        !greeting.inventory.is_empty()
            && !(greeting.notices.iter()).any(|notice| matches!(notice, Notice::Member))
            && !objects.any(is_ours)
    }
}
