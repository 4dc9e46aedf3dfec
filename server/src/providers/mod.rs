//! Identity providers.

mod connection;
mod credential;
mod input;
mod typed;

pub use connection::{Check, Outcome, confirm_issuer, test_connection, test_edits};
pub use input::{ALGORITHMS, ProviderInput};
use std::sync::Arc;
pub use typed::TypedCredentials;

use async_trait::async_trait;
pub(crate) use input::check_settings;
use rolecall_engine::{Effect, FieldError, Named, SyncMode, permission, text::count};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use crate::{
    changes::{self, Applied, Draft, Edit, PROVIDER_DELETED, Pair, Plan, Planner, Safeguards, WarningKind},
    model::{PolicyKind, Provider},
    runtime::{Actor, Lockout, Rolecall, Snapshot},
    storage::{self, Conn},
    support::{Error, Result},
};

pub use crate::{
    model::{Addresses, ClientAuth, Preset, ProviderSettings, SignOut},
    upstream::certificates_in,
};

/// A provider without its secret.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ProviderView {
    #[serde(flatten)]
    pub settings: ProviderSettings,
    #[serde(flatten)]
    pub addresses: Addresses,
    /// In `rolecall.toml`, and so read-only.
    pub declared: bool,
}

impl ProviderView {
    const READ_ONLY: &[&str] = &["redirectUri", "postLogoutRedirectUri", "backchannelLogoutUri", "declared"];

    fn new(app: &Rolecall, snapshot: &Snapshot, provider: &Provider) -> Self {
        Self {
            settings: snapshot.provider_view(provider),
            addresses: Addresses::of(&app.settings, &provider.id),
            declared: snapshot.is_declared(PolicyKind::Provider, &provider.id),
        }
    }
}

/// The providers to offer on the sign-in page, by name. Anyone may ask.
#[instrument(name = "providers.choices", level = "debug", skip_all)]
pub async fn choices(app: &Rolecall) -> Result<Vec<Named>> {
    let snapshot = app.snapshot().await?;
    let enabled = snapshot.providers.values().filter(|provider| provider.enabled);
    let mut choices: Vec<Named> =
        enabled.map(|provider| Named { id: provider.id.clone(), name: provider.name.clone() }).collect();
    choices.sort_by_key(|choice| choice.name.to_lowercase());
    Ok(choices)
}

#[instrument(name = "providers.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<ProviderView>> {
    let snapshot = app.read_as(actor).await?;
    Ok(snapshot.providers.values().map(|provider| ProviderView::new(app, &snapshot, provider)).collect())
}

#[instrument(name = "providers.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id: &str) -> Result<ProviderView> {
    let snapshot = app.read_as(actor).await?;
    Ok(ProviderView::new(app, &snapshot, snapshot.provider(id)?))
}

/// Adds one, or with an `id` edits that. The provider is not contacted: one that is down can still be added.
pub fn saving(id: Option<&str>, input: ProviderInput) -> Draft<'static> {
    Draft::new(permission::PROVIDERS_WRITE, Saving { id: id.map(str::to_owned), input })
}

/// Its sessions end, and the rules that are only for it are deleted. Its users stay, with only what admins gave them.
pub fn deleting(id: &str) -> Draft<'static> {
    let id = id.to_owned();
    Draft::of(permission::PROVIDERS_WRITE, move |plan| remove(plan, &id))
}

pub(crate) fn saved(applied: &Applied) -> Result<ProviderView> {
    Ok(ProviderView::new(&applied.plan.app, &applied.snapshot, applied.snapshot.provider(applied.id())?))
}

#[instrument(name = "providers.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: ProviderInput) -> Result<ProviderView> {
    saved(&changes::apply(app, actor, &saving(None, input), Safeguards::default()).await?)
}

#[instrument(name = "providers.update", level = "debug", skip_all)]
pub async fn update(
    app: &Rolecall,
    actor: &Actor,
    id: &str,
    input: ProviderInput,
    lockout: Lockout,
) -> Result<ProviderView> {
    saved(&changes::apply(app, actor, &saving(Some(id), input), lockout.into()).await?)
}

#[instrument(name = "providers.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    changes::apply(app, actor, &deleting(id), lockout.into()).await.map(drop)
}

struct Saving {
    id: Option<String>,
    input: ProviderInput,
}

#[async_trait]
impl Planner for Saving {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let old = self.id.as_deref().map(|id| plan.after.provider(id).cloned()).transpose()?;
        save(plan, conn, old, &self.input).await.map(|id| plan.subject = id)
    }
}

