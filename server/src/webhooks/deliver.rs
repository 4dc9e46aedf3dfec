//! Sending what is in the outbox: signed to the Standard Webhooks convention, at least once, with backoff.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use aws_lc_rs::hmac;
use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::TimeDelta;
use futures_util::future::join_all;
use reqwest::Client;
use tracing::{Span, instrument};

use super::{SECRET_PREFIX, Target};
use crate::{
    runtime::Rolecall,
    storage::{self, deliveries::DeliveryRow},
    support::{AddressGuard, Error, Result, Settings},
    upstream,
};

const POLL: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(15);
/// After this long, another node may retry an attempt that has not finished.
const LEASE: TimeDelta = TimeDelta::seconds(60);
/// How many requests one receiver gets at a time, and for how long before the others are looked at again.
const CONCURRENCY: usize = 4;
const TIME_SLICE: Duration = Duration::from_secs(5);
/// The wait after each failed attempt. After one more than this, the delivery is given up.
const BACKOFF: [TimeDelta; 9] = [
    TimeDelta::seconds(5),
    TimeDelta::minutes(5),
    TimeDelta::minutes(30),
    TimeDelta::hours(2),
    TimeDelta::hours(5),
    TimeDelta::hours(10),
    TimeDelta::hours(14),
    TimeDelta::hours(20),
    TimeDelta::hours(24),
];

/// It uses no proxy, which would resolve names where the address guard cannot see them.
fn client(settings: &Settings) -> Result<Client> {
    let builder = upstream::client_builder(settings)?.no_proxy().timeout(TIMEOUT);
    let client = builder.dns_resolver(Arc::new(AddressGuard::of(settings))).build();
    client.map_err(|error| Error::Internal(format!("cannot set up webhooks: {}", upstream::root_cause(&error))))
}

/// Never returns.
pub async fn run_in_background(app: Rolecall) {
    loop {
        match deliver_due(&app).await {
            Ok(0) => {}
            Ok(_) => continue,
            Err(error) => tracing::warn!(%error, "sending webhooks failed and will be retried"),
        }
        tokio::time::sleep(POLL).await;
    }
}

/// Makes the attempts that are due, for all webhooks side by side, and returns how many that was.
#[instrument(name = "webhooks.deliver_due", level = "trace", skip_all)]
pub async fn deliver_due(app: &Rolecall) -> Result<usize> {
    let hooks = storage::webhooks::all(&mut app.db.conn().await?).await?;
    join_all(hooks.iter().filter(|hook| hook.enabled).map(|hook| drain(app, &hook.id))).await.into_iter().sum()
}

/// Stops at a failure, so that a receiver that is down holds the others up for one timeout at most.
async fn drain(app: &Rolecall, webhook_id: &str) -> Result<usize> {
    let (mut attempts, began) = (0, Instant::now());
    while began.elapsed() < TIME_SLICE {
        let mut conn = app.db.conn().await?;
        let due = storage::deliveries::due(&mut conn, webhook_id, app.now(), CONCURRENCY).await?;
        if due.is_empty() {
            break;
        }
        // Read for each batch, so that an edit applies to a backlog too.
        let hook = storage::webhooks::get(&mut conn, webhook_id).await?;
        drop(conn);
        if !hook.enabled {
            break;
        }
        let target = Target::open(app, &hook)?;
        let outcomes = join_all(due.into_iter().map(|row| attempt(app, &target, row))).await;
        let outcomes: Vec<bool> = outcomes.into_iter().filter_map(Result::transpose).collect::<Result<_>>()?;
        attempts += outcomes.len();
        if outcomes.contains(&false) {
            break;
        }
    }
    Ok(attempts)
}

/// Whether it was delivered. `None` if another node has taken it.
async fn attempt(app: &Rolecall, target: &Target, mut row: DeliveryRow) -> Result<Option<bool>> {
    let client = app.webhook_client.get_or_try_init(async || client(&app.settings)).await?;
    if !storage::deliveries::claim(&mut app.db.writer().await?, &row, app.now() + LEASE).await? {
        return Ok(None);
    }
    let answer = send(app, client, target, &row).await;
    let (now, wait) = (app.now(), BACKOFF.get(row.attempts as usize));
    row.delivered = answer.as_ref().is_ok_and(reqwest::StatusCode::is_success);
    row.next_attempt_at = wait.filter(|_| !row.delivered).map(|wait| now + *wait);
    row.last_result = Some(answer.map_or_else(|why| why, |status| status.to_string()));
    (row.attempts, row.last_attempt_at) = (row.attempts + 1, Some(now));
    storage::deliveries::finish(&mut app.db.writer().await?, &row).await.map(|()| Some(row.delivered))
}

/// Only the status is read, so a webhook is no way to read pages from inside the network.
#[instrument(name = "webhooks.request", level = "debug", skip_all, fields(delivery = row.id, status))]
async fn send(
    app: &Rolecall,
    client: &Client,
    target: &Target,
    row: &DeliveryRow,
) -> Result<reqwest::StatusCode, String> {
    let url = AddressGuard::of(&app.settings).check_url(&target.url).map_err(|why| format!("The address {why}"))?;
    let time = app.now().timestamp();
    let request = (client.post(url).header("content-type", "application/json"))
        .header("webhook-id", &row.id)
        .header("webhook-timestamp", time)
        .header("webhook-signature", sign(&target.secret, &row.id, time, &row.payload).ok_or("The secret is damaged")?);
    match request.body(row.payload.clone()).send().await {
        Ok(response) => {
            Span::current().record("status", response.status().as_u16());
            Ok(response.status())
        }
        Err(error) if error.is_timeout() => Err(format!("No answer within {} s", TIMEOUT.as_secs())),
        Err(error) => Err(format!("Not reached: {}", upstream::root_cause(&error.without_url()))),
    }
}

pub fn sign(secret: &str, id: &str, time: i64, payload: &str) -> Option<String> {
    let key = hmac::Key::new(hmac::HMAC_SHA256, &BASE64_STANDARD.decode(secret.strip_prefix(SECRET_PREFIX)?).ok()?);
    Some(format!("v1,{}", BASE64_STANDARD.encode(hmac::sign(&key, format!("{id}.{time}.{payload}").as_bytes()))))
}
