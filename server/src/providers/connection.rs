//! Testing a provider's settings without anyone signing in.

use rolecall_engine::{permission, text::list_some};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use super::{ProviderInput, check_settings};
use crate::{
    model::Provider,
    runtime::{Actor, Rolecall},
    support::{Code, Error, Refusal, Result},
    upstream::{Metadata, quote_provider},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Passed,
    Warning,
    Failed,
    Skipped,
}

/// One step of a test or a simulation.
#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Check {
    pub name: &'static str,
    pub outcome: Outcome,
    pub detail: String,
}

impl Check {
    pub(crate) fn new(name: &'static str, outcome: Outcome, detail: impl Into<String>) -> Self {
        Self { name, outcome, detail: detail.into() }
    }

    pub(crate) fn failed(name: &'static str, refusal: &Refusal) -> Self {
        Self::new(name, Outcome::Failed, format!("{} {}", refusal.detail, refusal.code.remedy()))
    }
}

/// Fetches discovery and keys afresh, and tries the client's credentials with a code that cannot be valid.
#[instrument(name = "providers.test_connection", level = "debug", skip_all)]
pub async fn test_connection(app: &Rolecall, actor: &Actor, id: &str) -> Result<Vec<Check>> {
    actor.require(permission::PROVIDERS_WRITE)?;
    test(app, app.snapshot().await?.provider(id)?).await
}

/// As [`test_connection`], with edits that have not been saved.
#[instrument(name = "providers.test_edits", level = "debug", skip_all)]
pub async fn test_edits(app: &Rolecall, actor: &Actor, id: &str, input: &ProviderInput) -> Result<Vec<Check>> {
    actor.require(permission::PROVIDERS_WRITE)?;
    test(app, &unsaved(app, Some(app.snapshot().await?.provider(id)?), input)?).await
}

/// Asks the provider what it calls itself, before a new issuer is saved. It is an error if that is another name; the
/// result is false if the provider gave no usable answer. An issuer that has not been edited is not looked up.
#[instrument(name = "providers.confirm_issuer", level = "debug", skip_all)]
pub async fn confirm_issuer(app: &Rolecall, actor: &Actor, id: Option<&str>, input: &ProviderInput) -> Result<bool> {
    actor.require(permission::PROVIDERS_WRITE)?;
    let snapshot = app.snapshot().await?;
    let old = id.map(|id| snapshot.provider(id)).transpose()?.map(AsRef::as_ref);
    let provider = unsaved(app, old, input)?;
    if old.is_some_and(|old| old.recipient() == provider.recipient()) {
        return Ok(true);
    }
    match app.upstream.stated_issuer(&provider).await {
        Ok(stated) if provider.is_named(&stated) => Ok(true),
        Ok(stated) if !stated.is_empty() => {
            let problem = format!("has to be exactly what the provider calls itself: `{}`", quote_provider(&stated));
            Err(Error::invalid("issuer", problem))
        }
        _ => Ok(false),
    }
}

fn unsaved(app: &Rolecall, old: Option<&Provider>, input: &ProviderInput) -> Result<Provider> {
    let mut settings = input.settings(old.map(|old| &old.settings))?;
    check_settings(&mut settings, &app.settings)?;
    let client_secret = input.credentials.choose(&mut settings, old)?;
    Ok(Provider::new(settings, client_secret))
}

