//! The chances of starting a repair before the threshold is reached.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use planaria_scheme::Design;
use serde::{Deserialize, Deserializer, Serialize};

use crate::ModelError;

/// For some numbers J of live fragments above τ, the chance P that a repair starts when an object
/// first comes down to J. It is written `J:P[,J:P…]`, and serialized as a map from J to P.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(transparent)]
#[non_exhaustive]
pub struct StartChances(pub(crate) BTreeMap<usize, f64>);

impl StartChances {
    /// Whether repairs start at τ alone.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The threshold of one cycle, from a `draw` that is uniform between 0 and 1.
    pub fn threshold(&self, tau: usize, mut draw: f64) -> usize {
        let drawn = self.shares(tau).into_iter().find(|&(_, share)| {
            draw -= share;
            draw < 0.0
        });
        drawn.map_or(tau, |(live, _)| live)
    }

    /// Checks that `design` can start its repairs at each of these numbers of live fragments.
    pub fn check(&self, design: Design) -> Result<(), ModelError> {
        let (n, tau) = (design.params().n(), design.tau());
        if design.scheme().fixes_threshold() && !self.is_empty() {
            return Err(ModelError::FixedThreshold(design.scheme()));
        }
        match self.0.keys().find(|&&live| live <= tau || live >= n) {
            Some(&live) => Err(ModelError::StartOutOfRange { live, tau, n }),
            None => Ok(()),
        }
    }

    /// Each threshold at which a cycle's repair can start, with the share of cycles that do.
    pub(crate) fn shares(&self, tau: usize) -> Vec<(usize, f64)> {
        let mut still_waiting = 1.0;
        let share = |(&live, &chance): (&usize, &f64)| {
            let share = still_waiting * chance;
            still_waiting *= 1.0 - chance;
            (live, share)
        };
        let shares = self.0.iter().rev().chain([(&tau, &1.0)]).map(share);
        shares.filter(|&(_, share)| share > 0.0).collect()
    }
}

impl FromStr for StartChances {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let pair = |item: &str| {
            let (live, chance) = item.split_once(':')?;
            let chance = chance.trim().parse().ok();
            let chance = chance.filter(|chance| (0.0..=1.0).contains(chance))?;
            Some((live.trim().parse().ok()?, chance))
        };
        let chances: Option<BTreeMap<_, _>> = text.split(',').map(pair).collect();
        let no_repeats = |chances: &BTreeMap<_, _>| chances.len() == text.split(',').count();
        let chances = chances.filter(no_repeats).map(Self);
        chances.ok_or_else(|| ModelError::UnknownStartChances(text.into()))
    }
}

impl<'a> Deserialize<'a> for StartChances {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        let pairs = BTreeMap::<String, f64>::deserialize(from)?;
        let items = Vec::from_iter(pairs.iter().map(|(live, p)| format!("{live}:{p}")));
        match items.is_empty() {
            true => Ok(Self::default()),
            false => items.join(",").parse().map_err(serde::de::Error::custom),
        }
    }
}

/// With a precision, chances are rounded up, toward the earlier and safer repair.
impl fmt::Display for StartChances {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = f.precision().map(|digits| 10f64.powi(digits as i32));
        let item = |(live, &chance): (&usize, &f64)| {
            let rounded = unit.map(|unit| (chance * unit - 1e-9).ceil().abs() / unit);
            format!("{live}:{}", rounded.unwrap_or(chance))
        };
        f.write_str(&Vec::from_iter(self.0.iter().rev().map(item)).join(","))
    }
}
