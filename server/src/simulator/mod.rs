//! The token simulator: runs claims through the very evaluation that a sign-in uses. It stores and grants nothing.

mod application;
mod first_admin;
mod paste;
mod stages;

use std::{collections::BTreeSet, sync::Arc};

pub use application::{ApplicationRequest, ApplicationResult};
pub use first_admin::make_admin;
use paste::Pasted;
use rolecall_engine::{
    Access, Answers, Authentication, ClaimValue, Claims, Evidence, Occasion, RuleVerdict, Update, explain, unmapped,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tracing::instrument;

use crate::{
    changes::Plan,
    directory::users::Explained,
    mappings::Draft,
    model::{ObjectKind, Provider, User},
    providers::Check,
    runtime::{Actor, Difference, Rolecall, Snapshot, UserAccess, admission::reasons_to_refuse},
    scim,
    sign_in::{Jwt, TestRun, Tested, matching_issuer, verify_id_token},
    storage,
    support::{Code, Error, Refusal, Result, Secret, input},
};

pub enum Input {
    Claims(Value),
    /// Claims or a token, as people paste them. `field` is what to call it in an error.
    Text {
        field: &'static str,
        text: Secret,
    },
    User(String),
    /// The key of a test sign-in's result.
    TestSignIn(Secret),
}

pub struct Request {
    /// May be left out for a user, a token whose issuer tells, or when there is only one provider.
    pub provider_id: Option<String>,
    pub input: Input,
    pub draft: Draft,
    pub application: Option<ApplicationRequest>,
}

/// One of `claims`, `token` and `userId` is needed.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct SimulationInput {
    provider_id: Option<String>,
    /// An object, or its text.
    claims: Option<Value>,
    token: Option<Secret>,
    /// Stands for that user's stored claims.
    user_id: Option<String>,
    /// Rule changes to try, as for the preview.
    #[schemars(with = "Option<crate::mappings::DraftInput>")]
    draft: Option<Value>,
    /// Also show the claims that this application would get.
    application_id: Option<String>,
    scopes: Option<Value>,
}

impl Request {
    pub fn from_json(value: Value) -> Result<Self> {
        let SimulationInput { provider_id, claims, token, user_id, draft, application_id, scopes } =
            input::from_json(value, &[])?;
        let input = match (claims, token, user_id) {
            (Some(Value::String(text)), None, None) => Input::Text { field: "claims", text: Secret::new(text) },
            (Some(claims), None, None) => Input::Claims(claims),
            (None, Some(text), None) => Input::Text { field: "token", text },
            (None, None, Some(id)) => Input::User(id),
            _ => return Err(Error::invalid("claims", "or `token` or `userId` is needed, and only one of them")),
        };
        let draft = draft.map(Draft::from_json).transpose().map_err(|error| error.within("draft"))?.unwrap_or_default();
        Ok(Self { provider_id, input, draft, application: ApplicationRequest::from_json(application_id, scopes)? })
    }
}

