//! A design as `plan` recommends it, and whether the evidence tells two apart.

use planaria_model::Prediction;
use planaria_model::units::{format_duration, format_number};
use planaria_report::trace::qualified;
use planaria_scheme::Design;

use super::PlanOptions;
use super::advice::typed;
use super::capacity::CLOSE_ENOUGH;
use crate::options::DEFAULT_SIZE;
use crate::replays::Replayed;

/// Two replays differ if they lie more than so many standard errors apart.
const STANDARD_ERRORS: f64 = 1.96;
/// They must also differ by more than this many repairs, which is how many chance can hide from a
/// replay that counts none.
const REPAIRS: f64 = 3.0;
/// An object on every node still has this share of the variance, from the times of its repairs.
const LEAST_LUCK: f64 = 0.25;
/// The model finds the most bytes to within this share.
const MODEL_PRECISION: f64 = 0.01;

/// A design as it is recommended or compared.
pub(super) struct Offer<'a> {
    prediction: &'a Prediction,
    /// The traffic to go by, in files a second.
    rate: f64,
    replay: Option<&'a Replayed>,
    /// The most bytes that it keeps and the size of an object, where designs are ranked by that.
    pub kept: Option<(f64, u64)>,
}

impl<'a> From<&'a Prediction> for Offer<'a> {
    fn from(prediction: &'a Prediction) -> Self {
        Self {
            prediction,
            rate: prediction.rate,
            replay: None,
            kept: None,
        }
    }
}

impl<'a> Offer<'a> {
    pub(super) fn replayed(replayed: &'a Replayed) -> Self {
        Self {
            prediction: &replayed.mix.prediction,
            rate: replayed.comparison.replay.rate,
            replay: Some(replayed),
            kept: None,
        }
    }

    /// Adds the design's `max_bytes`, if `options` rank by that.
    pub(super) fn keeping(mut self, max_bytes: Option<f64>, options: &PlanOptions) -> Self {
        let size = options.size.unwrap_or(DEFAULT_SIZE);
        self.kept = max_bytes.zip(options.ranks_by_bytes().then_some(size));
        self
    }

    pub(super) fn design(&self) -> Design {
        self.prediction.design
    }

    pub(super) fn grace(&self) -> Option<f64> {
        self.replay.map(|replayed| replayed.comparison.grace)
    }

    /// There is none over a baseline that never repairs.
    pub(super) fn saving_over(&self, baseline: &Self) -> Option<f64> {
        (baseline.rate > 0.0).then(|| match self.ties_in_traffic(baseline) {
            true => 0.0,
            false => 1.0 - self.rate / baseline.rate,
        })
    }

    /// Whether the evidence cannot tell the two apart, in what they are ranked by.
    pub(super) fn ties_with(&self, other: &Self) -> bool {
        let Some(((own, _), (others, _))) = self.kept.zip(other.kept) else {
            return self.ties_in_traffic(other);
        };
        let precision = self.replay.map_or(MODEL_PRECISION, |_| CLOSE_ENOUGH);
        own.min(others) >= (1.0 - precision) * own.max(others)
    }

    /// Whether rounding, or the luck of the replays, could explain the difference in traffic. Each
    /// replay is taken to have lost a Poisson number of fragments, with less variance
    /// the more of the pool an object covers, since both replays have the same departures.
    fn ties_in_traffic(&self, other: &Self) -> bool {
        let (mut variance, mut least) = (0.0, 1e-9 * self.rate);
        for offer in [self, other] {
            let one_repair =
                |it: &Replayed| offer.prediction.cost / (it.seconds * it.objects as f64);
            let repair = offer.replay.map_or(0.0, one_repair);
            let n = offer.design().params().n() as f64;
            let luck = (offer.replay).map_or(0.0, |it| (1.0 - n / it.nodes as f64).max(LEAST_LUCK));
            variance += luck * offer.rate * repair / offer.prediction.design.newcomers() as f64;
            least = least.max(REPAIRS * repair);
        }
        (self.rate - other.rate).abs() <= least.max(STANDARD_ERRORS * f64::sqrt(variance))
    }

    pub(super) fn flags(&self) -> String {
        let design = self.prediction.design;
        let (scheme, params, tau) = (design.scheme(), design.params(), design.tau());
        let (n, k, d) = (params.n(), params.k(), params.d());
        let grace = self
            .grace()
            .map(|grace| format!(" --grace {}", typed(grace)));
        format!(
            "--scheme {scheme} -n {n} -k {k} -d {d} --tau {tau}{}",
            grace.unwrap_or_default()
        )
    }

    /// The three figures by which designs are compared.
    pub(super) fn figures(&self) -> String {
        let is_refuted = (self.replay).is_some_and(|it| it.comparison.mttdl_refuted);
        format!(
            "{} files/s, {} files of storage, MTTDL {}",
            format_number(self.rate, 4),
            format_number(self.prediction.overhead(), 4),
            qualified(self.prediction.mttdl, is_refuted)
        )
    }

    /// For how long an object could not be read in the replay, if there was such a time.
    pub(super) fn unreadable(&self) -> Option<String> {
        let replayed = self.replay?;
        let share = (replayed.comparison.replay.unreadable).filter(|&share| share > 0.0)?;
        Some(format!(
            "An object is unreadable for {} of the trace on average, or {}% of the time.",
            format_duration(share * replayed.seconds),
            format_number(100.0 * share, 2)
        ))
    }
}
