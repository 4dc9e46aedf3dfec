//! One logout on its way through the outbox: queuing it, its token, and the event that says how it went.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tracing::instrument;

use crate::{
    applications::oauth::{issuer, keys},
    model::{ActorRef, Application, Cause, CauseKind, Entry, EventType, User},
    runtime::{Change, Rolecall},
    storage::{self, application_sessions::ApplicationSession, deliveries::DeliveryRow},
    support::{Result, new_id},
};

const LOGOUT_TOKEN: &str = "logout+jwt";
const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
const LIFETIME: TimeDelta = TimeDelta::minutes(2);

/// A delivery's payload. The token is made from it at each attempt, so none is stored, and none is stale.
#[derive(Serialize, Deserialize)]
pub(super) struct Notice {
    sid: Option<String>,
    pub reason: String,
}

pub(super) async fn queue(
    change: &mut Change<'_>,
    application: &Application,
    session: &ApplicationSession,
    user: Option<&User>,
    reason: String,
) -> Result<()> {
    let (notice, is_sent) = (Notice { sid: session.sid(), reason }, application.backchannel_logout_uri.is_some());
    let (payload, about) = (serde_json::to_string(&notice)?, (&*application.id, &*session.user_id));
    storage::deliveries::add_logout(&mut change.conn, about, &payload, change.now, is_sent).await?;
    if !is_sent {
        let reason = format!(
            "{} The application has no back-channel logout address, so it learns of this only when it next asks.",
            notice.reason
        );
        let entry = entry(EventType::LogoutUnsupported, application, &session.user_id, user);
        change.record(entry.cause(Cause::because(CauseKind::SignOut, reason))).await?;
    }
    Ok(())
}

fn entry(kind: EventType, application: &Application, user_id: &str, user: Option<&User>) -> Entry {
    let mut entry = application.event(kind);
    entry.user_id = Some(user_id.to_owned());
    match user {
        Some(user) => entry.user(user),
        None => entry.person("a deleted user".into()),
    }
}

/// The body of the request.
#[instrument(name = "backchannel.logout_form", level = "debug", skip_all)]
pub(crate) async fn logout_form(app: &Rolecall, application: &Application, row: &DeliveryRow) -> Result<String> {
    let (notice, now): (Notice, _) = (serde_json::from_str(&row.payload)?, app.now());
    let claims = json!({
        "iss": issuer(&app.settings), "aud": application.client_id, "sub": row.user_id, "jti": new_id(),
        "iat": now.timestamp(), "exp": (now + LIFETIME).timestamp(), "events": {LOGOUT_EVENT: {}},
    });
    let mut claims = claims.as_object().cloned().unwrap_or_default();
    if let Some(sid) = notice.sid {
        claims.insert("sid".into(), sid.into());
    }
    Ok(format!("logout_token={}", keys::sign(app, [(LOGOUT_TOKEN, &claims)]).await?[0]))
}

/// Stores how an attempt went. A success is logged, and so are the first failure and the last.
#[instrument(name = "backchannel.finish_attempt", level = "debug", skip_all)]
pub(crate) async fn finish_attempt(app: &Rolecall, application: &Application, row: &DeliveryRow) -> Result<()> {
    let Notice { reason, .. } = serde_json::from_str(&row.payload)?;
    let result = row.last_result.as_deref().unwrap_or_default();
    let failed = |what_next: &str| {
        let remedy = "Check the application's back-channel logout address, and its log. Some answer 400 if the person had already signed out there.";
        let reason = format!("{reason} The result was: {result}. {what_next}");
        (EventType::LogoutFailed, Cause { remedy: Some(remedy.into()), ..Cause::because(CauseKind::SignOut, reason) })
    };
    let (kind, cause) = match (row.delivered, row.next_attempt_at) {
        (true, _) => (EventType::LogoutDelivered, Cause::because(CauseKind::SignOut, &reason)),
        (false, None) => failed("Rolecall has given up."),
        (false, Some(_)) if row.attempts == 1 => failed("It will be sent again."),
        (false, Some(_)) => return storage::deliveries::finish(&mut app.db.writer().await?, row).await,
    };
    let (mut change, user_id) = (app.begin(ActorRef::system()).await?, row.user_id.as_deref().unwrap_or_default());
    let user = storage::users::find(&mut change.conn, user_id).await?;
    storage::deliveries::finish(&mut change.conn, row).await?;
    change.record(entry(kind, application, user_id, user.as_ref()).cause(cause)).await?;
    change.commit().await.map(drop)
}
