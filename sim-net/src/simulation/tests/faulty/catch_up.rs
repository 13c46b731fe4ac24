//! Requests that arrive while the controller catches up, and what their answers must allow for.

use std::collections::BTreeSet;

use planaria_coding::ObjectId;

use super::truth::name_of_text;
use super::{Cluster, File, Node, Number, Own, Step};

/// For so long after a start, the controller must wait for a node that is on its way.
const DIAL_TIME: f64 = 3.0;
/// For so long after a node's greeting, it must wait for that node's descriptions.
const DESCRIBING_TIME: f64 = 10.0;

/// Something that a user asks about a name.
pub(crate) type Request = fn(&mut Cluster, &str);

impl Cluster {
    /// Makes a request. As in the shell, it waits until the controller knows what names stand for.
    pub(crate) fn request(&mut self, request: Request, name: &str) {
        match self.machine().knows_names() {
            true => request(self, name),
            false => {
                self.log(format_args!("A REQUEST FOR {name} WAITS"));
                self.world.waiting.push((request, name.into()));
            }
        }
    }

    /// Has the requests that wait made at the first moment that the controller allows.
    pub(super) fn release_requests(&mut self) {
        if !self.world.waiting.is_empty() && self.machine().knows_names() {
            for (request, name) in std::mem::take(&mut self.world.waiting) {
                self.world.delayed_requests += 1;
                let step = Own::Request(self.world.starts, request, name);
                self.schedule(self.now, Step::Own(step));
            }
        }
    }

    /// What the controller says that a name stands for, checked if it claims to know.
    pub(super) fn look_up(&self, name: &str) -> Option<ObjectId> {
        let shown = self.machine().visible(&name_of_text(name));
        if self.machine().knows_names() {
            self.check_knows(name, shown);
        }
        shown
    }

    /// An answer must not pass over an acknowledged version that the controller could have heard
    /// of. Only an older version may stand in, and only for one that has too few fragments.
    pub(super) fn check_knows(&self, name: &str, answer: Option<ObjectId>) {
        let truth = &self.world.truth;
        let owed = self.owed(name).filter(|&owed| Some(owed) != answer);
        if let Some(owed) = owed.filter(|&owed| self.checked && truth.is_numbered_last(owed)) {
            let own = Some(owed).filter(|owed| !truth.versions[owed].has_moved);
            let fragments = own.map_or(0, |own| self.fragments_in_reach(own));
            // A pack's names are in its content, so fewer than k fragments show none of them.
            let is_read = |pack| {
                self.fragments_in_reach(pack) >= truth.versions[&pack].k() && self.can_decode(pack)
            };
            let hidden = !self.telling_packs(owed).any(is_read)
                && match answer {
                    Some(_) => fragments < truth.versions[&owed].k(),
                    None => fragments == 0,
                };
            assert!(hidden, "{name} is said to be {answer:?}, and is {owed:.4}");
        }
    }

    /// How many different marked fragments of a version the controller has had to wait for.
    pub(super) fn fragments_in_reach(&self, id: ObjectId) -> usize {
        let in_reach = |(&at, node): (&Number, &Node)| {
            let file = node.store.get(&id)?;
            let shows = file.fragment.listed && file.fragment.is_identified() && file.opens();
            (shows && !node.host.unmounted && self.is_awaited(at, file))
                .then_some(file.holding().index)
        };
        BTreeSet::from_iter(self.nodes.iter().filter_map(in_reach)).len()
    }

    fn is_awaited(&self, at: Number, file: &File) -> bool {
        let (node, (start, named)) = (&self.nodes[&at], &self.world.last_start);
        match self.sessions.get(&at) {
            Some(session) if session.link.failing || !file.body.in_inventory => false,
            Some(session) if session.link.is_settled() => true,
            Some(_) => self.now < file.body.reported_at + DESCRIBING_TIME,
            None => {
                let is_expected = named.is_empty() || named.contains(&node.contact.id.to_string());
                let is_first = file.body.reported_at < *start;
                is_expected && is_first && node.running && self.now < start + DIAL_TIME
            }
        }
    }
}
