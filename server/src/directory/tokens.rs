//! API tokens: named bearers of roles, for scripts. A token is shown once, when it is made.

use chrono::TimeDelta;
use rolecall_engine::{Target, Timestamp, permission};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::instrument;

use crate::{
    changes::delegation,
    model::{ActorKind, ActorRef, Entry, EventType, ObjectKind},
    runtime::{Actor, Rolecall, Snapshot, token_access},
    storage::{self, tokens::TokenRow},
    support::{Error, Result, Secret, clock::whole_millis, input, new_id},
};

/// Tells a token from a provider's, and lets secret scanners find one.
pub(crate) const PREFIX: &str = "rolecall_";
const LAST_USE_PRECISION: TimeDelta = TimeDelta::minutes(1);

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TokenInput {
    pub name: String,
    /// Ids or names.
    pub roles: Vec<String>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TokenView {
    pub id: String,
    pub name: String,
    pub roles: Vec<String>,
    pub created_by: ActorRef,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub last_used_at: Option<Timestamp>,
}

impl TokenView {
    fn new(snapshot: &Snapshot, row: TokenRow) -> Result<Self> {
        Ok(Self {
            roles: snapshot.role_names(&row.role_ids()?),
            id: row.id,
            name: row.name,
            created_by: serde_json::from_str(&row.created_by)?,
            created_at: row.created_at,
            expires_at: row.expires_at,
            last_used_at: row.last_used_at,
        })
    }
}

#[instrument(name = "tokens.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<TokenView>> {
    let snapshot = app.read_as(actor).await?;
    let rows = storage::tokens::all(&mut app.db.conn().await?).await?;
    rows.into_iter().map(|row| TokenView::new(&snapshot, row)).collect()
}

#[instrument(name = "tokens.create", level = "debug", skip_all)]
pub async fn create(app: &Rolecall, actor: &Actor, input: TokenInput) -> Result<(TokenView, Secret)> {
    let mut change = app.begin_as(actor, permission::TOKENS_WRITE).await?;
    let name = input::name(&input.name)?;
    let role_ids = change.snapshot.role_ids("roles", &input.roles)?;
    if role_ids.is_empty() {
        return Err(Error::invalid("roles", "needs at least one role"));
    }
    delegation::may_hand_out(actor, &change.snapshot, &Vec::from_iter(role_ids.iter().map(Target::role)))?;
    input::require_future(input.expires_at, change.now)?;
    let row = TokenRow {
        id: new_id(),
        name,
        roles: serde_json::to_string(&role_ids)?,
        created_by: serde_json::to_string(actor.who())?,
        created_at: change.now,
        expires_at: input.expires_at.map(whole_millis),
        last_used_at: None,
    };
    let secret = Secret::new(format!("{PREFIX}{}", Secret::random().expose()));
    storage::tokens::insert(&mut change.conn, &row, &secret.hash()).await?;
    let view = TokenView::new(&change.snapshot, row)?;
    let entry = Entry::new(EventType::TokenCreated).target(ObjectKind::Token, &view.id, &view.name);
    change
        .record(role_ids.iter().fold(entry, |entry, id| entry.about(ObjectKind::Role, id)).change((), &view)?)
        .await?;
    change.commit().await?;
    Ok((view, secret))
}

/// By id, or by a name that only one token has.
#[instrument(name = "tokens.revoke", level = "debug", skip_all)]
pub async fn revoke(app: &Rolecall, actor: &Actor, id_or_name: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::TOKENS_WRITE).await?;
    let mut found = storage::tokens::all(&mut change.conn).await?;
    found.retain(|token| token.id == id_or_name || token.name == id_or_name);
    // The text is not repeated in the message: it may be the token itself.
    let token = found.pop().ok_or_else(|| Error::NotFound("No API token has that id or name.".into()))?;
    if !found.is_empty() {
        return Err(Error::Conflict(format!("Several tokens are named `{id_or_name}`. Give the id of one.")));
    }
    storage::tokens::delete(&mut change.conn, &token.id).await?;
    let entry = Entry::new(EventType::TokenRevoked).target(ObjectKind::Token, &token.id, &token.name);
    change.record(entry.change(TokenView::new(&change.snapshot, token)?, ())?).await?;
    change.commit().await.map(drop)
}

#[instrument(name = "tokens.authenticate", level = "debug", skip_all)]
pub(crate) async fn authenticate(app: &Rolecall, secret: &Secret) -> Result<Actor> {
    let (snapshot, now) = (app.snapshot().await?, app.now());
    let token = storage::tokens::by_hash(&mut app.db.conn().await?, &secret.hash()).await?;
    let (access, token) = (token.and_then(|token| Some((token_access(&snapshot, &token, now)?, token))))
        .ok_or_else(|| Error::Unauthenticated("The API token is unknown, revoked or expired.".into()))?;
    if token.last_used_at.is_none_or(|at| at + LAST_USE_PRECISION <= now) {
        storage::tokens::touch(&mut app.db.writer().await?, &token.id, now).await?;
    }
    Ok(Actor::new(ActorRef::new(ActorKind::Token, &token.id, &token.name), access, None))
}
