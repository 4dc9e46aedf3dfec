//! Giving access to someone who has not signed in yet, and seeing when they first used it.

use axum::response::Response;
use chrono::{DurationRound, TimeDelta};
use leptos::prelude::*;
use rolecall_engine::{Timestamp, permission};
use rolecall_server::{
    Result,
    changes::Draft,
    mappings::invitations::{self, Invitation, InvitationInput},
};

use super::section_tabs;
use crate::{
    islands::{LiveForm, Region},
    pages::{
        changes::{self, Preview, PreviewFields},
        rules::{Options, target_choices},
    },
    routes,
    shell::{Head, PageContext},
    ui::{
        Card, Choices, Done, Empty, Fields, Table, Target, Text, Time, Tone, badge, form, muted, person, submit, when,
    },
};

pub const TITLE: &str = "Give access to someone who has not signed in yet";
const SUGGESTED_DAYS: i64 = 30;

form! {
    pub struct InvitationForm {
        email: Text = "email",
        provider_id: Text = "providerId",
        target: Target = "targetId",
        org: Text = "org",
        expires_at: Time = "expiresAt",
        note: Text = "description",
        preview: PreviewFields = "",
    }
}

fn draft(form: &InvitationForm) -> Result<Draft<'static>> {
    Ok(invitations::inviting(InvitationInput {
        email: form.email.optional().ok_or_else(|| form.email.invalid("is empty"))?,
        provider_id: form.provider_id.optional().ok_or_else(|| form.provider_id.invalid("has to be chosen"))?,
        target: form.target.get()?,
        org: form.org.optional(),
        expires_at: form.expires_at.get()?.ok_or_else(|| form.expires_at.invalid("has to be given"))?,
        note: form.note.get(),
    }))
}

pub async fn open(ctx: PageContext) -> Result<Response> {
    let (form, end) = (InvitationForm::default(), ctx.request.now + TimeDelta::days(SUGGESTED_DAYS));
    form.expires_at.set(end.duration_trunc(TimeDelta::hours(1)).ok(), ctx.request.zone);
    show(&ctx, form).await
}

pub async fn invite(ctx: PageContext, form: InvitationForm) -> Result<Response> {
    match form.preview.submit(&ctx, draft(&form)).await? {
        Some(_) => Ok(Done::Saved.at(routes::INVITATIONS)),
        None => show(&ctx, form).await,
    }
}

pub async fn refresh(ctx: &PageContext, form: InvitationForm) -> Result<Vec<Region>> {
    changes::refresh(ctx, &form.preview, draft(&form)).await
}

async fn show(ctx: &PageContext, form: InvitationForm) -> Result<Response> {
    let (form, options) = (form.editable_if(ctx.can(permission::MAPPINGS_WRITE)), Options::load(ctx).await?);
    if let ([only], false) = (options.providers.as_slice(), form.provider_id.is_filled()) {
        form.provider_id.set(&only.settings.id);
    }
    let (all, now) = (invitations::list(&ctx.app, &ctx.actor).await?, ctx.request.now);
    let preview = Preview::if_editable(ctx, &form.preview, draft(&form)).await?;
    let head = Head::new("Users").lead("An account is made by a first sign-in. Until then, a rule on the person’s verified email can wait for them.").status_of(&form);
    let body = move || {
        let rows = Vec::from_iter(all.iter().map(|it| row(it, &options, now)));
        let list = match rows.is_empty() {
            true => view! {
                <Empty title="Nobody is expected">
                    "Each person shows up here, with when they first used their access."
                </Empty>
            }
            .into_any(),
            false => {
                view! { <Table columns=&["Email", "Gets", "=Provider", "=Until", "First used"] rows /> }.into_any()
            }
        };
        let add = preview.map(|preview| {
            let providers = options.providers.iter().map(|it| (&*it.settings.id, &*it.settings.name));
            let fields = view! {
                <div class="fields">
                    {form
                        .email
                        .label("Email")
                        .placeholder("name@example.com")
                        .hint("The provider has to say that it is verified.")
                        .text()}
                    {form
                        .provider_id
                        .label("Provider")
                        .select(Choices::of([("", "Choose…")].into_iter().chain(providers)))}
                </div>
                <div class="fields">
                    {form.target.label("Role or group").select(target_choices(&options))}
                    {(!options.orgs.is_empty())
                        .then(|| {
                            form.org.label("Inside an organisation").select(options.org_choices("No"))
                        })}
                    {form.expires_at.label("Until").hint("The access ends then, used or not.").time()}
                </div>
                {form.note.label("Note").placeholder("Who this is, and who asked").text()}
                {preview.section(&form.preview, LiveForm::Invitation)}
                {submit(&form, "Give access")}
            };
            let form = form.post(routes::INVITATIONS, fields);
            view! { <Card title=TITLE>{form}</Card> }
        });
        (section_tabs(routes::INVITATIONS), add, view! { <div class="card">{list}</div> }).into_any()
    };
    ctx.show(head, body).await
}

fn row(Invitation { rule, health, user }: &Invitation, options: &Options, now: Timestamp) -> Vec<AnyView> {
    let spec = &rule.spec;
    let provider = options.providers.iter().find(|it| spec.provider_id.as_ref() == Some(&it.settings.id));
    let org = options.orgs.iter().find(|org| spec.org.as_ref() == Some(&org.id)).map(|org| format!(" in {}", org.name));
    let by = user.as_ref().map(|user| (" by ", person(Some(&user.id), &user.name)));
    let used = match health.first_matched_at {
        Some(at) => (when(at), by).into_any(),
        None if health.never_matched && spec.is_active(now) => badge(Tone::Info, "Not yet"),
        None if health.never_matched => muted("Never"),
        None => (muted("Not recorded"), by).into_any(),
    };
    let until = match spec.expires_at.filter(|_| spec.is_active(now)) {
        Some(end) => when(end),
        None => badge(Tone::Neutral, if spec.enabled { "Ended" } else { "Disabled" }),
    };
    let email = view! {
        <a class="name" href=routes::RULE.url(&rule.id)>
            <bdi>{spec.claim_value.clone()}</bdi>
        </a>
        <p class="hint">{spec.description.clone()}</p>
    };
    let gets = view! {
        <span class=format!("chip {}", spec.target_type)>
            <span class="kind">{format!("{} ", spec.target_type)}</span>
            <bdi>{rule.target_name.clone()}</bdi>
            <span class="kind">{org}</span>
        </span>
    };
    vec![email.into_any(), gets.into_any(), provider.map(|it| it.settings.name.clone()).into_any(), until, used]
}
