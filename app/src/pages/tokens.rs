//! API tokens.

use axum::{Router, extract::Path, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Error, Result, Rolecall, Secret,
    tokens::{self, TokenInput, TokenView},
};

use super::{audit::actor, groups::role_names};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{
        Card, Confirmation, Done, Empty, Fields, Form, List, Table, Text, Time, Tone, badge, form, muted, names,
        shown_once, submit, when,
    },
};

form! {
    struct TokenForm {
        name: Text = "name",
        roles: List = "roles",
        expires_at: Time = "expiresAt",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::TOKENS, get(async |ctx| list(ctx, TokenForm::default(), None).await).post(create))
        .route(routes::TOKEN_REVOKE.pattern, get(ask_to_revoke).post(revoke))
}

async fn create(ctx: PageContext, form: TokenForm) -> Result<Response> {
    let created = async {
        let input = TokenInput { name: form.name.get(), roles: form.roles.get(), expires_at: form.expires_at.get()? };
        tokens::create(&ctx.app, &ctx.actor, input).await
    };
    match created.await {
        Ok((_, secret)) => list(ctx, TokenForm::default(), Some(secret)).await,
        Err(error) => list(ctx, form.failed(error)?, None).await,
    }
}

/// `new_token` was created by this request, and is shown only now.
async fn list(ctx: PageContext, form: TokenForm, new_token: Option<Secret>) -> Result<Response> {
    let (tokens, roles) = (tokens::list(&ctx.app, &ctx.actor).await?, role_names(&ctx).await?);
    let (editable, now) = (ctx.can(permission::TOKENS_WRITE), ctx.request.now);
    let head = Head::new("API tokens")
        .lead("A script sends its token as `Authorization: Bearer …`, and acts with the token’s roles.")
        .action(true, "API reference", routes::API_REFERENCE, "")
        .status_of(&form);
    let body = move || {
        let new_token = new_token.map(|secret| shown_once("new-token", "token", &secret));
        let row = |token: &TokenView| {
            let name = view! {
                <bdi class="name">{token.name.clone()}</bdi>
                <p class="hint">"By " {actor(&token.created_by)} ", " {when(token.created_at)}</p>
            };
            let revoke = editable.then(|| {
                view! {
                    <a class="button small quiet" href=routes::TOKEN_REVOKE.url(&token.id)>
                        "Revoke"
                    </a>
                }
            });
            vec![
                name.into_any(),
                names("role", &token.roles, 6),
                token.last_used_at.map_or_else(|| muted("Never"), when),
                token.expires_at.map_or_else(
                    || muted("Never"),
                    |end| if end <= now { badge(Tone::Neutral, "Expired") } else { when(end) },
                ),
                revoke.into_any(),
            ]
        };
        let list = if tokens.is_empty() {
            view! {
                <Empty title="No API tokens">
                    "Make one for each script or pipeline, with no more roles than it needs."
                </Empty>
            }
            .into_any()
        } else {
            view! {
                <Table
                    columns=&["Token", "Roles", "Last used", "Expires", "_Actions"]
                    rows=tokens.iter().map(row).collect()
                />
            }
            .into_any()
        };
        let add = editable.then(|| {
            let name = form.name.label("Name").placeholder("deploy-pipeline").text();
            let expiry = form.expires_at.label("Expires").hint("Optional.").time();
            let add = form.post(
                routes::TOKENS,
                (
                    view! { <div class="fields">{name} {expiry}</div> },
                    form.roles.label("Roles").checkboxes(roles),
                    submit(&form, "Create token"),
                ),
            );
            view! {
                <div class="narrow">
                    <Card title="Create a token">{add}</Card>
                </div>
            }
        });
        view! {
            {new_token}
            <div class="card">{list}</div>
            {add}
        }
        .into_any()
    };
    ctx.show(head, body).await
}

async fn revocation(ctx: &PageContext, id: &str) -> Result<Confirmation> {
    let token = tokens::list(&ctx.app, &ctx.actor).await?.into_iter().find(|token| token.id == id);
    let token = token.ok_or_else(|| Error::NotFound("There is no such API token.".into()))?;
    Ok(Confirmation {
        title: format!("Revoke the token {}?", token.name),
        consequence: "Whatever uses it stops working at once. This cannot be undone.".into(),
        button: "Revoke token",
        back: routes::TOKENS.into(),
        permission: permission::TOKENS_WRITE,
    })
}

async fn ask_to_revoke(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    revocation(&ctx, &id).await?.ask(&ctx, Form::default()).await
}

async fn revoke(ctx: PageContext, Path(id): Path<String>, form: Form) -> Result<Response> {
    let confirmation = revocation(&ctx, &id).await?;
    confirmation
        .redirect_or_ask_again(
            &ctx,
            form,
            tokens::revoke(&ctx.app, &ctx.actor, &id).await,
            (Done::Deleted, routes::TOKENS),
        )
        .await
}
