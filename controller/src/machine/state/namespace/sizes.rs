//! How many objects users have stored and how large they are, in all and in each bucket.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use planaria_protocol::{Space, is_bucket_name};

use crate::{BucketUsage, Usage};

/// These sums change with each name, so that no summary has to look at every object.
#[derive(Default)]
pub(super) struct Sizes {
    all: Sum,
    buckets: HashMap<Arc<str>, Sum>,
    largest_first: BTreeSet<(Reverse<u128>, Arc<str>)>,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    objects: usize,
    /// A node can make up an object of any size, so this is too wide to overflow.
    bytes: u128,
    /// Whether the bucket has a record, and so exists even when it is empty.
    recorded: bool,
}

impl Sizes {
    /// Notes that a name stood for `before` bytes and now stands for `after`. With none, it is free.
    ///
    /// The parts of a multipart object are left out, since its index has their size.
    pub(super) fn change(
        &mut self,
        space: Space,
        name: &str,
        before: Option<u64>,
        after: Option<u64>,
    ) {
        match space {
            Space::Buckets => self.change_bucket(name, |sum| sum.recorded = after.is_some()),
            Space::Objects => {
                self.all.replace(before, after);
                if let Some((bucket, key)) = name.split_once('/')
                    && !key.is_empty()
                    && is_bucket_name(bucket)
                {
                    self.change_bucket(bucket, |sum| sum.replace(before, after));
                }
            }
            _ => {}
        }
    }

    /// The sums, with those of the largest so many buckets.
    pub(super) fn usage(&self, buckets: usize) -> Usage {
        let describe = |(_, name): &(_, Arc<str>)| BucketUsage {
            name: name.to_string(),
            objects: self.buckets[name].objects,
            bytes: self.buckets[name].bytes(),
        };
        Usage {
            objects: self.all.objects,
            bytes: self.all.bytes(),
            bucket_count: self.buckets.len(),
            buckets: Vec::from_iter(self.largest_first.iter().take(buckets).map(describe)),
            ..Usage::default()
        }
    }

    fn change_bucket(&mut self, name: &str, change: impl FnOnce(&mut Sum)) {
        let known = self.buckets.remove_entry(name);
        let (name, mut sum) = known.unwrap_or_else(|| (name.into(), Sum::default()));
        self.largest_first
            .remove(&(Reverse(sum.bytes), name.clone()));
        change(&mut sum);
        if sum.objects > 0 || sum.recorded {
            self.largest_first
                .insert((Reverse(sum.bytes), name.clone()));
            self.buckets.insert(name, sum);
        }
    }
}

impl Sum {
    fn replace(&mut self, before: Option<u64>, after: Option<u64>) {
        self.objects = self.objects + usize::from(after.is_some()) - usize::from(before.is_some());
        self.bytes = self.bytes + after.map_or(0, u128::from) - before.map_or(0, u128::from);
    }

    fn bytes(self) -> u64 {
        self.bytes.try_into().unwrap_or(u64::MAX)
    }
}
