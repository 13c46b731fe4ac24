//! Rows that are found by their key or by a small number, in little more memory than the rows take.

use std::hash::{BuildHasher, Hash};

use hashbrown::{DefaultHashBuilder, HashTable};
use slab::Slab;

pub(crate) trait Keyed {
    type Key: Eq + Hash;

    fn key(&self) -> Self::Key;
}

/// A row keeps its number until it is removed, and the number is then given out again. A `HashMap`
/// would have up to twice as many places as rows, each the size of a row.
#[derive(Clone, Debug)]
pub(crate) struct Table<T> {
    rows: Slab<T>,
    numbers: HashTable<u32>,
    hasher: DefaultHashBuilder,
    end: u32,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl<T> Table<T> {
    pub(crate) fn with_capacity(rows: usize) -> Self {
        Self {
            rows: Slab::with_capacity(rows),
            numbers: HashTable::with_capacity(rows),
            hasher: DefaultHashBuilder::default(),
            end: 0,
        }
    }

    pub(crate) fn into_rows(self) -> Vec<T> {
        self.rows.into_iter().map(|(_, row)| row).collect()
    }
}

impl<T: Keyed> Table<T> {
    pub(crate) fn number(&self, key: T::Key) -> Option<u32> {
        let is_it = |&number: &u32| self.rows[number as usize].key() == key;
        let hash = self.hasher.hash_one(&key);
        self.numbers.find(hash, is_it).copied()
    }

    pub(crate) fn get(&self, key: T::Key) -> Option<&T> {
        self.at(self.number(key)?)
    }

    pub(crate) fn get_mut(&mut self, key: T::Key) -> Option<&mut T> {
        self.at_mut(self.number(key)?)
    }

    /// The rows that these keys most likely have. No row is read to make sure, so no lookup waits for
    /// the one before.
    pub(crate) fn likely(&self, keys: impl Iterator<Item = T::Key>) -> Vec<&T> {
        let first = |key| self.numbers.find(self.hasher.hash_one(&key), |_| true);
        let numbers = Vec::from_iter(keys.filter_map(first));
        numbers.into_iter().filter_map(|&it| self.at(it)).collect()
    }

    pub(crate) fn at(&self, number: u32) -> Option<&T> {
        self.rows.get(number as usize)
    }

    pub(crate) fn at_mut(&mut self, number: u32) -> Option<&mut T> {
        self.rows.get_mut(number as usize)
    }

    /// Every row's number is below this.
    pub(crate) fn end(&self) -> u32 {
        self.end
    }

    /// Adds a row whose key no other has, and gives its number.
    pub(crate) fn insert(&mut self, row: T) -> u32 {
        let hash = self.hasher.hash_one(row.key());
        let number = u32::try_from(self.rows.insert(row)).expect("memory runs out long before");
        let rehash = |&other: &u32| self.hasher.hash_one(self.rows[other as usize].key());
        self.numbers.insert_unique(hash, number, rehash);
        self.end = self.end.max(number + 1);
        number
    }

    pub(crate) fn remove(&mut self, key: T::Key) -> Option<T> {
        let is_it = |&number: &u32| self.rows[number as usize].key() == key;
        let entry = self.numbers.find_entry(self.hasher.hash_one(&key), is_it);
        Some(self.rows.remove(entry.ok()?.remove().0 as usize))
    }
}
