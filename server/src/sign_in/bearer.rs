//! A provider's ID token presented as a bearer token, where the provider has `acceptBearer`.

use rolecall_engine::{Authentication, Claims, Occasion, Timestamp, text::list_some};
use tracing::instrument;

use super::{
    Jwt,
    gather::{self, Gathered},
    provision, record_refusal,
    session::{Current, current_access},
    verify::{Identity, matching_issuer},
    verify_id_token,
};
use crate::{
    model::{ActorRef, CauseKind, ClaimsOrigin, Provider},
    runtime::{
        Actor, Difference, Rolecall, Snapshot, UserAccess,
        admission::{reasons_to_refuse, session_refusal},
    },
    scim, storage,
    support::{Code, Error, Refusal, Result, Secret},
};

#[instrument(name = "sign_in.authenticate_bearer", level = "debug", skip_all)]
pub(crate) async fn authenticate_bearer(app: &Rolecall, token: &Secret) -> Result<Actor> {
    let snapshot = app.snapshot().await?;
    // The unverified issuer only chooses whose keys to try.
    let named = Jwt::parse(token.expose()).ok().and_then(|jwt| jwt.unverified_claims.text("iss").map(str::to_owned));
    let accepts = |provider: &Provider| {
        provider.enabled
            && provider.accept_bearer
            && named.as_deref().is_some_and(|named| matching_issuer(provider, named).is_some())
    };
    let provider = snapshot.providers.values().find(|provider| accepts(provider)).ok_or_else(|| {
        let message = "The bearer token is neither an API token nor an ID token, of at most 1 MiB, from a provider with `acceptBearer`.";
        Error::Unauthenticated(message.into())
    })?;

    let (refusal, mut reference) = match identify(app, &snapshot, provider, token).await {
        Err(Error::Refused { refusal, reference }) => (refusal, reference),
        outcome => return outcome,
    };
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

async fn identify(app: &Rolecall, snapshot: &Snapshot, provider: &Provider, token: &Secret) -> Result<Actor> {
    let now = app.now();
    let identity = verify_id_token(app, provider, token.expose(), None).await?;
    let mut gathered = gather::from_token(app, provider, &identity, None, now).await?;
    let mut user_access = {
        let mut conn = app.db.conn().await?;
        let user_access = match storage::users::by_identity(&mut conn, identity.issuer(), identity.subject()).await? {
            Some(user) => UserAccess::load(&mut conn, user).await?,
            None => provision::new_user(app, &mut conn, &identity).await?,
        };
        let Gathered { claims, origin } = &mut gathered;
        scim::with_pushed_groups(&mut conn, (&provider.id, &user_access.user), claims, origin).await??;
        user_access
    };
    check_not_revoked(&user_access, &identity)?;

    if supersedes_stored(&user_access, snapshot, provider, &gathered, now) {
        let next = provision::with_claims(&user_access, provider, gathered.clone());
        let refusal =
            reasons_to_refuse(provider, &next, None, next.decide(snapshot, Occasion::FreshClaims, now).denial).next();
        // A refusal that is in the audit log already needs no write.
        if let Some(refusal) = refusal.filter(|refusal| app.refused_bearers.get(&refusal_key(token, refusal)).is_some())
        {
            return Err(refusal.into());
        }
        let mut change = app.begin(ActorRef::anonymous()).await?;
        let (latest, is_new) = provision::identify(&mut change, &identity).await?;
        // Asked again under the lock, where no other request can bring a newer token in between.
        let verdict = if supersedes_stored(&latest, &change.snapshot, provider, &gathered, now) {
            check_lifts_no_deny(&latest, &change.snapshot, provider, &gathered, now)?;
            let gathered = Gathered { origin: ClaimsOrigin { fetched_at: change.now, ..gathered.origin }, ..gathered };
            provision::admit(&mut change, provider, (latest, is_new), gathered, CauseKind::BearerToken).await?
        } else {
            Ok(latest)
        };
        change.commit().await?;
        user_access = verdict?;
    }
    let snapshot = app.snapshot().await?;
    let decision = user_access.decide(&snapshot, Occasion::Review, now);
    if let Some(refusal) = reasons_to_refuse(provider, &user_access, None, decision.denial).next() {
        return Err(refusal.into());
    }
    let authentication = Authentication::of(identity.claims());
    let current = current_access(app, snapshot, &user_access.user.id, &authentication).await?;
    let Current { user, access, .. } = current.ok_or_else(Error::signed_out)?;
    let access = access.map_err(|denial| session_refusal(denial, &authentication))?;
    Ok(Actor::of_user(&user, access, None, authentication))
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

/// Userinfo cannot be asked about a bearer token, so the claims that only it supplied are dropped. That may take access
/// away, but must not add any, as it would where one of them is what a deny rests on.
fn check_lifts_no_deny(
    user_access: &UserAccess,
    snapshot: &Snapshot,
    provider: &Provider,
    gathered: &Gathered,
    now: Timestamp,
) -> Result<(), Refusal> {
    let supplied = user_access.origin.from_userinfo.iter().filter(|_| provider.userinfo);
    let dropped: Vec<&String> = supplied.filter(|name| gathered.claims.get(name).is_none()).collect();
    if dropped.is_empty() {
        return Ok(());
    }
    let mut whole = gathered.claims.as_map().clone();
    whole.extend(dropped.iter().filter_map(|&name| Some((name.clone(), user_access.claims.get(name)?.clone()))));
    let [with, without] = [Claims::new(whole.into())?, gathered.claims.clone()].map(|claims| {
        let gathered = Gathered { claims, origin: gathered.origin.clone() };
        provision::with_claims(user_access, provider, gathered).decide(snapshot, Occasion::FreshClaims, now).access
    });
    if Difference::between(with.held(), without.held()).gained.is_empty() {
        return Ok(());
    }
    let detail = format!("The token lacks {}, which userinfo supplied and which limits access.", list_some(&dropped));
    Err(Refusal::new(Code::ClaimsUnknown, detail))
}

/// Whether the token's claims should replace the stored ones. `iat` is in whole seconds, so two tokens can tie, and
/// either may be the older. In a tie, the token wins only if it does nothing but remove access.
fn supersedes_stored(
    user_access: &UserAccess,
    snapshot: &Snapshot,
    provider: &Provider,
    gathered: &Gathered,
    now: Timestamp,
) -> bool {
    let (new, stored) = (&gathered.origin, &user_access.origin);
    if new.issued_at != stored.issued_at || stored.live || user_access.claims == gathered.claims {
        return new.issued_at > stored.issued_at;
    }
    let before = user_access.decide(snapshot, Occasion::Review, now);
    let after =
        provision::with_claims(user_access, provider, gathered.clone()).decide(snapshot, Occasion::FreshClaims, now);
    let difference = Difference::between(before.access.held(), after.access.held());
    difference.gained.is_empty() && !difference.lost.is_empty()
}
