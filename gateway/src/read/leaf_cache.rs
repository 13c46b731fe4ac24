//! The leaf hashes of the stripes that small ranges have last touched.

use std::sync::Arc;

use hashlink::LruCache;
use parking_lot::Mutex;
use planaria_coding::Manifest;
use planaria_coding::internal::LeafHashes;

/// This is enough for about 7 GiB of stripes.
const MAX_BYTES: usize = 16 << 20;
/// What a stripe takes beside its hashes: its key, its links and its place in the table.
const ENTRY_BYTES: usize = 160;

/// A manifest never changes, so nothing here goes out of date.
pub(super) struct LeafCache(Mutex<State>);

struct State {
    /// A stripe is known by its manifest's digest and its number.
    stripes: LruCache<([u8; 32], u64), Arc<LeafHashes>>,
    bytes: usize,
    max_bytes: usize,
}

impl Default for LeafCache {
    fn default() -> Self {
        Self::new(MAX_BYTES)
    }
}

impl LeafCache {
    fn new(max_bytes: usize) -> Self {
        Self(Mutex::new(State {
            stripes: LruCache::new_unbounded(),
            bytes: 0,
            max_bytes,
        }))
    }

    pub(super) fn get(&self, manifest: &Manifest, stripe: u64) -> Option<Arc<LeafHashes>> {
        let stripes = &mut self.0.lock().stripes;
        stripes.get(&(manifest.digest(), stripe)).cloned()
    }

    pub(super) fn insert(
        &self,
        manifest: &Manifest,
        stripe: u64,
        hashes: LeafHashes,
    ) -> Arc<LeafHashes> {
        let (hashes, mut state) = (Arc::new(hashes), self.0.lock());
        let replaced = (state.stripes).insert((manifest.digest(), stripe), hashes.clone());
        if replaced.is_none() {
            state.bytes += weight(&hashes);
        }
        while state.bytes > state.max_bytes
            && let Some((_, oldest)) = state.stripes.remove_lru()
        {
            state.bytes -= weight(&oldest);
        }
        hashes
    }
}

fn weight(hashes: &LeafHashes) -> usize {
    ENTRY_BYTES + hashes.memory_bytes()
}

#[cfg(test)]
mod tests {
    use planaria_coding::{Code, Encoder, ManifestBuilder, ObjectId};
    use planaria_protocol::Options;

    use super::*;

    #[test]
    fn the_stripe_that_was_used_longest_ago_makes_room() {
        let (design, _) = Options::default().resolve(&Options::default()).unwrap();
        let (code, id) = (
            Code::new(design, None).unwrap(),
            ObjectId::from_bytes([1; 16]),
        );
        let mut builder = ManifestBuilder::new(&code, id);
        builder.push(&Encoder::new(&code, id).encode(0, "data".into()).unwrap());
        let manifest = builder.finish("name", 1, Vec::new()).unwrap();
        let hashes = || LeafHashes::of_stripe(&manifest, 0, b"data").unwrap();

        let cache = LeafCache::new(2 * weight(&hashes()));
        for stripe in [0, 1, 1] {
            cache.insert(&manifest, stripe, hashes());
        }
        assert!(cache.get(&manifest, 0).is_some());
        cache.insert(&manifest, 2, hashes());
        let kept = [0, 1, 2].map(|stripe| cache.get(&manifest, stripe).is_some());
        assert_eq!(kept, [true, false, true]);
    }
}
