//! The objects by how well off they are, so that no summary has to look at each.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;

use crate::ObjectState;

/// What an object is counted as.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Category {
    /// A listed version, which is `degraded` if it lacks a live fragment of its own. Only those that
    /// users see have a `health`.
    Listed {
        degraded: bool,
        health: Option<Health>,
    },
    /// A version that the catalog does not list, and that is not set aside.
    Unclaimed,
    SetAside,
}

/// How well off an object is. For a multipart object that is as for the worst of its parts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Health {
    pub(crate) state: ObjectState,
    /// Its live fragments beyond k.
    pub(crate) margin: i16,
    pub(crate) can_lose_zones: u8,
}

/// The numbers of the objects in each category.
#[derive(Default)]
pub(crate) struct Tallies(BTreeMap<Category, RoaringBitmap>);

impl Tallies {
    pub(super) fn transfer(&mut self, number: u32, from: Option<Category>, to: Option<Category>) {
        if let Some(from) = from
            && let Some(numbers) = self.0.get_mut(&from)
            && numbers.remove(number)
            && numbers.is_empty()
        {
            self.0.remove(&from);
        }
        if let Some(to) = to {
            self.0.entry(to).or_default().insert(number);
        }
    }

    pub(crate) fn count(&self, category: Category) -> usize {
        self.0.get(&category).map_or(0, |all| all.len() as usize)
    }

    /// The objects that users see, in groups of the same health.
    pub(crate) fn by_health(&self) -> impl Iterator<Item = (Health, &RoaringBitmap)> {
        self.0.iter().filter_map(|(category, all)| match category {
            Category::Listed { health, .. } => Some(((*health)?, all)),
            _ => None,
        })
    }

    pub(super) fn degraded(&self) -> impl Iterator<Item = &RoaringBitmap> {
        let groups = self.0.iter();
        let groups = groups.filter(|(it, _)| matches!(it, Category::Listed { degraded: true, .. }));
        groups.map(|(_, all)| all)
    }
}
