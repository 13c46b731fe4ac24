//! A design made concrete, and the sizes that follow from it.

use planaria_scheme::Design;
use serde::{Deserialize, Serialize};

use crate::construction::{Construction, Kind, Shape};
use crate::error::{Error, Result, ensure};
use crate::{FragmentIndex, Held};

/// No stored code may turn one stripe into more bytes than this.
const MAX_ENCODED_STRIPE_BYTES: usize = 128 << 20;

/// A design, the construction that realises it, and the size of its symbols.
///
/// For schemes that do not fix the threshold, the design's τ is only a record of how the object was
/// first stored: no size, block or plan depends on it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub struct Code {
    stored: Stored,
    shape: Shape,
}

/// The construction comes first, so that a reader can name one that it does not know.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Stored {
    kind: Kind,
    design: Design,
    symbol_bytes: usize,
}

impl Code {
    /// Picks the construction for a design. The object's size, if known, may sway the choice; the
    /// code works for any size all the same.
    pub fn new(design: Design, size_hint: Option<u64>) -> Result<Self> {
        let kind = Kind::choose(design, size_hint)?;
        let symbol_bytes = kind.build(design)?.symbol_bytes(design.params());
        Stored {
            kind,
            design,
            symbol_bytes,
        }
        .try_into()
    }

    /// The same code with another symbol size: for tests that want many stripes in few bytes.
    pub fn with_symbol_bytes(&self, symbol_bytes: usize) -> Result<Self> {
        Stored {
            symbol_bytes,
            ..self.stored
        }
        .try_into()
    }

    /// The design.
    pub fn design(&self) -> Design {
        self.stored.design
    }

    /// The name of the construction, as fragment files record it.
    pub fn construction_name(&self) -> &'static str {
        self.stored.kind.name()
    }

    /// Whether a repair gives back the very bytes that were lost.
    pub fn is_exact(&self) -> bool {
        self.construction().functional().is_none()
    }

    /// Real storage and traffic over the paper's: 1, except where no code reaches its formula.
    pub fn cost_factor(&self) -> f64 {
        self.construction().cost_factor()
    }

    /// Says in words that the real cost differs from the paper's, when it does.
    pub fn caveat(&self) -> Option<String> {
        let (design, factor) = (self.design(), self.cost_factor());
        (factor > 1.0).then(|| {
            format!(
                "{} at {} stores and moves {:.1}% more than the paper's formula: t = {} does not \
                 divide k, and no code reaches the formula then",
                design.scheme(),
                design.params(),
                (factor - 1.0) * 100.0,
                design.newcomers(),
            )
        })
    }

    /// The size of a symbol in a full stripe.
    pub fn symbol_bytes(&self) -> usize {
        self.stored.symbol_bytes
    }

    /// How much of an object a full stripe holds.
    pub fn stripe_bytes(&self) -> usize {
        self.shape.stripe * self.symbol_bytes()
    }

    /// The number of stripes in an object of `size` bytes.
    pub fn stripes(&self, size: u64) -> u64 {
        size.div_ceil(self.stripe_bytes() as u64)
    }

    /// The object's size with its padding: what the model's costs are fractions of.
    pub fn coded_bytes(&self, size: u64) -> u64 {
        self.bytes_per_symbol(size)
            .saturating_mul(self.shape.stripe as u64)
    }

    /// The size of one fragment's blocks together.
    pub fn fragment_bytes(&self, size: u64) -> u64 {
        self.bytes_per_symbol(size)
            .saturating_mul(self.shape.block as u64)
    }

    /// The size of one fragment's share of one stripe, or 0 past the last stripe.
    pub fn block_bytes(&self, size: u64, stripe: u64) -> usize {
        self.symbol_bytes_for(self.data_bytes(size, stripe)) * self.shape.block
    }

    /// The size of a block of a full stripe.
    pub fn max_block_bytes(&self) -> usize {
        self.shape.block * self.symbol_bytes()
    }

    /// What a helper sends to one newcomer for a full stripe: its whole block, if the code can only
    /// reconstruct.
    pub fn help_bytes(&self) -> usize {
        match self.shape.help {
            0 => self.max_block_bytes(),
            symbols => symbols * self.symbol_bytes(),
        }
    }

    /// The most that any port of any plan carries for one stripe.
    pub fn max_transfer_bytes(&self) -> usize {
        self.shape.block.max(self.shape.help) * self.symbol_bytes()
    }

    /// How much of an object of `size` bytes lies in a stripe, or 0 past the last stripe.
    pub fn data_bytes(&self, size: u64, stripe: u64) -> usize {
        let full = self.stripe_bytes() as u64;
        size.saturating_sub(stripe.saturating_mul(full)).min(full) as usize
    }

    /// The symbol size of a stripe that holds this much data.
    pub(crate) fn symbol_bytes_for(&self, data_bytes: usize) -> usize {
        data_bytes
            .div_ceil(self.shape.stripe)
            .next_multiple_of(self.shape.parts)
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    pub(crate) fn construction(&self) -> Box<dyn Construction> {
        let built = self.stored.kind.build(self.design());
        built.expect("it was built once already, when the code was validated")
    }

    /// Checks that these could be distinct fragments of one object.
    pub(crate) fn check_fragments(&self, fragments: &[Held]) -> Result<()> {
        let indices = fragments.iter().map(|held| held.index);
        FragmentIndex::check_distinct(indices, self.design().params().n())?;
        let full = self
            .construction()
            .functional()
            .map(|code| code.coefficient_bytes());
        let mut lengths = fragments
            .iter()
            .map(|held| held.coefficients.as_bytes().len());
        let fit = lengths.all(|length| length == 0 || Some(length) == full);
        ensure(fit, "a fragment's coefficients do not fit its code")
    }

    /// Checks that there are at least k fragments.
    pub(crate) fn check_enough(&self, fragments: &[Held]) -> Result<()> {
        let (have, need) = (fragments.len(), self.design().params().k());
        if have < need {
            return Err(Error::TooFewFragments { have, need });
        }
        Ok(())
    }

    /// The sum of the symbol sizes of an object's stripes.
    pub(crate) fn bytes_per_symbol(&self, size: u64) -> u64 {
        let full = self.stripe_bytes() as u64;
        let last = self.symbol_bytes_for((size % full) as usize);
        (size / full * self.symbol_bytes() as u64).saturating_add(last as u64)
    }
}

impl TryFrom<Stored> for Code {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self> {
        let shape = stored.kind.build(stored.design)?.shape();
        let encoded_symbols = stored.design.params().n() * shape.block.max(shape.help);
        let sizes = 1..=MAX_ENCODED_STRIPE_BYTES / encoded_symbols;
        let fits =
            sizes.contains(&stored.symbol_bytes) && stored.symbol_bytes.is_multiple_of(shape.parts);
        ensure(fits, "the symbol size does not fit the code")?;
        Ok(Self { stored, shape })
    }
}

impl From<Code> for Stored {
    fn from(code: Code) -> Self {
        code.stored
    }
}
