//! A complete choice of how to keep a file.

use serde::{Deserialize, Serialize};

use crate::{Params, Scheme, Strategy};

/// A scheme, its parameters, its threshold and its cooperative group, valid together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Design {
    scheme: Scheme,
    params: Params,
    tau: usize,
    group: Option<usize>,
}

/// Why a scheme cannot run as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum DesignError {
    #[error("tau = {tau} is out of range: for {scheme} at {params}, tau must be from {} to {}",
        scheme.thresholds(*params).start(), scheme.thresholds(*params).end())]
    Threshold {
        scheme: Scheme,
        params: Params,
        tau: usize,
    },
    #[error("group = {group} does not divide the {newcomers} newcomers (n − tau): choose from {}",
        divisors(*newcomers))]
    Group { group: usize, newcomers: usize },
    #[error(
        "c-mbmr needs d > k: at d = k its network code loses rank for good after enough repairs; \
         raise d, or use c-mbr"
    )]
    NoCode,
}

impl Design {
    /// Checks `tau` against the scheme. A `group` matters to cooperative schemes alone, and the
    /// others drop it; without one, all newcomers form one group.
    pub fn new(
        scheme: Scheme,
        params: Params,
        tau: usize,
        group: Option<usize>,
    ) -> Result<Self, DesignError> {
        if !scheme.thresholds(params).contains(&tau) {
            return Err(DesignError::Threshold {
                scheme,
                params,
                tau,
            });
        }
        let newcomers = params.n() - tau;
        let group = group.filter(|_| scheme.strategy() == Strategy::Cooperative);
        match group {
            Some(group) if !newcomers.is_multiple_of(group) => {
                Err(DesignError::Group { group, newcomers })
            }
            _ => Ok(Self {
                scheme,
                params,
                tau,
                group,
            }),
        }
    }

    /// The design at each valid threshold, lowest first.
    pub fn each_threshold(
        scheme: Scheme,
        params: Params,
        group: Option<usize>,
    ) -> impl DoubleEndedIterator<Item = Self> {
        scheme
            .thresholds(params)
            .filter_map(move |tau| Self::new(scheme, params, tau, group).ok())
    }

    /// Refuses the one design that has a cost formula and no code to reach it.
    pub fn has_code(self) -> Result<(), DesignError> {
        if self.scheme == Scheme::CMbmr && self.params.d() == self.params.k() {
            return Err(DesignError::NoCode);
        }
        Ok(())
    }

    /// The scheme.
    pub fn scheme(self) -> Scheme {
        self.scheme
    }

    /// (n, k, d).
    pub fn params(self) -> Params {
        self.params
    }

    /// The threshold: repair starts when this many fragments are left.
    pub fn tau(self) -> usize {
        self.tau
    }

    /// The paper's t = n − τ: how many fragments a repair at the threshold restores.
    pub fn newcomers(self) -> usize {
        self.params.n() - self.tau
    }

    /// The group size that was asked for, if any.
    pub fn group(self) -> Option<usize> {
        self.group
    }

    /// How many newcomers work together: the group that was asked for, or all of them.
    pub fn group_size(self) -> usize {
        self.group.unwrap_or(self.newcomers())
    }
}

fn divisors(number: usize) -> String {
    let divisors: Vec<_> = (1..=number)
        .filter(|&divisor| number.is_multiple_of(divisor))
        .map(|divisor| divisor.to_string())
        .collect();
    divisors.join(", ")
}

#[derive(Deserialize)]
struct Unchecked {
    scheme: Scheme,
    params: Params,
    tau: usize,
    group: Option<usize>,
}

impl TryFrom<Unchecked> for Design {
    type Error = DesignError;

    fn try_from(raw: Unchecked) -> Result<Self, DesignError> {
        Self::new(raw.scheme, raw.params, raw.tau, raw.group)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn taus(scheme: Scheme, group: Option<usize>) -> Vec<usize> {
        Design::each_threshold(scheme, Params::new(12, 6, 8).unwrap(), group)
            .map(Design::tau)
            .collect()
    }

    #[test]
    fn codes_built_for_one_threshold_need_d_helpers_there() {
        assert_eq!(taus(Scheme::DMbr, None), [6, 7, 8, 9, 10, 11]);
        assert_eq!(taus(Scheme::CMsmr, None), [8, 9, 10, 11]);
    }

    #[test]
    fn a_group_must_divide_the_newcomers_of_a_cooperative_scheme() {
        assert_eq!(taus(Scheme::DMbcr, Some(2)), [8, 10]);
        assert_eq!(taus(Scheme::DMbcr, Some(0)), []);
        assert_eq!(taus(Scheme::CMsmr, Some(2)), [8, 9, 10, 11]);
    }

    #[test]
    fn an_error_gives_the_valid_choices() {
        let params = Params::new(12, 6, 8).unwrap();
        let message = |tau, group| {
            Design::new(Scheme::DMbcr, params, tau, group)
                .unwrap_err()
                .to_string()
        };
        assert!(message(12, None).contains("from 8 to 11"));
        assert!(message(8, Some(3)).contains("choose from 1, 2, 4"));
    }
}
