//! A check that is finer than a stripe, and needs nothing more to be stored.
//!
//! A stripe's hash is built on the BLAKE3 hashes of its pieces, and BLAKE3 is a tree. So the nodes
//! that hold a stripe plainly can each hash the subtrees that lie wholly in their part of it, and send
//! the few bytes of the chunks that they share with a neighbour. If all that adds up to the stripe's
//! hash, then every subtree's hash is right, whoever sent it, and can vouch for its bytes alone.

use std::iter::{Peekable, from_fn};
use std::ops::Range;

use blake3::hazmat::{self, ChainingValue, HasherExt, Mode};
use blake3::{CHUNK_LEN, Hash, Hasher, OUT_LEN};

use super::excerpt::{Excerpt, Located, StripeLayout};
use super::proof::{ShortHash, short, stripe_hash};
use crate::{Held, Manifest};

/// A leaf is a subtree of this size, or the end of a piece. AVX2 hashes its eight chunks at once.
const LEAF_BYTES: usize = 8 * CHUNK_LEN;

/// The hashes of all the leaves of one stripe, which the manifest has vouched for.
pub struct LeafHashes(Box<[ShortHash]>);

impl LeafHashes {
    /// The excerpts whose answers give a stripe's leaf hashes. None if `holders` do not have the whole
    /// stripe plainly.
    pub fn locate(manifest: &Manifest, stripe: u64, holders: &[&Held]) -> Option<Vec<Located>> {
        let (layout, mut located) = (StripeLayout::of(manifest, stripe), Vec::new());
        for piece in layout.pieces() {
            let mut offset = 0;
            for (holder, excerpt) in layout.locate(holders, piece)? {
                located.push((holder, excerpt.hashed_at(offset)));
                offset += excerpt.length();
            }
        }
        Some(located)
    }

    /// Takes the excerpts of [`Self::locate`] and their answers, joined in that order. None if they
    /// do not lead to the stripe's hash.
    pub fn from_answers(
        manifest: &Manifest,
        stripe: u64,
        excerpts: impl Iterator<Item = Excerpt>,
        answers: &[u8],
    ) -> Option<Self> {
        let mut tree = Tree {
            parts: excerpts.flat_map(Excerpt::parts).peekable(),
            answers,
            leaves: Vec::new(),
        };
        let root = |piece: Range<usize>| tree.hash(0..piece.len(), piece.len()).map(Hash::from);
        let pieces = StripeLayout::of(manifest, stripe).pieces();
        let roots: Vec<_> = pieces.map(root).collect::<Option<_>>()?;
        (*manifest.stripe_hash(stripe)? == stripe_hash(&roots)).then(|| Self(tree.leaves.into()))
    }

    /// Takes a whole stripe, without its padding. None if it does not have the stripe's hash.
    pub fn of_stripe(manifest: &Manifest, stripe: u64, data: &[u8]) -> Option<Self> {
        let layout = StripeLayout::of(manifest, stripe);
        let mut padded = data.to_vec();
        padded.resize(layout.padded_bytes, 0);
        let whole = |piece: Range<usize>| Excerpt::of_bytes(0, piece.len() as u32).hashed_at(0);
        let mut answers = Vec::new();
        for piece in layout.pieces() {
            whole(piece.clone()).answer(&padded[piece], &mut answers);
        }
        Self::from_answers(manifest, stripe, layout.pieces().map(whole), &answers)
    }

    /// The excerpts whose answers, joined, are the leaves that have these bytes of a stripe. None if
    /// `holders` do not have all of those plainly.
    pub fn locate_leaves(
        manifest: &Manifest,
        stripe: u64,
        holders: &[&Held],
        wanted: Range<usize>,
    ) -> Option<Vec<Located>> {
        let layout = StripeLayout::of(manifest, stripe);
        layout.locate(holders, leaves_around(&layout, wanted)?)
    }

    /// Takes the joined answers to [`Self::locate_leaves`]. If they are right, it says where the
    /// wanted bytes are in them.
    pub fn check(
        &self,
        manifest: &Manifest,
        stripe: u64,
        wanted: Range<usize>,
        mut answers: &[u8],
    ) -> Option<Range<usize>> {
        let layout = StripeLayout::of(manifest, stripe);
        let mut left = leaves_around(&layout, wanted.clone())?;
        let within = wanted.start - left.start..wanted.end - left.start;
        let leaves_in_piece = layout.piece_bytes.div_ceil(LEAF_BYTES);
        while !left.is_empty() {
            let piece = layout.piece_at(left.start);
            let offset = left.start - piece.start;
            let leaf = answers.split_off(..LEAF_BYTES.min(piece.len() - offset))?;
            let hash = subtree_hash(offset as u64, leaf, leaf.len() == piece.len());
            let number = piece.start / layout.piece_bytes * leaves_in_piece + offset / LEAF_BYTES;
            if *self.0.get(number)? != short(hash.into()) {
                return None;
            }
            left.start += leaf.len();
        }
        Some(within)
    }

