//! Adding a provider: choose its preset, then register the redirect address and enter the client.

use axum::response::Response;
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result,
    providers::{self, Addresses, Preset, ProviderInput},
};

use super::settings::{self, ADMISSION, CONNECTION, Setting, TENANTS};
use crate::{
    islands::{Live, LiveForm, Region},
    pages::groups::role_names,
    routes,
    shell::{Head, Screen},
    ui::{Card, Done, Form, copyable_field, href, prose, submit},
};

/// The rest come from the preset, and can be changed once the provider exists.
fn asked_for(preset: &Preset) -> Vec<&'static [Setting]> {
    [CONNECTION].into_iter().chain((preset.id == "entra").then_some(TENANTS)).chain([ADMISSION]).collect()
}

pub async fn open(screen: Screen) -> Result<Response> {
    let Some(preset) = Preset::find(screen.frame.query().get("preset")) else { return choose_preset(&screen).await };
    let mut form = Form::default();
    settings::fill(&mut form, &preset.defaults("", "").into());
    let (id, name) = if preset.id == Preset::generic().id {
        ("sso", "Single sign-on")
    } else {
        (preset.id.as_str(), preset.name.as_str())
    };
    show(&screen, preset, form.with("id", id).with("name", name)).await
}

async fn choose_preset(screen: &Screen) -> Result<Response> {
    let head = Head::new("Add provider")
        .under("Providers", routes::PROVIDERS)
        .lead("Choose yours. A preset only fills in defaults, and you can change every one.");
    let body = || {
        let mut presets: Vec<&Preset> = Preset::all().iter().collect();
        presets.sort_by_key(|preset| (preset.id == Preset::generic().id, preset.name.to_lowercase()));
        let tile = |preset: &Preset| {
            let groups = preset.defaults("", "client")["groupClaimPaths"][0].as_str().unwrap_or_default().to_owned();
            view! { <a class="card" href=href(routes::PROVIDER_NEW, [("preset", preset.id.as_str())])><span class="name">{preset.name.clone()}</span> <span class="hint">"Reads " <code>{groups}</code></span></a> }
        };
        view! { <div class="tiles presets">{presets.into_iter().map(tile).collect_view()}</div> }.into_any()
    };
    screen.show(head, body).await
}

pub async fn create(screen: Screen, form: Form) -> Result<Response> {
    let preset = Preset::find(form.get("preset")).unwrap_or_else(Preset::generic);
    let created = async {
        let mut fields = settings::read(&form, &asked_for(preset))?;
        fields.insert("preset".into(), preset.id.as_str().into());
        providers::create(
            &screen.app,
            &screen.actor,
            ProviderInput::from_json(fields.into(), Some(form.get("id").trim()))?,
        )
        .await
    };
    match created.await {
        Ok(provider) => Ok(Done::Saved.at(&routes::PROVIDER.url(&provider.settings.id))),
        Err(error) => show(&screen, preset, form.failed(error)?).await,
    }
}

fn redirect_address(screen: &Screen, form: &Form) -> String {
    Addresses::of(&screen.app.settings, form.get("id").trim()).redirect_uri
}

pub fn refresh(screen: &Screen, form: &Form) -> Vec<Region> {
    vec![screen.region("redirect-uri", || redirect_address(screen, form).into_any())]
}

async fn show(screen: &Screen, preset: &'static Preset, form: Form) -> Result<Response> {
    let editable = screen.can(permission::PROVIDERS_WRITE);
    let form = form.with("preset", &preset.id).editable_if(editable);
    let (roles, address) = (role_names(screen).await?, redirect_address(screen, &form));
    let head =
        Head::new(format!("Add provider: {}", preset.name)).under("Presets", routes::PROVIDER_NEW).answering(&form);
    let body = move || {
        let id = form
            .field("id", "Provider ID")
            .hint("It ends the redirect address, and cannot be changed later.")
            .code()
            .text();
        let live = editable.then(|| view! { <Live kind=LiveForm::Provider eager=true /> }).into_any();
        let sections = asked_for(preset)
            .into_iter()
            .map(|section| settings::fields(&form, section, &roles, &[("issuer", &preset.issuer_example)]))
            .collect_view();
        let button = submit(&form, "Add provider");
        let content = view! {
            {form.hidden("preset")}
            <Card title="1. Create a client at the provider" aside=live>
                {id}
                {copyable_field("redirect-uri", "Redirect address", "redirect address", address)}
                <p>{prose(&preset.advice)}</p>
            </Card>
            <Card title="2. Enter its details here">{sections} {button}</Card>
        };
        view! { <div class="narrow">{form.post(routes::PROVIDER_NEW, content)}</div> }.into_any()
    };
    screen.show(head, body).await
}