/// Returns the id.
pub(crate) async fn save(
    plan: &mut Plan,
    conn: &mut Conn,
    old: Option<Arc<Provider>>,
    input: &ProviderInput,
) -> Result<String> {
    let mut settings = input.settings(old.as_ref().map(|old| &old.settings))?;
    match &old {
        None if plan.after.providers.contains_key(&settings.id) => {
            return Err(Error::Duplicate(FieldError::new("id", "is taken by another provider")));
        }
        Some(old) if old.id != settings.id => {
            return Err(Error::invalid("id", "cannot be changed, as it is part of the redirect address"));
        }
        _ => {}
    }
    check_settings(&mut settings, &plan.app.settings)?;
    settings.default_roles = Vec::from_iter(plan.after.role_ids("defaultRoles", &settings.default_roles)?);
    require_unique_issuer(plan.after.providers.values().map(|it| &it.settings), &settings)?;
    let client_secret = input.credentials.choose(&mut settings, old.as_deref())?;
    let id = settings.id.clone();
    put(plan, conn, old, Provider::new(settings, client_secret)).await.map(|()| id)
}

/// For settings that have been checked.
pub(crate) async fn put(
    plan: &mut Plan,
    conn: &mut Conn,
    old: Option<Arc<Provider>>,
    provider: Provider,
) -> Result<()> {
    if old.as_ref().is_some_and(|old| old.user_issuers() != provider.user_issuers()) {
        let cut_off = storage::users::count_outside(conn, &provider.id, &provider.user_issuers()).await?;
        if cut_off > 0 {
            let message = format!(
                "This would cut off {}, whose issuer would no longer be the provider's: they would be signed out, and lose what rules gave them.",
                count(cut_off, "user")
            );
            plan.warn(WarningKind::Drastic, message);
        }
    }
    if let Some(old) = old.as_ref().filter(|old| old.sync != provider.sync) {
        let message = match provider.sync {
            SyncMode::Reconcile => "From now on, people lose a rule's grant as soon as their claims stop matching it.",
            SyncMode::Additive => {
                "From now on, sign-ins add grants and remove none: leaving a group at the provider takes nothing away."
            }
            SyncMode::FirstLogin => {
                "From now on, only a first sign-in adds grants, and leaving a group at the provider takes nothing away."
            }
        };
        plan.warn(WarningKind::Consequence, format!("{}: {message}", old.name));
    }
    if let Some(old) = &old {
        warn_of_sources(plan, old, &provider);
    }
    plan.edit(Edit::Provider(Pair::put(old, Arc::new(provider))));
    Ok(())
}

/// The preview goes by stored claims, so it cannot show what comes of getting them elsewhere.
fn warn_of_sources(plan: &mut Plan, old: &Provider, new: &Provider) {
    if old.discovery_url != new.discovery_url {
        plan.warn(WarningKind::Consequence, format!("{}: changing `discoveryUrl` ends all its sessions.", old.name));
    }
    let has_deny = plan
        .after
        .policy
        .rules()
        .iter()
        .map(|rule| rule.spec())
        .any(|spec| spec.effect == Effect::Deny && spec.applies_to(&new.id));
    for source in old.lookups().into_iter().filter(|source| has_deny && !new.lookups().contains(source)) {
        let message = format!(
            "a deny that rests on {source} stops holding with each person's next ID token, unless that has the claim too"
        );
        plan.warn(WarningKind::Consequence, format!("{}: {message}.", old.name));
    }
}

pub(crate) fn require_unique_issuer<'p>(
    all: impl Iterator<Item = &'p ProviderSettings>,
    settings: &ProviderSettings,
) -> Result<()> {
    let own = settings.user_issuers();
    let mut others = all.filter(|other| other.id != settings.id);
    match others
        .find(|other| other.issuer == settings.issuer || other.user_issuers().iter().any(|issuer| own.contains(issuer)))
    {
        Some(other) => {
            Err(Error::Duplicate(FieldError::new("issuer", format!("belongs to the provider `{}`", other.id))))
        }
        None => Ok(()),
    }
}

pub(crate) fn remove(plan: &mut Plan, id: &str) -> Result<()> {
    let provider = Arc::clone(plan.after.provider(id)?);
    plan.require_editable(PolicyKind::Provider, id)?;
    let own = plan.after.policy.rules().iter().filter(|rule| rule.spec().provider_id.as_deref() == Some(id));
    for rule in Vec::from_iter(own.cloned()) {
        plan.entail(Edit::Rule(Pair::delete(rule)), PROVIDER_DELETED);
    }
    plan.index_rules();
    plan.edit(Edit::Provider(Pair::delete(provider)));
    Ok(())
}
