//! The token simulator's form. Claims can be pasted, taken from a user, or fetched by a test sign-in.

mod results;

use axum::{
    Router,
    response::Response,
    routing::{get, post},
};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Error, Result, Rolecall, Secret,
    applications::{self, ApplicationView},
    guardrails,
    mappings::Draft,
    providers::{self, Preset, ProviderView},
    simulator::{self, ApplicationRequest, Basis, Input, Request, Simulation},
    users::{self, Search, UserView},
};
use serde::{Deserialize, Serialize};

use super::rules::{Intent, Options, RuleForm, Suggestions, rule_fields};
use crate::{
    islands::{Live, LiveForm, Region},
    routes,
    shell::{Head, PageContext},
    ui::{Callout, Card, Choice, Choices, Empty, Fields, Text, Tone, disclosure, form, prose, tabs},
};

form! {
    pub struct SimulatorForm {
        source: Choice<Source> = "source",
        provider: Text = "provider",
        /// Pasted claims, or a token.
        input: Text = "input",
        /// The preset whose sample claims to load.
        sample: Text = "sample",
        /// The search for a user.
        person: Text = "person",
        pub user: Text = "user",
        /// The key to a test sign-in's result.
        test: Text = "test",
        pub application_id: Text = "applicationId",
        scopes: Text = "scopes",
        /// An unsaved rule to try.
        rule: RuleForm = "",
    }
}

/// Where the claims come from.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Source {
    #[serde(rename = "")]
    Pasted,
    User,
    Test,
}

impl Source {
    fn of(form: &SimulatorForm) -> Self {
        match form.source.known() {
            source if source == Some(Self::User) || form.user.is_filled() => Self::User,
            source if source == Some(Self::Test) || form.test.is_filled() => Self::Test,
            _ => Self::Pasted,
        }
    }
}

/// The simulator, with the fields that `fill` sets. [`open`] says which of them count.
pub fn simulator_link(fill: impl FnOnce(&SimulatorForm)) -> String {
    SimulatorForm::default().link(routes::SIMULATOR, fill)
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::SIMULATOR, get(open).post(show))
}

/// It starts a guardrail, and so takes another permission than the rest.
pub fn guardrail_route() -> Router<Rolecall> {
    Router::new().route(routes::SIMULATOR_GUARDRAIL, post(start_guardrail))
}

async fn start_guardrail(ctx: PageContext, form: SimulatorForm) -> Result<Response> {
    let Some(Ok(simulation)) = run(&ctx, &form).await?.outcome else { return show(ctx, form).await };
    match guardrails::expecting(&ctx.app, &ctx.actor, &simulation.provider_id, &simulation.claims).await {
        Ok(spec) => super::guardrails::start_from(&ctx, &spec).await,
        Err(error) => show(ctx, form.failed(error)?).await,
    }
}

/// Claims and tokens are never read from the query string, since URLs are logged.
async fn open(ctx: PageContext) -> Result<Response> {
    let form: SimulatorForm = ctx.request.query();
    form.keep_only(&[&form.source, &form.provider, &form.user, &form.test, &form.application_id]);
    let own_provider = users::own(&ctx.app, &ctx.actor).await?.and_then(|own| own.user.provider_id);
    form.provider.set_optional(form.provider.optional().or(own_provider).as_deref());
    form.rule.intent.set(Intent::Open);
    show(ctx, form).await
}

/// A simulation's outcome. A draft rule that is not valid yet is left out, and the run goes ahead without it.
struct Run {
    outcome: Option<Result<Simulation>>,
    draft_error: Option<Error>,
    /// A guardrail expects what the saved policy gives, so not with an unsaved rule.
    offers_guardrail: bool,
}

