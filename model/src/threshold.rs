//! The choice of τ.

use std::fmt;
use std::str::FromStr;

use planaria_scheme::{Design, Params, Scheme};

use crate::{Model, ModelError, Prediction};

/// The threshold that the model picks.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The prediction at τ*, or at the safest τ when none meets the floor.
    pub prediction: Prediction,
    /// Whether that τ meets the floor. True when there is no floor.
    pub meets_floor: bool,
}

impl Model {
    /// Finds τ* by enumeration: the lowest rate among the thresholds whose MTTDL is at least
    /// `floor_seconds`. Ties go to the higher τ, which is the safer.
    pub fn choose_threshold(
        &self,
        scheme: Scheme,
        params: Params,
        group: Option<usize>,
        floor_seconds: Option<f64>,
    ) -> Result<Choice, ModelError> {
        let solver = self.solver(params.n());
        let mut best: Option<Choice> = None;
        for design in Design::each_threshold(scheme, params, group).rev() {
            let prediction = solver.predict(design)?;
            let choice = Choice {
                prediction,
                meets_floor: floor_seconds.is_none_or(|floor| prediction.mttdl.meets(floor)),
            };
            if best.is_none_or(|best| choice.beats(&best)) {
                best = Some(choice);
            }
        }
        best.ok_or(ModelError::NoThreshold {
            scheme,
            params,
            group: group.unwrap_or_default(),
        })
    }
}

impl Choice {
    fn beats(&self, other: &Self) -> bool {
        match (self.meets_floor, other.meets_floor) {
            (true, true) => cheaper(self.prediction.rate, other.prediction.rate),
            (false, false) => self.prediction.mttdl > other.prediction.mttdl,
            (meets_floor, _) => meets_floor,
        }
    }
}

/// Whether `rate` is lower than `other` by more than rounding can explain.
pub(crate) fn cheaper(rate: f64, other: f64) -> bool {
    rate < other * (1.0 - 1e-12)
}

/// The thresholds that a user asks for: `N[,N…]`, `auto`, `eager` or `all`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Thresholds {
    /// τ*.
    Auto,
    /// The highest valid τ: n − 1, or n − g for a cooperative group of g.
    Eager,
    /// Every valid τ.
    All,
    /// These, in the order given and without repeats.
    Listed(Vec<usize>),
}

impl FromStr for Thresholds {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        match text.trim().to_ascii_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "eager" => Ok(Self::Eager),
            "all" => Ok(Self::All),
            list => {
                let mut taus = Vec::new();
                for item in list.split(',') {
                    let unknown = |_| ModelError::UnknownThresholds(text.into());
                    let tau = item.trim().parse().map_err(unknown)?;
                    if !taus.contains(&tau) {
                        taus.push(tau);
                    }
                }
                Ok(Self::Listed(taus))
            }
        }
    }
}

impl fmt::Display for Thresholds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.pad("auto"),
            Self::Eager => f.pad("eager"),
            Self::All => f.pad("all"),
            Self::Listed(taus) => {
                let taus: Vec<_> = taus.iter().map(usize::to_string).collect();
                f.pad(&taus.join(","))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selection_reads_back_as_it_prints() {
        for text in ["auto", "eager", "all", "25", "27,20,25"] {
            assert_eq!(text.parse::<Thresholds>().unwrap().to_string(), text);
        }
        assert_eq!("7, 7,8".parse(), Ok(Thresholds::Listed(vec![7, 8])));
        for bad in ["", "-1", "2.5", "7,", "auto,7"] {
            assert!(bad.parse::<Thresholds>().is_err(), "{bad}");
        }
    }
}
