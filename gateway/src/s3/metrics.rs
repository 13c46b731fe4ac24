//! Prometheus metrics of S3's requests. Every label has a fixed set of values, and none is a name.

use std::fmt;
use std::time::Duration;

use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Registry, Unit};

/// The upper bounds of the latency histogram, in seconds.
const BOUNDS: [f64; 12] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0, 120.0,
];

type Labels<const N: usize> = [(&'static str, String); N];

/// The counts of one S3 port. Clones share them.
#[derive(Clone)]
pub struct Metrics {
    requests: Family<Labels<2>, Counter>,
    errors: Family<Labels<2>, Counter>,
    latency: Family<Labels<1>, Histogram>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            requests: Family::default(),
            errors: Family::default(),
            latency: Family::new_with_constructor(|| Histogram::new(BOUNDS)),
        }
    }
}

impl Metrics {
    /// Writes them as OpenMetrics text with no end mark, so that other metrics can follow.
    pub fn encode(&self, page: &mut String) -> fmt::Result {
        let mut registry = Registry::with_prefix("planaria_s3");
        let help = "S3 requests, by operation and HTTP status";
        registry.register("requests", help, self.requests.clone());
        let help = "S3 requests that failed, by operation and error code";
        registry.register("errors", help, self.errors.clone());
        let help = "The time until an S3 request's result was known, or a get's first bytes were";
        registry.register_with_unit("request", help, Unit::Seconds, self.latency.clone());
        text::encode_registry(page, &registry)
    }

    pub(super) fn count(&self, operation: &str, status: u16, code: Option<&str>, time: Duration) {
        let operation = ("operation", operation.to_owned());
        let labels = [operation.clone(), ("status", status.to_string())];
        self.requests.get_or_create(&labels).inc();
        if let Some(code) = code {
            let labels = [operation.clone(), ("code", code.into())];
            self.errors.get_or_create(&labels).inc();
        }
        (self.latency.get_or_create(&[operation])).observe(time.as_secs_f64());
    }
}
