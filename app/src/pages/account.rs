//! A person's own access, and why they have it.

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_server::{
    Result, Rolecall,
    applications::{self, Homepage},
    users,
};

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
    let homepages = applications::open_to(&ctx.app, &ctx.actor).await?;
    let body = move || {
        let yours = (!homepages.is_empty()).then(|| {
            let tiles = homepages.into_iter().map(tile).collect_view();
            view! {
                <Card title="Your applications">
                    <div class="tiles presets">{tiles}</div>
                </Card>
            }
        });
        let (held, why, who, devices) =
            (holdings(&own.user.access), trace_list(&own.traces), identity(&own.user), sessions(&own, false));
        view! {
            {yours}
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

fn tile(Homepage { name, address }: Homepage) -> AnyView {
    let host = address.split('/').nth(2).unwrap_or_default().to_owned();
    view! {
        <a class="card" href=address>
            <bdi class="name">{name}</bdi>
            <span class="hint">{host}</span>
        </a>
    }
    .into_any()
}
