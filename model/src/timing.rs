//! The four models of how long a repair takes and who may leave meanwhile.

use std::fmt;

use planaria_scheme::{Design, Scheme, Strategy};
use serde::{Deserialize, Serialize};

use crate::harmonic;

/// How repair clocks and departures interleave. It is serialized as its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Timing {
    /// One clock for the whole repair, and no one leaves meanwhile (§IV).
    #[default]
    Fixed,
    /// A clock for each newcomer, and no one leaves meanwhile (§VII).
    Parallel,
    /// A clock for each missing fragment; departures go on, but never below τ (§VIII).
    Floored,
    /// Departures never stop, repair goes on below τ, and the file is lost at k − 1.
    Continuing,
}

/// The Exp(μ) clocks that one repair waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Clocks {
    /// One clock restores all n fragments.
    One,
    /// Each newcomer has its own, and they all run at once.
    EachNewcomer,
    /// The leader's clock runs first, and then those of the other newcomers at once.
    LeaderFirst,
}

impl Timing {
    /// Every timing.
    pub const ALL: [Self; 4] = [Self::Fixed, Self::Parallel, Self::Floored, Self::Continuing];

    /// The name that flags and JSON use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Fixed => "fixed",
            Self::Parallel => "parallel",
            Self::Floored => "floored",
            Self::Continuing => "continuing",
        }
    }

    /// Whether `scheme` can run under this timing. `floored` restores fragments one at a time,
    /// which only distributed repair can do.
    pub fn exists_for(self, scheme: Scheme) -> bool {
        self != Self::Floored || scheme.strategy() == Strategy::Distributed
    }

    /// Whether holders may leave while a repair runs.
    pub fn departs_during_repair(self) -> bool {
        matches!(self, Self::Floored | Self::Continuing)
    }

    /// Whether the birth–death chain applies: every missing fragment has a clock, and comes back
    /// alone when it rings.
    pub fn clock_per_fragment(self, scheme: Scheme) -> bool {
        self.departs_during_repair() && scheme.strategy() == Strategy::Distributed
    }

    /// The clocks of a repair of `scheme`.
    pub fn clocks(self, scheme: Scheme) -> Clocks {
        match (self, scheme.strategy()) {
            (Self::Parallel, Strategy::Centralized) => Clocks::LeaderFirst,
            (Self::Parallel, _) => Clocks::EachNewcomer,
            _ if self.clock_per_fragment(scheme) => Clocks::EachNewcomer,
            _ => Clocks::One,
        }
    }

    /// The mean length of a repair that no departure disturbs, in units of 1/μ.
    pub(crate) fn clock_periods(self, design: Design) -> f64 {
        let newcomers = design.newcomers();
        match self.clocks(design.scheme()) {
            Clocks::One => 1.0,
            Clocks::EachNewcomer => harmonic(newcomers, 0),
            Clocks::LeaderFirst => 1.0 + harmonic(newcomers - 1, 0),
        }
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
