//! The token simulator's form. Claims can be pasted, taken from a user, or fetched by a test sign-in.

mod fields;
mod first_admin;
mod results;
mod what_if;

use axum::{
    Router,
    response::Response,
    routing::{get, post},
};
use fields::{application_fields, find_people, people_list, source_fields};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    ActorKind, Error, Result, Rolecall, Secret, applications, guardrails,
    mappings::Draft,
    providers::{self, Preset, ProviderView},
    simulator::{self, ApplicationRequest, Basis, Input, Request, Simulation},
    users,
};
use serde::{Deserialize, Serialize};

use super::rules::{Intent, Options, RuleForm, Suggestions, rule_fields};
use crate::{
    islands::{Live, LiveForm, Region},
    routes,
    shell::{Head, PageContext},
    ui::{Callout, Card, Choice, Empty, Fields, Flag, Text, Tone, disclosure, form, message},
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
        /// Narrows the rules that the result lists.
        rule_words: Text = "ruleWords",
        /// Turns the claims of a user or a test sign-in into text that can be edited.
        copy: Flag = "copy",
        /// A value to put into the pasted claims, and the words by which it is looked up.
        added: Text = "add",
        added_words: Text = "addWords",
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

/// It adds a rule.
pub fn first_admin_route() -> Router<Rolecall> {
    Router::new().route(routes::SIMULATOR_ADMIN, post(first_admin::make_admin))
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
    offers_admin: bool,
    can_add_rules: bool,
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
            let has_draft = form.rule.claim_path.is_filled();
            Ok(Run {
                outcome,
                draft_error,
                offers_guardrail: ctx.can(permission::GUARDRAILS_WRITE) && !has_draft,
                offers_admin: ctx.actor.who().kind == ActorKind::Recovery && !has_draft,
                can_add_rules: ctx.can(permission::MAPPINGS_WRITE),
            })
        }
    }
}

/// The claims as rules see them. It goes beside the answer.
fn claims_panel(run: &Run, form: &SimulatorForm) -> AnyView {
    let Some(Ok(simulation)) = &run.outcome else { return ().into_any() };
    let copy = (Source::of(form) != Source::Pasted).then(|| form.copy.button("button small", "Edit a copy"));
    results::claims(simulation, run.can_add_rules, copy.into_any())
}

fn panel(run: &Run, form: &SimulatorForm) -> AnyView {
    let draft_note = run.draft_error.as_ref().map(|error| {
        let message = message(&format!("The unsaved rule is left out for now: {error}."));
        view! { <Callout tone=Tone::Warning>{message}</Callout> }
    });
    let result = match &run.outcome {
        Some(Ok(simulation)) => {
            let offer = run.offers_admin.then(|| first_admin::offer(simulation));
            (offer, results::results(simulation, &form.rule_words.get(), run.offers_guardrail)).into_any()
        }
        Some(Err(error)) => {
            let message = message(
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

pub async fn refresh(ctx: &PageContext, form: SimulatorForm) -> Result<Vec<Region>> {
    let (run, people) = (run(ctx, &form).await?, find_people(ctx, &form).await?);
    let mut regions = Suggestions::load(ctx, &form.rule).await?.regions(ctx, &form.rule);
    regions.push(ctx.region("people", || people_list(&people, &form)));
    regions.push(ctx.region("results", || panel(&run, &form)));
    regions.push(ctx.region("claims", || claims_panel(&run, &form)));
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
    if form.copy.get()
        && let Some(Ok(simulation)) = run(&ctx, &form).await?.outcome
    {
        form.input.set(&serde_json::to_string_pretty(&simulation.claims)?);
        form.provider.set(&simulation.provider_id);
        [&*form.source, &form.user, &form.test].into_iter().for_each(|field| field.clear());
        form.notify("This is a copy. Add or remove a value to see what would change. Nothing is saved.");
    }
    fill_defaults(&form, &known);
    let not_added = what_if::add_value(&ctx, &form).await?;
    let (run, people) = (run(&ctx, &form).await?, find_people(&ctx, &form).await?);
    let redacted = redact_token(&form, &run);
    let (options, suggestions) = (Options::load(&ctx).await?, Suggestions::load(&ctx, &form.rule).await?);
    let can_add_rules = ctx.can(permission::MAPPINGS_WRITE);
    let applications = applications::list(&ctx.app, &ctx.actor).await?;
    let status = match &run.outcome {
        Some(Err(error)) => rolecall_server::http::Problem::from(error).status_code(),
        _ => form.status(),
    };
    let rules = run.outcome.iter().flatten().map(|simulation| simulation.rules.len()).sum::<usize>();
    let body = move || {
        let source =
            (source_fields(&form, &options, &people, (redacted, not_added)), application_fields(&form, &applications));
        let to_editor = can_add_rules.then(|| {
            view! { <div>{form.rule.intent.button_to(routes::RULE_NEW, Intent::Preview, "Open in the editor")}</div> }
        });
        let draft = disclosure(
            "Try an unsaved rule",
            form.rule.claim_path.is_filled(),
            (rule_fields(&form.rule, &options, &suggestions), to_editor),
        );
        let rule_search = (rules > results::MANY_RULES).then(|| {
            form.rule_words
                .label("Find a rule")
                .hint("Narrows the list of rules, to see why one did not match.")
                .search()
        });
        // With a token swapped for its claims, a live run would replace the verdict on the token.
        let live = view! { <Live kind=LiveForm::Simulator eager=!redacted /> }.into_any();
        let content = view! {
            <button class="default-button" tabindex="-1" aria-hidden="true">
                "Run"
            </button>
            <div class="split lean simulator">
                <div class="stack">
                    <Card title="Claims" aside=live>
                        {source}
                        {rule_search}
                        <div>
                            <button class="button primary">"Simulate"</button>
                        </div>
                    </Card>
                    <div id="claims" class="stack">
                        {claims_panel(&run, &form)}
                    </div>
                    <div class="card">{draft}</div>
                </div>
                <div id="results" class="stack">
                    {panel(&run, &form)}
                </div>
            </div>
        };
        form.post(routes::SIMULATOR, content)
    };
    ctx.show(head.status(status), body).await
}
