//! Applications: the clients to which Rolecall is an OpenID provider. Their fields are snake_case, as OAuth's are.

pub(crate) mod backchannel;
mod cautions;
mod input;
pub mod oauth;
pub(crate) mod proxy_check;
mod recipe;
pub(crate) mod token_size;
mod values;

use std::collections::BTreeSet;

pub use backchannel::{ApplicationUse, LastLogout, LogoutStatus, used_by};
use chrono::TimeDelta;
use input::read_settings;
pub use recipe::{Blanks, Recipe, Snippet};
use rolecall_engine::{ClaimMapping, permission};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Map, Value};
use token_size::Largest;
use tracing::instrument;
pub(crate) use values::values_of;
pub use values::{
    AppValueInput, Assigned, assign, assigned_to, create_value, delete_value, get_value, list_values, overview,
    unassign,
};

pub use crate::model::{AppValue, ApplicationSettings, Holder, TokenEndpointAuth};
use crate::{
    model::{Application, Cause, CauseKind, Event, EventType, ObjectKind},
    runtime::{Actor, Change, Rolecall, bulk},
    storage::{self, Conn, audit::Selection},
    support::{Error, Result, Secret, new_id},
};

// The same items, under the API's name for them.
pub use self::{
    AppValue as AppMapping, AppValueInput as AppMappingInput, create_value as create_mapping,
    delete_value as delete_mapping, get_value as get_mapping, list_values as list_mappings,
};

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct ApplicationView {
    pub id: String,
    pub client_id: String,
    #[serde(flatten)]
    pub settings: ApplicationSettings,
    /// What is valid, but probably not meant.
    pub warnings: Vec<String>,
}

impl ApplicationView {
    async fn load_all(app: &Rolecall, applications: Vec<Application>) -> Result<Vec<Self>> {
        let snapshot = app.snapshot().await?;
        let (mut conn, mut views) = (app.db.conn().await?, Vec::new());
        let largest = Largest::load(app, &mut conn, &snapshot).await?;
        for application in applications {
            let values = storage::applications::values(&mut conn, Some(&application.id)).await?;
            let settings = application.shown(snapshot.directory());
            let client = (&application, &application.visibility()?);
            let mut warnings = Vec::from_iter(largest.warning(app, &mut conn, &snapshot, client).await?);
            warnings.extend(cautions::of(&mut conn, &snapshot, &app.settings, client).await?);
            warnings.extend(self::warnings(&settings.claim_mappings, &settings.allowed_scopes, &values));
            views.push(Self { id: application.id, client_id: application.client_id, settings, warnings });
        }
        Ok(views)
    }

    async fn load(app: &Rolecall, application: Application) -> Result<Self> {
        Ok(Self::load_all(app, vec![application]).await?.remove(0))
    }
}

/// What is valid in these claim mappings but probably not meant.
pub fn warnings(mappings: &[ClaimMapping], allowed_scopes: &[String], values: &[AppValue]) -> Vec<String> {
    let keys: BTreeSet<&str> = values.iter().map(|value| value.variable_name.as_str()).collect();
    mappings.iter().flat_map(|mapping| mapping.warnings(allowed_scopes, &keys)).collect()
}

pub(crate) async fn find(conn: &mut Conn, id: &str) -> Result<Application> {
    storage::applications::find(conn, id).await?.ok_or_else(|| Error::not_found(ObjectKind::Application, id))
}

#[instrument(name = "applications.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<ApplicationView>> {
    actor.require(permission::READ)?;
    let all = storage::applications::all(&mut app.db.conn().await?).await?;
    ApplicationView::load_all(app, all).await
}

#[instrument(name = "applications.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id: &str) -> Result<ApplicationView> {
    actor.require(permission::READ)?;
    let application = find(&mut app.db.conn().await?, id).await?;
    ApplicationView::load(app, application).await
}

/// An application that a person can open.
#[derive(Debug, Clone)]
pub struct Homepage {
    pub name: String,
    pub address: String,
}

/// Those with a `homepage_uri` that the actor may enter, by name. It takes no permission.
#[instrument(name = "applications.open_to", level = "debug", skip_all)]
pub async fn open_to(app: &Rolecall, actor: &Actor) -> Result<Vec<Homepage>> {
    let mut all = storage::applications::all(&mut app.db.conn().await?).await?;
    all.retain(|application| actor.user_id().is_some() && application.admits(actor.access()));
    all.sort_by_key(|application| application.name.to_lowercase());
    let homepage = |it: Application| Some(Homepage { address: it.settings.homepage_uri?, name: it.settings.name });
    Ok(all.into_iter().filter_map(homepage).collect())
}

/// An application that has turned the actor away, and the name of the role that it requires.
#[derive(Debug, Clone)]
pub struct Closed {
    pub name: String,
    pub role: String,
}

