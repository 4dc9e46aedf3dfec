//! The token simulator's form. Claims can be pasted, taken from a user, or fetched by a test sign-in.

mod results;

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Error, Result, Rolecall, Secret,
    applications::{self, ApplicationView},
    mappings::Draft,
    providers::{self, Preset, ProviderView},
    simulator::{self, ApplicationRequest, Basis, Input, Request, Simulation},
    users::{self, Search, UserView},
};

use super::rules::{Hints, Options, rule_fields, rule_form};
use crate::{
    islands::{Live, LiveForm, Region},
    routes,
    shell::{Head, Screen},
    ui::{Callout, Card, Choices, Empty, Form, Tone, disclosure, href, prose, tabs},
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Pasted,
    User,
    Test,
}

impl Source {
    fn of(form: &Form) -> Self {
        match form.get("source") {
            source if source == "user" || form.has("user") => Self::User,
            source if source == "test" || form.has("test") => Self::Test,
            _ => Self::Pasted,
        }
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::SIMULATOR, get(open).post(show))
}

/// Claims and tokens are never read from the address, where logs would keep them.
async fn open(screen: Screen) -> Result<Response> {
    let query = screen.frame.query();
    let form = ["source", "provider", "user", "test", "applicationId"]
        .iter()
        .fold(Form::default(), |form, name| form.with(name, query.get(name)));
    let own_provider = users::own(&screen.app, &screen.actor).await?.and_then(|own| own.user.provider_id);
    let provider = form.given("provider").or(own_provider).unwrap_or_default();
    show(screen, form.with("intent", "open").with("provider", provider)).await
}

/// What a run came to. A draft rule that is not valid yet is left out, and the run goes ahead without it.
struct Run {
    outcome: Option<Result<Simulation>>,
    draft_fault: Option<Error>,
}

async fn run(screen: &Screen, form: &Form) -> Result<Run> {
    let source = Source::of(form);
    let simulate = async |draft: Draft| {
        let input = match source {
            Source::Pasted => Input::Text { field: "input", text: Secret::new(form.given("input")?) },
            Source::User => Input::User(form.given("user")?),
            Source::Test => Input::TestSignIn(Secret::new(form.given("test")?)),
        };
        let provider_id = form.given("provider").filter(|_| source == Source::Pasted);
        let application = form.given("applicationId").map(|id| ApplicationRequest { id, scope: form.given("scopes") });
        Some(simulator::simulate(&screen.app, &screen.actor, Request { provider_id, input, draft, application }).await)
    };
    let draft = if form.has("claimPath") { rule_form::to_draft(form) } else { Ok(Draft::default()) };
    let (outcome, draft_fault) = match draft {
        Err(fault) => (simulate(Draft::default()).await, Some(fault)),
        Ok(draft) => match simulate(draft).await {
            Some(Err(Error::Invalid(fault))) if fault.field.starts_with("draft.") => {
                (simulate(Draft::default()).await, Some(Error::invalid(&fault.field["draft.".len()..], fault.problem)))
            }
            outcome => (outcome, None),
        },
    };
    match outcome {
        Some(Err(error @ (Error::Database(_) | Error::Internal(_)))) => Err(error),
        outcome => Ok(Run { outcome, draft_fault }),
    }
}

fn panel(run: &Run, can_add_rules: bool) -> AnyView {
    let draft_note = run.draft_fault.as_ref().map(|fault| {
        let message = prose(&format!("The unsaved rule is left out for now: {fault}."));
        view! { <Callout tone=Tone::Warning>{message}</Callout> }
    });
    let result = match &run.outcome {
        Some(Ok(simulation)) => results::results(simulation, can_add_rules),
        Some(Err(error)) => {
            let message = prose(
                &error
                    .field()
                    .map_or_else(|| error.to_string(), |fault| format!("The {} {}.", fault.field, fault.problem)),
            );
            view! { <Callout tone=Tone::Bad>{message}</Callout> }.into_any()
        }
        None => {
            let advice = "Each stage of a sign-in, the rules that match and the access that results show up here.";
            view! { <div class="card"><Empty title="Nothing to simulate yet">{advice}</Empty></div> }.into_any()
        }
    };
    (draft_note, result).into_any()
}

