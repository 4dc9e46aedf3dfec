//! A person's own access, and why they have it.

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_server::{
    Result, Rolecall,
    applications::{self, Closed, Homepage},
    users,
};

use super::users::{identity, sessions};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Callout, Card, Tone, holdings, trace_list, whom_to_ask},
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
    let (closed, contact) =
        (applications::closed_to(&ctx.app, &ctx.actor).await?, ctx.app.settings.help_contact.clone());
    let body = move || {
        let refusals = closed.into_iter().map(|closed| refusal(closed, contact.as_deref())).collect_view();
        let help = view! { <p class="hint">"If something is missing, ask " {whom_to_ask(contact.as_deref())}</p> };
        let yours = (!homepages.is_empty()).then(|| {
            let tiles = homepages.into_iter().map(tile).collect_view();
            view! {
                <Card title="Your applications">
                    <div class="tiles presets">{tiles}</div>
                </Card>
            }
        });
        let (held, why, who, devices) =
            (holdings(&own.user.access), trace_list(&own.traces), identity(&own.user, None), sessions(&own, false));
        view! {
            {refusals}
            {yours}
            <div class="split even">
                <Card title="What you hold">{held} {help}</Card>
                <Card title="Who your provider says you are">{who}</Card>
            </div>
            <Card title="Why you hold it">{why}</Card>
            <Card title="Your sessions">{devices}</Card>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

fn refusal(Closed { name, role }: Closed, contact: Option<&str>) -> AnyView {
    let contact = whom_to_ask(contact);
    view! {
        <Callout tone=Tone::Warning>
            <bdi class="name">{name}</bdi>
            " did not let you in. It needs the role "
            <code>{role}</code>
            ", which you do not have. If you should have access, ask "
            {contact}
        </Callout>
    }
    .into_any()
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