async fn run(ctx: &PageContext, form: &SimulatorForm) -> Result<Run> {
    let source = Source::of(form);
    let simulate = async |draft: Draft| {
        let input = match source {
            Source::Pasted => Input::Text { field: "input", text: Secret::new(form.input.optional()?) },
            Source::User => Input::User(form.user.optional()?),
            Source::Test => Input::TestSignIn(Secret::new(form.test.optional()?)),
        };
        let provider_id = form.provider.optional().filter(|_| source == Source::Pasted);
        let application =
            form.application_id.optional().map(|id| ApplicationRequest { id, scope: form.scopes.optional() });
        Some(simulator::simulate(&ctx.app, &ctx.actor, Request { provider_id, input, draft, application }).await)
    };
    let draft = if form.rule.claim_path.is_filled() { form.rule.to_draft() } else { Ok(Draft::default()) };
    let (outcome, draft_error) = match draft {
        Err(error) => (simulate(Draft::default()).await, Some(error)),
        Ok(draft) => match simulate(draft).await {
            Some(Err(Error::Invalid(error))) if error.field.starts_with("draft.") => {
                (simulate(Draft::default()).await, Some(Error::invalid(&error.field["draft.".len()..], error.problem)))
            }
            outcome => (outcome, None),
        },
    };
    match outcome {
        Some(Err(error)) if error.is_server_error() => Err(error),
        outcome => {
            let offers_guardrail = ctx.can(permission::GUARDRAILS_WRITE) && !form.rule.claim_path.is_filled();
            Ok(Run { outcome, draft_error, offers_guardrail })
        }
    }
}

fn panel(run: &Run, can_add_rules: bool) -> AnyView {
    let draft_note = run.draft_error.as_ref().map(|error| {
        let message = prose(&format!("The unsaved rule is left out for now: {error}."));
        view! { <Callout tone=Tone::Warning>{message}</Callout> }
    });
    let result = match &run.outcome {
        Some(Ok(simulation)) => results::results(simulation, can_add_rules, run.offers_guardrail),
        Some(Err(error)) => {
            let message = prose(
                &error
                    .field()
                    .map_or_else(|| error.to_string(), |error| format!("The {} {}.", error.field, error.problem)),
            );
            view! { <Callout tone=Tone::Bad>{message}</Callout> }.into_any()
        }
        None => {
            let advice = "Each stage of a sign-in, the rules that match and the access that results show up here.";
            view! {
                <div class="card">
                    <Empty title="Nothing to simulate yet">{advice}</Empty>
                </div>
            }
            .into_any()
        }
    };
    (draft_note, result).into_any()
}

async fn find_people(ctx: &PageContext, form: &SimulatorForm) -> Result<Vec<UserView>> {
    if Source::of(form) != Source::User {
        return Ok(Vec::new());
    }
    let search = Search { q: form.person.optional(), limit: Some(8), ..Search::default() };
    Ok(users::list(&ctx.app, &ctx.actor, &search).await?.items)
}

