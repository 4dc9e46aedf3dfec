//! The fields that say whose claims to simulate, and for which application.

use leptos::prelude::*;
use rolecall_server::{
    Result,
    applications::ApplicationView,
    providers::Preset,
    users::{self, Search, UserView},
};

use super::{SimulatorForm, Source, simulator_link, what_if};
use crate::{
    pages::rules::{Intent, Options},
    routes,
    shell::PageContext,
    ui::{Choices, tabs},
};

pub async fn find_people(ctx: &PageContext, form: &SimulatorForm) -> Result<Vec<UserView>> {
    if Source::of(form) != Source::User {
        return Ok(Vec::new());
    }
    let search = Search { q: form.person.optional(), limit: Some(8), ..Search::default() };
    Ok(users::list(&ctx.app, &ctx.actor, &search).await?.items)
}

pub fn people_list(people: &[UserView], form: &SimulatorForm) -> AnyView {
    let button = |user: &UserView| {
        let (name, value) = form.user.pick(&user.id);
        view! {
            <button
                class="chip pick"
                name=name
                value=value
                aria-pressed=(user.id == form.user.get()).to_string()
                title=user.email.clone()
            >
                <bdi>{user.display_name().to_owned()}</bdi>
            </button>
        }
    };
    if people.is_empty() {
        view! { <span class="hint">"Nobody like that has signed in."</span> }.into_any()
    } else {
        people.iter().map(button).collect_view().into_any()
    }
}

pub fn application_fields(form: &SimulatorForm, applications: &[ApplicationView]) -> Option<AnyView> {
    let choices = Choices::of(
        [("", "None")].into_iter().chain(applications.iter().map(|it| (it.id.as_str(), it.settings.name.as_str()))),
    );
    let fields = || {
        let scopes = form.scopes.label("Scopes").placeholder("All that it is allowed").text();
        view! {
            <div class="fields">
                {form.application_id.label("Then to the application").select(choices)} {scopes}
            </div>
        }
        .into_any()
    };
    (!applications.is_empty()).then(fields)
}

pub fn source_fields(
    form: &SimulatorForm,
    options: &Options,
    people: &[UserView],
    (redacted, not_added): (bool, Option<&str>),
) -> AnyView {
    let current = Source::of(form);
    let tab = |label: &str, source| {
        let link = simulator_link(|query| {
            query.source.set(source);
            query.provider.set(&form.provider.get());
            query.application_id.set(&form.application_id.get());
        });
        (label.to_owned(), link, source == current)
    };
    let tabs = tabs(
        "Source of the claims",
        vec![
            tab("Paste claims", Source::Pasted),
            tab("Existing user", Source::User),
            tab("Test sign-in", Source::Test),
        ],
    );
    let providers = options.providers.iter().map(|it| &it.settings);
    let fields = match current {
        Source::Pasted => {
            let hint = if redacted {
                "The token is not sent back to your browser. Paste it again to verify it again."
            } else {
                "JSON claims, an ID token, an `Authorization` header or a whole token response."
            };
            let samples = Choices::of(Preset::all().iter().map(|preset| (preset.id.as_str(), preset.name.as_str())));
            view! {
                {form
                    .provider
                    .label("Signing in through")
                    .select(Choices::of(providers.map(|it| (it.id.as_str(), it.name.as_str()))))}
                {form.input.label("Claims or token").hint(hint).code().area(14)}
                {what_if::field(form, not_added)}
                <div class="fields bottom">
                    {form.sample.label("Sample claims").select(samples)}
                    {form.rule.intent.button(Intent::Sample, "button", "Load sample")}
                </div>
            }
            .into_any()
        }
        Source::User => view! {
            {form.user.hidden_with(&form.user.get())}
            <div class="with-suggestions">
                {form.person.label("Find a user").placeholder("Name, email or subject").search()}
                <div id="people" class="chips">
                    {people_list(people, form)}
                </div>
            </div>
        }
        .into_any(),
        Source::Test => {
            let link = |it: &rolecall_server::providers::ProviderSettings| {
                view! {
                    <a class="button" href=routes::AUTH_TEST.url(&it.id)>
                        {format!("Test sign-in at {}", it.name)}
                    </a>
                }
            };
            view! {
                {form.test.hidden()}
                <p class="hint">
                    "Sign in at the provider, with any account, to see its real claims. No user is created and your own session stays as it is. The result is kept, encrypted, for ten minutes."
                </p>
                <div class="providers">{providers.map(link).collect_view()}</div>
            }
            .into_any()
        }
    };
    (tabs, form.source.hidden(), fields).into_any()
}
