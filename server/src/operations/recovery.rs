//! The way in when nobody is an admin: a one-time link that opens a short session with every console permission.

use chrono::TimeDelta;
use rolecall_engine::permission;
use serde::{Deserialize, Serialize};
use tracing::instrument;

use crate::{
    model::{ActorKind, ActorRef, Cause, CauseKind, Entry, EventType, Session},
    runtime::{self, Actor, Change, Rolecall},
    sign_in::{NewSession, new_session, record_refusal},
    storage::{self, expiring_records::ExpiringRecord},
    support::{Code, Error, Refusal, Result, Secret},
};

pub const LINK_LIFETIME: TimeDelta = TimeDelta::minutes(15);
const SESSION_LIFETIME: TimeDelta = TimeDelta::hours(1);

#[derive(Serialize, Deserialize)]
struct Link {
    issued_seq: i64,
}

impl ExpiringRecord for Link {
    const KIND: &str = "recovery link";
    const LIFETIME: TimeDelta = LINK_LIFETIME;
}

/// Whether some person can sign in and is an admin.
#[instrument(name = "recovery.has_admin", level = "debug", skip_all)]
pub async fn has_admin(app: &Rolecall, actor: &Actor) -> Result<bool> {
    let snapshot = app.read_as(actor).await?;
    Ok(runtime::admins::count(&mut app.db.conn().await?, &snapshot, app.now(), 1).await? > 0)
}

/// Returns the link's address.
#[instrument(name = "recovery.issue", level = "debug", skip_all)]
pub async fn issue(app: &Rolecall, actor: &Actor) -> Result<Secret> {
    if actor.who().kind != ActorKind::CommandLine {
        return Err(Error::Forbidden("A recovery link can only be made on the command line.".into()));
    }
    let mut change = app.begin_as(actor, permission::CONSOLE_ALL).await?;
    let key = Secret::random();
    let issued_seq = change.record(Entry::new(EventType::RecoveryIssued)).await?;
    storage::expiring_records::put(&mut change.conn, &app.keys, &key, &Link { issued_seq }, app.now()).await?;
    change.commit().await?;
    Ok(Secret::new(app.settings.url(&format!("/auth/recover?token={}", key.expose()))))
}

#[instrument(name = "recovery.redeem", level = "debug", skip_all)]
pub(crate) async fn redeem(app: &Rolecall, key: &Secret, user_agent: &str) -> Result<NewSession> {
    let mut change = app.begin(ActorRef::recovery()).await?;
    let Some(link) = storage::expiring_records::read::<Link>(&mut change.conn, &app.keys, key, app.now()).await? else {
        drop(change);
        let refusal = Refusal::new(Code::RecoveryLinkSpent, "The link is unknown, used or older than 15 minutes.");
        return Err(record_refusal(app, refusal, None, CauseKind::SignIn).await);
    };
    storage::expiring_records::consume::<Link>(&mut change.conn, key).await?;
    let expires_at = change.now + SESSION_LIFETIME;
    let session = Session { expires_at, ..new_session(&change, user_agent) };
    let session = NewSession::store(&mut change, session, "/admin".into()).await?;
    change.record(Entry::new(EventType::RecoveryUsed).cause(Cause::after(CauseKind::SignIn, link.issued_seq))).await?;
    change.commit().await?;
    Ok(session)
}

/// Revokes every link that has not been used, and ends every session that one has opened. Returns how many sessions.
#[instrument(name = "recovery.revoke", level = "debug", skip_all)]
pub async fn revoke(app: &Rolecall, actor: &Actor) -> Result<u64> {
    let mut change = app.begin_as(actor, permission::CONSOLE_ALL).await?;
    revoke_links(&mut change).await?;
    let ended = storage::sessions::delete_without_user(&mut change.conn).await?;
    change.record(Entry::new(EventType::RecoveryRevoked).change(serde_json::json!({"sessions": ended}), ())?).await?;
    change.commit().await.map(|_| ended)
}

pub(crate) async fn revoke_links(change: &mut Change<'_>) -> Result<()> {
    storage::expiring_records::delete_all::<Link>(&mut change.conn).await
}
