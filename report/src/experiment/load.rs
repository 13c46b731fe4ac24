//! How busy a channel was over time.

use serde::{Deserialize, Serialize};

/// The share of a channel's capacity that was used in each of some equal spans of time.
///
/// Whenever the spans would be too many, neighbours are merged. So a run of any length has a short
/// series, which covers all of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LoadSeries {
    /// The seconds in each span. The first starts at zero.
    span: f64,
    loads: Vec<f64>,
}

impl LoadSeries {
    const MAX_SPANS: usize = 256;
    /// About a millisecond. As a power of two it doubles into whole seconds.
    const SHORTEST_SPAN: f64 = 1.0 / 1024.0;

    /// Notes that the channel had this `load` from one time until another.
    pub fn record(&mut self, from: f64, until: f64, load: f64) {
        if !(0.0 <= from && from < until && until.is_finite()) {
            return;
        }
        self.span = self.span.max(Self::SHORTEST_SPAN);
        while until > self.span * Self::MAX_SPANS as f64 {
            let merged = self.loads.chunks(2).map(|it| it.iter().sum::<f64>() / 2.0);
            (self.loads, self.span) = (merged.collect(), self.span * 2.0);
        }
        let (from, until) = (from / self.span, until / self.span);
        let end = until.ceil() as usize;
        self.loads.resize(self.loads.len().max(end), 0.0);
        for index in from as usize..end {
            let overlap = until.min(index as f64 + 1.0) - from.max(index as f64);
            self.loads[index] += load * overlap;
        }
    }

    /// The seconds in each span.
    pub fn span(&self) -> f64 {
        self.span
    }

    /// The mean load in each span, from 0 to 1.
    pub fn loads(&self) -> &[f64] {
        &self.loads[..self.loads.len().min(Self::MAX_SPANS)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_all_of_its_load_in_few_spans() {
        let mut series = LoadSeries::default();
        for hour in 0..1000 {
            let start = f64::from(hour) * 3600.0;
            series.record(start, start + 90.0, 0.5);
        }
        assert!((129..=256).contains(&series.loads().len()));
        let busy = series.loads().iter().sum::<f64>() * series.span();
        assert!((busy - 45_000.0).abs() < 1e-6, "{busy}");
    }
}
