//! An admin's changes to a SCIM connection: turning it on and off, and editing its settings.

use std::sync::Arc;

use async_trait::async_trait;
use rolecall_engine::permission;
use serde_json::json;
use tracing::instrument;

use super::{GroupMode, ScimInput, ScimSettings, ScimStatus, connection::describe, link};
use crate::{
    changes::{self, AccountEdit, Applied, Draft, Plan, Planner, Projection, Safeguards, WarningKind, Write},
    model::{Cause, Entry, EventType, ObjectKind, Provider},
    runtime::{
        Actor, Change, Lockout, Rolecall, UserAccess,
        bulk::USERS_AT_ONCE,
        pushes::{self, Connection},
    },
    storage::{
        self, Conn,
        pending_pushes::{Accounts, PendingPush},
        scim::ConnectionRow,
    },
    support::{Error, Result, Secret},
};

const TOKEN_PREFIX: &str = "rolecall_scim_";

/// Turns SCIM on, or replaces the token. Also returns the token, which is to be shown once.
pub fn connecting(provider_id: &str) -> (Draft<'static>, Secret) {
    connecting_in(provider_id, GroupMode::default())
}

fn connecting_in(provider_id: &str, mode: GroupMode) -> (Draft<'static>, Secret) {
    let token = Secret::new(format!("{TOKEN_PREFIX}{}", Secret::random().expose()));
    (draft(provider_id, Wish::Token(token.hash(), mode)), token)
}

/// What has been pushed is applied again under the new settings.
pub fn updating(provider_id: &str, input: ScimInput) -> Draft<'static> {
    draft(provider_id, Wish::Settings(input))
}

/// Forgets the token and all that was pushed. Accounts stay as they are until their next sign-in or recheck.
pub fn disconnecting(provider_id: &str) -> Draft<'static> {
    draft(provider_id, Wish::Off)
}

pub(crate) async fn saved(applied: &Applied) -> Result<ScimStatus> {
    let app = &applied.plan.app;
    describe(app, &mut app.db.conn().await?, applied.snapshot.provider(applied.id())?).await
}

#[instrument(name = "scim.new_token", level = "debug", skip_all)]
pub async fn new_token(app: &Rolecall, actor: &Actor, provider_id: &str) -> Result<Secret> {
    new_token_in(app, actor, provider_id, GroupMode::default()).await
}

/// `mode` is for a connection that this makes. One that exists keeps its own.
#[instrument(name = "scim.new_token_in", level = "debug", skip_all)]
pub async fn new_token_in(app: &Rolecall, actor: &Actor, provider_id: &str, mode: GroupMode) -> Result<Secret> {
    let (draft, token) = connecting_in(provider_id, mode);
    changes::apply(app, actor, &draft, Safeguards::default()).await.map(|_| token)
}

#[instrument(name = "scim.update", level = "debug", skip_all)]
pub async fn update(
    app: &Rolecall,
    actor: &Actor,
    provider_id: &str,
    input: ScimInput,
    lockout: Lockout,
) -> Result<ScimStatus> {
    saved(&changes::apply(app, actor, &updating(provider_id, input), lockout.into()).await?).await
}

#[instrument(name = "scim.disconnect", level = "debug", skip_all)]
pub async fn disconnect(app: &Rolecall, actor: &Actor, provider_id: &str) -> Result<()> {
    changes::apply(app, actor, &disconnecting(provider_id), Safeguards::default()).await.map(drop)
}

#[derive(Clone)]
enum Wish {
    /// Its hash, and the mode of a new connection.
    Token(String, GroupMode),
    Settings(ScimInput),
    Off,
}

#[derive(Clone)]
struct ScimEdit {
    provider_id: String,
    wish: Wish,
}

fn draft(provider_id: &str, wish: Wish) -> Draft<'static> {
    Draft::new(permission::PROVIDERS_WRITE, ScimEdit { provider_id: provider_id.to_owned(), wish })
}

fn edited(before: &ScimSettings, input: &ScimInput) -> ScimSettings {
    let text = |given: &Option<String>, stored: &String| given.as_deref().map_or(stored.as_str(), str::trim).to_owned();
    ScimSettings {
        link_claim: text(&input.link_claim, &before.link_claim),
        group_claim: text(&input.group_claim, &before.group_claim),
        group_value: input.group_value.unwrap_or(before.group_value),
        group_mode: input.group_mode.unwrap_or(before.group_mode),
    }
}

