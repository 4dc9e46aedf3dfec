//! Rechecks: every `recheckSeconds`, the request that finds one due fetches the claims from the provider again.

use std::{sync::Arc, time::Duration};

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use tracing::{Instrument, instrument};

use super::{
    gather::{self, Gathered},
    prepare::{Next, Prepared},
    provision, renewal,
    session::{find_live, open_tokens, seal_tokens},
    verify_id_token,
};
use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, EventType, ObjectKind, Provider, Session},
    runtime::{Change, Rolecall, Snapshot, UserAccess, alerts, evaluation},
    storage::{self, rechecks::RecheckRow},
    support::{Code, Error, Refusal, Result, Retry},
    upstream::TokenSet,
};

/// Longer than all the calls of one recheck can take. It only runs out when the node that holds it has died.
const LEASE: TimeDelta = TimeDelta::minutes(3);
const POLL: Duration = Duration::from_millis(25);
const RETRY_AFTER: TimeDelta = TimeDelta::seconds(30);

fn interval(provider: &Provider) -> TimeDelta {
    TimeDelta::seconds(provider.recheck_seconds.into())
}

/// False where the provider gave no refresh token and nothing is looked up, so that there is nothing to ask it.
pub(crate) fn can_recheck(app: &Rolecall, provider: &Provider, session: &Session) -> bool {
    let looks_up = provider.userinfo || provider.cloud_identity_url.is_some();
    let can_ask =
        |tokens: TokenSet| tokens.refresh_token.is_some() || (looks_up && tokens.usable_access_token().is_some());
    open_tokens(app, session).is_ok_and(|tokens| tokens.is_some_and(can_ask))
}

pub(super) fn due_at(provider: &Provider, session: &Session) -> Timestamp {
    (session.checked_at + interval(provider)).max(session.retry_at)
}

/// How things stand after a recheck that found nothing changed: not the claims, the account, the session or the policy.
pub(super) struct Unchanged {
    pub account: UserAccess,
    pub checked_at: Timestamp,
}

pub(super) async fn if_due(app: &Rolecall, snapshot: Arc<Snapshot>, session: Session) -> Result<Option<Unchanged>> {
    if_older_than(app, snapshot, session, interval).await
}

/// Asks the provider whether or not that is due, unless it is known to be down.
#[instrument(name = "sign_in.recheck_now", level = "debug", skip_all)]
pub(crate) async fn recheck_now(app: &Rolecall, session_id: &str) -> Result<()> {
    match find_live(app, session_id).await? {
        Some(session) => {
            if_older_than(app, app.snapshot_at(session.policy_version).await?, session, |_| TimeDelta::MIN)
                .await
                .map(drop)
        }
        None => Ok(()),
    }
}

/// Refresh tokens may be single-use, so one request across all nodes does the work, and the others wait for its result.
async fn if_older_than(
    app: &Rolecall,
    snapshot: Arc<Snapshot>,
    mut session: Session,
    age: fn(&Provider) -> TimeDelta,
) -> Result<Option<Unchanged>> {
    let provider = Arc::clone(snapshot.provider(session.provider_id.as_deref().unwrap_or_default())?);
    let checked_at = session.checked_at;
    let is_due = |session: &Session, now: Timestamp| now - checked_at >= age(&provider) && session.retry_at <= now;
    while session.checked_at == checked_at && is_due(&session, app.now()) {
        let (now, lease_until) = (app.now(), session.lease_until);
        if lease_until <= now {
            if storage::sessions::take_lease(&mut app.db.writer().await?, &session, now + LEASE).await? {
                // As a task of its own, so that a client that hangs up cannot make it lose a rotated refresh token.
                let task = tokio::spawn(run(app.clone(), snapshot, Arc::clone(&provider), session).in_current_span());
                return task.await.map_err(|error| Error::Internal(format!("a recheck did not finish: {error}")))?;
            }
        } else {
            // A holder that is slow, or a provider that is known to be down, is an outage like any other.
            let slow =
                (now - (lease_until - LEASE)).to_std().is_ok_and(|held| held > 2 * app.settings.provider_timeout);
            if slow || session.failing_since.is_some_and(|since| now < since + app.settings.outage_grace) {
                return Ok(None);
            }
            tokio::time::sleep(POLL).await;
        }
        let Some(latest) = find_live(app, &session.id).await? else { return Ok(None) };
        session = latest;
    }
    Ok(None)
}

