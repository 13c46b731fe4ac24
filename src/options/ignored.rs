//! Flags that mean nothing without a trace, or beside a link. clap refuses the former alone, but lets
//! them through beside `--lambda` or `--burst`, and so did the releases.

use super::{ModelOptions, ReplayOptions, TraceOptions};
use crate::Monitor;

/// A flag, and whether it was given.
type Given = (&'static str, bool);

impl TraceOptions {
    /// Without a trace, warns of these options, and of the `others` that need one too.
    pub(crate) fn warn_if_ignored(&self, others: &[Given], monitor: &Monitor) {
        let own = [
            ("--trace-unit", self.unit.is_some()),
            ("--trace-columns", self.columns.is_some()),
            ("--trace-dates", self.dates.is_some()),
            ("--trace-range", self.range.is_some()),
            ("--area", self.area.is_some()),
            ("--max-gap", self.max_gap.is_some()),
            ("--skip-bad-rows", self.skip_bad_rows),
        ];
        let given = own.iter().chain(others).filter(|(_, is_given)| *is_given);
        let flags = Vec::from_iter(given.map(|(flag, _)| *flag));
        if self.path.is_none() && !flags.is_empty() {
            monitor.warn(format_args!(
                "ignored, since there is no --trace: {}",
                flags.join(", ")
            ));
        }
    }
}

impl ModelOptions {
    /// Warns if `--mu` was given, and bandwidth decides how long a repair takes.
    pub(crate) fn warn_if_mu_ignored(&self, monitor: &Monitor) {
        if self.mu.is_some() && self.limits_bandwidth() {
            let flag = self.channel.map_or("--link", |_| "--channel");
            monitor.warn(format_args!(
                "{flag} sets the time of a repair, so --mu does not: drop one of them"
            ));
        }
    }
}

impl ReplayOptions {
    /// The flags that only a replay heeds, under this `model`.
    pub(crate) fn flags(&self, model: &ModelOptions) -> Vec<Given> {
        vec![
            ("--returns", self.returns),
            ("--grace", self.grace.is_some()),
            ("--placement", self.placement.is_some()),
            (
                "--objects",
                self.objects.is_some() && !model.limits_bandwidth(),
            ),
            ("--seed", self.seed.is_some()),
        ]
    }
}
