//! This node's Prometheus counters.

use std::time::Duration;

use prometheus_client::metrics::{counter::Counter, family::Family, histogram::Histogram};

use crate::support::{Code, Error};

const SECONDS: [f64; 8] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0];

type Labels<const N: usize> = [(&'static str, String); N];

pub(crate) struct Metrics {
    pub requests: Family<Labels<2>, Counter>,
    pub durations: Family<Labels<1>, Histogram, fn() -> Histogram>,
    pub unlogged_refusals: Counter,
    pub sign_ins: Family<Labels<3>, Counter>,
    pub provider_failures: Family<Labels<2>, Counter>,
    pub lock_waits: Histogram,
    pub lock_holds: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        let durations = Family::new_with_constructor((|| Histogram::new(SECONDS)) as fn() -> Histogram);
        Self {
            requests: Family::default(),
            durations,
            unlogged_refusals: Counter::default(),
            sign_ins: Family::default(),
            provider_failures: Family::default(),
            lock_waits: Histogram::new(SECONDS),
            lock_holds: Histogram::new(SECONDS),
        }
    }
}

impl Metrics {
    /// `way` is `browser`, `bearer` or `recheck`. The provider has to be one that exists.
    pub fn count_sign_in(&self, provider_id: &str, way: &str, failure: Option<&Error>) {
        let outcome = match failure {
            None => "succeeded",
            Some(Error::Refused { refusal, .. }) => refusal.code.as_str(),
            Some(_) => "error",
        };
        let labels = [("provider", provider_id), ("way", way), ("outcome", outcome)];
        self.sign_ins.get_or_create(&labels.map(|(name, value)| (name, value.to_owned()))).inc();
    }

    pub fn count_provider_failure(&self, provider_id: &str, code: Code) {
        let labels = [("provider", provider_id.to_owned()), ("code", code.as_str().to_owned())];
        self.provider_failures.get_or_create(&labels).inc();
    }

    /// `route` is a pattern, of which there are few, and never the path itself.
    pub fn count_request(&self, route: &str, status: u16, took: Duration) {
        self.requests.get_or_create(&[("route", route.to_owned()), ("status", status.to_string())]).inc();
        self.durations.get_or_create(&[("route", route.to_owned())]).observe(took.as_secs_f64());
    }
}
