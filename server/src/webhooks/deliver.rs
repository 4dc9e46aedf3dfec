//! Sending what is in the outbox, at least once and with backoff: webhooks, signed to the Standard Webhooks convention,
//! and applications' back-channel logouts.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use aws_lc_rs::hmac;
use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::TimeDelta;
use futures_util::future::join_all;
use reqwest::{Client, RequestBuilder, StatusCode, header::CONTENT_TYPE};
use tracing::{Span, instrument};

use super::{SECRET_PREFIX, Target};
use crate::{
    applications::backchannel,
    model::Application,
    runtime::Rolecall,
    storage::{
        self, Conn,
        deliveries::{DeliveryRow, Receiver},
    },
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

/// An application answers 400 to a logout that it will never take, but also while it has yet to fetch a new key.
const RETRIES_OF_REFUSED_LOGOUT: usize = 2;

enum Destination {
    Webhook(Target),
    Application(Box<Application>),
}

impl Destination {
    /// `None` if nothing is to be sent to it now.
    async fn of(app: &Rolecall, conn: &mut Conn, receiver: &Receiver) -> Result<Option<Self>> {
        match receiver {
            Receiver::Webhook(id) => {
                let hook = storage::webhooks::get(conn, id).await?;
                hook.enabled.then(|| Target::open(app, &hook).map(Self::Webhook)).transpose()
            }
            Receiver::Application(id) => {
                Ok(storage::applications::find(conn, id).await?.map(|it| Self::Application(it.into())))
            }
        }
    }
}

/// It uses no proxy, which would resolve names where the address guard cannot see them.
fn client(settings: &Settings) -> Result<Client> {
    let builder = upstream::client_builder(settings)?.no_proxy().timeout(TIMEOUT);
    let client = builder.dns_resolver(Arc::new(AddressGuard::of(settings))).build();
    client.map_err(|error| Error::Internal(format!("cannot set up webhooks: {}", upstream::root_cause(&error))))
}

/// Never returns. Logouts are queued side by side with the sending, so that neither waits for the other.
pub async fn run_in_background(app: Rolecall) {
    let queue = async {
        loop {
            if let Err(error) = Box::pin(backchannel::review_due(&app)).await {
                tracing::warn!(%error, "looking for logouts to send failed and will be retried");
            }
            tokio::time::sleep(POLL).await;
        }
    };
    let send = async {
        loop {
            match send_due(&app).await {
                Ok(0) => {}
                Ok(_) => continue,
                Err(error) => tracing::warn!(%error, "sending webhooks or logouts failed and will be retried"),
            }
            tokio::time::sleep(POLL).await;
        }
    };
    tokio::join!(queue, send);
}

/// Queues the logouts that are due, makes the attempts that are due, and returns how many attempts that was.
#[instrument(name = "webhooks.deliver_due", level = "trace", skip_all)]
pub async fn deliver_due(app: &Rolecall) -> Result<usize> {
    Box::pin(backchannel::review_due(app)).await?;
    send_due(app).await
}

/// For all receivers side by side.
async fn send_due(app: &Rolecall) -> Result<usize> {
    let mut conn = app.db.conn().await?;
    let hooks = storage::webhooks::all(&mut conn).await?.into_iter().filter(|hook| hook.enabled);
    let applications = storage::deliveries::applications_due(&mut conn, app.now()).await?;
    drop(conn);
    let receivers =
        hooks.map(|hook| Receiver::Webhook(hook.id)).chain(applications.into_iter().map(Receiver::Application));
    let drains = Vec::from_iter(receivers.map(|receiver| drain(app, receiver)));
    join_all(drains).await.into_iter().sum()
}

/// Stops at a failure, so that a receiver that is down holds the others up for one timeout at most.
async fn drain(app: &Rolecall, receiver: Receiver) -> Result<usize> {
    let (mut attempts, began) = (0, Instant::now());
    while began.elapsed() < TIME_SLICE {
        let mut conn = app.db.conn().await?;
        let due = storage::deliveries::due(&mut conn, &receiver, app.now(), CONCURRENCY).await?;
        if due.is_empty() {
            break;
        }
        // Read for each batch, so that an edit applies to a backlog too.
        let Some(destination) = Destination::of(app, &mut conn, &receiver).await? else { break };
        drop(conn);
        let outcomes = join_all(due.into_iter().map(|row| attempt(app, &destination, row))).await;
        let outcomes: Vec<bool> = outcomes.into_iter().filter_map(Result::transpose).collect::<Result<_>>()?;
        attempts += outcomes.len();
        if outcomes.contains(&false) {
            break;
        }
    }
    Ok(attempts)
}

/// Whether the receiver is in working order. `None` if another node has taken it.
async fn attempt(app: &Rolecall, destination: &Destination, mut row: DeliveryRow) -> Result<Option<bool>> {
    let client = app.webhook_client.get_or_try_init(async || client(&app.settings)).await?;
    if !storage::deliveries::claim(&mut app.db.writer().await?, &row, app.now() + LEASE).await? {
        return Ok(None);
    }
    let answer = match destination {
        Destination::Webhook(target) => send_webhook(app, client, target, &row).await,
        Destination::Application(application) => send_logout(app, client, application, &row).await,
    };
    let is_refused_logout = row.application_id.is_some() && answer == Ok(StatusCode::BAD_REQUEST);
    let retries = match destination {
        Destination::Application(application) if application.backchannel_logout_uri.is_none() => 0,
        _ if is_refused_logout => RETRIES_OF_REFUSED_LOGOUT,
        _ => BACKOFF.len(),
    };
    let (now, wait) = (app.now(), BACKOFF[..retries].get(row.attempts as usize));
    row.delivered = answer.as_ref().is_ok_and(StatusCode::is_success);
    row.next_attempt_at = wait.filter(|_| !row.delivered).map(|wait| now + *wait);
    row.last_result = Some(answer.map_or_else(|why| why, |status| status.to_string()));
    (row.attempts, row.last_attempt_at) = (row.attempts + 1, Some(now));
    match destination {
        Destination::Webhook(_) => storage::deliveries::finish(&mut app.db.writer().await?, &row).await?,
        Destination::Application(application) => backchannel::finish_attempt(app, application, &row).await?,
    }
    Ok(Some(row.delivered || is_refused_logout))
}

/// The status, or why there is none.
type Answer = Result<StatusCode, String>;

fn post(app: &Rolecall, client: &Client, address: &str) -> Result<RequestBuilder, String> {
    Ok(client.post(AddressGuard::of(&app.settings).check_url(address).map_err(|why| format!("The address {why}"))?))
}

async fn send_webhook(app: &Rolecall, client: &Client, target: &Target, row: &DeliveryRow) -> Answer {
    let time = app.now().timestamp();
    let request = (post(app, client, &target.url)?.header(CONTENT_TYPE, "application/json"))
        .header("webhook-id", &row.id)
        .header("webhook-timestamp", time)
        .header("webhook-signature", sign(&target.secret, &row.id, time, &row.payload).ok_or("The secret is damaged")?);
    send(request.body(row.payload.clone()), row).await
}

async fn send_logout(app: &Rolecall, client: &Client, application: &Application, row: &DeliveryRow) -> Answer {
    let address = application.backchannel_logout_uri.as_deref().ok_or("The address has been removed")?;
    let form = backchannel::logout_form(app, application, row).await.map_err(|error| {
        tracing::warn!(%error, "a logout token could not be made");
        "No token could be made; the server's log has the cause"
    })?;
    send(post(app, client, address)?.header(CONTENT_TYPE, "application/x-www-form-urlencoded").body(form), row).await
}

/// Only the status is read, so the outbox is no way to read pages from inside the network.
#[instrument(name = "webhooks.request", level = "debug", skip_all, fields(delivery = row.id, status))]
async fn send(request: RequestBuilder, row: &DeliveryRow) -> Answer {
    match request.send().await {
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
