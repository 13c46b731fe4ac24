//! The three numbers that describe a code.

use std::fmt;

use serde::{Deserialize, Serialize};

/// n fragments, of which any k give the file back and d help to regenerate one.
///
/// A value always has 1 ≤ k ≤ d < n ≤ [`Params::MAX_N`], even when it came from a disk or a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Params {
    n: usize,
    k: usize,
    d: usize,
}

/// Why three numbers describe no code.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{letter} = {value} is out of range: {letter} must be from {low} to {high} (1 ≤ k ≤ d ≤ n − 1)"
)]
pub struct ParamsError {
    letter: char,
    value: usize,
    low: usize,
    high: usize,
}

impl Params {
    /// Each fragment needs a non-zero element of GF(2^8) to itself.
    pub const MAX_N: usize = 255;

    /// Checks the three numbers against each other.
    pub fn new(n: usize, k: usize, d: usize) -> Result<Self, ParamsError> {
        let within = |letter, value, low, high| {
            if (low..=high).contains(&value) {
                return Ok(());
            }
            Err(ParamsError {
                letter,
                value,
                low,
                high,
            })
        };
        within('n', n, 2, Self::MAX_N)?;
        within('k', k, 1, n - 1)?;
        within('d', d, k, n - 1)?;
        Ok(Self { n, k, d })
    }

    /// The number of fragments.
    pub fn n(self) -> usize {
        self.n
    }

    /// The number of fragments that give the file back.
    pub fn k(self) -> usize {
        self.k
    }

    /// The number of helpers in a regeneration.
    pub fn d(self) -> usize {
        self.d
    }
}

impl fmt::Display for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({},{},{})", self.n, self.k, self.d)
    }
}

#[derive(Deserialize)]
struct Unchecked {
    n: usize,
    k: usize,
    d: usize,
}

impl TryFrom<Unchecked> for Params {
    type Error = ParamsError;

    fn try_from(Unchecked { n, k, d }: Unchecked) -> Result<Self, ParamsError> {
        Self::new(n, k, d)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_edges_of_the_range_are_valid() {
        for (n, k, d) in [(2, 1, 1), (255, 1, 254), (255, 254, 254)] {
            assert!(Params::new(n, k, d).is_ok());
        }
    }

    #[test]
    fn an_error_gives_the_valid_range() {
        for ((n, k, d), range) in [
            ((0, 0, 0), "n must be from 2 to 255"),
            ((256, 1, 1), "n must be from 2 to 255"),
            ((30, 0, 25), "k must be from 1 to 29"),
            ((30, 26, 25), "d must be from 26 to 29"),
            ((30, 20, 30), "d must be from 20 to 29"),
        ] {
            let message = Params::new(n, k, d).unwrap_err().to_string();
            assert!(message.contains(range), "{message}");
        }
    }
}
