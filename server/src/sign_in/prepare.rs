//! All that a sign-in reads and decides. It writes nothing, so it can be done before the lock is taken.

use chrono::TimeDelta;
use rolecall_engine::{Claims, Decision, Evidence, Fetch, Occasion, Timestamp, Update, drift};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{gather::Gathered, verify::Identity};
use crate::{
    model::{Provider, User},
    runtime::{
        Change, Rolecall, Snapshot, UserAccess,
        admission::reasons_to_refuse,
        evaluation::{self, Prefetched},
        group_commit::Basis,
    },
    scim::{self, Link},
    storage::{self, Conn, expiring_records::ExpiringRecord},
    support::{Code, Error, Refusal, Result, Secret, new_id},
};

pub(super) struct Prepared {
    /// Not stored yet, if it is new.
    pub before: UserAccess,
    pub is_new: bool,
    pub prefetched: Prefetched,
    /// An error if the provider's answers cannot be taken in.
    pub next: Result<Next, Refusal>,
}

/// The account with the provider's answers.
pub(super) struct Next {
    pub after: UserAccess,
    pub link: Link,
    pub decision: Decision,
    /// The stored claims were asked for later than these answers, and stand.
    pub is_stale: bool,
}

/// What a sign-in has prepared without the lock, if it could.
#[derive(Default)]
pub(super) struct Early(Option<(Basis, Prepared)>);

impl Early {
    /// It prepares nothing for a user who first has to be brought up to date.
    pub async fn read(app: &Rolecall, provider: &Provider, identity: &Identity, gathered: &Gathered) -> Result<Self> {
        let (mut conn, now) = (app.db.conn().await?, app.now());
        let state = storage::state::read(&mut conn).await?;
        let Some(snapshot) = app.snapshots.cached(state.policy_version) else { return Ok(Self(None)) };
        let account = match storage::users::by_identity(&mut conn, identity.issuer(), identity.subject()).await? {
            Some(user) if user.is_due(snapshot.version, now) => return Ok(Self(None)),
            Some(user) => (UserAccess::load(&mut conn, user).await?, false),
            None => (new_user(app, &mut conn, identity).await?, true),
        };
        let prepared = Prepared::of(account, &mut conn, (&snapshot, state.has_scim, now), provider, gathered).await?;
        let (user, decided) = (prepared.before.user.clone(), prepared.next.as_ref().ok());
        let until = user.review_at.into_iter().chain(decided.and_then(|next| next.decision.review_at())).min();
        let basis =
            Basis { policy_version: snapshot.version, seq: state.head.seq, user, is_new: prepared.is_new, until };
        Ok(Self(Some((basis, prepared))))
    }

    pub fn basis(&self) -> Option<&Basis> {
        self.0.as_ref().map(|(basis, _)| basis)
    }

    pub fn is_stale(&self) -> bool {
        self.0.as_ref().is_some_and(|(_, prepared)| prepared.next.as_ref().is_ok_and(|next| next.is_stale))
    }

    /// What was prepared, if that still stands. Otherwise it is prepared again, under the lock.
    pub async fn take(
        &mut self,
        is_current: bool,
        change: &mut Change<'_>,
        (provider, identity): (&Provider, &Identity),
        gathered: &Gathered,
    ) -> Result<Prepared> {
        if let Some((_, prepared)) = self.0.take().filter(|_| is_current) {
            return Ok(prepared);
        }
        let account = match storage::users::by_identity(&mut change.conn, identity.issuer(), identity.subject()).await?
        {
            Some(user) => (evaluation::load_current(change, user).await?, false),
            None => (new_user(change.app, &mut change.conn, identity).await?, true),
        };
        Prepared::under_lock(account, change, provider, gathered).await
    }
}

impl Prepared {
    pub async fn under_lock(
        account: (UserAccess, bool),
        change: &mut Change<'_>,
        provider: &Provider,
        gathered: &Gathered,
    ) -> Result<Self> {
        Self::of(account, &mut change.conn, (&change.snapshot, change.has_scim, change.now), provider, gathered).await
    }

