//! The ten schemes and their names.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Params;

/// Who sends what to whom in a repair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Strategy {
    /// Each newcomer downloads from helpers on its own.
    Distributed,
    /// One newcomer, the leader, downloads from helpers and feeds the others.
    Centralized,
    /// Newcomers download from helpers and then from each other.
    Cooperative,
}

/// A strategy together with a kind of code. It is serialized as its name.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(into = "&str", try_from = "String")]
pub enum Scheme {
    /// Distributed repair of a Reed–Solomon code.
    DRs,
    /// Distributed repair of a minimum-storage regenerating code.
    DMsr,
    /// Distributed repair of a minimum-bandwidth regenerating code.
    #[default]
    DMbr,
    /// Centralized repair of a Reed–Solomon code.
    CRs,
    /// Centralized repair at the minimum-storage point, which costs what `c-rs` does.
    CMsr,
    /// Centralized repair of a minimum-bandwidth regenerating code.
    CMbr,
    /// Cooperative repair at the minimum-storage point.
    DMscr,
    /// Cooperative repair at the minimum-bandwidth point.
    DMbcr,
    /// Centralized multi-node regeneration at the minimum-storage point.
    CMsmr,
    /// Centralized multi-node regeneration at the minimum-bandwidth point.
    CMbmr,
}

impl Scheme {
    /// Every scheme, in the order in which tables list them.
    pub const ALL: [Self; 10] = [
        Self::DRs,
        Self::DMsr,
        Self::DMbr,
        Self::CRs,
        Self::CMsr,
        Self::CMbr,
        Self::DMscr,
        Self::DMbcr,
        Self::CMsmr,
        Self::CMbmr,
    ];

    /// The name that flags, JSON and stored files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::DRs => "d-rs",
            Self::DMsr => "d-msr",
            Self::DMbr => "d-mbr",
            Self::CRs => "c-rs",
            Self::CMsr => "c-msr",
            Self::CMbr => "c-mbr",
            Self::DMscr => "d-mscr",
            Self::DMbcr => "d-mbcr",
            Self::CMsmr => "c-msmr",
            Self::CMbmr => "c-mbmr",
        }
    }

    /// The shape of this scheme's repairs.
    pub fn strategy(self) -> Strategy {
        match self {
            Self::DRs | Self::DMsr | Self::DMbr => Strategy::Distributed,
            Self::CRs | Self::CMsr | Self::CMbr | Self::CMsmr | Self::CMbmr => {
                Strategy::Centralized
            }
            Self::DMscr | Self::DMbcr => Strategy::Cooperative,
        }
    }

    /// Whether the code is built for one number of newcomers, so that storing a file fixes τ.
    pub fn fixes_threshold(self) -> bool {
        matches!(self, Self::DMscr | Self::DMbcr | Self::CMsmr | Self::CMbmr)
    }

    /// The thresholds at which this scheme can repair. Codes built for one τ need d helpers there.
    pub fn thresholds(self, params: Params) -> RangeInclusive<usize> {
        let lowest = if self.fixes_threshold() {
            params.d()
        } else {
            params.k()
        };
        lowest..=params.n() - 1
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that belongs to none of the ten schemes.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown scheme {name:?}: choose from {}", Scheme::ALL.map(Scheme::name).join(", "))]
pub struct UnknownScheme {
    name: String,
}

impl FromStr for Scheme {
    type Err = UnknownScheme;

    fn from_str(name: &str) -> Result<Self, UnknownScheme> {
        Self::ALL
            .into_iter()
            .find(|scheme| scheme.name().eq_ignore_ascii_case(name.trim()))
            .ok_or_else(|| UnknownScheme { name: name.into() })
    }
}

impl TryFrom<String> for Scheme {
    type Error = UnknownScheme;

    fn try_from(name: String) -> Result<Self, UnknownScheme> {
        name.parse()
    }
}

impl From<Scheme> for &str {
    fn from(scheme: Scheme) -> Self {
        scheme.name()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_parse_in_any_letter_case() {
        for scheme in Scheme::ALL {
            assert_eq!(scheme.name().to_uppercase().parse(), Ok(scheme));
        }
    }

    #[test]
    fn an_unknown_name_lists_the_known_ones() {
        let message = "raid5".parse::<Scheme>().unwrap_err().to_string();
        assert!(Scheme::ALL.iter().all(|s| message.contains(s.name())));
    }
}
