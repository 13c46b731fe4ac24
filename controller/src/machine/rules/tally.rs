//! Keeping each object in the category that it belongs to.

use planaria_coding::ObjectId;
use planaria_gateway::{Role, Space, UploadId};

use crate::ObjectState;
use crate::machine::state::Machine;
use crate::machine::state::object::{Object, Standing};
use crate::machine::state::tallies::{Category, Health};
use crate::machine::state::zones::Spread;

impl Machine {
    /// Counts an object as what it is now. Every review ends with this.
    pub(super) fn tally(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get(id) else {
            return;
        };
        let category = match object.standing {
            Standing::Listed => Some(Category::Listed {
                degraded: object.live() < object.params().n(),
                health: (object.outline.space == Space::Objects).then(|| self.health(object).0),
            }),
            Standing::Found if self.quarantine.reason(id).is_some() => Some(Category::SetAside),
            Standing::Found => Some(Category::Unclaimed),
            Standing::Staged | Standing::Retired => None,
        };
        if let Some((upload, Role::Part)) = object.outline.upload() {
            self.multiparts.to_tally.insert(upload);
        }
        let predicted = object.is_listed() && !object.lost;
        if predicted != object.predicted {
            (self.thresholds).set_predicted(&object.class, object.coded_bytes(), predicted);
            let object = self.placements.get_mut(id);
            object.into_iter().for_each(|it| it.predicted = predicted);
        }
        self.placements.categorize(id, category);
    }

    pub(crate) fn tally_indexes(&mut self, upload: UploadId) {
        for index in Vec::from_iter(self.multiparts.members(upload, Role::Index)) {
            self.tally(index);
        }
    }

    /// A multipart object is as well off as the worst of its parts and its index, which this gives
    /// too. If a part is missing it is lost, and there is no such one.
    pub(crate) fn health<'a>(&'a self, object: &'a Object) -> (Health, Option<&'a Object>) {
        let (mut health, mut worst) = (self.own_health(object), object);
        let rank = |health: Health| (health.state != ObjectState::Lost, health.margin);
        for &part in object.outline.parts() {
            let Some(part) = self.placements.get(part).filter(|part| part.is_listed()) else {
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
