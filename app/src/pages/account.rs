//! A person's own access, and why they have it.

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_server::{Result, Rolecall, users};

use super::users::{identity, sessions};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Card, holdings, trace_list},
};

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::ACCOUNT, get(account))
}

async fn account(ctx: PageContext) -> Result<Response> {
    let Some(own) = users::own(&ctx.app, &ctx.actor).await? else {
        let access = ctx.actor.access().clone();
        let head =
            Head::new("Your access").lead("You are not signed in as a person, so there is no account behind this.");
        return ctx
            .show(head, move || view! { <Card title="What you hold">{holdings(&access)}</Card> }.into_any())
            .await;
    };
    let head = Head::new("Your access").lead(format!("Signed in as {}.", own.user.display_name()));
    let body = move || {
        let (held, why, who, devices) =
            (holdings(&own.user.access), trace_list(&own.traces), identity(&own.user), sessions(&own, false));
        view! {
            <div class="split even">
                <Card title="What you hold">{held}</Card>
                <Card title="Who your provider says you are">{who}</Card>
            </div>
            <Card title="Why you hold it">{why}</Card>
            <Card title="Your sessions">{devices}</Card>
        }
        .into_any()
    };
    ctx.show(head, body).await
}
