//! How much traffic a run saves over eager Reed–Solomon.

use planaria_scheme::Scheme;

use super::{Results, Run};
use crate::statistics;

impl Results {
    /// Gives each run its saving over the baseline among these runs, if it has one.
    pub fn set_savings(&mut self) {
        let baselines = Vec::from_iter(self.runs.iter().filter(|run| run.is_baseline()).cloned());
        for run in self.runs.iter_mut().filter(|run| !run.is_baseline()) {
            let baseline = baseline_of(run, &baselines).and_then(Run::rate);
            let rates = run.rate().zip(baseline);
            let share = rates.and_then(|(own, baseline)| statistics::ratio(own, baseline));
            run.saving = share.map(|share| 1.0 - share.value);
            let ends = share.and_then(|share| share.ci95);
            run.saving_ci95 = ends.map(|[low, high]| [1.0 - high, 1.0 - low]);
        }
    }
}

/// In a sweep over ρ it is the baseline whose μ is nearest, since a link gives each design its own.
fn baseline_of<'a>(run: &Run, baselines: &'a [Run]) -> Option<&'a Run> {
    let setting = |run: &Run| (run.n, run.k, run.timing, run.lambda);
    let distance = |other: &Run| (other.mu / run.mu).ln().abs();
    let alike = baselines.iter().filter(|it| setting(it) == setting(run));
    alike.min_by(|a, b| distance(a).total_cmp(&distance(b)))
}

impl Run {
    /// Whether it is eager Reed–Solomon, over which savings are counted.
    pub fn is_baseline(&self) -> bool {
        self.scheme == Scheme::DRs && self.tau + 1 == self.n && self.follows_threshold()
    }

    /// Its saving as a table shows it, such as `92.5% (92.1 to 93.0)`.
    pub fn saving_text(&self) -> Option<String> {
        if self.is_baseline() {
            return Some("baseline".into());
        }
        let percent = |share: f64| format!("{:.1}", 100.0 * share);
        let ends = self.saving_ci95.map(|ends| ends.map(percent).join(" to "));
        let interval = ends.map(|ends| format!(" ({ends})")).unwrap_or_default();
        Some(format!("{}%{interval}", percent(self.saving?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A run at n = 9 whose interval reaches from its rate over `factor` to its rate times that.
    fn run(scheme: Scheme, tau: usize, mu: f64, rate: f64, factor: Option<f64>) -> Run {
        Run {
            scheme,
            n: 9,
            tau,
            mu,
            measured_rate: Some(rate),
            ci95: factor.map(|factor| [rate / factor, rate * factor]),
            ..Run::default()
        }
    }

    fn savings(runs: impl IntoIterator<Item = Run>) -> Vec<String> {
        let mut results = Results::new(1, "embedded", "tcp", "warp", 100);
        results.runs.extend(runs);
        results.set_savings();
        let text = |run: &Run| run.saving_text().unwrap_or_default();
        results.runs.iter().map(text).collect()
    }

    #[test]
    fn a_saving_allows_for_the_errors_of_both_runs() {
        // Errors of 0.3 and 0.4 make one of 0.5, so the share is from 0.2/√e to 0.2·√e.
        let lazy = run(Scheme::DMbr, 6, 1.0, 20.0, Some(0.3f64.exp()));
        let eager = run(Scheme::DRs, 8, 1.0, 100.0, Some(0.4f64.exp()));
        assert_eq!(savings([lazy, eager]), ["80.0% (67.0 to 87.9)", "baseline"]);
    }

    #[test]
    fn each_run_is_compared_with_the_baseline_of_its_own_setting() {
        let lazy = |mu| run(Scheme::DRs, 6, mu, 60.0, None);
        let eager = |mu, rate| run(Scheme::DRs, 8, mu, rate, Some(1.1));
        let wider = Run { n: 12, ..lazy(1.0) };
        let runs = [
            lazy(1.0),
            lazy(9.0),
            wider,
            eager(1.0, 100.0),
            eager(9.0, 40.0),
        ];
        assert_eq!(savings(runs)[..3], ["40.0%", "-50.0%", ""]);
    }

    #[test]
    fn a_rate_of_zero_gives_no_interval_and_a_baseline_of_zero_no_saving() {
        let lazy = |rate| run(Scheme::DMbr, 6, 1.0, rate, Some(1.1));
        let eager = |rate| run(Scheme::DRs, 8, 1.0, rate, Some(1.1));
        assert_eq!(savings([lazy(0.0), eager(5.0)])[0], "100.0%");
        assert_eq!(savings([lazy(5.0), eager(0.0)])[0], "");
    }
}