    async fn of(
        (before, is_new): (UserAccess, bool),
        conn: &mut Conn,
        (snapshot, has_scim, now): (&Snapshot, bool, Timestamp),
        provider: &Provider,
        gathered: &Gathered,
    ) -> Result<Self> {
        let next = Next::of(&before, has_scim.then_some(&mut *conn), (snapshot, now), &provider.id, gathered).await?;
        let prefetched = if is_new { Prefetched::default() } else { Prefetched::of(conn, &[&before]).await?.remove(0) };
        Ok(Self { before, is_new, prefetched, next })
    }

    /// Takes the time since which the person has had to give their credentials again.
    pub fn take_reauth_after(&mut self) -> Option<Timestamp> {
        if let Ok(next) = &mut self.next {
            next.after.user.reauth_after = None;
        }
        self.before.user.reauth_after.take()
    }
}

impl Next {
    /// `scim` is `None` where no provider has it on.
    pub async fn of(
        before: &UserAccess,
        scim: Option<&mut Conn>,
        (snapshot, now): (&Snapshot, Timestamp),
        provider_id: &str,
        gathered: &Gathered,
    ) -> Result<Result<Self, Refusal>> {
        // The provider may have been changed while it was being asked.
        let current = snapshot.providers.get(provider_id);
        let Some(provider) = current.filter(|it| it.enabled && it.user_issuers().contains(&before.user.issuer)) else {
            return Ok(Err(Refusal::new(
                Code::ProviderDisabled,
                "The provider was disabled or changed during the sign-in.",
            )));
        };
        let is_stale = gathered.answers.at < before.origin.fetched_at;
        let updated = match is_stale {
            true => Ok((before.clone(), Link::default())),
            false => with_answers(scim, before, provider, gathered).await,
        };
        match updated {
            Ok((after, link)) => {
                Ok(Ok(Self { decision: after.decide(snapshot, Occasion::FreshClaims, now), after, link, is_stale }))
            }
            Err(Error::Refused { refusal, .. }) => Ok(Err(refusal)),
            Err(error) => Err(error),
        }
    }

    /// The account, if the answers change nothing but when it was confirmed: no grant, holding, count, index or event.
    /// `before` must not be due for evaluation.
    pub fn if_unchanged(self, before: &UserAccess, snapshot: &Snapshot, now: Timestamp) -> Option<UserAccess> {
        let Self { mut after, link, decision, .. } = self;
        let (provider, was) = (snapshot.provider_of(&before.user)?, before.decide(snapshot, Occasion::Review, now));
        let is_same = reasons_to_refuse(provider, &after, link.refusal, decision.denial).next().is_none()
            && link.new_external_id.is_none()
            && (&decision.grants, &decision.access) == (&before.grants, &was.access)
            && decision.mapping.matched == was.mapping.matched
            && decision.groups_to_create().is_empty()
            && values_and_doubts(&after.claims) == values_and_doubts(&before.claims)
            && drift::shifts(&snapshot.policy, &provider.policy, [&before.claims, &after.claims], now).is_empty();
        evaluation::take_decision(&mut after, snapshot, decision, Occasion::FreshClaims);
        let User { confirmed_at, review_at, .. } = after.user;
        (is_same && after.user == User { confirmed_at, review_at, ..before.user.clone() }).then_some(after)
    }
}

/// A doubt can bear on a weaker session of the same user, though not on the decision for the strongest.
fn values_and_doubts(claims: &Claims) -> impl PartialEq {
    (claims.catalogue(), claims.unconfirmed().map(Claims::catalogue), claims.gaps())
}

