//! The fragments that a version can be read from.

use planaria_coding::ObjectId;
use planaria_protocol::Source;

use crate::machine::state::membership::Membership;
use crate::machine::state::placements::Placements;

/// The live fragments of a version in order of index, and then the last resorts, which do not count
/// and can be read all the same: damaged ones, duplicates, and those on nodes that are unfit.
pub(crate) fn sources(placements: &Placements, members: &Membership, id: ObjectId) -> Vec<Source> {
    let live = placements.get(id).into_iter().flat_map(|object| {
        placements.live_slots(object).filter_map(|slot| {
            // A stale object's slot outlasts its node's session.
            members.session(slot.node)?;
            let (contact, holding) = (members.contact(slot.node)?, object.holding(&slot)?);
            Some(Source::new(contact, holding, slot.held()))
        })
    });
    let last_resorts = placements.spares.of(id).iter().filter_map(|spare| {
        let (contact, held) = (members.contact(spare.node)?, spare.readable()?);
        let mut source = Source::new(contact, spare.fragment.holding, held.clone());
        source.last_resort = true;
        Some(source)
    });
    live.chain(last_resorts).collect()
}
