//! A provider's ID token presented as a bearer token, where the provider has `acceptBearer`.

use std::sync::Arc;

use async_trait::async_trait;
use rolecall_engine::{Authentication, Claims, Doubts, Occasion, Timestamp, text::list_some};
use tracing::instrument;

use super::{
    Jwt,
    gather::{self, Gathered},
    prepare::{self, Early},
    provision::{self, Verdict},
    record_refusal,
    session::{Current, current_access},
    verify::{Identity, matching_issuer},
    verify_id_token,
};
use crate::{
    model::{CauseKind, Provider, User},
    runtime::{
        Actor, Change, Difference, Rolecall, Snapshot, UserAccess,
        admission::{reasons_to_refuse, session_refusal},
        group_commit::{self, Basis, Job},
        pushes,
    },
    storage,
    support::{Code, Error, Refusal, Result, Secret},
};

/// The provider that the token names, if it has `acceptBearer`. The unverified issuer only chooses whose keys to try.
pub(crate) fn bearer_provider<'s>(snapshot: &'s Snapshot, token: &Secret) -> Option<&'s Arc<Provider>> {
    let claims = Jwt::parse(token.expose()).ok()?.unverified_claims;
    let named = claims.text("iss")?;
    snapshot.providers.values().find(|it| it.enabled && it.accept_bearer && matching_issuer(it, named).is_some())
}

pub(crate) fn unknown_bearer() -> Error {
    let message = "The bearer token is neither an API token nor an ID token, of at most 1 MiB, from a provider with `acceptBearer`.";
    Error::Unauthenticated(message.into())
}

#[instrument(name = "sign_in.authenticate_bearer", level = "debug", skip_all)]
pub(crate) async fn authenticate_bearer(app: &Rolecall, token: &Secret) -> Result<Actor> {
    let snapshot = app.snapshot().await?;
    let provider = bearer_provider(&snapshot, token).ok_or_else(unknown_bearer)?;

    let (refusal, mut reference) = match identify(app, &snapshot, provider, token).await {
        Err(Error::Refused { refusal, reference }) => (refusal, reference),
        outcome => return outcome,
    };
    app.metrics.count_sign_in(&provider.id, "bearer", Some(&refusal.clone().into()));
    let key = refusal_key(token, &refusal);
    reference = match reference.or_else(|| app.refused_bearers.get(&key)) {
        Some(seq) => Some(seq),
        None => match record_refusal(app, refusal.clone(), Some(provider), CauseKind::BearerToken).await {
            Error::Refused { reference, .. } => reference,
            error => return Err(error),
        },
    };
    if let Some(seq) = reference {
        app.refused_bearers.insert(key, seq);
    }
    Err(if refusal.code.is_outage() {
        Error::Refused { refusal, reference }
    } else {
        Error::Unauthenticated(format!(
            "{refusal}{}",
            reference.map(|seq| format!(" See audit event {seq}.")).unwrap_or_default()
        ))
    })
}

fn refusal_key(token: &Secret, refusal: &Refusal) -> String {
    format!("{} {}", token.hash(), refusal.code.as_str())
}

async fn identify(app: &Rolecall, snapshot: &Snapshot, provider: &Arc<Provider>, token: &Secret) -> Result<Actor> {
    let now = app.now();
    let identity = verify_id_token(app, provider, token.expose(), None).await?;
    let mut gathered = gather::from_token(app, provider, &identity, None, now).await?;
    let mut conn = app.db.conn().await?;
    let mut user = storage::users::by_identity(&mut conn, identity.issuer(), identity.subject()).await?;
    if let Some(User { id, awaits_push: true, .. }) = user {
        drop(conn);
        Box::pin(pushes::apply_to_user(app, &id)).await?;
        conn = app.db.conn().await?;
        user = storage::users::find(&mut conn, &id).await?;
    }
    let mut user_access = match user {
        Some(user) => UserAccess::load(&mut conn, user).await?,
        None => prepare::new_user(app, &mut conn, &identity).await?,
    };
    let (next, link) = prepare::with_answers(Some(&mut conn), &user_access, provider, &gathered).await?;
    drop(conn);
    link.refusal.map_or(Ok(()), Err)?;
    check_not_revoked(&user_access, &identity)?;

    let authentication = Authentication::of(identity.claims());
    if supersedes_stored(&identity, [&user_access, &next], snapshot, now) {
        let refusal =
            reasons_to_refuse(provider, &next, None, next.decide(snapshot, Occasion::FreshClaims, now).denial).next();
        // A refusal that is in the audit log already needs no write.
        if let Some(refusal) = refusal.filter(|refusal| app.refused_bearers.get(&refusal_key(token, refusal)).is_some())
        {
            return Err(refusal.into());
        }
        gathered.answers.at = app.now();
        let early = Early::read(app, provider, &identity, &gathered).await?;
        let presented = Presented { provider: Arc::clone(provider), identity, gathered, early };
        user_access = group_commit::submit(app, presented).await??;
        app.metrics.count_sign_in(&provider.id, "bearer", None);
    }
    let snapshot = app.snapshot().await?;
    let decision = user_access.decide(&snapshot, Occasion::Review, now);
    if let Some(refusal) = reasons_to_refuse(provider, &user_access, None, decision.denial).next() {
        return Err(refusal.into());
    }
    let current = current_access(app, snapshot, &user_access.user.id, &authentication).await?;
    let Current { user, access, .. } = current.ok_or_else(Error::signed_out)?;
    let access = access.map_err(|denial| session_refusal(denial, &authentication))?;
    Ok(Actor::of_user(&user, access, None, authentication))
}

