//! What `plan` tells a user to do.

use planaria_model::units::{format_duration, format_number};
use planaria_model::{Mix, Prediction, Relaxations};

use crate::output;

/// A design as it is recommended or compared.
pub(super) struct Offer<'a> {
    pub prediction: &'a Prediction,
    /// The traffic to go by, in files a second.
    pub rate: f64,
    /// The grace, where `plan` chose one.
    pub grace: Option<f64>,
}

impl<'a> From<&'a Prediction> for Offer<'a> {
    fn from(prediction: &'a Prediction) -> Self {
        let (rate, grace) = (prediction.rate, None);
        Self {
            prediction,
            rate,
            grace,
        }
    }
}

impl Offer<'_> {
    /// There is none over a baseline that never repairs.
    pub(super) fn saving_over(&self, baseline: &Self) -> Option<f64> {
        (baseline.rate > 0.0).then(|| 1.0 - self.rate / baseline.rate)
    }

    pub(super) fn flags(&self) -> String {
        let design = self.prediction.design;
        let (scheme, params, tau) = (design.scheme(), design.params(), design.tau());
        let (n, k, d) = (params.n(), params.k(), params.d());
        let grace = self.grace.map(|grace| format!(" --grace {}", typed(grace)));
        format!(
            "--scheme {scheme} -n {n} -k {k} -d {d} --tau {tau}{}",
            grace.unwrap_or_default()
        )
    }

    /// The three figures by which designs are compared.
    pub(super) fn figures(&self) -> String {
        format!(
            "{} files/s, {} files of storage, MTTDL {}",
            format_number(self.rate, 4),
            format_number(self.prediction.overhead(), 4),
            self.prediction.mttdl
        )
    }
}

/// A duration as a flag takes it.
pub(super) fn typed(seconds: f64) -> String {
    format_duration(seconds).replace(' ', "")
}

/// The flags of `best`, which has the chances of `mix`, and how it compares with the baseline.
pub(super) fn verdict(best: &Offer, mix: &Mix, baseline: Option<&Offer>) -> String {
    let comparison = match baseline.map(|baseline| (baseline, best.saving_over(baseline))) {
        None => "No eager Reed–Solomon design keeps to these limits.".into(),
        Some((
            Offer {
                grace: Some(grace), ..
            },
            None,
        )) => format!(
            "Eager Reed–Solomon with a grace of {} repairs nothing on this trace.",
            format_duration(*grace)
        ),
        Some((_, None)) => {
            "The cheapest eager Reed–Solomon loses the file before it can repair it.".into()
        }
        Some((baseline, Some(saving))) => format!(
            "That is {:.1}% {} traffic than the best eager Reed–Solomon within the same limits \
             (n = {}, k = {}{}: {}).",
            100.0 * saving.abs(),
            if saving < 0.0 { "more" } else { "less" },
            baseline.prediction.design.params().n(),
            baseline.prediction.design.params().k(),
            (baseline.grace).map_or(String::new(), |it| format!(
                ", grace {}",
                format_duration(it)
            )),
            baseline.figures()
        ),
    };
    let mut flags = best.flags();
    if !mix.start_chances.is_empty() {
        flags += &format!(" --start-chance {:.6}", mix.start_chances);
    }
    let figures = format!("It gives {}. {comparison}", best.figures());
    format!("Use {flags}\n{}", output::hang("", &figures))
}

/// Each way to make a design fit, where `more_nodes` says how to get so many. Each figure is rounded
/// toward the side that works, so that it can be typed as it stands.
pub(super) fn ways_out(
    relaxations: Relaxations,
    more_nodes: impl FnOnce(usize) -> Option<String>,
) -> Option<String> {
    let ways = [
        relaxations.nodes.and_then(more_nodes),
        relaxations.max_overhead.map(|overhead| {
            let enough = (overhead * 1e3 - 1e-10).ceil() / 1e3;
            format!("raise --max-overhead to {enough}")
        }),
        (relaxations.min_mttdl)
            .map(|mttdl| format!("lower --min-mttdl to {}", typed(mttdl.seconds() * 0.995))),
    ];
    (ways.into_iter().flatten()).reduce(|all, next| format!("{all}, or {next}"))
}
