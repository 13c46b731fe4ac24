//! How near an object is to loss, and the rest of its status.

use planaria_coding::FragmentIndex;

use super::ObjectHealth;
use crate::machine::state::location::Version;
use crate::machine::state::object::{Object, Slot};
use crate::machine::state::tallies::Health;
use crate::machine::state::zones::Spread;
use crate::{ObjectState, ObjectStatus};

impl ObjectHealth<'_> {
    /// The design and the holders of a multipart object are those of the part that is worst off.
    /// Those of a packed object are its pack's.
    pub(crate) fn describe(&self, version: Version, holders: bool) -> ObjectStatus {
        let object = version.carrier;
        let (health, worst) = self.health(object);
        let (live, worst) = (worst.map_or(0, Object::live), worst.unwrap_or(object));
        let (params, class) = (worst.params(), self.thresholds.class(&worst.class));
        let parts = object.outline.parts().iter();
        let all = parts.filter_map(|&part| self.placements.get(part));
        let all = all.chain([object]);
        let spares = &self.placements.spares;
        let spares = all.clone().flat_map(|it| spares.of(it.id()));
        let holder = |index| {
            let slot = self.placements.slot(worst, index).filter(Slot::is_live)?;
            Some(slot.node.to_string())
        };
        let indices = FragmentIndex::all(if holders { params.n() } else { 0 });
        ObjectStatus {
            name: version.name().to_string(),
            size: version.size,
            parts: object.outline.parts().len(),
            scheme: class.design.scheme(),
            n: params.n(),
            k: params.k(),
            d: params.d(),
            tau: class.design.tau(),
            live,
            damaged: spares.filter(|spare| spare.is_damaged()).count(),
            state: health.state,
            can_lose_zones: health.can_lose_zones.into(),
            reason: class.reason.clone(),
            coded_bytes: match version.is_packed() {
                true => version.size,
                false => all.map(Object::coded_bytes).sum(),
            },
            id: version.id.to_string(),
            pack: version.is_packed().then(|| object.id().to_string()),
            holders: indices.map(holder).collect(),
        }
    }

    /// A multipart object is as well off as the worst of its parts and its index, which this gives
    /// too. If a part is missing it is lost, and there is no such one.
    pub(super) fn health<'a>(&'a self, object: &'a Object) -> (Health, Option<&'a Object>) {
        let (mut health, mut worst) = (self.own_health(object), object);
        let rank = |health: Health| (health.state != ObjectState::Lost, health.margin);
        // Reads see a deleted object until its deletion is safe, and its parts are deleted with it.
        let counts = |part: &&Object| part.is_listed() || part.standing == object.standing;
        for &part in object.outline.parts() {
            let Some(part) = self.placements.get(part).filter(counts) else {
                let lost = Health {
                    state: ObjectState::Lost,
                    margin: -(object.params().k() as i16),
                    can_lose_zones: 0,
                };
                return (lost, None);
            };
            let own = self.own_health(part);
            let can_lose_zones = own.can_lose_zones.min(health.can_lose_zones);
            if rank(own) <= rank(health) {
                (health, worst) = (own, part);
            }
            health.can_lose_zones = can_lose_zones;
        }
        (health, Some(worst))
    }

    fn own_health(&self, object: &Object) -> Health {
        let (live, params) = (object.live(), object.params());
        let in_repair = object.job.is_some_and(|job| !self.jobs.is_move(job));
        let state = if object.lost {
            ObjectState::Lost
        } else if (live < params.k() && !in_repair) || self.queue.is_waiting(object.id()) {
            ObjectState::Waiting
        } else if object.repair.is_some() {
            ObjectState::Repairing
        } else if live < params.n() {
            ObjectState::Degraded
        } else {
            ObjectState::Whole
        };
        let zones = self.placements.live_slots(object).map(|slot| slot.zone);
        Health {
            state,
            margin: live as i16 - params.k() as i16,
            can_lose_zones: Spread::from_iter(zones).can_lose(params.k()) as u8,
        }
    }
}
