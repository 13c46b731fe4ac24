//! Keeping each object in the category that it belongs to.

use planaria_coding::ObjectId;
use planaria_protocol::{Space, UploadId, UploadRole};

use super::Tally;
use crate::machine::state::object::Standing;
use crate::machine::state::pack::Count;
use crate::machine::state::tallies::Category;

impl Tally<'_> {
    /// Counts an object as what it is now. Every review ends with this.
    pub(super) fn update(&mut self, id: ObjectId) {
        self.candidates().update(id);
        self.count_members(id);
        let Some(object) = self.placements.get(id) else {
            return;
        };
        let category = match object.standing {
            Standing::Listed => Some(Category::Listed {
                degraded: object.live() < object.params().n(),
                health: (object.outline.space == Space::Objects)
                    .then(|| self.object_health().health(object).0),
            }),
            Standing::Found if self.quarantine.reason(id).is_some() => Some(Category::SetAside),
            Standing::Found => Some(Category::Unclaimed),
            Standing::Staged | Standing::Retired => None,
        };
        if let Some((upload, UploadRole::Part)) = object.outline.upload() {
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

    /// A pack is hidden, and counts as the objects that are listed in it.
    fn count_members(&mut self, id: ObjectId) {
        let pack = self.placements.packs.get(id);
        let Some((pack, object)) = pack.and_then(|pack| Some((pack, self.placements.get(id)?)))
        else {
            return;
        };
        let is_counted = object.is_listed() && object.outline.space == Space::Packs;
        let count = is_counted.then(|| Count {
            health: self.object_health().health(object).0,
            objects: pack.listed.len() as usize,
            garbage_bytes: pack.garbage().bytes,
            is_unread: pack.index().is_none(),
        });
        let class = object.class.clone();
        let before = self.placements.packs.count(id, count);
        let [before, now] = [before, count].map(|it| it.and_then(Count::predicted));
        self.thresholds.set_packed(&class, before, now);
    }

    pub(crate) fn update_indexes(&mut self, upload: UploadId) {
        for index in Vec::from_iter(self.multiparts.members(upload, UploadRole::Index)) {
            self.update(index);
        }
    }
}
