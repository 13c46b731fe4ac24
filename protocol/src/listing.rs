//! One page of names, at a cost that depends on the page and not on how many names there are.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::Bound;

use serde::{Deserialize, Serialize};

use crate::Space;
use crate::name::UPLOAD_SUFFIX_BYTES;

/// Which names to list. They come in the order of their bytes.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Listing {
    /// The kind of thing to list.
    pub space: Space,
    /// Only names that start with this.
    pub prefix: String,
    /// Only names and groups that sort after this.
    pub after: String,
    /// Unless this is empty, names that have it after the prefix are given as one group.
    pub delimiter: String,
    /// The most names and groups together.
    pub limit: usize,
}

/// What a [`Listing`] finds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Page<T> {
    /// What the names stand for.
    pub entries: Vec<T>,
    /// The start that each group's names share, which ends with the delimiter.
    pub groups: Vec<String>,
    /// The `after` of the next page, if there is one.
    pub next: Option<String>,
}

impl Listing {
    /// The first `limit` names that start with `prefix`.
    pub fn new(space: Space, prefix: impl Into<String>, limit: usize) -> Self {
        Self {
            space,
            prefix: prefix.into(),
            after: String::new(),
            delimiter: String::new(),
            limit,
        }
    }

    /// The page that these names give.
    pub fn page<'a, K: Borrow<str> + Ord, T>(&self, names: &'a BTreeMap<K, T>) -> Page<&'a T> {
        let from = |start: Bound<&str>| names.range::<str, _>((start, Bound::Unbounded));
        let mut rest = match self.after >= self.prefix && !self.after.is_empty() {
            true => from(Bound::Excluded(&self.after)),
            false => from(Bound::Included(&self.prefix)),
        };
        let (mut entries, mut groups, mut last) = (Vec::new(), Vec::new(), None);
        let mut next = None;
        while let Some((name, entry)) = rest.next().map(|(name, entry)| (name.borrow(), entry))
            && name.starts_with(&self.prefix)
        {
            let group = self.group_of(name);
            if group.is_none_or(|group| group > self.after.as_str()) {
                if entries.len() + groups.len() == self.limit {
                    next = last.map(str::to_owned);
                    break;
                }
                match group {
                    Some(group) => groups.push(group.to_owned()),
                    None => entries.push(entry),
                }
                last = group.or(Some(name));
            }
            match group.map(first_beyond) {
                Some(Some(beyond)) => rest = from(Bound::Included(&beyond)),
                Some(None) => break,
                None => {}
            }
        }
        Page {
            entries,
            groups,
            next,
        }
    }

    fn group_of<'a>(&self, name: &'a str) -> Option<&'a str> {
        if self.delimiter.is_empty() {
            return None;
        }
        let end = match self.space {
            Space::Uploads => name.len().checked_sub(UPLOAD_SUFFIX_BYTES)?,
            _ => name.len(),
        };
        let at = name.get(self.prefix.len()..end)?.find(&self.delimiter)?;
        Some(&name[..self.prefix.len() + at + self.delimiter.len()])
    }
}

impl<T> Page<T> {
    /// The same page, with what `change` makes of each entry.
    pub fn filter_map<U>(self, change: impl FnMut(T) -> Option<U>) -> Page<U> {
        Page {
            entries: self.entries.into_iter().filter_map(change).collect(),
            groups: self.groups,
            next: self.next,
        }
    }
}

/// The least text that sorts after everything that starts with `start`.
fn first_beyond(start: &str) -> Option<String> {
    let mut text = start.trim_end_matches(char::MAX).to_owned();
    let last = text.pop()?;
    text.extend((last..=char::MAX).nth(1));
    Some(text)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn text(random: &mut StdRng, longest: usize) -> String {
        let letters = ['a', 'b', '/', '\u{d7ff}', char::MAX];
        let length = random.random_range(0..=longest);
        let letter = |_| letters[random.random_range(0..letters.len())];
        (0..length).map(letter).collect()
    }

    #[test]
    fn the_pages_together_are_what_a_walk_over_all_names_gives() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..500 {
            let names = (0..60).map(|_| format!("x{}", text(&mut random, 4)));
            let names = BTreeMap::from_iter(names.map(|name| (name.clone(), name)));
            let prefix = format!("x{}", text(&mut random, 1));
            let mut listing = Listing::new(Space::Objects, &prefix, random.random_range(1..6));
            listing.delimiter = text(&mut random, 2);
            listing.after = format!("x{}", text(&mut random, 2));

            let shown = names.keys().filter_map(|name| {
                let rest = name.strip_prefix(&prefix)?;
                Some(match rest.split_once(&listing.delimiter) {
                    Some((start, _)) if !listing.delimiter.is_empty() => {
                        format!("{prefix}{start}{}", listing.delimiter)
                    }
                    _ => name.clone(),
                })
            });
            let expected = BTreeSet::from_iter(shown.filter(|name| *name > listing.after));

            let mut found = Vec::new();
            loop {
                let page = listing.page(&names);
                let count = page.entries.len() + page.groups.len();
                assert!(count == listing.limit || page.next.is_none());
                found.extend(page.entries.into_iter().cloned().chain(page.groups));
                let Some(next) = page.next else { break };
                listing.after = next;
            }
            found.sort();
            assert_eq!(found, Vec::from_iter(expected), "{listing:?}");
        }
    }
}
