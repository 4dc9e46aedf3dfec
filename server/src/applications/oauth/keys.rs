//! The keys that sign applications' tokens. They are encrypted at rest, and rotate with overlap: a key is published
//! before it signs, and for a good while after it has stopped.

use aws_lc_rs::{
    encoding::{AsDer, Pkcs8V1Der},
    rsa::{KeyPair, KeySize},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::TimeDelta;
use jsonwebtoken::{
    Algorithm, DecodingKey, EncodingKey, Header, Validation,
    jwk::{Jwk, PublicKeyUse},
};
use rolecall_engine::{Timestamp, permission};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Map, Value, json};
use tracing::instrument;

use crate::{
    model::{ActorRef, Entry, EventType, ObjectKind},
    runtime::{Actor, Change, Rolecall},
    storage::{self, oauth::KeyRow},
    support::{Error, Result, new_id},
};

const ROTATION_PERIOD: TimeDelta = TimeDelta::days(90);
/// How long a key that is made on schedule is published before it signs, so that clients' caches have it by then.
const PREPUBLISH_PERIOD: TimeDelta = TimeDelta::days(1);
/// Far longer than a token lives, because an old ID token still serves as a hint at sign-out.
const OVERLAP: TimeDelta = TimeDelta::days(7);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyState {
    Upcoming,
    Signing,
    Retired,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyView {
    pub id: String,
    pub state: KeyState,
    pub signs_from: Timestamp,
    pub published_until: Option<Timestamp>,
}

fn describe(rows: Vec<KeyRow>, now: Timestamp) -> Vec<(KeyView, KeyRow)> {
    let successors: Vec<Option<Timestamp>> =
        rows.iter().skip(1).map(|next| Some(next.signs_from)).chain([None]).collect();
    let view = |(position, (row, replaced_at)): (usize, (KeyRow, Option<Timestamp>))| {
        let signs_from = row.signs_from;
        let state = match replaced_at {
            // The first key signs whatever the time, in case this node's clock is behind that of the one that made it.
            _ if now < signs_from && position > 0 => KeyState::Upcoming,
            Some(at) if at <= now => KeyState::Retired,
            _ => KeyState::Signing,
        };
        (KeyView { id: row.id.clone(), state, signs_from, published_until: replaced_at.map(|at| at + OVERLAP) }, row)
    };
    rows.into_iter().zip(successors).enumerate().map(view).collect()
}

/// The keys to publish. The first is made when it is first needed.
async fn published(app: &Rolecall) -> Result<Vec<(KeyView, KeyRow)>> {
    let mut rows = storage::oauth::keys(&mut app.db.conn().await?).await?;
    if rows.is_empty() {
        add_if(app, ActorRef::system(), TimeDelta::zero(), |rows, _| rows.is_empty()).await?;
        rows = storage::oauth::keys(&mut app.db.conn().await?).await?;
    }
    let mut keys = describe(rows, app.now());
    keys.retain(|(key, _)| key.published_until.is_none_or(|end| app.now() < end));
    Ok(keys)
}

fn associated_data(id: &str) -> String {
    format!("signing key {id}")
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::Internal(format!("a signing key is not usable: {error}"))
}

/// The private key as PEM, and the public key.
fn generate(id: &str) -> Result<(String, Jwk)> {
    let der: Pkcs8V1Der = KeyPair::generate(KeySize::Rsa2048).and_then(|pair| pair.as_der()).map_err(failed)?;
    let pem =
        format!("-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n", BASE64_STANDARD.encode(der.as_ref()));
    let private = EncodingKey::from_rsa_pem(pem.as_bytes()).map_err(failed)?;
    let mut public = Jwk::from_encoding_key(&private, Algorithm::RS256).map_err(failed)?;
    (public.common.key_id, public.common.public_key_use) = (Some(id.to_owned()), Some(PublicKeyUse::Signature));
    Ok((pem, public))
}

/// Adds a key that signs after `notice`. `wanted` is asked under the write lock, since nodes may race to do this.
async fn add_if(
    app: &Rolecall,
    by: ActorRef,
    notice: TimeDelta,
    wanted: fn(&[KeyRow], Timestamp) -> bool,
) -> Result<String> {
    let id = new_id();
    let for_task = id.clone();
    let (pem, public) = tokio::task::spawn_blocking(move || generate(&for_task)).await.map_err(failed)??;
    let mut change = app.begin(by).await?;
    let rows = storage::oauth::keys(&mut change.conn).await?;
    if wanted(&rows, change.now) {
        // A key that is still waiting would take over from this one, and has leaked if the one that signs has.
        for (key, _) in describe(rows, change.now).iter().filter(|(key, _)| key.state == KeyState::Upcoming) {
            delete_key(&mut change, &key.id).await?;
        }
        let (private_key, signs_from) = (app.keys.seal(&associated_data(&id), &pem)?, change.now + notice);
        let row = KeyRow { id: id.clone(), private_key, public_jwk: serde_json::to_string(&public)?, signs_from };
        storage::oauth::insert_key(&mut change.conn, &row).await?;
        change
            .record(
                Entry::new(EventType::KeyCreated)
                    .target(ObjectKind::SigningKey, &id, &id)
                    .change((), json!({"activeAt": signs_from}))?,
            )
            .await?;
    }
    change.commit().await.map(|_| id)
}

async fn remove(mut change: Change<'_>, id: &str) -> Result<()> {
    let keys = describe(storage::oauth::keys(&mut change.conn).await?, change.now);
    let (key, _) =
        keys.iter().find(|(key, _)| key.id == id).ok_or_else(|| Error::not_found(ObjectKind::SigningKey, id))?;
    if key.state == KeyState::Signing {
        return Err(Error::Conflict("This key is the one that signs. Rotate first.".into()));
    }
    delete_key(&mut change, id).await?;
    change.commit().await.map(drop)
}

async fn delete_key(change: &mut Change<'_>, id: &str) -> Result<()> {
    storage::oauth::delete_key(&mut change.conn, id).await?;
    change.record(Entry::new(EventType::KeyDeleted).target(ObjectKind::SigningKey, id, id)).await.map(drop)
}

/// Rotates on schedule, and deletes keys whose overlap is over. Does nothing until a first key exists.
#[instrument(name = "oauth.keys.maintain", level = "debug", skip_all)]
pub async fn maintain(app: &Rolecall) -> Result<()> {
    let is_due = |rows: &[KeyRow], now| {
        rows.last().is_some_and(|newest| newest.signs_from + ROTATION_PERIOD - PREPUBLISH_PERIOD <= now)
    };
    let rows = storage::oauth::keys(&mut app.db.conn().await?).await?;
    if is_due(&rows, app.now()) {
        add_if(app, ActorRef::system(), PREPUBLISH_PERIOD, is_due).await?;
    }
    for (key, _) in
        describe(rows, app.now()).iter().filter(|(key, _)| key.published_until.is_some_and(|end| end <= app.now()))
    {
        match remove(app.begin(ActorRef::system()).await?, &key.id).await {
            Err(Error::NotFound(_)) => {}
            removed => removed?,
        }
    }
    Ok(())
}

/// Oldest first.
#[instrument(name = "oauth.keys.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<KeyView>> {
    actor.require(permission::READ)?;
    let rows = storage::oauth::keys(&mut app.db.conn().await?).await?;
    Ok(describe(rows, app.now()).into_iter().map(|(key, _)| key).collect())
}

