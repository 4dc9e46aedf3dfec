//! A sample webhook, and a receiver that takes whatever it is sent, so that the console has deliveries to show.

use anyhow::Result;
use axum::{Router, http::StatusCode, routing::post};
use rolecall_server::{
    Actor, Rolecall, Secret,
    webhooks::{self, WebhookInput},
};

const RECEIVER: &str = "/demo/receiver";

pub async fn register(app: &Rolecall) -> Result<()> {
    let (name, url) = (Some("Sample receiver".into()), Some(Secret::new(app.settings.url(RECEIVER))));
    webhooks::create(app, &Actor::command_line(), WebhookInput { name, url, ..WebhookInput::default() }).await?;
    Ok(())
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(RECEIVER, post(async |_: String| StatusCode::NO_CONTENT))
}