async fn test(app: &Rolecall, provider: &Provider) -> Result<Vec<Check>> {
    let (metadata, keys) = match app.upstream.probe(provider).await {
        Ok(found) => found,
        Err(refusal) => return Ok(vec![Check::failed("Discovery", &refusal)]),
    };
    let keys = match keys {
        Ok(0) => Check::new(
            "Signing keys",
            Outcome::Failed,
            "The provider publishes no public key for signing with any of `algorithms`. Give it a signing key, or list its algorithm.",
        ),
        Ok(count) => Check::new("Signing keys", Outcome::Passed, format!("The provider publishes {count}.")),
        Err(refusal) => Check::failed("Signing keys", &refusal),
    };
    let client = match app.upstream.try_credentials(provider, &metadata).await {
        Err(refusal) if refusal.code == Code::GrantRejected => Check::new(
            "Client",
            Outcome::Passed,
            "The provider refused a made-up code, as it should, and had no objection to the client's credentials.",
        ),
        Err(refusal) if refusal.code == Code::ClientRejected || refusal.code.is_outage() => {
            Check::failed("Client", &refusal)
        }
        _ => Check::new(
            "Client",
            Outcome::Warning,
            "The provider's answer does not show whether the client's credentials are right.",
        ),
    };
    let discovery =
        Check::new("Discovery", Outcome::Passed, format!("The provider calls itself `{}`.", metadata.issuer));
    let mut checks =
        vec![discovery, keys, check_algorithms(provider, &metadata), check_scopes(provider, &metadata), client];
    // These two seldom fail, and are listed only then.
    checks.extend(check_code_flow(&metadata));
    if let Some(endpoint) = metadata.userinfo_endpoint.as_ref().filter(|_| provider.userinfo) {
        checks.extend(match app.upstream.try_userinfo(endpoint).await {
            Ok(true) => None,
            Ok(false) => {
                let detail =
                    "Userinfo answered a made-up token with status 500. A test sign-in shows whether it works.";
                Some(Check::new("Userinfo", Outcome::Warning, detail))
            }
            Err(refusal) => Some(Check::failed("Userinfo", &refusal)),
        });
    }
    Ok(checks)
}

fn check_code_flow(metadata: &Metadata) -> Option<Check> {
    // Providers often leave out of the last two what they do allow.
    let needs = [
        ("response_types_supported", "code", Outcome::Failed),
        ("grant_types_supported", "authorization_code", Outcome::Warning),
        ("code_challenge_methods_supported", "S256", Outcome::Warning),
    ];
    let (name, needed, outcome) = needs.into_iter().find(|(name, needed, _)| {
        let offered = metadata.list(name);
        !offered.is_empty() && !offered.iter().any(|it| it.eq_ignore_ascii_case(needed))
    })?;
    let detail = format!(
        "In discovery, `{name}` lacks `{needed}`. Allow the authorization code flow, with PKCE, at the provider."
    );
    Some(Check::new("Code flow", outcome, detail))
}

fn check_algorithms(provider: &Provider, metadata: &Metadata) -> Check {
    let offered = metadata.list("id_token_signing_alg_values_supported");
    let shared: Vec<&String> =
        provider.algorithms.iter().filter(|name| offered.iter().any(|it| it.eq_ignore_ascii_case(name))).collect();
    let (outcome, detail) = match (offered.is_empty(), shared.is_empty()) {
        (true, _) => (Outcome::Skipped, "The provider does not list its algorithms.".into()),
        (_, true) => (
            Outcome::Failed,
            format!("The provider signs with {}, and `algorithms` allows none of them.", list_some(&offered)),
        ),
        _ => (Outcome::Passed, format!("Both sides can use {}.", list_some(&shared))),
    };
    Check::new("Algorithms", outcome, detail)
}

fn check_scopes(provider: &Provider, metadata: &Metadata) -> Check {
    let offered = metadata.list("scopes_supported");
    let unlisted: Vec<&String> = provider.scopes.iter().filter(|name| !offered.contains(&name.as_str())).collect();
    let (outcome, detail) = match (offered.is_empty(), unlisted.is_empty()) {
        (true, _) => (Outcome::Skipped, "The provider does not list its scopes.".into()),
        (_, true) => (Outcome::Passed, "The provider lists every scope that is asked for.".into()),
        _ => (
            Outcome::Warning,
            format!("The provider does not list {}. If a sign-in fails, change `scopes`.", list_some(&unlisted)),
        ),
    };
    Check::new("Scopes", outcome, detail)
}