/// The new key signs at once. The old one stays published, so tokens that it signed still verify.
#[instrument(name = "oauth.keys.rotate", level = "debug", skip_all)]
pub async fn rotate(app: &Rolecall, actor: &Actor) -> Result<KeyView> {
    actor.require(permission::APPLICATIONS_WRITE)?;
    let id = add_if(app, actor.who().clone(), TimeDelta::zero(), |_, _| true).await?;
    published(app)
        .await?
        .into_iter()
        .map(|(key, _)| key)
        .find(|key| key.id == id)
        .ok_or_else(|| Error::not_found(ObjectKind::SigningKey, &id))
}

/// For a key that may have leaked: whatever it signed stops verifying.
#[instrument(name = "oauth.keys.delete", level = "debug", skip_all)]
pub async fn delete(app: &Rolecall, actor: &Actor, id: &str) -> Result<()> {
    remove(app.begin_as(actor, permission::APPLICATIONS_WRITE).await?, id).await
}

#[instrument(name = "oauth.keys.key_set", level = "debug", skip_all)]
pub(crate) async fn key_set(app: &Rolecall) -> Result<Value> {
    let keys = published(app).await?.into_iter().rev().map(|(_, row)| serde_json::from_str::<Value>(&row.public_jwk));
    Ok(json!({"keys": keys.collect::<Result<Vec<_>, _>>()?}))
}

/// Signs each set of claims, with its `typ` in the header.
pub(in crate::applications) async fn sign<const N: usize>(
    app: &Rolecall,
    tokens: [(&str, &Map<String, Value>); N],
) -> Result<Vec<String>> {
    let keys = published(app).await?;
    let (_, row) =
        keys.iter().find(|(key, _)| key.state == KeyState::Signing).ok_or_else(|| failed("none is due to sign"))?;
    let pem: String = app.keys.open(&associated_data(&row.id), &row.private_key)?;
    let key = EncodingKey::from_rsa_pem(pem.as_bytes()).map_err(failed)?;
    let header =
        |kind: &str| Header { typ: Some(kind.to_owned()), kid: Some(row.id.clone()), ..Header::new(Algorithm::RS256) };
    tokens.into_iter().map(|(kind, claims)| jsonwebtoken::encode(&header(kind), claims, &key).map_err(failed)).collect()
}

/// The claims of a token of this `typ` that a published key signed. Its times are for the caller to judge.
pub(super) async fn verify(app: &Rolecall, token: &str, kind: &str) -> Result<Option<Value>> {
    let Some(header) = jsonwebtoken::decode_header(token).ok().filter(|header| header.typ.as_deref() == Some(kind))
    else {
        return Ok(None);
    };
    let Some((_, row)) = published(app).await?.into_iter().find(|(key, _)| Some(&key.id) == header.kid.as_ref()) else {
        return Ok(None);
    };
    let key = DecodingKey::from_jwk(&serde_json::from_str(&row.public_jwk)?).map_err(failed)?;
    let mut validation = Validation::new(Algorithm::RS256);
    validation.set_issuer(&[super::issuer(&app.settings)]);
    (validation.validate_exp, validation.validate_aud) = (false, false);
    Ok(jsonwebtoken::decode(token, &key, &validation).ok().map(|verified| verified.claims))
}