#[instrument(name = "sign_in.recheck", level = "debug", skip_all, fields(provider = provider.id))]
async fn run(
    app: Rolecall,
    snapshot: Arc<Snapshot>,
    provider: Arc<Provider>,
    session: Session,
) -> Result<Option<Unchanged>> {
    let (mut conn, id) = (app.db.conn().await?, session.user_id.as_deref().unwrap_or_default());
    let Some(RecheckRow { user, claims, origin, has_scim, is_failing }) =
        storage::rechecks::read(&mut conn, id).await?
    else {
        return Ok(None);
    };
    let grants = storage::grants::of_users(&mut conn, &[id]).await?.remove(id).unwrap_or_default();
    drop(conn);
    let stored = UserAccess {
        user,
        claims: storage::users::parse_claims(&claims)?,
        origin: serde_json::from_str(&origin)?,
        grants,
    };
    let answer = match ask_provider(&app, &provider, &session, &stored).await {
        Err(Error::Refused { refusal, .. }) => Err(refusal),
        answer => Ok(answer?),
    };
    let unchanged = match &answer {
        Ok(Some(gathered)) if !is_failing => {
            confirm(&app, (&snapshot, has_scim), (&stored, &session), gathered).await?
        }
        _ => None,
    };
    let refusal = match answer {
        _ if unchanged.is_some() => None,
        Ok(None) => {
            storage::sessions::mark_checked(&mut app.db.writer().await?, &session, app.now()).await.map(|()| None)?
        }
        answer => Box::pin(store(&app, &provider, &session, answer)).await?,
    };
    app.metrics.count_sign_in(&provider.id, "recheck", refusal.map(Error::from).as_ref());
    Ok(unchanged)
}

/// Without the lock. `None` if there is more to store than that the person is confirmed.
async fn confirm(
    app: &Rolecall,
    (snapshot, has_scim): (&Snapshot, bool),
    (stored, session): (&UserAccess, &Session),
    gathered: &Gathered,
) -> Result<Option<Unchanged>> {
    let (now, provider_id) = (app.now(), session.provider_id.as_deref().unwrap_or_default());
    if stored.user.policy_version != snapshot.version || stored.user.is_due(snapshot.version, now) {
        return Ok(None);
    }
    let mut scim = if has_scim { Some(app.db.conn().await?) } else { None };
    let next = Next::of(stored, scim.as_mut(), (snapshot, now), provider_id, gathered).await?;
    drop(scim);
    let Some(account) = next.ok().and_then(|next| next.if_unchanged(stored, snapshot, now)) else { return Ok(None) };
    let stands =
        storage::rechecks::confirm(&app.db, (&account.user, &account.claims, &account.origin), session, now).await?;
    Ok(stands.then_some(Unchanged { account, checked_at: now }))
}