/// How far the claims can be believed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Basis {
    /// Typed or pasted JSON, which nobody signed.
    Claims,
    VerifiedToken,
    UnverifiedToken,
    StoredClaims,
    TestSignIn,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Simulation {
    pub provider_id: String,
    pub basis: Basis,
    /// A signature was checked just now, and so was all else that a sign-in checks but the nonce.
    pub verified: bool,
    pub admitted: bool,
    pub refusal: Option<Refusal>,
    pub stages: Vec<Check>,
    pub claims: Claims,
    /// Every value in the claims, as rules see it.
    pub values: Vec<ClaimValue>,
    pub rules: Vec<ExplainedRule>,
    /// Empty when the claims themselves are refused. For a token that fails, what its claims would have led to.
    #[serde(flatten)]
    pub access: Access,
    pub traces: Vec<Explained>,
    pub unmapped: Vec<ClaimValue>,
    pub hints: Vec<String>,
    /// The existing user whom the claims are about, and how the result differs from what they hold now.
    pub user: Option<Comparison>,
    /// If the request named one.
    pub application: Option<ApplicationResult>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct ExplainedRule {
    #[serde(flatten)]
    pub verdict: RuleVerdict,
    pub sentence: String,
    /// It is for this provider, or for all.
    pub applies: bool,
    /// It is created or changed by the draft.
    pub draft: bool,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Comparison {
    pub id: String,
    pub name: String,
    #[serde(flatten)]
    pub difference: Difference,
}

/// The claims to evaluate, and what is known about them.
struct Subject {
    provider: Arc<Provider>,
    basis: Basis,
    claims: Claims,
    /// Why a sign-in would have stopped before reaching the rules.
    failure: Option<Refusal>,
    /// Set if the provider has deactivated the person through SCIM.
    scim_refusal: Option<Refusal>,
    user: Option<UserAccess>,
}

#[instrument(name = "simulator.simulate", level = "debug", skip_all)]
pub async fn simulate(app: &Rolecall, actor: &Actor, request: Request) -> Result<Simulation> {
    let (current, now) = (app.read_as(actor).await?, app.now());
    let mut plan = Plan::new(app, actor, Arc::clone(&current), current.version).without_ids();
    request.draft.plan(&mut plan).map_err(|error| error.within("draft"))?;
    let subject = resolve(app, actor, &current, request.provider_id.as_deref(), request.input).await?;
    let (provider, policy) = (&subject.provider, &plan.after.policy);

    let mut user_access = subject.user.clone().unwrap_or_default();
    user_access.user.provider_id = Some(provider.id.clone());
    (user_access.claims, user_access.user.confirmed_at) = (subject.claims.clone(), now);
    let authentication = Authentication::of(&subject.claims);
    let decision = user_access.decide_session(&authentication, &plan.after, Occasion::FreshClaims, now);
    let strongest = user_access.decide(&plan.after, Occasion::FreshClaims, now).access;
    let reasons =
        Vec::from_iter(reasons_to_refuse(provider, &user_access, subject.scim_refusal.clone(), decision.denial));
    // So that rules can be tried before their provider is enabled.
    let shows_access = reasons.iter().all(|reason| reason.code == Code::ProviderDisabled);
    let access = if shows_access { decision.access.clone() } else { Access::default() };
    let refusal = subject.failure.clone().or(reasons.first().cloned());

    let explanation = explain(policy, &provider.policy, &subject.claims, now);
    let drafted: BTreeSet<&str> = plan.saved_rules().map(|rule| rule.id.as_str()).collect();
    let rules: Vec<ExplainedRule> = (policy.rules().iter().zip(explanation.rules))
        .map(|(rule, verdict)| ExplainedRule {
            verdict,
            sentence: rule.spec().sentence(policy.directory()),
            applies: rule.spec().applies_to(&provider.id),
            draft: drafted.contains(rule.id.as_str()),
        })
        .collect();
    let user = subject.user.as_ref().map(|user| {
        let held_now = user.access(&user.decide_session(&authentication, &current, Occasion::Review, now));
        Comparison {
            id: user.user.id.clone(),
            name: user.user.label(),
            difference: Difference::between(held_now.held(), access.held()),
        }
    });
    let mut simulation = Simulation {
        provider_id: provider.id.clone(),
        basis: subject.basis,
        verified: matches!(subject.basis, Basis::VerifiedToken | Basis::TestSignIn) && subject.failure.is_none(),
        admitted: refusal.is_none(),
        refusal,
        stages: Vec::new(),
        unmapped: unmapped(policy, &provider.policy, &subject.claims, now),
        claims: subject.claims.clone(),
        values: explanation.values,
        rules,
        traces: Explained::all(&plan.after, &access),
        access,
        hints: Vec::new(),
        user,
        application: None,
    };
    simulation.hints = stages::hints(&subject, &simulation);
    simulation.hints.extend(stages::in_another_session(&decision.access, &strongest));
    if let Some(next) = reasons.get(1).filter(|_| !provider.enabled) {
        simulation.hints.push(format!("With the provider enabled, the person would still be refused. {}", next.detail));
    }
    simulation.stages = stages::describe(&subject, &decision, &simulation);
    if let Some(request) = request.application {
        user_access.user.email_verified = provider.policy.verified_email(&user_access.claims).is_some();
        let (result, stage) = application::issue(app, request, user_access, &simulation).await?;
        simulation.stages.push(stage);
        simulation.application = Some(result);
    }
    Ok(simulation)
}

async fn resolve(
    app: &Rolecall,
    actor: &Actor,
    snapshot: &Snapshot,
    provider_id: Option<&str>,
    input: Input,
) -> Result<Subject> {
    let choose = |implied: Option<&str>| {
        let only = snapshot.providers.keys().next().filter(|_| snapshot.providers.len() == 1).map(String::as_str);
        let id = provider_id.or(implied).or(only).ok_or_else(|| Error::invalid("providerId", "is missing"))?;
        snapshot.providers.get(id).cloned().ok_or_else(|| Error::unknown("providerId", ObjectKind::Provider, id))
    };
    let by_issuer = |claims: &Claims| {
        let named = claims.text("iss").unwrap_or_default();
        choose(snapshot.providers.values().find(|it| matching_issuer(it, named).is_some()).map(|it| it.id.as_str()))
    };
    let (field, pasted) = match input {
        Input::Claims(claims) => {
            ("claims", Claims::new(claims).map(Pasted::Claims).map_err(|error| paste::unusable(&error)))
        }
        Input::Text { field, text } => (field, paste::read(text.expose())),
        Input::User(id) => {
            let mut conn = app.db.conn().await?;
            let user =
                storage::users::find(&mut conn, &id).await?.ok_or_else(|| Error::unknown("userId", "user", &id))?;
            let provider = choose(user.provider_id.as_deref())?;
            if user.provider_id.as_ref().is_some_and(|own| *own != provider.id) {
                return Err(Error::invalid("providerId", "is not the provider of this user"));
            }
            let user = UserAccess::load(&mut conn, user).await?;
            let (evidence, scim::Link { refusal: scim_refusal, .. }) =
                scim::with_pushed_groups(&mut conn, (&provider, &user.user), user.evidence(), Update::Review).await?;
            let (basis, claims) = (Basis::StoredClaims, user.with_evidence(evidence, &provider.policy)?.claims);
            return Ok(Subject { provider, basis, claims, failure: None, scim_refusal, user: Some(user) });
        }
        Input::TestSignIn(key) => {
            let run = storage::expiring_records::read::<TestRun>(&mut app.db.conn().await?, &app.keys, &key, app.now())
                .await?;
            let run = run.filter(|run| run.tester_id == actor.who().id);
            let run = run.ok_or_else(|| Error::invalid("test", "has expired; run the test sign-in again"))?;
            let provider = Arc::clone(snapshot.provider(&run.provider_id)?);
            let (evidence, failure) = match run.outcome {
                Ok(Tested::Evidence([evidence])) => (*evidence, None),
                Ok(Tested::Claims(claims)) => (as_id_token(&claims, &provider), None),
                Err(refusal) => (Evidence::default(), Some(refusal)),
            };
            return subject(app, provider, Basis::TestSignIn, evidence, failure).await;
        }
    };
    match pasted.map_err(|problem| Error::invalid(field, problem))? {
        Pasted::Claims(claims) => {
            let provider = by_issuer(&claims)?;
            let evidence = as_id_token(claims.as_map(), &provider);
            subject(app, provider, Basis::Claims, evidence, None).await
        }
        Pasted::Token(token) => {
            let unreadable = |refusal: Refusal| {
                Error::invalid(field, format!("cannot be read. {}", refusal.detail.trim_end_matches('.')))
            };
            let claims = Jwt::parse(token.expose()).map_err(unreadable)?.unverified_claims;
            let provider = by_issuer(&claims)?;
            let failure = verify_id_token(app, &provider, token.expose(), None).await.err();
            let basis = if failure.is_none() { Basis::VerifiedToken } else { Basis::UnverifiedToken };
            let evidence = as_id_token(claims.as_map(), &provider);
            subject(app, provider, basis, evidence, failure).await
        }
    }
}

fn as_id_token(claims: &Map<String, Value>, provider: &Provider) -> Evidence {
    let answers = Answers { id_token: Some(claims.clone()), ..Answers::default() };
    Evidence::default().updated(&answers, &provider.policy)
}

/// Finds the user whom a sign-in with these claims would be about, since what they already hold bears on the result.
async fn subject(
    app: &Rolecall,
    provider: Arc<Provider>,
    basis: Basis,
    evidence: Evidence,
    failure: Option<Refusal>,
) -> Result<Subject> {
    let claims = evidence.claims(&provider.policy).map_err(Refusal::from)?;
    let issuer = claims.text("iss").and_then(|named| matching_issuer(&provider, named));
    let mut conn = app.db.conn().await?;
    let (issuer, sub) = (issuer.unwrap_or_else(|| provider.issuer.clone()), claims.text("sub").unwrap_or_default());
    let user = storage::users::by_identity(&mut conn, &issuer, sub).await?;
    let row = user.clone().unwrap_or_else(|| User { subject: sub.to_owned(), ..User::default() });
    let (evidence, scim::Link { refusal: scim_refusal, .. }) =
        scim::with_pushed_groups(&mut conn, (&provider, &row), evidence, Update::NewToken).await?;
    let claims = evidence.claims(&provider.policy).map_err(Refusal::from)?;
    let user = UserAccess::load_many(&mut conn, Vec::from_iter(user)).await?.pop();
    Ok(Subject { provider, basis, claims, failure, scim_refusal, user })
}