#[async_trait]
impl Planner for ScimEdit {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let provider = plan.after.provider(&self.provider_id)?.clone();
        plan.controls.push(provider.id.clone());
        plan.subject.clone_from(&provider.id);
        let mut only_replaces_token = false;
        match &self.wish {
            Wish::Token(..) => only_replaces_token = Connection::load(conn, &provider.id).await?.is_some(),
            Wish::Settings(input) => {
                let old = Connection::require(conn, &provider.id).await?;
                let settings = edited(&old.settings, input);
                settings.check(&provider)?;
                if settings == old.settings {
                    return Ok(());
                }
                let links_afresh = settings.link_claim != old.settings.link_claim;
                plan.projection =
                    Some(Box::new(Resync { connection: Connection { settings, ..old }, provider, links_afresh }));
            }
            Wish::Off => {
                Connection::require(conn, &provider.id).await?;
                let message = "Accounts stay as they are until their next sign-in or recheck. From then on only their tokens count, and a deny on a pushed group holds until a new ID token comes.";
                plan.warn(WarningKind::Consequence, message);
            }
        }
        plan.follows_pushes = !only_replaces_token;
        plan.writes.push(Box::new(self.clone()));
        Ok(())
    }
}

struct Resync {
    connection: Connection,
    provider: Arc<Provider>,
    links_afresh: bool,
}

#[async_trait]
impl Projection for Resync {
    fn provider_id(&self) -> &str {
        &self.connection.row.provider_id
    }

    async fn project(&self, conn: &mut Conn, users: Vec<UserAccess>) -> Result<Vec<AccountEdit>> {
        let accounts = users.into_iter().map(|user| AccountEdit::new(user.clone(), Some(user))).collect();
        link::project(conn, (&self.connection, &self.provider.policy), accounts, self.links_afresh).await
    }
}

#[async_trait]
impl Write for ScimEdit {
    async fn write(&self, change: &mut Change<'_>, cause: Cause) -> Result<()> {
        let provider = change.snapshot.provider(&self.provider_id)?.clone();
        let entry = |kind| Entry::new(kind).target(ObjectKind::Provider, &provider.id, &provider.name).cause(cause);
        let connection = Connection::load(&mut change.conn, &provider.id).await?;
        let only_replaces_token = matches!((&self.wish, &connection), (Wish::Token(..), Some(_)));
        if !only_replaces_token && !pushes::apply_earlier(change, &provider.id, Accounts::All).await? {
            return Err(Error::Busy("A push is still being brought to the accounts. Try again in a moment.".into()));
        }
        let conn = &mut change.conn;
        let event = match (&self.wish, connection) {
            (Wish::Token(hash, _), Some(Connection { row, .. })) => {
                storage::scim::save_connection(conn, &ConnectionRow { token_hash: hash.clone(), ..row }).await?;
                entry(EventType::ScimUpdated).change(json!({}), json!({"token": "replaced"}))?
            }
            (Wish::Token(hash, mode), None) => {
                let settings = ScimSettings { group_mode: *mode, ..ScimSettings::default_for(&provider) };
                let row = ConnectionRow {
                    provider_id: provider.id.clone(),
                    token_hash: hash.clone(),
                    settings: serde_json::to_string(&settings)?,
                    pushes_groups: false,
                    last_push_at: None,
                };
                storage::scim::save_connection(conn, &row).await?;
                change.record(entry(EventType::ScimConnected).change((), settings)?).await?;
                return reach_everyone(change, &provider.id, PendingPush { relinks: true, ..Default::default() }).await;
            }
            (Wish::Settings(input), Some(Connection { row, settings: before })) => {
                let settings = edited(&before, input);
                let row = ConnectionRow { settings: serde_json::to_string(&settings)?, ..row };
                storage::scim::save_connection(conn, &row).await?;
                let relinks = settings.link_claim != before.link_claim;
                let seq = Some(change.record(entry(EventType::ScimUpdated).change(before, settings)?).await?);
                return reach_everyone(change, &provider.id, PendingPush { seq, relinks, ..Default::default() }).await;
            }
            (Wish::Off, Some(connection)) => {
                storage::scim::mark_deleted(conn, &provider.id).await?;
                entry(EventType::ScimDisconnected).change(connection.settings, ())?
            }
            (Wish::Settings(_) | Wish::Off, None) => return Connection::require(conn, &provider.id).await.map(drop),
        };
        change.record(event).await.map(drop)
    }
}

/// The lockout guard has to see the outcome, so the admins are reached at once; and if none of them stays one, others
/// until there is one.
async fn reach_everyone(change: &mut Change<'_>, provider_id: &str, push: PendingPush) -> Result<()> {
    storage::pending_pushes::add(&mut change.conn, provider_id, Accounts::All, push).await?;
    if !pushes::apply_if_few(change, provider_id, Accounts::All).await? || push.seq.is_none() {
        return Ok(());
    }
    pushes::apply_to_admins(change).await?;
    while change.locks_out().await? {
        let users = storage::users::awaiting_push(&mut change.conn, USERS_AT_ONCE).await?;
        if Box::pin(pushes::apply_to(change, users)).await?.is_empty() {
            break;
        }
    }
    Ok(())
}
