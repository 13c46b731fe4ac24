//! Reading less than k whole fragments. Those of a minimum-bandwidth code overlap, and together
//! hold more than the object.

use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Code, FragmentIndex};

/// What a read takes from each block of a fragment: all but one run of its symbols.
///
/// It can be applied with no knowledge of the code, and no value that a peer sends makes it fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Portion {
    /// How many symbols a block has.
    symbols: usize,
    /// How many of them come before the run that is left out.
    before: usize,
    omitted: usize,
}

impl Portion {
    /// All of every block.
    pub const WHOLE: Self = Self {
        symbols: 1,
        before: 0,
        omitted: 0,
    };

    /// The first `bytes` of a block of this length.
    #[doc(hidden)]
    pub fn first(bytes: usize, block_bytes: usize) -> Self {
        Self {
            symbols: block_bytes,
            before: bytes,
            omitted: block_bytes,
        }
    }

    /// How long the portion of a block of this length is.
    pub fn bytes(self, block_bytes: usize) -> usize {
        block_bytes - self.gap(block_bytes).len()
    }

    /// The portion of this block.
    pub fn of(self, block: &Bytes) -> Bytes {
        match self.gap(block.len()) {
            gap if gap.is_empty() => block.clone(),
            gap if gap.start == 0 => block.slice(gap.end..),
            gap => [&block[..gap.start], &block[gap.end..]].concat().into(),
        }
    }

    /// What is left out of a block of this length, which may be in bytes or in symbols.
    pub(super) fn gap(self, length: usize) -> Range<usize> {
        let symbol = length / self.symbols.max(1);
        let at = |symbols: usize| symbols.min(self.symbols) * symbol;
        at(self.before)..at(self.before.saturating_add(self.omitted))
    }
}

impl Code {
    /// The portions of these k fragments that give a stripe with no symbol to spare. They are whole
    /// where that is the least, and for any other number of fragments.
    pub fn portions(&self, sources: &[FragmentIndex]) -> Vec<Portion> {
        let params = self.design().params();
        let is_a_set = sources.len() == params.k()
            && FragmentIndex::check_distinct(sources.iter().copied(), params.n()).is_ok();
        let omissions = is_a_set.then(|| self.construction().omissions(sources));
        let portion = |omitted: Range<usize>| match omitted.is_empty() {
            true => Portion::WHOLE,
            false => Portion {
                symbols: self.shape().block,
                before: omitted.start,
                omitted: omitted.len(),
            },
        };
        match omissions.flatten() {
            Some(omissions) => omissions.into_iter().map(portion).collect(),
            None => vec![Portion::WHOLE; sources.len()],
        }
    }
}
