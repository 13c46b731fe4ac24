//! Completing a choice of n, k and d that a user has made only in part.

use crate::{Params, ParamsError, Scheme, Strategy};

/// What a user has asked for, as far as it bears on n, k and d.
#[derive(Clone, Copy, Debug, Default)]
pub struct Asked<'a> {
    /// n, k and d, where they were given.
    pub params: [Option<usize>; 3],
    /// The schemes that must be able to run.
    pub schemes: &'a [Scheme],
    /// The lowest threshold at which they must.
    pub tau: Option<usize>,
    /// The size of a cooperative group.
    pub group: Option<usize>,
    /// Whether real bytes will move, so that the design must have a code.
    pub needs_code: bool,
}

impl Asked<'_> {
    /// The parameters, with `defaults` for those that were not given. A default that does not fit
    /// is changed, so an error is always about a value that was given:
    ///
    /// - n stays as far above k and d as it is in the defaults.
    /// - k stays the same share of n.
    /// - d becomes the nearest number that fits.
    ///
    /// A threshold or a group moves d alone, since n and k decide how safe an object is.
    pub fn params(&self, defaults: (usize, usize, usize)) -> Result<Params, ParamsError> {
        let ([n, k, d], (usual_n, usual_k, usual_d)) = (self.params, defaults);
        let gap = usize::from(self.needs_code && self.schemes.contains(&Scheme::CMbmr));
        let n = n.unwrap_or_else(|| {
            if d.or(k.map(|k| k.saturating_add(gap))) < Some(usual_n) {
                return usual_n;
            }
            let above = |given: Option<usize>, usual| {
                let margin = usual_n.saturating_sub(usual).max(1 + gap);
                given.map_or(0, |given| given.saturating_add(margin))
            };
            above(k, usual_k).max(above(d, usual_d)).min(Params::MAX_N)
        });
        let others = n.saturating_sub(1);
        let most_k = d.map_or(others, |d| d.min(others)).saturating_sub(gap);
        let k = k.unwrap_or_else(|| match usual_k <= most_k {
            true => usual_k,
            false => (n.saturating_mul(usual_k) / usual_n.max(1)).clamp(1, most_k.max(1)),
        });
        let d = d.unwrap_or_else(|| {
            let helpers = usual_d.min(self.most_helpers(n));
            helpers.max(k.saturating_add(gap)).min(others)
        });
        Params::new(n, k, d)
    }

    /// A code that is built for one threshold needs d helpers there.
    fn most_helpers(&self, n: usize) -> usize {
        let limits = self.schemes.iter().filter_map(|scheme| {
            let group = self
                .group
                .filter(|_| scheme.strategy() == Strategy::Cooperative);
            let tau = self.tau.or(group.map(|group| n.saturating_sub(group)));
            tau.filter(|_| scheme.fixes_threshold())
        });
        limits.min().unwrap_or(n)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_stand_where_they_fit_and_are_never_the_reason_for_an_error() {
        let choices = || {
            (0..=16)
                .map(Some)
                .chain([None, Some(254), Some(usize::MAX)])
        };
        let triples = choices().flat_map(|n| choices().map(move |k| (n, k)));
        for (n, k, d) in triples.flat_map(|(n, k)| choices().map(move |d| (n, k, d))) {
            let asked = Asked {
                params: [n, k, d],
                ..Asked::default()
            };
            let fitted = asked.params((12, 6, 10)).ok();
            let plain = Params::new(n.unwrap_or(12), k.unwrap_or(6), d.unwrap_or(10)).ok();
            let loosest = Params::new(n.unwrap_or(255), k.unwrap_or(1), d.or(k).unwrap_or(1));
            assert_eq!(fitted.is_some(), loosest.is_ok(), "{asked:?}");
            assert_eq!(fitted, plain.or(fitted), "{asked:?}");
            if let Some(it) = fitted {
                let kept = [n, k, d].into_iter().zip([it.n(), it.k(), it.d()]);
                assert!(
                    kept.into_iter()
                        .all(|(given, got)| given.unwrap_or(got) == got)
                );
            }
        }
    }
}
