//! Prometheus metrics. The counters are this node's; the gauges are read from the database at each scrape.

use std::time::Duration;

use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, gauge::ConstGauge, histogram::Histogram},
    registry::Registry,
};

use super::{Actor, Rolecall};
use crate::{
    storage,
    support::{Error, Result},
    webhooks,
};

const SECONDS: [f64; 8] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0];

type Labels<const N: usize> = [(&'static str, String); N];

pub(crate) struct Metrics {
    requests: Family<Labels<2>, Counter>,
    durations: Family<Labels<1>, Histogram, fn() -> Histogram>,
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

/// In the OpenMetrics text format.
pub(crate) async fn render(app: &Rolecall, actor: &Actor) -> Result<String> {
    let (snapshot, hooks) = (app.read_as(actor).await?, webhooks::list(app, actor).await?);
    let mut conn = app.db.conn().await?;
    let users = storage::users::count_by_provider(&mut conn).await?.values().sum();
    let behind = storage::users::count_behind(&mut conn, snapshot.version).await?;
    let mut registry = Registry::with_prefix("rolecall");
    for (name, help, value) in [
        ("users", "Accounts", users),
        ("users_behind", "Users whom the latest policy change has yet to reach", behind as i64),
        ("rules", "Rules", snapshot.policy.rules().len() as i64),
        ("open_alerts", "Alerts that are open", storage::alerts::all(&mut conn).await?.len() as i64),
        ("audit_seq", "The number of the last audit event", storage::state::read(&mut conn).await?.head.seq),
        ("webhook_deliveries_waiting", "Deliveries still to be made", hooks.iter().map(|hook| hook.waiting).sum()),
        ("webhook_deliveries_failed", "Deliveries that were given up", hooks.iter().map(|hook| hook.failed).sum()),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    let Metrics { requests, durations, unlogged_refusals } = &app.metrics;
    registry.register("http_requests", "Requests answered", requests.clone());
    registry.register("http_request_duration_seconds", "Time until the answer began", durations.clone());
    registry.register(
        "unlogged_refusals",
        "Anonymous refusals that were kept out of the audit log",
        unlogged_refusals.clone(),
    );
    let mut text = String::new();
    encode(&mut text, &registry).map_err(|error| Error::Internal(format!("cannot write the metrics: {error}")))?;
    Ok(text)
}
