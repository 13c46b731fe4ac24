//! How the code's fragments fall into groups, and its symbols into layers.

use planaria_scheme::Params;

use super::points;
use crate::FragmentIndex;

/// The most symbols in the n blocks of a stripe: 16 MiB, when each is one vector of the kernel.
pub(super) const MAX_ENCODED_SYMBOLS: usize = 1 << 19;

/// The most unknown symbols that any loss may tie together, since their system is inverted.
const MAX_TIED_SYMBOLS: usize = 512;

#[derive(Clone, Copy)]
pub(crate) struct Layered {
    pub(super) n: usize,
    pub(super) k: usize,
    /// s: the size of a group, and the base of a layer's digits.
    pub(super) members: usize,
    pub(super) groups: usize,
    pub(super) layers: usize,
}

impl Layered {
    /// The code, if it has points and is small enough. This takes no search.
    pub(crate) fn new(params: Params) -> Option<Self> {
        let (n, k) = (params.n(), params.k());
        let members = params.d() - k + 1;
        let groups = n.div_ceil(members);
        let layers = members.checked_pow(groups as u32)?;
        let fits = groups <= points::groups(members)
            && layers <= MAX_ENCODED_SYMBOLS / n
            && most_tied(n - k, members, groups) <= MAX_TIED_SYMBOLS;
        fits.then_some(Self {
            n,
            k,
            members,
            groups,
            layers,
        })
    }

    /// A fragment's group, and which member of it the fragment is.
    pub(super) fn group_and_member(&self, fragment: usize) -> (usize, usize) {
        (fragment % self.groups, fragment / self.groups)
    }

    /// What a group's digit is worth in a layer's number.
    pub(super) fn weight(&self, group: usize) -> usize {
        self.members.pow(group as u32)
    }

    /// The layers that a newcomer downloads: those whose digit for its group names it.
    pub(super) fn repair_layers(
        &self,
        newcomer: FragmentIndex,
    ) -> impl Iterator<Item = usize> + use<> {
        let (group, member) = self.group_and_member(newcomer.get());
        let weight = self.weight(group);
        let starts = (member * weight..self.layers).step_by(weight * self.members);
        starts.flat_map(move |start| start..start + weight)
    }
}

/// The largest system that the loss of this many fragments can lead to. Groups that have lost t_1,
/// t_2, … members tie Σ(t_i − 1) symbols in each of Πt_i layers, and an even spread ties the most.
fn most_tied(lost: usize, members: usize, groups: usize) -> usize {
    let tied = |hit: usize| {
        let lost = lost.min(hit * members);
        let layers: usize = (0..hit).map(|group| (lost + group) / hit).product();
        (lost - hit) * layers
    };
    (1..=groups.min(lost)).map(tied).max().unwrap_or(0)
}