/// A token that is newer than the stored claims.
struct Presented {
    provider: Arc<Provider>,
    identity: Identity,
    gathered: Gathered,
    early: Early,
}

#[async_trait]
impl Job for Presented {
    type Output = Verdict;

    fn identity(&self) -> [&str; 2] {
        [self.identity.issuer(), self.identity.subject()]
    }

    fn basis(&self) -> Option<&Basis> {
        self.early.basis()
    }

    async fn write(&mut self, change: &mut Change<'_>, is_current: bool) -> Result<Verdict> {
        let Self { provider, identity, gathered, early } = self;
        let is_current = is_current && !early.is_stale();
        if !is_current {
            gathered.answers.at = change.now;
        }
        let prepared = early.take(is_current, change, (provider, identity), gathered).await?;
        // Asked again here, where no other request can bring a newer token in between.
        if let Ok(next) = &prepared.next {
            if !supersedes_stored(identity, [&prepared.before, &next.after], &change.snapshot, change.now) {
                return Ok(Ok(prepared.before));
            }
            if let Err(refusal) = check_says_enough(&next.after, &change.snapshot, provider, change.now) {
                return Ok(Err(refusal.into()));
            }
        }
        provision::admit(change, provider, prepared, gathered, CauseKind::BearerToken).await
    }
}

/// A bearer token has no session to end, so ending a user's sessions revokes the tokens issued until then.
fn check_not_revoked(user_access: &UserAccess, identity: &Identity) -> Result<(), Refusal> {
    let after = |cutoff: Option<Timestamp>, time: Option<Timestamp>| {
        cutoff.is_none_or(|cutoff| time.is_some_and(|time| time > cutoff))
    };
    let user = &user_access.user;
    if after(user.signed_out_at, Some(identity.issued_at())) && after(user.reauth_after, identity.authenticated_at()) {
        return Ok(());
    }
    Err(Refusal::new(Code::StaleSignIn, "The token is from before the user's sessions were ended."))
}

/// Nothing can be looked up for a bearer token. If a deny rests on what only a lookup has supplied, the token is
/// refused: that tells the caller why, and leaves the person's browser sessions their confirmed claims.
fn check_says_enough(
    next: &UserAccess,
    snapshot: &Snapshot,
    provider: &Provider,
    now: Timestamp,
) -> Result<(), Refusal> {
    let evidence = next.evidence();
    let is_doubted = |name: &&str| next.claims.unconfirmed().is_some_and(|claims| claims.get(name).is_some());
    let lacking = Vec::from_iter(evidence.unasked_claims().into_iter().filter(is_doubted));
    if lacking.is_empty() {
        return Ok(());
    }
    let access = |claims: Claims| {
        let unconfirmed = claims.unconfirmed().map(|it| it.as_map().clone()).unwrap_or_default();
        let claims = claims.with_doubts(Doubts { unconfirmed, ..Doubts::default() })?;
        Ok::<_, Refusal>(UserAccess { claims, ..next.clone() }.decide(snapshot, Occasion::FreshClaims, now).access)
    };
    let without = access(evidence.clone().without_unasked_claims().claims(&provider.policy)?.after(&next.claims))?;
    if Difference::between(access(next.claims.clone())?.held(), without.held()).gained.is_empty() {
        return Ok(());
    }
    let detail = format!(
        "The token lacks {}, which userinfo or another lookup supplied and which limits access.",
        list_some(&lacking)
    );
    Err(Refusal::new(Code::ClaimsUnknown, detail))
}

/// Whether the token's claims should replace the stored ones. `iat` is in whole seconds, so two tokens can tie, and
/// either may be the older. In a tie, the token wins only if it does nothing but remove access.
fn supersedes_stored(
    identity: &Identity,
    [stored, next]: [&UserAccess; 2],
    snapshot: &Snapshot,
    now: Timestamp,
) -> bool {
    if identity.issued_at() != stored.origin.issued_at || stored.origin.live || stored.claims == next.claims {
        return identity.issued_at() > stored.origin.issued_at;
    }
    let (before, after) =
        (stored.decide(snapshot, Occasion::Review, now), next.decide(snapshot, Occasion::FreshClaims, now));
    let difference = Difference::between(before.access.held(), after.access.held());
    difference.gained.is_empty() && !difference.lost.is_empty()
}
