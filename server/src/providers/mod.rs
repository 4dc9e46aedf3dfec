//! Identity providers.

mod connection;
mod input;

pub use connection::{Check, Outcome, test_connection};
pub use input::{ALGORITHMS, ProviderInput};
use rolecall_engine::{Effect, FieldError, Named, permission, text::count};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

pub use crate::model::{Addresses, ClientAuth, Preset, ProviderSettings, SignOut};
use crate::{
    mappings,
    model::{Cause, CauseKind, Entry, EventType, ObjectKind, PolicyKind, Provider},
    runtime::{Actor, Change, Lockout, Rolecall, Snapshot, alerts},
    storage,
    support::{Error, Result},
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
        let default_roles = snapshot.role_names(&provider.default_roles);
        let settings = ProviderSettings { default_roles, ..provider.settings.clone() };
        Self {
            settings,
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

/// The provider is not contacted: one that is down can still be added.
#[instrument(name = "providers.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: ProviderInput) -> Result<ProviderView> {
    let mut change = app.begin_as(actor, permission::PROVIDERS_WRITE).await?;
    let view = save(&mut change, actor, None, input, Lockout::Refuse).await?;
    change.commit_policy().await.map(|_| view)
}

#[instrument(name = "providers.update", level = "debug", skip_all)]
pub async fn update(
    app: &Rolecall,
    actor: &Actor,
    id: &str,
    input: ProviderInput,
    lockout: Lockout,
) -> Result<ProviderView> {
    let mut change = app.begin_as(actor, permission::PROVIDERS_WRITE).await?;
    let old = change.snapshot.provider(id)?.clone();
    change.guard(lockout).await?;
    let view = save(&mut change, actor, Some(&old), input, lockout).await?;
    change.commit_policy().await.map(|_| view)
}

pub(crate) async fn save(
    change: &mut Change<'_>,
    actor: &Actor,
    old: Option<&Provider>,
    input: ProviderInput,
    lockout: Lockout,
) -> Result<ProviderView> {
    let (app, snapshot) = (change.app, change.snapshot.clone());
    let (mut settings, client_secret) = (input.settings(old.map(|old| &old.settings))?, input.client_secret);
    match old {
        None if snapshot.providers.contains_key(&settings.id) => {
            return Err(Error::Duplicate(FieldError::new("id", "is taken by another provider")));
        }
        Some(old) if old.id != settings.id => {
            return Err(Error::invalid("id", "cannot be changed, as it is part of the redirect address"));
        }
        _ => {}
    }
    input::check_settings(&mut settings, &app.settings)?;
    settings.default_roles = Vec::from_iter(snapshot.role_ids("defaultRoles", &settings.default_roles)?);
    require_unique_issuer(&snapshot, &settings)?;
    let new_secret = old.zip(client_secret.as_ref()).is_some_and(|(old, new)| old.client_secret.hash() != new.hash());
    let client_secret = match (client_secret, old) {
        (Some(secret), _) => secret,
        (None, Some(old)) if old.issuer == settings.issuer => old.client_secret.clone(),
        // Otherwise an editor could have the stored secret sent to a server of their own.
        (None, Some(_)) => return Err(Error::invalid("clientSecret", "must be given again when the issuer changes")),
        (None, None) => return Err(Error::invalid("clientSecret", "is missing")),
    };
    let provider = Provider::new(settings, client_secret);
    may_control(change, actor, &provider).await?;
    let view = ProviderView::new(app, &snapshot, &provider);
    if old.is_some_and(|old| old.settings == provider.settings) && !new_secret {
        return Ok(view);
    }
    change.require_editable(PolicyKind::Provider, &provider.id)?;

    storage::providers::save(&mut change.conn, &app.keys, &provider).await?;
    let mut ended = 0;
    if old.is_some_and(|old| old.user_issuers() != provider.user_issuers()) {
        let (cut_off, sessions) =
            storage::providers::move_users(&mut change.conn, &provider.id, &provider.user_issuers(), change.now)
                .await?;
        if cut_off > 0 && lockout == Lockout::Refuse {
            return Err(Error::Drastic(format!(
                "This would cut off {}, whose issuer would no longer be the provider's: they would be signed out, and lose what rules gave them.",
                count(cut_off, "user")
            )));
        }
        ended = sessions;
    }
    if !provider.enabled {
        ended += storage::sessions::delete_of_provider(&mut change.conn, &provider.id).await?;
    }
    record_ended_sessions(change, &provider, ended).await?;
    let kind = if old.is_some() { EventType::ProviderUpdated } else { EventType::ProviderCreated };
    let cause = if new_secret {
        Cause::because(CauseKind::Request, "The client secret was replaced.")
    } else {
        Cause::default()
    };
    let entry = Entry::new(kind)
        .target(ObjectKind::Provider, &provider.id, &provider.name)
        .issuer(&provider.issuer)
        .cause(cause);
    change
        .record(entry.change(old.map(|old| ProviderView::new(app, &snapshot, old).settings), &view.settings)?)
        .await?;
    Ok(view)
}

async fn record_ended_sessions(change: &mut Change<'_>, provider: &Provider, ended: u64) -> Result<()> {
    if ended > 0 {
        let entry = Entry::new(EventType::SessionEnded)
            .target(ObjectKind::Provider, &provider.id, &provider.name)
            .issuer(&provider.issuer);
        let cause = Cause::because(
            CauseKind::Request,
            format!("The provider was changed or deleted, which ended {}.", count(ended, "session")),
        );
        change.record(entry.cause(cause)).await?;
    }
    Ok(())
}

fn require_unique_issuer(snapshot: &Snapshot, settings: &ProviderSettings) -> Result<()> {
    let own = settings.user_issuers();
    let mut others = snapshot.providers.values().filter(|other| other.id != settings.id);
    match others
        .find(|other| other.issuer == settings.issuer || other.user_issuers().iter().any(|issuer| own.contains(issuer)))
    {
        Some(other) => {
            Err(Error::Duplicate(FieldError::new("issuer", format!("belongs to the provider `{}`", other.id))))
        }
        None => Ok(()),
    }
}

/// Whoever controls a provider can have it say anything about anyone, and so can come by all that its users can.
pub(crate) async fn may_control(change: &mut Change<'_>, actor: &Actor, provider: &Provider) -> Result<()> {
    let mut targets =
        storage::grants::given_by_admins(&mut change.conn, &provider.id, &provider.user_issuers()).await?;
    targets.extend(provider.given_to_everyone());
    let specs = change.snapshot.policy.rules().iter().map(|rule| rule.spec());
    let granting = specs
        .filter(|spec| spec.effect == Effect::Grant && spec.is_active(change.now) && spec.applies_to(&provider.id));
    targets.extend(granting.filter_map(mappings::global_target));
    targets.iter().try_for_each(|target| actor.may_give(change.snapshot.directory().console_permissions(target)))
}

/// Its sessions end, and the rules that are only for it are deleted. Its users stay, with only what admins gave them.
#[instrument(name = "providers.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str, lockout: Lockout) -> Result<()> {
    let mut change = app.begin_as(actor, permission::PROVIDERS_WRITE).await?;
    change.guard(lockout).await?;
    remove(&mut change, id).await?;
    change.commit_policy().await.map(drop)
}

pub(crate) async fn remove(change: &mut Change<'_>, id: &str) -> Result<()> {
    let (app, snapshot) = (change.app, change.snapshot.clone());
    let provider = snapshot.provider(id)?;
    change.require_editable(PolicyKind::Provider, id)?;
    for rule in snapshot.policy.rules().iter().filter(|rule| rule.spec().provider_id.as_deref() == Some(id)) {
        mappings::write(change, Some(rule), None, Cause::because(CauseKind::Request, "Its provider was deleted."))
            .await?;
    }
    let ended = storage::sessions::delete_of_provider(&mut change.conn, id).await?;
    record_ended_sessions(change, provider, ended).await?;
    storage::providers::delete(&mut change.conn, id).await?;
    alerts::provider_worked(&mut change.conn, id).await?;
    alerts::all_mapped(&mut change.conn, id).await?;
    let entry = Entry::new(EventType::ProviderDeleted)
        .target(ObjectKind::Provider, id, &provider.name)
        .issuer(&provider.issuer);
    change.record(entry.change(ProviderView::new(app, &snapshot, provider).settings, ())?).await.map(drop)
}
