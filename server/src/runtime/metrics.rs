//! This node's Prometheus counters.

use std::time::Duration;

use prometheus_client::metrics::{counter::Counter, family::Family, histogram::Histogram};

const SECONDS: [f64; 8] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0];

type Labels<const N: usize> = [(&'static str, String); N];

pub(crate) struct Metrics {
    pub requests: Family<Labels<2>, Counter>,
    pub durations: Family<Labels<1>, Histogram, fn() -> Histogram>,
    pub unlogged_refusals: Counter,
}

impl Default for Metrics {
    fn default() -> Self {
        let durations = Family::new_with_constructor((|| Histogram::new(SECONDS)) as fn() -> Histogram);
        Self { requests: Family::default(), durations, unlogged_refusals: Counter::default() }
    }
}

impl Metrics {
    /// `route` is a pattern, of which there are few, and never the path itself.
    pub fn count_request(&self, route: &str, status: u16, took: Duration) {
        self.requests.get_or_create(&[("route", route.to_owned()), ("status", status.to_string())]).inc();
        self.durations.get_or_create(&[("route", route.to_owned())]).observe(took.as_secs_f64());
    }
}
