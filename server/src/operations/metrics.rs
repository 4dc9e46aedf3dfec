//! Prometheus metrics. The counters are this node's; the gauges are read from the database at each scrape.

use prometheus_client::{encoding::text::encode, metrics::gauge::ConstGauge, registry::Registry};
use tracing::instrument;

use crate::{
    runtime::{Actor, Rolecall, metrics::Metrics},
    storage,
    support::{Error, Result},
    webhooks,
};

/// In the OpenMetrics text format.
#[instrument(name = "metrics.render", level = "debug", skip_all)]
pub(crate) async fn render(app: &Rolecall, actor: &Actor) -> Result<String> {
    let (snapshot, hooks) = (app.read_as(actor).await?, webhooks::list(app, actor).await?);
    let mut conn = app.db.conn().await?;
    let users = storage::users::count_by_provider(&mut conn).await?.values().sum();
    let behind = storage::users::count_behind(&mut conn, snapshot.version).await?;
    let mut registry = Registry::with_prefix("rolecall");
    for (name, help, value) in [
        ("users", "Accounts", users),
        ("users_behind", "Users whom the latest policy change has yet to reach", behind as i64),
        (
            "users_awaiting_push",
            "Users whom a SCIM push has yet to reach",
            storage::pending_pushes::count(&mut conn).await? as i64,
        ),
        ("rules", "Rules", snapshot.policy.rules().len() as i64),
        ("open_alerts", "Alerts that are open", storage::alerts::all(&mut conn).await?.len() as i64),
        ("audit_seq", "The number of the last audit event", storage::state::read(&mut conn).await?.head.seq),
        ("webhook_deliveries_waiting", "Deliveries still to be made", hooks.iter().map(|hook| hook.waiting).sum()),
        ("webhook_deliveries_failed", "Deliveries that were given up", hooks.iter().map(|hook| hook.failed).sum()),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    let Metrics { requests, durations, unlogged_refusals, sign_ins, provider_failures, lock_waits, lock_holds } =
        &app.metrics;
    registry.register("sign_ins", "Sign-ins and rechecks, by how they ended", sign_ins.clone());
    registry.register("provider_failures", "Times that a provider was down or sent rubbish", provider_failures.clone());
    registry.register("lock_wait_seconds", "Time spent waiting for the write lock", lock_waits.clone());
    registry.register("lock_held_seconds", "Time from taking the write lock until the commit", lock_holds.clone());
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
