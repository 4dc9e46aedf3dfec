//! Webhooks: other systems that are told about changes. A signing secret is shown once, when it is made.

mod deliver;
mod deliveries;

use std::collections::BTreeSet;

use base64::{Engine, prelude::BASE64_STANDARD};
pub use deliver::{deliver_due, run_in_background};
// For the tests alone.
pub(crate) use deliveries::DELIVERY_RETENTION;
pub use deliveries::{Delivery, DeliveryFilter, DeliveryStatus, deliveries, resend, send_test};
use rolecall_engine::permission;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tracing::instrument;
#[doc(hidden)]
pub use {crate::support::AddressGuard, deliver::sign};

pub use crate::runtime::Topic;
use crate::{
    model::{Entry, EventType, ObjectKind},
    runtime::{Actor, Change, Rolecall, bulk},
    storage::{self, Conn, webhooks::WebhookRow},
    support::{Error, Result, Secret, input, new_id, secret::random_bytes},
};

const SECRET_PREFIX: &str = "whsec_";
const MAX_WEBHOOKS: usize = 20;

/// On an update, what is left out stays as it is.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct WebhookInput {
    pub name: Option<String>,
    pub url: Option<Secret>,
    /// By default, all.
    pub events: Option<BTreeSet<Topic>>,
    pub enabled: Option<bool>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct WebhookView {
    pub id: String,
    pub name: String,
    /// Of the address. The rest of it can be a credential, and is not shown.
    pub origin: String,
    pub events: BTreeSet<Topic>,
    pub enabled: bool,
    /// How many deliveries are still to be made.
    pub waiting: i64,
    /// How many were given up.
    pub failed: i64,
}

impl WebhookView {
    pub const READ_ONLY: &[&str] = &["id", "origin", "waiting", "failed"];

    /// Without the counts, which take reading the deliveries.
    fn of(app: &Rolecall, row: &WebhookRow) -> Result<Self> {
        let origin = url::Url::parse(&Target::open(app, row)?.url).map(|url| url.origin().ascii_serialization());
        let (id, name, events) = (row.id.clone(), row.name.clone(), serde_json::from_str(&row.events)?);
        Ok(Self { id, name, origin: origin.unwrap_or_default(), events, enabled: row.enabled, waiting: 0, failed: 0 })
    }

    async fn load(app: &Rolecall, conn: &mut Conn, row: &WebhookRow) -> Result<Self> {
        let (waiting, failed) = storage::deliveries::backlog(conn, &row.id).await?;
        Ok(Self { waiting, failed, ..Self::of(app, row)? })
    }

    fn for_audit(&self) -> Value {
        json!({"name": self.name, "origin": self.origin, "events": self.events, "enabled": self.enabled})
    }
}

#[derive(Serialize, Deserialize)]
struct Target {
    url: String,
    secret: String,
}

impl Target {
    fn with_new_secret(url: String) -> Self {
        Self { url, secret: format!("{SECRET_PREFIX}{}", BASE64_STANDARD.encode(random_bytes::<32>())) }
    }

    fn open(app: &Rolecall, row: &WebhookRow) -> Result<Self> {
        app.keys.open(&format!("webhook {}", row.id), &row.target)
    }

    fn seal(&self, app: &Rolecall, id: &str) -> Result<String> {
        app.keys.seal(&format!("webhook {id}"), self)
    }
}

/// A webhook forwards audit events, so whoever edits one has to be allowed to read them.
async fn begin<'a>(app: &'a Rolecall, actor: &Actor) -> Result<Change<'a>> {
    actor.require(permission::READ)?;
    app.begin_as(actor, permission::WEBHOOKS_WRITE).await
}

fn entry(kind: EventType, row: &WebhookRow) -> Entry {
    Entry::new(kind).target(ObjectKind::Webhook, &row.id, &row.name)
}

#[instrument(name = "webhooks.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<WebhookView>> {
    actor.require(permission::READ)?;
    let (mut conn, mut views) = (app.db.conn().await?, Vec::new());
    for row in storage::webhooks::all(&mut conn).await? {
        views.push(WebhookView::load(app, &mut conn, &row).await?);
    }
    Ok(views)
}