/// An account is found only by its identity, never by email.
pub(super) async fn new_user(app: &Rolecall, conn: &mut Conn, identity: &Identity) -> Result<UserAccess> {
    let (issuer, subject) = (identity.issuer().to_owned(), identity.subject().to_owned());
    let cutoff =
        storage::expiring_records::read::<Cutoff>(conn, &app.keys, &Cutoff::key(&issuer, &subject), app.now()).await?;
    let (created_at, signed_out_at) = (app.now(), cutoff.map(|cutoff| cutoff.0));
    let user = User { id: new_id(), issuer, subject, created_at, signed_out_at, ..User::default() };
    Ok(UserAccess { user, ..UserAccess::default() })
}

/// For an identity whose account is gone: the time up to which its bearer tokens were revoked or superseded. Without
/// it, an old token would create a new account with stale groups.
#[derive(Serialize, Deserialize)]
struct Cutoff(#[serde(with = "chrono::serde::ts_milliseconds")] Timestamp);

impl Cutoff {
    fn key(issuer: &str, subject: &str) -> Secret {
        Secret::new(json!([issuer, subject]).to_string())
    }
}

impl ExpiringRecord for Cutoff {
    const KIND: &str = "bearer cutoff";
    const LIFETIME: TimeDelta = TimeDelta::days(30);
}

/// Call before a user is deleted or gets another identity.
pub(crate) async fn store_bearer_cutoff(change: &mut Change<'_>, user_access: &UserAccess) -> Result<()> {
    let key = Cutoff::key(&user_access.user.issuer, &user_access.user.subject);
    let superseded = user_access.origin.supersedes_until();
    let cutoff = Cutoff(user_access.user.signed_out_at.unwrap_or_default().max(superseded));
    storage::expiring_records::consume::<Cutoff>(&mut change.conn, &key).await?;
    storage::expiring_records::put(&mut change.conn, &change.app.keys, &key, &cutoff, change.app.now()).await.map(drop)
}

/// The user as they would be with this evidence.
pub(super) fn with_evidence(
    before: &UserAccess,
    provider: &Provider,
    evidence: Evidence,
) -> Result<UserAccess, Refusal> {
    let UserAccess { user, claims, origin, grants } = before.with_evidence(evidence, &provider.policy)?;
    let user = User {
        provider_id: Some(provider.id.clone()),
        email: claims.email().map(|email| shorten(email, 320)),
        email_verified: provider.policy.verified_email(&claims).is_some(),
        name: claims.display_name().map(|name| shorten(&name, 200)),
        aliases: shorten(&Vec::from_iter(claims.account_names()).join(" "), 400),
        ..user
    };
    Ok(UserAccess { user, claims, origin, grants })
}

/// The user as they would be with these answers and with what has been pushed. `scim` is `None` where no provider has it on.
pub(super) async fn with_answers(
    scim: Option<&mut Conn>,
    before: &UserAccess,
    provider: &Provider,
    Gathered { answers, issued_at }: &Gathered,
) -> Result<(UserAccess, Link)> {
    let evidence = before.evidence().updated(answers, &provider.policy);
    let update = if answers.has_whole_token() { Update::NewToken } else { Update::Review };
    let (evidence, link) = match scim {
        Some(conn) => scim::with_pushed_groups(conn, (provider, &before.user), evidence, update).await?,
        None => (evidence.with_memberships(None, update, &provider.policy), Link::default()),
    };
    let mut after = with_evidence(before, provider, evidence)?;
    after.origin.issued_at = before.origin.issued_at.max(*issued_at);
    (after.origin.fetched_at, after.origin.live) = (answers.at, answers.fetch != Fetch::Bearer);
    // A bearer token says how things stood when it was issued, however late it is presented.
    let vouched_at = if after.origin.live { answers.at } else { answers.at.min(*issued_at) };
    after.user.confirmed_at = before.user.confirmed_at.max(vouched_at);
    Ok((after, link))
}

/// For the copies that are shown and indexed. Rules read the claims, which are kept whole.
pub(super) fn shorten(text: &str, limit: usize) -> String {
    let mut shown: String = text.chars().take(limit).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(limit).is_some() {
        shown.push('…');
    }
    shown
}
