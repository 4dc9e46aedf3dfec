//! Turning a session into an actor, with the access that its user has at this moment.

use std::{sync::Arc, time::Duration};

use chrono::TimeDelta;
use rolecall_engine::{Access, Authentication, Claims, Denial, Occasion, Timestamp};
use tracing::instrument;

use super::{
    Jwt,
    recheck::{self, Unchanged},
};
use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, EventType, Session, User},
    runtime::{Actor, Change, Rolecall, Snapshot, UserAccess, admission::session_refusal, evaluation},
    storage,
    support::{Refusal, Result, Secret, new_id},
    upstream::TokenSet,
};

/// How long a request waits to note that its session is in use. Leaving that out only ends the session sooner.
const TOUCH_TIMEOUT: Duration = Duration::from_secs(2);

/// A session that has just been stored, and the cookie to give the browser.
pub(crate) struct NewSession {
    pub session_id: String,
    pub cookie: Secret,
    pub expires_at: Timestamp,
    pub renewed_at: Option<Timestamp>,
    pub return_to: String,
}

impl NewSession {
    pub async fn store(change: &mut Change<'_>, session: Session, return_to: String) -> Result<Self> {
        let cookie = Secret::new(tower_sessions::session::Id::default().to_string());
        if session.renewed_at.is_some() && storage::sessions::find(&mut change.conn, &session.id).await?.is_some() {
            storage::sessions::renew(&mut change.conn, &session, &cookie.hash()).await?;
        } else {
            let seq = change.seq();
            storage::sessions::insert(&mut change.conn, &session, &cookie.hash(), seq).await?;
        }
        let Session { id: session_id, expires_at, renewed_at, .. } = session;
        Ok(Self { session_id, cookie, expires_at, renewed_at, return_to })
    }
}

pub(crate) fn new_session(change: &Change, user_agent: &str) -> Session {
    Session {
        id: new_id(),
        user_agent: user_agent.chars().take(300).collect(),
        created_at: change.now,
        expires_at: change.now + change.app.settings.session_lifetime,
        ..Session::default()
    }
}

fn associated_data(session_id: &str) -> String {
    format!("tokens of session {session_id}")
}

pub(super) fn seal_tokens(app: &Rolecall, session_id: &str, tokens: &TokenSet) -> Result<String> {
    app.keys.seal(&associated_data(session_id), tokens)
}

pub(super) fn open_tokens(app: &Rolecall, session: &Session) -> Result<Option<TokenSet>> {
    session.tokens.as_deref().map(|sealed| app.keys.open(&associated_data(&session.id), sealed)).transpose()
}

/// How the session's sign-in went, by its ID token. That was verified before it was sealed, and no refresh replaces it.
pub(crate) fn authentication_of(app: &Rolecall, session: &Session) -> Result<Authentication> {
    let token = open_tokens(app, session)?.and_then(|tokens| tokens.id_token);
    let claims = token.as_deref().map(Jwt::parse).transpose()?.map(|jwt| jwt.unverified_claims);
    Ok(Authentication::of(&claims.unwrap_or_default()))
}

pub(crate) fn is_live(app: &Rolecall, session: &Session) -> bool {
    session.lapsed_at.is_none() && is_within_lifetimes(app, session)
}

/// The idle and the absolute one.
pub(super) fn is_within_lifetimes(app: &Rolecall, session: &Session) -> bool {
    let now = app.now();
    now < session.expires_at && now < session.last_seen_at + app.settings.session_idle
}

pub(super) async fn find_live(app: &Rolecall, id: &str) -> Result<Option<Session>> {
    Ok(storage::sessions::find(&mut app.db.conn().await?, id).await?.filter(|session| is_live(app, session)))
}

/// A request's session, as it is now.
pub(crate) struct ActiveSession {
    pub actor: Actor,
    /// The policy that the actor's access comes from.
    pub snapshot: Arc<Snapshot>,
    /// Until then, time alone neither changes the actor nor calls for a recheck or a write.
    pub holds_until: Timestamp,
    /// Whether the user's email is verified, and their claims, if a recheck has just had those in hand.
    pub profile: Option<(bool, Claims)>,
}

/// `None` if the session has ended, also if this very request is what ends it.
#[instrument(name = "sign_in.authenticate_session", level = "debug", skip_all)]
pub(crate) async fn authenticate_session(app: &Rolecall, id: &str) -> Result<Option<Actor>> {
    let Some(session) = find_live(app, id).await? else { return Ok(None) };
    Ok(resume(app, session).await?.map(|active| active.actor))
}

