//! What can go wrong away from a disk.

use planaria_scheme::DesignError;

/// Why a code could not be built, or could not do what was asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum Error {
    #[error(transparent)]
    Design(#[from] DesignError),
    #[error(
        "these parameters need a network code with {symbols} symbols a stripe, and the limit is \
         {limit}: lower k, bring d closer to k, or raise tau"
    )]
    CodeTooLarge { symbols: usize, limit: usize },
    #[error(
        "these parameters need a network code with {symbols} symbols a stripe, whose repairs would \
         take seconds to plan: lower n, bring d closer to k, or raise tau"
    )]
    PlanningTooSlow { symbols: usize },
    #[error("the {what} is over the limit of {limit} bytes")]
    OverLimit { what: &'static str, limit: u64 },
    #[error("too few fragments: {have} of the {need} needed")]
    TooFewFragments { have: usize, need: usize },
    #[error("these fragments are linearly dependent: one more is needed")]
    Singular,
    #[error("stripe {stripe} does not match its hash: a fragment has the wrong content")]
    WrongStripe { stripe: u64 },
    /// A value from a caller, a disk or a peer contradicts itself or its code.
    #[error("invalid input: {0}")]
    Invalid(&'static str),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Refuses with `otherwise` as the reason unless the condition holds.
pub(crate) fn ensure(condition: bool, otherwise: &'static str) -> Result<()> {
    if condition {
        Ok(())
    } else {
        Err(Error::Invalid(otherwise))
    }
}
