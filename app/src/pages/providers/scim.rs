//! A provider's SCIM connection: turning it on, what has arrived, and how that is tied to sign-ins.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result, Secret,
    changes::Draft,
    providers,
    scim::{self, GroupMode, GroupValue, ScimInput, ScimStatus},
};

use crate::{
    islands::{LiveForm, Region},
    pages::{
        audit::audit_link,
        changes::{self, Preview, PreviewFields, Proposal},
    },
    routes,
    shell::{Head, PageContext},
    ui::{
        Callout, Card, Choice, Confirmation, Done, Facts, Fields, Form, Text, Tone, copyable_field, fact, form, muted,
        prose, shown_once, submit, when,
    },
};

const INTRODUCTION: &str = "With SCIM the provider tells Rolecall when someone joins a group, leaves one or is deactivated, so their access follows at once. Accounts are still made by the first sign-in.";

form! {
    pub struct ScimForm {
        link_claim: Text = "linkClaim",
        group_claim: Text = "groupClaim",
        group_value: Choice<GroupValue> = "groupValue",
        group_mode: Choice<GroupMode> = "groupMode",
        preview: PreviewFields = "",
    }
}

pub async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    show(&ctx, &id, None, None).await
}

pub async fn update(ctx: PageContext, Path(id): Path<String>, form: ScimForm) -> Result<Response> {
    form.preview.editing.set(&id);
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(_) => Ok(Done::Applied.at(&routes::SCIM.url(&id))),
        None => show(&ctx, &id, Some(form), None).await,
    }
}

fn draft(form: &ScimForm) -> Result<Draft<'static>> {
    let input = ScimInput {
        link_claim: Some(form.link_claim.get()),
        group_claim: Some(form.group_claim.get()),
        group_value: form.group_value.get()?,
        group_mode: form.group_mode.get()?,
    };
    Ok(scim::updating(&form.preview.editing.get(), input))
}

pub async fn refresh(ctx: &PageContext, form: ScimForm) -> Result<Vec<Region>> {
    changes::refresh(ctx, &form.preview, draft(&form)).await
}