/// As [`authenticate_session`], for a caller that has just read the row.
#[instrument(name = "sign_in.resume", level = "debug", skip_all)]
pub(crate) async fn resume(app: &Rolecall, mut session: Session) -> Result<Option<ActiveSession>> {
    if !is_live(app, &session) {
        return Ok(None);
    }
    let snapshot = app.snapshot_at(session.policy_version).await?;
    // Precise enough for the idle timeout, without a write on every request.
    let precision = TimeDelta::minutes(5).min(app.settings.session_idle / 10);
    let (id, touch_at) = (session.id.clone(), |session: &Session| session.last_seen_at + precision);
    if touch_at(&session) <= app.now() {
        let now = app.now();
        let touch = async { storage::sessions::touch(&mut app.db.writer().await?, &id, now).await.map(|()| now) };
        session.last_seen_at = tokio::time::timeout(TOUCH_TIMEOUT, touch).await.unwrap_or(Ok(session.last_seen_at))?;
    }
    let Some(user_id) = session.user_id.clone() else {
        let actor = Actor::with_every_permission(ActorRef::recovery(), Some(id));
        return Ok(Some(ActiveSession { actor, snapshot, holds_until: app.now(), profile: None }));
    };
    let provider = session.provider_id.as_ref().and_then(|id| snapshot.providers.get(id)).cloned();
    let recheck_at =
        |session: &Session| provider.as_ref().map_or(Timestamp::MIN_UTC, |it| recheck::due_at(it, session));
    let authentication = authentication_of(app, &session)?;
    let is_due = recheck_at(&session) <= app.now();
    let rechecked =
        if is_due { Box::pin(recheck::if_due(app, snapshot.clone(), session.clone())).await? } else { None };
    let (current, session, claims) = match rechecked {
        Some(Unchanged { account, checked_at }) => {
            let (claims, session) = (account.claims.clone(), Session { checked_at, retry_at: checked_at, ..session });
            (
                Some(Current::of(account, snapshot, &authentication, app.now())),
                Some(session).filter(|it| is_live(app, it)),
                Some(claims),
            )
        }
        None => {
            let snapshot = if is_due { app.snapshot().await? } else { snapshot };
            // The session is read last, since the recheck or the evaluation just now may have ended it.
            (current_access(app, snapshot, &user_id, &authentication).await?, find_live(app, &id).await?, None)
        }
    };
    let Some((Current { user, access, snapshot }, session)) = current.zip(session) else { return Ok(None) };
    let access = match access {
        Ok(access) => access,
        Err(denial) => {
            return Box::pin(end_refused(app, &id, &user, session_refusal(denial, &authentication)))
                .await
                .map(|()| None);
        }
    };
    let holds_until = touch_at(&session)
        .min(recheck_at(&session))
        .min(session.expires_at)
        .min(user.review_at.unwrap_or(Timestamp::MAX_UTC));
    let (actor, profile) =
        (Actor::of_user(&user, access, Some(id), authentication), claims.map(|it| (user.email_verified, it)));
    Ok(Some(ActiveSession { actor, snapshot, holds_until, profile }))
}

/// Ends this session, and no other of the user's.
async fn end_refused(app: &Rolecall, id: &str, user: &User, refusal: Refusal) -> Result<()> {
    let mut change = app.begin(ActorRef::system()).await?;
    if storage::sessions::delete(&mut change.conn, id).await? {
        let cause = Cause::refused(CauseKind::Recheck, &refusal);
        change.record(Entry::new(EventType::SessionEnded).user(user).cause(cause)).await?;
    }
    change.commit().await.map(drop)
}

pub(super) struct Current {
    pub user: User,
    /// An error if someone who signed in this way is not let in.
    pub access: Result<Access, Denial>,
    /// The policy that it comes from.
    pub snapshot: Arc<Snapshot>,
}

/// The stored grants are the strongest session's, suspended ones included. Mostly they are all that it takes.
fn needs_decision(snapshot: &Snapshot, user: &User, now: Timestamp) -> bool {
    snapshot.provider_policy(user.provider_id.as_deref()).is_some_and(|provider| {
        snapshot.policy.reads_sign_in(provider) || provider.lapses_at(user.confirmed_at).is_some_and(|at| at <= now)
    })
}

impl Current {
    /// For a user who is not due for evaluation.
    fn of(user_access: UserAccess, snapshot: Arc<Snapshot>, authentication: &Authentication, now: Timestamp) -> Self {
        let access = if needs_decision(&snapshot, &user_access.user, now) {
            let decision = user_access.decide_session(authentication, &snapshot, Occasion::Review, now);
            decision.denial.map_or(Ok(decision.access), Err)
        } else {
            Ok(Access::resolve(snapshot.directory(), &user_access.grants, now))
        };
        Self { user: user_access.user, access, snapshot }
    }
}

/// Once any policy change has been applied to the user. `None` for one who is deleted or disabled.
pub(super) async fn current_access(
    app: &Rolecall,
    mut snapshot: Arc<Snapshot>,
    user_id: &str,
    authentication: &Authentication,
) -> Result<Option<Current>> {
    let now = app.now();
    let mut conn = app.db.conn().await?;
    let Some(user) = storage::users::find(&mut conn, user_id).await?.filter(|user| !user.disabled) else {
        return Ok(None);
    };
    let user_access = if user.policy_version != snapshot.version || user.is_due(snapshot.version, now) {
        drop(conn);
        let mut change = app.begin(ActorRef::system()).await?;
        let user = storage::users::find(&mut change.conn, user_id).await?;
        let Some(user) = user.filter(|user| !user.disabled) else { return Ok(None) };
        let user_access = Box::pin(evaluation::load_current(&mut change, user)).await?;
        snapshot = change.commit().await?;
        if user_access.user.disabled {
            return Ok(None);
        }
        user_access
    } else if needs_decision(&snapshot, &user, now) {
        UserAccess::load(&mut conn, user).await?
    } else {
        let grants = storage::grants::of_users(&mut conn, &[user_id]).await?.remove(user_id).unwrap_or_default();
        UserAccess { user, grants, ..UserAccess::default() }
    };
    Ok(Some(Current::of(user_access, snapshot, authentication, now)))
}