    /// The memory that the hashes take.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }
}

/// The whole leaves that have these bytes of a padded stripe, if it has them.
fn leaves_around(layout: &StripeLayout, wanted: Range<usize>) -> Option<Range<usize>> {
    if wanted.is_empty() || wanted.end > layout.padded_bytes {
        return None;
    }
    let (first, last) = (
        layout.piece_at(wanted.start),
        layout.piece_at(wanted.end - 1),
    );
    let start = wanted.start - (wanted.start - first.start) % LEAF_BYTES;
    let end = last.start + (wanted.end - last.start).next_multiple_of(LEAF_BYTES);
    Some(start..end.min(last.end))
}

/// Some bytes of an excerpt that are answered as one.
#[derive(Clone, Copy)]
pub(super) struct Part {
    pub(super) length: usize,
    /// If they are a subtree, and so are answered by their hash: where it begins in its piece.
    subtree_at: Option<u64>,
}

impl Part {
    pub(super) fn plain(length: usize) -> Self {
        Self {
            length,
            subtree_at: None,
        }
    }

    pub(super) fn answer_bytes(self) -> usize {
        self.subtree_at.map_or(self.length, |_| OUT_LEN)
    }

    pub(super) fn answer(self, bytes: &[u8], answer: &mut Vec<u8>) {
        match self.subtree_at {
            Some(offset) => answer.extend(subtree_hash(offset, bytes, false)),
            None => answer.extend_from_slice(bytes),
        }
    }
}

/// Cuts so many bytes at this offset of a piece into the largest subtrees that are no more than a
/// leaf, and what is left of a chunk at either end.
pub(super) fn parts(mut offset: u64, mut left: usize) -> impl Iterator<Item = Part> {
    from_fn(move || {
        // A root is hashed in another way, so no subtree may be all that the piece is known to have.
        let room = left.checked_sub(usize::from(offset == 0))?;
        let sizes = (CHUNK_LEN.ilog2()..=LEAF_BYTES.ilog2()).map(|power| 1 << power);
        let fits = |&size: &usize| size <= room && offset.is_multiple_of(size as u64);
        let part = match sizes.rev().find(fits) {
            Some(length) => Part {
                length,
                subtree_at: Some(offset),
            },
            None => Part::plain(left.min(CHUNK_LEN - (offset % CHUNK_LEN as u64) as usize)),
        };
        (offset, left) = (offset + part.length as u64, left - part.length);
        (part.length > 0).then_some(part)
    })
}

fn subtree_hash(offset: u64, bytes: &[u8], is_root: bool) -> ChainingValue {
    match is_root {
        true => blake3::hash(bytes).into(),
        false => (Hasher::new().set_input_offset(offset).update(bytes)).finalize_non_root(),
    }
}

/// Puts the trees of a stripe's pieces together from left to right, and keeps their leaves.
struct Tree<'a, I: Iterator<Item = Part>> {
    parts: Peekable<I>,
    answers: &'a [u8],
    leaves: Vec<ShortHash>,
}

impl<I: Iterator<Item = Part>> Tree<'_, I> {
    /// The hash of the next subtree, which is these bytes of a piece of this length.
    fn hash(&mut self, subtree: Range<usize>, piece_bytes: usize) -> Option<ChainingValue> {
        let (offset, is_root) = (subtree.start as u64, subtree.len() == piece_bytes);
        let is_given =
            |part: &Part| (part.subtree_at, part.length) == (Some(offset), subtree.len());
        let hash = if self.parts.next_if(is_given).is_some() {
            self.answers.split_off(..OUT_LEN)?.try_into().ok()?
        } else if subtree.len() <= CHUNK_LEN {
            subtree_hash(offset, self.chunk(subtree.len())?, is_root)
        } else {
            let middle = subtree.start + hazmat::left_subtree_len(subtree.len() as u64) as usize;
            let left = self.hash(subtree.start..middle, piece_bytes)?;
            let right = self.hash(middle..subtree.end, piece_bytes)?;
            match is_root {
                true => hazmat::merge_subtrees_root(&left, &right, Mode::Hash).into(),
                false => hazmat::merge_subtrees_non_root(&left, &right, Mode::Hash),
            }
        };
        let leaf_end = piece_bytes.min(subtree.start + LEAF_BYTES);
        if subtree.start.is_multiple_of(LEAF_BYTES) && subtree.end == leaf_end {
            self.leaves.push(short(hash.into()));
        }
        Some(hash)
    }

    /// The next chunk, whose bytes may have come from several nodes.
    fn chunk(&mut self, length: usize) -> Option<&[u8]> {
        let mut missing = length;
        while missing > 0 {
            let part = self.parts.next_if(|part| part.subtree_at.is_none())?;
            missing = missing.checked_sub(part.length)?;
        }
        self.answers.split_off(..length)
    }
}