/// `new_token` was created by this request, and is shown only now.
async fn show(ctx: &PageContext, id: &str, form: Option<ScimForm>, new_token: Option<Secret>) -> Result<Response> {
    let PageContext { app, actor, .. } = ctx;
    let (name, status) = (providers::get(app, actor, id).await?.settings.name, scim::status(app, actor, id).await?);
    let stored = || {
        let form = ScimForm::default();
        form.link_claim.set(&status.settings.link_claim);
        form.group_claim.set(&status.settings.group_claim);
        form.group_value.set(status.settings.group_value);
        form.group_mode.set(status.settings.group_mode);
        form
    };
    let editable = ctx.can(permission::PROVIDERS_WRITE);
    let form = form.unwrap_or_else(stored).editable_if(editable);
    form.preview.editing.set(id);
    let preview = Preview::if_editable(ctx, &form.preview, draft(&form)).await?;
    let history = audit_link(|query| {
        query.provider_id.set(id);
        query.kind.set("push,scim");
    });
    let head = (Head::new("SCIM").under(name, routes::PROVIDER.url(id)).status_of(&form))
        .lead("Changes that the provider pushes take effect without a sign-in.")
        .action(status.enabled, "History", history, "")
        .action(editable && status.enabled, "Replace token", routes::SCIM_TOKEN.url(id), "")
        .action(editable && status.enabled, "Turn off", routes::SCIM_DELETE.url(id), "danger");
    let id = id.to_owned();
    let body = move || {
        if !status.enabled {
            let button = editable.then(|| {
                view! {
                    <form method="post" action=routes::SCIM_TOKEN.url(&id)>
                        <button class="button primary">"Turn SCIM on"</button>
                    </form>
                }
            });
            return view! {
                <div class="narrow">
                    <Card title="SCIM is off">
                        <p>{INTRODUCTION}</p>
                        {button}
                    </Card>
                </div>
            }
            .into_any();
        }
        let values = [
            (GroupValue::DisplayName, "Its name (displayName)"),
            (GroupValue::ExternalId, "Its id at the provider (externalId)"),
        ];
        let modes = [
            (GroupMode::Merge, "Merge: tokens and pushes both count"),
            (GroupMode::Replace, "Replace: only pushes count"),
        ];
        let fields = (
            form.group_mode
                .label("Group mode")
                .hint("Under both, a pushed removal takes effect at once. Under Replace, anyone who has not been pushed into a group loses what it gives.")
                .select(&modes),
            form.link_claim
                .label("Link claim")
                .hint("A pushed user is the account whose claim equals their `externalId`.")
                .code()
                .text(),
            form.group_claim
                .label("Group claim")
                .hint("Pushed memberships go into this claim, and through the same rules.")
                .code()
                .text(),
            form.group_value
                .label("A group’s value")
                .hint("Choose what the provider puts in its tokens.")
                .select(&values),
            preview.map(|preview| preview.section(&form.preview, LiveForm::Scim)),
        );
        let (settings, state) =
            (form.post(routes::SCIM.url(&id), (fields, submit(&form, "Save settings"))), state(&status));
        view! {
            {new_token.map(|token| shown_once("new-token", "SCIM token", &token))}
            <div class="split">
                <Card title="Connection">{state}</Card>
                <Card title="Settings">{settings}</Card>
            </div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

fn state(status: &ScimStatus) -> AnyView {
    let source = match status.settings.group_mode {
        GroupMode::Merge => "Tokens and pushed memberships",
        GroupMode::Replace if status.pushes_groups => "Pushed memberships, for linked users",
        GroupMode::Replace => "Tokens, until the first group is pushed",
    };
    let facts = (
        fact("Last push", status.last_push_at.map_or_else(|| muted("Never"), when)),
        fact("Users", format!("{} pushed, {} linked to an account", status.users, status.linked_users)),
        fact("Groups", format!("{} pushed", status.groups)),
        fact("Group source", source),
    );
    let warnings = status
        .warnings
        .iter()
        .map(|words| prose(words))
        .map(|words| {
            view! {
                <Callout tone=Tone::Warning>
                    <p>{words}</p>
                </Callout>
            }
        })
        .collect_view();
    let address = copyable_field("scim-url", "Address to give the provider", "SCIM address", status.url.clone());
    view! {
        {address}
        <Facts>{facts}</Facts>
        {warnings}
    }
    .into_any()
}

async fn confirmation(ctx: &PageContext, id: &str, button: &'static str, consequence: &str) -> Result<Confirmation> {
    let name = providers::get(&ctx.app, &ctx.actor, id).await?.settings.name;
    let (title, consequence, permission) =
        (format!("{button} for {name}?"), consequence.into(), permission::PROVIDERS_WRITE);
    Ok(Confirmation { title, consequence, button, back: routes::SCIM.url(id), permission })
}

pub async fn ask_for_token(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let consequence = "The provider’s pushes are refused until it has the new token.";
    confirmation(&ctx, &id, "Replace the SCIM token", consequence).await?.ask(&ctx, Form::default()).await
}

pub async fn new_token(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    show(&ctx, &id, None, Some(scim::new_token_in(&ctx.app, &ctx.actor, &id, GroupMode::Merge).await?)).await
}

async fn disconnection(ctx: &PageContext, id: &str) -> Result<Proposal> {
    let consequence = "The token and all that was pushed are deleted. Disabled accounts stay disabled.";
    let confirmation = confirmation(ctx, id, "Turn SCIM off", consequence).await?;
    Ok(Proposal::deletion(confirmation, scim::disconnecting(id), &routes::SCIM.url(id)))
}

pub async fn ask_to_turn_off(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    disconnection(&ctx, &id).await?.ask(&ctx).await
}

pub async fn turn_off(ctx: PageContext, Path(id): Path<String>, form: PreviewFields) -> Result<Response> {
    disconnection(&ctx, &id).await?.perform(&ctx, form).await
}