#[instrument(name = "webhooks.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id: &str) -> Result<WebhookView> {
    actor.require(permission::READ)?;
    let mut conn = app.db.conn().await?;
    let row = storage::webhooks::get(&mut conn, id).await?;
    WebhookView::load(app, &mut conn, &row).await
}

#[instrument(name = "webhooks.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: WebhookInput) -> Result<(WebhookView, Secret)> {
    let mut change = begin(app, actor).await?;
    if storage::webhooks::all(&mut change.conn).await?.len() >= MAX_WEBHOOKS {
        return Err(Error::Conflict(format!("There are {MAX_WEBHOOKS} webhooks already, which is the limit.")));
    }
    let (events, blank) = (serde_json::to_string(&Topic::ALL)?, String::new);
    let mut row = WebhookRow { id: new_id(), name: blank(), target: blank(), events, enabled: true };
    let mut target = Target::with_new_secret(blank());
    let input = WebhookInput { url: input.url.or(Some(Secret::new(""))), ..input };
    let view = store(&mut change, &mut row, &mut target, input).await?;
    change.record(entry(EventType::WebhookCreated, &row).change((), view.for_audit())?).await?;
    change.commit().await.map(|_| (view, Secret::new(target.secret)))
}

#[instrument(name = "webhooks.update", level = "debug", skip_all)]
pub async fn update(app: &Rolecall, actor: &Actor, id: &str, input: WebhookInput) -> Result<WebhookView> {
    let mut change = begin(app, actor).await?;
    let mut row = storage::webhooks::get(&mut change.conn, id).await?;
    let (before, mut target) = (WebhookView::of(app, &row)?, Target::open(app, &row)?);
    let old_url = target.url.clone();
    let view = store(&mut change, &mut row, &mut target, input).await?;
    let mut after = view.for_audit();
    if target.url != old_url {
        after["url"] = "changed".into();
    }
    if after != before.for_audit() {
        change.record(entry(EventType::WebhookUpdated, &row).change(before.for_audit(), after)?).await?;
    }
    change.commit().await?;
    WebhookView::load(app, &mut app.db.conn().await?, &row).await
}

async fn store(
    change: &mut Change<'_>,
    row: &mut WebhookRow,
    target: &mut Target,
    input: WebhookInput,
) -> Result<WebhookView> {
    let app = change.app;
    row.name = input::name(input.name.as_ref().unwrap_or(&row.name))?;
    if let Some(url) = input.url {
        target.url =
            AddressGuard::of(&app.settings).check_url(url.expose()).map_err(|why| Error::invalid("url", why))?.into();
    }
    match input.events {
        Some(events) if events.is_empty() => return Err(Error::invalid("events", "needs at least one event")),
        Some(events) => row.events = serde_json::to_string(&events)?,
        None => {}
    }
    (row.enabled, row.target) = (input.enabled.unwrap_or(row.enabled), target.seal(app, &row.id)?);
    storage::webhooks::save(&mut change.conn, row).await?;
    WebhookView::of(app, row)
}

/// What is still waiting is signed with the new one.
#[instrument(name = "webhooks.replace_secret", level = "debug", skip_all)]
pub async fn replace_secret(app: &Rolecall, actor: &Actor, id: &str) -> Result<Secret> {
    let mut change = begin(app, actor).await?;
    let mut row = storage::webhooks::get(&mut change.conn, id).await?;
    let mut target = Target::with_new_secret(Target::open(app, &row)?.url);
    store(&mut change, &mut row, &mut target, WebhookInput::default()).await?;
    change.record(entry(EventType::WebhookUpdated, &row).change(json!({}), json!({"secret": "replaced"}))?).await?;
    change.commit().await.map(|_| Secret::new(target.secret))
}

/// Its deliveries go with it, also those that are waiting.
#[instrument(name = "webhooks.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str) -> Result<()> {
    let mut change = begin(app, actor).await?;
    let row = storage::webhooks::get(&mut change.conn, id).await?;
    let before = WebhookView::of(app, &row)?;
    storage::webhooks::mark_deleted(&mut change.conn, id).await?;
    change.record(entry(EventType::WebhookDeleted, &row).change(before.for_audit(), ())?).await?;
    change.commit().await?;
    bulk::follow_up(bulk::clear_leftovers(app.clone())).await;
    Ok(())
}
