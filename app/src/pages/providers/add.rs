//! Adding a provider: choose its preset, then register the redirect address and enter the client.

use axum::response::Response;
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result,
    providers::{Addresses, Preset},
};

use super::{
    draft,
    settings::{self, ADMISSION, CLIENT, CLIENT_TITLE, CONNECTION, ProviderForm, Setting, TENANTS},
};
use crate::{
    pages::{groups::role_names, users::SUGGESTED_DAYS},
    routes,
    shell::{Head, PageContext},
    ui::{Card, Done, Fields, copyable_field, disclosure, message, submit},
};

/// Other settings come from the preset, and can be changed once the provider exists.
pub(super) fn sections_shown(preset: &Preset) -> Vec<&'static [Setting]> {
    [&[CONNECTION, CLIENT], about_admission(preset)].concat()
}

fn about_admission(preset: &Preset) -> &'static [&'static [Setting]] {
    if preset.id == "entra" { &[TENANTS, ADMISSION] } else { &[ADMISSION] }
}

pub async fn open(ctx: PageContext) -> Result<Response> {
    let query: ProviderForm = ctx.request.query();
    let Some(preset) = Preset::find(&query.preset.get()) else { return choose_preset(&ctx).await };
    let form = settings::fill(&preset.defaults("", "").into());
    let (id, name) = if preset.id == Preset::generic().id {
        ("sso", "Single sign-on")
    } else {
        (preset.id.as_str(), preset.name.as_str())
    };
    form.id.set(id);
    form.name.set(name);
    form.max_claim_age_days.set(SUGGESTED_DAYS);
    show(&ctx, preset, form).await
}

async fn choose_preset(ctx: &PageContext) -> Result<Response> {
    let head = Head::new("Add provider")
        .under("Providers", routes::PROVIDERS)
        .lead("Choose yours. A preset only fills in defaults, and you can change every one.");
    let body = || {
        let mut presets: Vec<&Preset> = Preset::all().iter().collect();
        presets.sort_by_key(|preset| (preset.id == Preset::generic().id, preset.name.to_lowercase()));
        let tile = |preset: &Preset| {
            let groups = preset.defaults("", "client")["groupClaimPaths"][0].as_str().unwrap_or_default().to_owned();
            let page = ProviderForm::default().link(routes::PROVIDER_NEW, |query| query.preset.set(&preset.id));
            view! {
                <a class="card" href=page>
                    <span class="name">{preset.name.clone()}</span>
                    <span class="hint">"Reads " <code>{groups}</code></span>
                </a>
            }
        };
        view! { <div class="tiles presets">{presets.into_iter().map(tile).collect_view()}</div> }.into_any()
    };
    ctx.show(head, body).await
}

pub async fn create(ctx: PageContext, form: ProviderForm) -> Result<Response> {
    let preset = Preset::find(&form.preset.get()).unwrap_or_else(Preset::generic);
    form.preview.editing.clear();
    draft::recall_credentials(&ctx, &form);
    match draft::save(&ctx, &form).await? {
        Some((saved, notice)) => Ok(notice.unwrap_or(Done::Saved).at(&routes::PROVIDER.url(saved.id()))),
        None => show(&ctx, preset, form).await,
    }
}

pub(super) fn redirect_address(ctx: &PageContext, form: &ProviderForm) -> String {
    Addresses::of(&ctx.app.settings, &form.id.trimmed()).redirect_uri
}

async fn show(ctx: &PageContext, preset: &'static Preset, form: ProviderForm) -> Result<Response> {
    let editable = ctx.can(permission::PROVIDERS_WRITE);
    let form = form.editable_if(editable);
    form.preset.set(&preset.id);
    draft::seal_credentials(ctx, &form)?;
    let preview = draft::preview(ctx, &form).await?;
    let (roles, address) = (role_names(ctx).await?, redirect_address(ctx, &form));
    let head =
        Head::new(format!("Add provider: {}", preset.name)).under("Presets", routes::PROVIDER_NEW).status_of(&form);
    let body = move || {
        let id = form
            .id
            .label("Provider ID")
            .hint("It ends the redirect address, and cannot be changed later.")
            .code()
            .text();
        let fields = |section| settings::fields(&form, section, &roles, (&form.issuer, &preset.issuer_example));
        let client = disclosure(CLIENT_TITLE, settings::needs_attention(&form, CLIENT), fields(CLIENT));
        let sections =
            (fields(CONNECTION), client, about_admission(preset).iter().map(|section| fields(section)).collect_view());
        let (impact, button) = (draft::impact(&form, preview), submit(&form, "Add provider"));
        let content = view! {
            {form.preset.hidden()}
            <Card title="1. Create a client at the provider">
                {id} {copyable_field("redirect-uri", "Redirect address", "redirect address", address)}
                <p>{message(&preset.advice)}</p>
            </Card>
            <Card title="2. Enter its details here">{sections} {impact} {button}</Card>
        };
        view! { <div class="narrow">{form.post(routes::PROVIDER_NEW, content)}</div> }.into_any()
    };
    ctx.show(head, body).await
}
