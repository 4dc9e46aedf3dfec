//! Webhooks and their deliveries.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use rolecall_engine::permission;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Api, App, created, no_content, paged};
use crate::{
    http::{Body, Params},
    runtime::Actor,
    support::Result,
    webhooks::{self, Delivery, DeliveryFilter, WebhookInput, WebhookView},
};

pub(super) fn add_to(api: &mut Api) {
    api.section("Webhooks", "/api/v1/admin/webhooks", permission::WEBHOOKS_WRITE);
    api.get("", list, "list_the_webhooks", "List the webhooks").answers::<Vec<WebhookView>>();
    api.post("", create, "add_a_webhook", "Add a webhook")
        .takes::<WebhookInput>()
        .requiring(&["name", "url"])
        .creates::<NewWebhook>();
    api.get("/{id}", read, "read_a_webhook", "Read a webhook").answers::<WebhookView>();
    api.put("/{id}", update, "edit_a_webhook", "Edit a webhook").takes::<WebhookInput>().answers::<WebhookView>();
    api.delete("/{id}", delete, "delete_a_webhook", "Delete a webhook");
    api.post("/{id}/secret", replace_secret, "replace_a_signing_secret", "Replace a signing secret")
        .answers::<SigningSecret>();
    api.post("/{id}/test", send_test, "queue_a_test_event", "Queue a test event");
    api.get("/{id}/deliveries", deliveries, "list_deliveries", "List deliveries")
        .query::<DeliveryFilter>()
        .pages::<Delivery>();
    api.post("/{id}/deliveries/{deliveryId}/resend", resend, "send_a_delivery_again", "Send a delivery again");
}

#[derive(Serialize, JsonSchema)]
struct SigningSecret {
    /// Shown only this once.
    secret: String,
}

#[derive(Serialize, JsonSchema)]
struct NewWebhook {
    #[serde(flatten)]
    view: WebhookView,
    #[serde(flatten)]
    secret: SigningSecret,
}

async fn list(State(app): App, actor: Actor) -> Result<impl IntoResponse> {
    webhooks::list(&app, &actor).await.map(Json)
}

async fn create(State(app): App, actor: Actor, uri: OriginalUri, body: Body) -> Result<Response> {
    let (view, secret) = webhooks::create(&app, &actor, body.json(WebhookView::READ_ONLY)?).await?;
    let made = NewWebhook { view, secret: SigningSecret { secret: secret.expose().into() } };
    Ok(created(&uri, &made.view.id, &made))
}

async fn read(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    webhooks::get(&app, &actor, &id).await.map(Json)
}

async fn update(State(app): App, actor: Actor, Path(id): Path<String>, body: Body) -> Result<impl IntoResponse> {
    webhooks::update(&app, &actor, &id, body.json(WebhookView::READ_ONLY)?).await.map(Json)
}

async fn delete(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    webhooks::delete(&app, &actor, &id).await.map(no_content)
}

async fn replace_secret(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    webhooks::replace_secret(&app, &actor, &id)
        .await
        .map(|secret| Json(SigningSecret { secret: secret.expose().into() }))
}

async fn send_test(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    webhooks::send_test(&app, &actor, &id).await.map(no_content)
}

async fn deliveries(
    State(app): App,
    actor: Actor,
    uri: OriginalUri,
    Path(id): Path<String>,
    Params(filter): Params<DeliveryFilter>,
) -> Result<Response> {
    Ok(paged(&app, &uri, "before", webhooks::deliveries(&app, &actor, &id, &filter).await?))
}

async fn resend(State(app): App, actor: Actor, Path((id, delivery_id)): Path<(String, String)>) -> Result<StatusCode> {
    webhooks::resend(&app, &actor, &id, &delivery_id).await.map(no_content)
}
