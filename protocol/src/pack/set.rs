//! A set of the members of one pack.

use serde::{Deserialize, Serialize};

use super::MAX_MEMBERS;

/// Positions in a pack, as a bitmap. Position p is bit p mod 8 of byte p / 8, from the lowest bit,
/// and the last byte is never zero.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<u8>")]
pub struct MemberSet(pub(super) Vec<u8>);

impl MemberSet {
    /// Adds a position, and says whether it is new. No pack has one from [`MAX_MEMBERS`] on, so
    /// those are passed over.
    pub fn insert(&mut self, position: u32) -> bool {
        let is_new = (position as usize) < MAX_MEMBERS && !self.contains(position);
        if is_new {
            let byte = position as usize / 8;
            self.0.resize(self.0.len().max(byte + 1), 0);
            self.0[byte] |= 1 << (position % 8);
        }
        is_new
    }

    /// Adds a position or takes it out, and says whether that is a change.
    pub fn set(&mut self, position: u32, is_in: bool) -> bool {
        if is_in || !self.contains(position) {
            return is_in && self.insert(position);
        }
        self.0[position as usize / 8] ^= 1 << (position % 8);
        while self.0.pop_if(|last| *last == 0).is_some() {}
        true
    }

    /// Whether it has this position.
    pub fn contains(&self, position: u32) -> bool {
        let byte = self.0.get(position as usize / 8);
        byte.is_some_and(|byte| byte & 1 << (position % 8) != 0)
    }

    /// Adds all the positions of another set, and says whether any is new.
    pub fn union_with(&mut self, other: &Self) -> bool {
        let grows = !other.is_subset(self);
        self.0.resize(self.0.len().max(other.0.len()), 0);
        (self.0.iter_mut().zip(&other.0)).for_each(|(own, other)| *own |= other);
        grows
    }

    /// Whether the other set has all of its positions.
    pub fn is_subset(&self, other: &Self) -> bool {
        let mut pairs = self.0.iter().zip(&other.0);
        self.0.len() <= other.0.len() && pairs.all(|(own, other)| own & !other == 0)
    }

    /// How many positions it has.
    pub fn len(&self) -> u32 {
        self.0.iter().map(|byte| byte.count_ones()).sum()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its positions, lowest first.
    pub fn iter(&self) -> impl Iterator<Item = u32> {
        (0..self.0.len() as u32 * 8).filter(|&position| self.contains(position))
    }
}

impl FromIterator<u32> for MemberSet {
    fn from_iter<I: IntoIterator<Item = u32>>(positions: I) -> Self {
        let mut set = Self::default();
        for position in positions {
            set.insert(position);
        }
        set
    }
}

impl TryFrom<Vec<u8>> for MemberSet {
    type Error = &'static str;

    fn try_from(bitmap: Vec<u8>) -> Result<Self, Self::Error> {
        let is_valid = bitmap.len() <= MAX_MEMBERS / 8 && bitmap.last() != Some(&0);
        (is_valid.then_some(Self(bitmap))).ok_or("it is not a set of a pack's members")
    }
}