fn people_list(people: &[UserView], form: &SimulatorForm) -> AnyView {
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

pub async fn refresh(ctx: &PageContext, form: SimulatorForm) -> Result<Vec<Region>> {
    let (run, people) = (run(ctx, &form).await?, find_people(ctx, &form).await?);
    let mut regions = Suggestions::load(ctx, &form.rule).await?.regions(ctx, &form.rule);
    regions.push(ctx.region("people", || people_list(&people, &form)));
    regions.push(ctx.region("results", || panel(&run, ctx.can(permission::MAPPINGS_WRITE))));
    Ok(regions)
}

/// Defaults the provider, and loads sample claims on a first visit, from the editor or on request.
fn fill_defaults(form: &SimulatorForm, providers: &[ProviderView]) {
    form.rule.claim_conditions.remove_blank();
    let named = [form.provider.get(), form.rule.provider_id.get()];
    let chosen = providers.iter().find(|it| named.contains(&it.settings.id));
    let Some(provider) = chosen.or(providers.first()).map(|provider| &provider.settings) else { return };
    let sample = match form.rule.intent.known() {
        Some(Intent::Sample) => Preset::find(&form.sample.get()),
        Some(Intent::Open | Intent::Try) => Some(provider.preset()),
        Some(Intent::Preview) | None => None,
    };
    if let Some(preset) = sample {
        form.input.set(&serde_json::to_string_pretty(&preset.sample_claims()).unwrap_or_default());
        form.sample.set(&preset.id);
    }
    for field in [&form.provider, &form.rule.provider_id] {
        if !field.is_filled() {
            field.set(&provider.id);
        }
    }
}

/// A token is a credential, so it is not written back into the page. Its claims take its place.
fn redact_token(form: &SimulatorForm, run: &Run) -> bool {
    let text = form.input.get().trim_start_matches('\u{FEFF}').trim().to_lowercase();
    let replacement = match &run.outcome {
        Some(Ok(simulation)) if matches!(simulation.basis, Basis::VerifiedToken | Basis::UnverifiedToken) => {
            serde_json::to_string_pretty(&simulation.claims).unwrap_or_default()
        }
        Some(Err(_)) if text.contains("eyj") || text.contains("token") || text.starts_with("rolecall_") => {
            String::new()
        }
        _ => return false,
    };
    form.input.set(&replacement);
    true
}

async fn show(ctx: PageContext, form: SimulatorForm) -> Result<Response> {
    let head =
        Head::new("Simulator").lead("See what a sign-in would lead to. Nothing is stored, and nothing is granted.");
    let known = providers::list(&ctx.app, &ctx.actor).await?;
    if known.is_empty() {
        let advice = || {
            view! {
                "Claims are read with a provider’s settings. "
                <a href=routes::PROVIDER_NEW>"Add a provider"</a>
                " first."
            }
        };
        return ctx
            .show(head, move || {
                view! {
                    <div class="card">
                        <Empty title="No provider yet">{advice()}</Empty>
                    </div>
                }
                .into_any()
            })
            .await;
    }
    fill_defaults(&form, &known);
    let (run, people) = (run(&ctx, &form).await?, find_people(&ctx, &form).await?);
    let redacted = redact_token(&form, &run);
    let (options, suggestions) = (Options::load(&ctx).await?, Suggestions::load(&ctx, &form.rule).await?);
    let can_add_rules = ctx.can(permission::MAPPINGS_WRITE);
    let applications = applications::list(&ctx.app, &ctx.actor).await?;
    let status = match &run.outcome {
        Some(Err(error)) => rolecall_server::http::Problem::from(error).status_code(),
        _ => axum::http::StatusCode::OK,
    };
    let body = move || {
        let source = (source_fields(&form, &options, &people, redacted), application_fields(&form, &applications));
        let to_editor = can_add_rules.then(|| {
            view! { <div>{form.rule.intent.button_to(routes::RULE_NEW, Intent::Preview, "Open in the editor")}</div> }
        });
        let draft = disclosure(
            "Try an unsaved rule",
            form.rule.claim_path.is_filled(),
            (rule_fields(&form.rule, &options, &suggestions), to_editor),
        );
        // With a token swapped for its claims, a live run would replace the verdict on the token.
        let live = view! { <Live kind=LiveForm::Simulator eager=!redacted /> }.into_any();
        let content = view! {
            <button class="default-button" tabindex="-1" aria-hidden="true">
                "Run"
            </button>
            <div class="split lean">
                <div class="stack">
                    <Card title="Claims" aside=live>
                        {source}
                        <div>
                            <button class="button primary">"Simulate"</button>
                        </div>
                    </Card>
                    <div class="card">{draft}</div>
                </div>
                <div id="results" class="stack">
                    {panel(&run, can_add_rules)}
                </div>
            </div>
        };
        form.post(routes::SIMULATOR, content)
    };
    ctx.show(head.status(status), body).await
}

fn application_fields(form: &SimulatorForm, applications: &[ApplicationView]) -> Option<AnyView> {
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

fn source_fields(form: &SimulatorForm, options: &Options, people: &[UserView], redacted: bool) -> AnyView {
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
        vec![tab("Paste", Source::Pasted), tab("A user’s", Source::User), tab("Test sign-in", Source::Test)],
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
