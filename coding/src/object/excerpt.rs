//! Reading a few of an object's bytes from the fragments that hold them plainly, with no decoding.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::leaves::{Part, parts};
use crate::construction::Construction;
use crate::{Held, Manifest};

/// Some bytes of a fragment file, which a node sends as they are or as hashes.
///
/// It can be answered with no knowledge of the code, and no value that a peer sends makes it fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Excerpt {
    start: u64,
    length: u32,
    /// If hashes are wanted: where the bytes begin in their piece of the stripe.
    hashed_at: Option<u32>,
}

/// An excerpt, and which of the given holders has it.
pub type Located = (usize, Excerpt);

impl Excerpt {
    /// These bytes of a file, as they are.
    pub fn of_bytes(start: u64, length: u32) -> Self {
        Self {
            start,
            length,
            hashed_at: None,
        }
    }

    /// The same bytes as hashes, given where they begin in their piece.
    pub(super) fn hashed_at(self, offset: usize) -> Self {
        let hashed_at = Some(offset as u32);
        Self { hashed_at, ..self }
    }

    /// The excerpts whose answers, joined, are these stored bytes of the object. None if `holders`
    /// do not have all of them plainly.
    pub fn locate(
        manifest: &Manifest,
        holders: &[&Held],
        stored: Range<u64>,
    ) -> Option<Vec<Located>> {
        if stored.end > manifest.size() {
            return None;
        }
        let mut located = Vec::new();
        for (stripe, within) in by_stripe(manifest, stored) {
            located.extend(StripeLayout::of(manifest, stripe).locate(holders, within)?);
        }
        Some(located)
    }

    /// Where the bytes begin in the file.
    pub fn start(self) -> u64 {
        self.start
    }

    /// How many bytes of the file it covers.
    pub fn length(self) -> usize {
        self.length as usize
    }

    /// How long its answer is.
    pub fn answer_bytes(self) -> usize {
        self.parts().map(|part| part.answer_bytes()).sum()
    }

    /// Appends the answer for `stored`, which must be all the bytes that it covers.
    pub fn answer(self, mut stored: &[u8], answer: &mut Vec<u8>) {
        for part in self.parts() {
            let bytes;
            (bytes, stored) = stored.split_at(part.length);
            part.answer(bytes, answer);
        }
    }

    pub(super) fn parts(self) -> impl Iterator<Item = Part> {
        let length = self.length();
        let hashed = self.hashed_at.map(|offset| parts(offset.into(), length));
        let whole = hashed.is_none().then(|| Part::plain(length));
        hashed.into_iter().flatten().chain(whole)
    }
}

/// Each stripe that these stored bytes touch, with the bytes of it that they are.
pub fn by_stripe(
    manifest: &Manifest,
    stored: Range<u64>,
) -> impl Iterator<Item = (u64, Range<usize>)> + use<> {
    let full = manifest.code().stripe_bytes() as u64;
    let stripes = stored.start / full..stored.end.div_ceil(full);
    let with_bytes = move |stripe: u64| {
        let within = |offset: u64| offset.saturating_sub(stripe * full).min(full) as usize;
        (stripe, within(stored.start)..within(stored.end))
    };
    stripes.map(with_bytes).filter(|(_, it)| !it.is_empty())
}

/// The sizes in one stripe of an object, and where fragment files have it.
pub(super) struct StripeLayout {
    construction: Box<dyn Construction>,
    symbol_bytes: usize,
    block_start: u64,
    /// The length of a block, and so of each piece that the stripe's hash is built on but the last.
    pub(super) piece_bytes: usize,
    /// The stripe's length with its padding.
    pub(super) padded_bytes: usize,
}

impl StripeLayout {
    pub(super) fn of(manifest: &Manifest, stripe: u64) -> Self {
        let (code, size) = (manifest.code(), manifest.size());
        let symbol_bytes = code.symbol_bytes_for(code.data_bytes(size, stripe));
        Self {
            construction: code.construction(),
            symbol_bytes,
            block_start: code.block_in_file(size, stripe).start,
            piece_bytes: symbol_bytes * code.shape().block,
            padded_bytes: symbol_bytes * code.shape().stripe,
        }
    }

    /// The pieces, as bytes of the padded stripe.
    pub(super) fn pieces(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (piece, end) = (self.piece_bytes.max(1), self.padded_bytes);
        (0..end)
            .step_by(piece)
            .map(move |at| at..end.min(at + piece))
    }

    /// The piece that has this byte of the padded stripe.
    pub(super) fn piece_at(&self, offset: usize) -> Range<usize> {
        let start = offset - offset % self.piece_bytes;
        start..self.padded_bytes.min(start + self.piece_bytes)
    }

    /// The excerpts that are these bytes of the padded stripe. Earlier holders are preferred.
    pub(super) fn locate(&self, holders: &[&Held], mut left: Range<usize>) -> Option<Vec<Located>> {
        let mut located = Vec::new();
        while !left.is_empty() {
            let symbol = left.start / self.symbol_bytes;
            let run_of = |(holder, held): (usize, &&Held)| {
                let run = self.construction.plain_run(held.index.get(), symbol)?;
                held.coefficients.is_empty().then_some((holder, run))
            };
            let (holder, run) = holders.iter().enumerate().find_map(run_of)?;
            let start = run.start * self.symbol_bytes + left.start % self.symbol_bytes;
            let length = left.len().min(run.end * self.symbol_bytes - start);
            let excerpt = Excerpt::of_bytes(self.block_start + start as u64, length as u32);
            located.push((holder, excerpt));
            left.start += length;
        }
        Some(located)
    }
}