/// Returns why the recheck failed, if it did.
async fn store(
    app: &Rolecall,
    provider: &Provider,
    session: &Session,
    answer: Result<Option<Gathered>, Refusal>,
) -> Result<Option<Refusal>> {
    let mut change = app.begin(ActorRef::system()).await?;
    let user = storage::users::find(&mut change.conn, session.user_id.as_deref().unwrap_or_default()).await?;
    let latest = storage::sessions::find(&mut change.conn, &session.id).await?;
    let (Some(user), Some(_)) =
        (user, latest.filter(|it| it.renewed_at == session.renewed_at && it.lapsed_at.is_none()))
    else {
        return Ok(None);
    };
    let ended = Entry::new(EventType::SessionEnded).user(&user).about(ObjectKind::Provider, &provider.id);
    let refusal = match answer {
        Ok(None) => None,
        Ok(Some(gathered)) => {
            let user_access = evaluation::load_current(&mut change, user).await?;
            let prepared = Prepared::under_lock((user_access, false), &mut change, provider, &gathered).await?;
            match provision::admit(&mut change, provider, prepared, &gathered, CauseKind::Recheck).await? {
                Err(Error::Refused { refusal, .. }) => Some(refusal),
                verdict => verdict.map(|_| None)?,
            }
        }
        Err(refusal) if refusal.code.is_outage() && refusal.retry != Retry::AtProvider => {
            match apply_grace_period(&mut change, provider, session, refusal.clone()).await? {
                None => return change.commit().await.map(|_| Some(refusal)),
                out_of_grace => out_of_grace,
            }
        }
        Err(refusal) => Some(refusal),
    };
    match refusal.clone() {
        None => storage::sessions::mark_checked(&mut change.conn, session, change.now).await?,
        Some(mut refusal) if refusal.retry == Retry::AtProvider && renewal::lapse(&mut change, session).await? => {
            let said = refusal.detail.trim_end_matches('.');
            refusal.detail = format!("{said}. The session goes on if the person comes back through the provider.");
            change.record(ended.cause(Cause::refused(CauseKind::Recheck, &refusal))).await?;
        }
        Some(refusal) if storage::sessions::delete(&mut change.conn, &session.id).await? => {
            change.record(ended.cause(Cause::refused(CauseKind::Recheck, &refusal))).await?;
        }
        Some(_) => {}
    }
    change.commit_and_weigh().await.map(|()| refusal)
}

/// Lets the session go on and sets the next try; or, once the grace period is over, returns why it has to end.
async fn apply_grace_period(
    change: &mut Change<'_>,
    provider: &Provider,
    session: &Session,
    refusal: Refusal,
) -> Result<Option<Refusal>> {
    alerts::provider_failed(change, provider, &refusal, None).await?;
    let since = session.failing_since.unwrap_or(change.now);
    let deadline = since + change.app.settings.outage_grace;
    if deadline <= change.now {
        let detail = format!("{} The grace period for outages is over.", refusal.detail);
        return Ok(Some(Refusal { detail, ..refusal }));
    }
    let asked_for = if let Retry::After(wait) = refusal.retry { wait } else { TimeDelta::zero() };
    let retry_at = change.now + asked_for.max(RETRY_AFTER.min(interval(provider))).min(deadline - change.now);
    storage::sessions::mark_failing(&mut change.conn, &session.id, since, retry_at).await.map(|()| None)
}

/// The person's claims as they are now. `None` where the provider offers no way to learn them.
async fn ask_provider(
    app: &Rolecall,
    provider: &Provider,
    session: &Session,
    stored: &UserAccess,
) -> Result<Option<Gathered>> {
    let began = app.now();
    let Some(mut tokens) = open_tokens(app, session)? else { return Ok(None) };
    let (mut identity, mut has_new_access_token) = (None, false);
    if let Some(refresh_token) = &tokens.refresh_token {
        let fresh = app.upstream.refresh(provider, &*app.upstream.metadata(provider).await?, refresh_token).await?;
        has_new_access_token = fresh.usable_access_token().is_some();
        if has_new_access_token {
            tokens.access_token = fresh.access_token;
        }
        tokens.refresh_token = fresh.refresh_token.or(tokens.refresh_token);
        tokens.scope = fresh.scope.or(tokens.scope);
        // Stored before anything else can fail: the old refresh token may already be invalid.
        let sealed = seal_tokens(app, &session.id, &tokens)?;
        storage::sessions::save_tokens(&mut app.db.writer().await?, session, &sealed).await?;
        if let Some(id_token) = fresh.id_token {
            let verified = identity.insert(verify_id_token(app, provider, &id_token, None).await?);
            if (verified.issuer(), verified.subject()) != (&stored.user.issuer, &stored.user.subject) {
                return Err(Refusal::new(Code::WrongSubject, "The refreshed ID token is about someone else.").into());
            }
        }
    }
    Ok(gather::again(app, provider, (stored, identity.as_ref()), (&tokens, has_new_access_token), began).await?)
}