/// Those that refused the actor in the last week, and whose role they still lack. It takes no permission: of the
/// applications that they may not enter, it names only those that they have tried.
#[instrument(name = "applications.closed_to", level = "debug", skip_all)]
pub async fn closed_to(app: &Rolecall, actor: &Actor) -> Result<Vec<Closed>> {
    let Some(user_id) = actor.user_id() else { return Ok(Vec::new()) };
    let (snapshot, mut conn) = (app.snapshot().await?, app.db.conn().await?);
    let selection = Selection {
        kinds: Some(vec![EventType::AuthorizationRefused.as_str()]),
        user_id: Some(user_id.to_owned()),
        from: Some(app.now() - TimeDelta::days(7)),
        ..Selection::default()
    };
    let mut tried = BTreeSet::new();
    for row in storage::audit::newest_first(&mut conn, &selection, None, 50).await? {
        tried.extend(Event::from_row(row)?.body.target.map(|target| target.id));
    }
    let mut all = storage::applications::all(&mut conn).await?;
    all.retain(|application| tried.contains(&application.id) && !application.admits(actor.access()));
    let closed =
        |it: Application| Some(Closed { role: it.shown(snapshot.directory()).required_role?, name: it.settings.name });
    Ok(all.into_iter().filter_map(closed).collect())
}

/// Returns the client secret too, which is never to be had again. A public client's is empty.
#[instrument(name = "applications.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, fields: Value) -> Result<(ApplicationView, Secret)> {
    let change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let defaults = match fields["recipe"].as_str() {
        Some(id) => {
            Recipe::require(id)?.defaults(fields["homepage_uri"].as_str().unwrap_or_default(), &app.settings)?
        }
        None => Map::new(),
    };
    let settings = read_settings(&change, defaults, fields)?;
    let secret = (!settings.is_public()).then(Secret::random);
    let secret_hash = secret.as_ref().map(Secret::hash).unwrap_or_default();
    let client_id = hex::encode(crate::support::secret::random_bytes::<12>());
    let application = Application { id: new_id(), client_id, secret_hash, epoch: 0, settings };
    Ok((save(change, None, application, Cause::default()).await?, secret.unwrap_or_else(|| Secret::new(""))))
}

/// Changes only the fields that are given.
#[instrument(name = "applications.update", level = "debug", skip_all)]
pub async fn update(app: &Rolecall, actor: &Actor, id: &str, fields: Value) -> Result<ApplicationView> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let old = find(&mut change.conn, id).await?;
    let stored = serde_json::from_value(serde_json::to_value(&old.settings)?)?;
    let (mut new, mut cause) =
        (Application { settings: read_settings(&change, stored, fields)?, ..old.clone() }, Cause::default());
    // Tokens that only the secret's holder could use must not become anyone's, nor the other way round.
    if new.is_public() != old.is_public() {
        (new.secret_hash, new.epoch) = (String::new(), old.epoch + 1);
        cause = Cause::because(CauseKind::Request, "Its tokens, and any secret, were revoked.");
    }
    if new.required_role != old.required_role {
        storage::application_sessions::make_due(&mut change.conn, id).await?;
    }
    save(change, Some(old), new, cause).await
}

/// The old secret stops working at once.
#[instrument(name = "applications.replace_secret", level = "debug", skip_all)]
pub async fn replace_secret(app: &Rolecall, actor: &Actor, id: &str) -> Result<(ApplicationView, Secret)> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let (old, secret) = (find(&mut change.conn, id).await?, Secret::random());
    if old.is_public() {
        return Err(Error::Conflict(
            "A public client has no secret. Change its `token_endpoint_auth_method` first.".into(),
        ));
    }
    let new = Application { secret_hash: secret.hash(), ..old.clone() };
    Ok((
        save(change, Some(old), new, Cause::because(CauseKind::Request, "The client secret was replaced.")).await?,
        secret,
    ))
}

async fn save(
    mut change: Change<'_>,
    old: Option<Application>,
    new: Application,
    cause: Cause,
) -> Result<ApplicationView> {
    storage::applications::save(&mut change.conn, &new).await?;
    let entry = new.event(if old.is_some() { EventType::ApplicationUpdated } else { EventType::ApplicationCreated });
    let (app, directory) = (change.app, change.snapshot.directory());
    let entry = entry.cause(cause).change(old.map(|old| old.shown(directory)), new.shown(directory))?;
    change.record(entry).await?;
    change.commit().await?;
    ApplicationView::load(app, new).await
}

/// Its tokens stop working, and its values go with it.
#[instrument(name = "applications.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::APPLICATIONS_WRITE).await?;
    let application = find(&mut change.conn, id).await?;
    storage::applications::mark_deleted(&mut change.conn, id).await?;
    let entry = application.event(EventType::ApplicationDeleted);
    change.record(entry.change(application.shown(change.snapshot.directory()), ())?).await?;
    change.commit().await?;
    bulk::follow_up(bulk::clear_leftovers(app.clone())).await;
    Ok(())
}