async fn find_people(screen: &Screen, form: &Form) -> Result<Vec<UserView>> {
    if Source::of(form) != Source::User {
        return Ok(Vec::new());
    }
    let search = Search { q: form.given("person"), limit: Some(8), ..Search::default() };
    Ok(users::list(&screen.app, &screen.actor, &search).await?.items)
}

fn people_list(people: &[UserView], form: &Form) -> AnyView {
    let button = |user: &UserView| {
        view! {
            <button class="chip pick" name="pick" value=format!("user={}", user.id) aria-pressed=(user.id == form.get("user")).to_string() title=user.email.clone()>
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

pub async fn refresh(screen: &Screen, form: Form) -> Result<Vec<Region>> {
    let (run, people) = (run(screen, &form).await?, find_people(screen, &form).await?);
    let mut regions = Hints::load(screen, &form).await?.regions(screen, &form);
    regions.push(screen.region("people", || people_list(&people, &form)));
    regions.push(screen.region("results", || panel(&run, screen.can(permission::MAPPINGS_WRITE))));
    Ok(regions)
}

/// Fills in what a first visit, the editor's button or the sample button leaves open.
fn complete(form: &mut Form, providers: &[ProviderView]) {
    rule_form::close_gaps(form);
    let chosen =
        providers.iter().find(|it| [form.get("provider"), form.get("providerId")].contains(&it.settings.id.as_str()));
    let Some(provider) = chosen.or(providers.first()).map(|provider| &provider.settings) else { return };
    let sample = match form.get("intent") {
        "sample" => Preset::find(form.get("sample")),
        "open" | "try" => Some(provider.preset()),
        _ => None,
    };
    if let Some(preset) = sample {
        form.set("input", serde_json::to_string_pretty(&preset.sample_claims()).unwrap_or_default());
        form.set("sample", &preset.id);
    }
    for name in ["provider", "providerId"] {
        if !form.has(name) {
            form.set(name, &provider.id);
        }
    }
}

/// A token is a credential, so it is not written back into the page. Its claims take its place.
fn withhold_token(form: &mut Form, run: &Run) -> bool {
    let text = form.get("input").trim_start_matches('\u{FEFF}').trim().to_lowercase();
    let replacement = match &run.outcome {
        Some(Ok(simulation)) if matches!(simulation.basis, Basis::VerifiedToken | Basis::UnverifiedToken) => {
            serde_json::to_string_pretty(&simulation.claims).unwrap_or_default()
        }
        Some(Err(_)) if text.contains("eyj") || text.contains("token") || text.starts_with("rolecall_") => {
            String::new()
        }
        _ => return false,
    };
    form.set("input", replacement);
    true
}

async fn show(screen: Screen, mut form: Form) -> Result<Response> {
    let head =
        Head::new("Simulator").lead("See what a sign-in would lead to. Nothing is stored, and nothing is granted.");
    let known = providers::list(&screen.app, &screen.actor).await?;
    if known.is_empty() {
        let advice = || view! { "Claims are read with a provider’s settings. " <a href=routes::PROVIDER_NEW>"Add a provider"</a> " first." };
        return screen
            .show(head, move || {
                view! { <div class="card"><Empty title="No provider yet">{advice()}</Empty></div> }.into_any()
            })
            .await;
    }
    complete(&mut form, &known);
    let (run, people) = (run(&screen, &form).await?, find_people(&screen, &form).await?);
    let withheld = withhold_token(&mut form, &run);
    let (options, hints) = (Options::load(&screen).await?, Hints::load(&screen, &form).await?);
    let can_add_rules = screen.can(permission::MAPPINGS_WRITE);
    let applications = applications::list(&screen.app, &screen.actor).await?;
    let status = match &run.outcome {
        Some(Err(error)) => rolecall_server::http::Problem::from(error).status_code(),
        _ => axum::http::StatusCode::OK,
    };
    let body = move || {
        let source = (source_fields(&form, &options, &people, withheld), application_fields(&form, &applications));
        let to_editor = can_add_rules.then(|| view! { <div><button class="button" name="intent" value="preview" formaction=routes::RULE_NEW>"Open in the editor"</button></div> });
        let draft =
            disclosure("Try an unsaved rule", form.has("claimPath"), (rule_fields(&form, &options, &hints), to_editor));
        // With a token swapped for its claims, a live run would replace the verdict on the token.
        let live = view! { <Live kind=LiveForm::Simulator eager=!withheld /> }.into_any();
        let content = view! {
            <button class="default-button" tabindex="-1" aria-hidden="true">"Run"</button>
            <div class="split lean">
                <div class="stack">
                    <Card title="Claims" aside=live>{source} <div><button class="button primary">"Simulate"</button></div></Card>
                    <div class="card">{draft}</div>
                </div>
                <div id="results" class="stack">{panel(&run, can_add_rules)}</div>
            </div>
        };
        form.post(routes::SIMULATOR, content)
    };
    screen.show(head.status(status), body).await
}

fn application_fields(form: &Form, applications: &[ApplicationView]) -> Option<AnyView> {
    let choices = Choices::of(
        [("", "None")].into_iter().chain(applications.iter().map(|it| (it.id.as_str(), it.settings.name.as_str()))),
    );
    let fields = || {
        let scopes = form.field("scopes", "Scopes").placeholder("All that it is allowed").text();
        view! { <div class="fields">{form.field("applicationId", "Then to the application").select(choices)} {scopes}</div> }.into_any()
    };
    (!applications.is_empty()).then(fields)
}

fn source_fields(form: &Form, options: &Options, people: &[UserView], withheld: bool) -> AnyView {
    let current = Source::of(form);
    let tab = |label: &str, key: &str, source| {
        (
            label.to_owned(),
            href(
                routes::SIMULATOR,
                [("source", key), ("provider", form.get("provider")), ("applicationId", form.get("applicationId"))],
            ),
            source == current,
        )
    };
    let tabs = tabs(
        "Source of the claims",
        vec![
            tab("Paste", "", Source::Pasted),
            tab("A user’s", "user", Source::User),
            tab("Test sign-in", "test", Source::Test),
        ],
    );
    let providers = options.providers.iter().map(|it| &it.settings);
    let fields = match current {
        Source::Pasted => {
            let hint = match withheld {
                true => "The token is not sent back to your browser. Paste it again to verify it again.",
                false => "JSON claims, an ID token, an `Authorization` header or a whole token response.",
            };
            let samples = Choices::of(Preset::all().iter().map(|preset| (preset.id.as_str(), preset.name.as_str())));
            view! {
                {form.field("provider", "Signing in through").select(Choices::of(providers.map(|it| (it.id.as_str(), it.name.as_str()))))}
                {form.field("input", "Claims or token").hint(hint).code().area(14)}
                <div class="fields bottom">
                    {form.field("sample", "Sample claims").select(samples)}
                    <button class="button" name="intent" value="sample">"Load sample"</button>
                </div>
            }
            .into_any()
        }
        Source::User => view! {
            <input type="hidden" name="user" value=form.get("user").to_owned() />
            <div class="with-suggestions">
                {form.field("person", "Find a user").placeholder("Name, email or subject").input("search")}
                <div id="people" class="chips">{people_list(people, form)}</div>
            </div>
        }
        .into_any(),
        Source::Test => {
            let link = |it: &rolecall_server::providers::ProviderSettings| view! { <a class="button" href=routes::AUTH_TEST.url(&it.id)>{format!("Test sign-in at {}", it.name)}</a> };
            view! {
                {form.hidden("test")}
                <p class="hint">"Sign in at the provider, with any account, to see its real claims. No user is created and your own session stays as it is. The result is kept, encrypted, for ten minutes."</p>
                <div class="providers">{providers.map(link).collect_view()}</div>
            }
            .into_any()
        }
    };
    (tabs, form.hidden("source"), fields).into_any()
}
