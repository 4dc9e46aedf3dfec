//! Pointing an account at a new `sub`.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result,
    changes::Draft,
    providers,
    users::{self, Relink, UserView},
};

use crate::{
    islands::{LiveForm, Region},
    pages::changes::{self, Preview, PreviewFields},
    routes,
    shell::{Head, PageContext},
    ui::{Choices, Done, Fields, Flag, Text, form, muted, submit, when},
};

form! {
    pub struct RelinkForm {
        provider_id: Text = "providerId",
        subject: Text = "subject",
        replace: Flag = "replace",
        preview: PreviewFields = "",
    }
}

pub async fn open(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let form: RelinkForm = ctx.request.query();
    form.keep_only(&[&form.provider_id, &form.subject, &form.replace]);
    show(&ctx, &id, form).await
}

pub async fn submit_form(ctx: PageContext, Path(id): Path<String>, form: RelinkForm) -> Result<Response> {
    form.preview.editing.set(&id);
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(_) => Ok(Done::Applied.at(&routes::USER.url(&id))),
        None => show(&ctx, &id, form).await,
    }
}

fn draft(form: &RelinkForm) -> Result<Draft<'static>> {
    let input = Relink {
        subject: form.subject.trimmed(),
        provider_id: form.provider_id.optional(),
        replace: form.replace.get(),
    };
    Ok(users::relinking(&form.preview.editing.get(), input))
}

pub async fn refresh(ctx: &PageContext, form: RelinkForm) -> Result<Vec<Region>> {
    changes::refresh(ctx, &form.preview, draft(&form)).await
}

async fn show(ctx: &PageContext, id: &str, form: RelinkForm) -> Result<Response> {
    let PageContext { app, actor, .. } = ctx;
    let (user, providers) = (users::get(app, actor, id).await?.user, providers::list(app, actor).await?);
    let lookalikes = users::lookalikes(app, actor, id).await?;
    if !form.provider_id.is_filled() {
        form.provider_id.set_optional(user.provider_id.as_deref());
    }
    let form = form.editable_if(ctx.can(permission::USERS_WRITE));
    form.preview.editing.set(id);
    let preview = Preview::if_editable(ctx, &form.preview, draft(&form)).await?;
    let lead = "When the provider gives someone a new `sub`, they arrive as a new user. Relinking lets them keep this account, with its id, grants and history.";
    let head = Head::new(format!("Relink {}", user.display_name()))
        .under(user.display_name(), routes::USER.url(&user.id))
        .lead(lead)
        .status_of(&form);
    let body = move || {
        let action = routes::USER_RELINK.url(&user.id);
        let candidate = |(other, why): &(UserView, &str)| {
            let filled = RelinkForm::default().link(&action, |query| {
                query.subject.set(&other.subject);
                query.provider_id.set_optional(other.provider_id.as_deref());
            });
            view! {
                <li class="spread">
                    <div>
                        <code>{other.subject.clone()}</code>
                        <p class="hint">
                            {format!("{}: {why}, first seen ", other.display_name())}
                            {when(other.created_at)}
                        </p>
                    </div>
                    <a class="button small" href=filled>
                        "Use this subject"
                    </a>
                </li>
            }
        };
        let candidates = (!lookalikes.is_empty()).then(|| {
            view! {
                <h2>"Accounts that may be the same person"</h2>
                <ul class="rows">{lookalikes.iter().map(candidate).collect_view()}</ul>
            }
        });
        let providers = Choices::of(providers.iter().map(|it| (it.settings.id.as_str(), it.settings.name.as_str())));
        let fields = view! {
            <p>{muted("Subject now: ")} <code>{user.subject.clone()}</code></p>
            {candidates}
            {form.provider_id.label("Provider").select(providers)}
            {form
                .subject
                .label("New subject")
                .hint(
                    "Whoever signs in with it gets everything that this account holds, so be sure that it is the same person.",
                )
                .code()
                .text()}
            {form
                .replace
                .label("Replace the account that already has it")
                .hint("That account is deleted, and this one takes over its claims.")
                .checkbox()}
            {preview.map(|preview| preview.section(&form.preview, LiveForm::Relink))}
            {submit(&form, "Relink")}
        };
        view! { <div class="card narrow">{form.post(action.clone(), fields)}</div> }.into_any()
    };
    ctx.show(head, body).await
}
