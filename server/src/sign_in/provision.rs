//! The reconcile stage of a sign-in: find or create the user, store the claims, change the grants, write the events.

use std::sync::Arc;

use chrono::TimeDelta;
use rolecall_engine::{Authentication, Evidence, Fetch, Occasion, Timestamp, Update, text::list_some, unmapped};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{gather::Gathered, refusals::refusal_entry, verify::Identity};
use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, EventType, ObjectKind, Provider, User},
    runtime::{
        Change, Rolecall, UserAccess, accounts,
        admission::{reasons_to_refuse, session_refusal},
        alerts, drift, evaluation,
    },
    scim,
    storage::{self, Conn, expiring_records::ExpiringRecord},
    support::{Code, Error, Refusal, Result, Secret, new_id},
};

/// Either way there are events to commit. A refusal is an [`Error::Refused`].
pub(super) type Verdict = Result<UserAccess>;

/// The user that an identity belongs to, or else a new one that is not stored yet. Never found by email.
pub(super) async fn identify(change: &mut Change<'_>, identity: &Identity) -> Result<(UserAccess, bool)> {
    match storage::users::by_identity(&mut change.conn, identity.issuer(), identity.subject()).await? {
        Some(user) => Ok((evaluation::load_current(change, user).await?, false)),
        None => Ok((new_user(change.app, &mut change.conn, identity).await?, true)),
    }
}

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

/// The user as they would be with these answers and with what has been pushed, and any reason that SCIM has to refuse
/// them. `scim` is `None` where no provider has it on.
pub(super) async fn with_answers(
    scim: Option<&mut Conn>,
    before: &UserAccess,
    provider: &Provider,
    Gathered { answers, issued_at }: &Gathered,
) -> Result<(UserAccess, Option<Refusal>)> {
    let evidence = before.evidence().updated(answers, &provider.policy);
    let update = if answers.has_whole_token() { Update::NewToken } else { Update::Review };
    let (evidence, refusal) = match scim {
        Some(conn) => scim::with_pushed_groups(conn, (provider, &before.user), evidence, update).await?,
        None => (evidence.with_memberships(None, update, &provider.policy), None),
    };
    let mut after = with_evidence(before, provider, evidence)?;
    after.origin.issued_at = before.origin.issued_at.max(*issued_at);
    (after.origin.fetched_at, after.origin.live) = (answers.at, answers.fetch != Fetch::Bearer);
    // A bearer token says how things stood when it was issued, however late it is presented.
    let vouched_at = if after.origin.live { answers.at } else { answers.at.min(*issued_at) };
    after.user.confirmed_at = before.user.confirmed_at.max(vouched_at);
    Ok((after, refusal))
}

/// For the copies that are shown and indexed. Rules read the claims, which are kept whole.
fn shorten(text: &str, limit: usize) -> String {
    let mut shown: String = text.chars().take(limit).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(limit).is_some() {
        shown.push('…');
    }
    shown
}

pub(super) async fn admit(
    change: &mut Change<'_>,
    provider: &Provider,
    (before, is_new): (UserAccess, bool),
    gathered: Gathered,
    kind: CauseKind,
) -> Result<Verdict> {
    // The provider may have been changed while it was being asked.
    let current = change.snapshot.providers.get(&provider.id).map(Arc::clone);
    let Some(provider) = current.filter(|now| now.enabled && now.user_issuers().contains(&before.user.issuer)) else {
        let refusal = Refusal::new(Code::ProviderDisabled, "The provider was disabled or changed during the sign-in.");
        let seq = change.record(refusal_entry(&refusal, Some(provider), kind)).await?;
        return Ok(Err(Error::Refused { refusal, reference: Some(seq) }));
    };
    let is_stale = gathered.answers.at < before.origin.fetched_at;
    let updated = match is_stale {
        true => Ok((before.clone(), None)),
        false => with_answers(change.has_scim.then_some(&mut change.conn), &before, &provider, &gathered).await,
    };
    let (mut user_access, earlier_refusal) = match updated {
        Err(Error::Refused { refusal, .. }) => {
            let seq = change.record(refusal_entry(&refusal, Some(&provider), kind)).await?;
            return Ok(Err(Error::Refused { refusal, reference: Some(seq) }));
        }
        updated => updated?,
    };
    let authentication = Authentication::of_token(&gathered.answers.id_token.unwrap_or_default());
    alerts::provider_worked(&mut change.conn, &provider.id).await?;
    if kind != CauseKind::Recheck {
        change.actor = ActorRef::of_user(&user_access.user);
    }

    let decision = user_access.decide(&change.snapshot, Occasion::FreshClaims, change.now);
    // A session that is being rechecked is judged by its own sign-in afterwards, as at any request.
    let of_session = || {
        let can_differ = kind != CauseKind::Recheck && change.snapshot.policy.reads_sign_in(&provider.policy);
        let decide =
            || user_access.decide_session(&authentication, &change.snapshot, Occasion::FreshClaims, change.now);
        can_differ.then(decide)?.denial.map(|denial| session_refusal(denial, &authentication))
    };
    if let Some(refusal) =
        reasons_to_refuse(&provider, &user_access, earlier_refusal, decision.denial).next().or_else(of_session)
    {
        let mut logged = refusal.clone();
        let loses_grants = refusal.code == Code::NothingGranted;
        let values = unmapped(&change.snapshot.policy, &provider.policy, &user_access.claims, change.now);
        let values: Vec<String> =
            values.iter().filter(|_| loses_grants).map(|seen| shorten(&seen.value, 200)).collect();
        if !values.is_empty() {
            logged.detail += &format!(" No rule looks for {}.", list_some(&values));
        }
        // Nothing else keeps the values of someone who gets no account.
        let for_review = (!values.is_empty())
            .then(|| json!({"unmapped": values[..values.len().min(200)], "unmappedCount": values.len()}));
        let entry = refusal_entry(&logged, Some(&provider), kind).change((), for_review)?;
        let entry = if is_new {
            entry.person(user_access.user.label())
        } else {
            entry.by(change.actor.clone()).user(&before.user)
        };
        let seq = change.record(entry).await?;
        if loses_grants && !is_new {
            store_claims(change, &provider, Some(&before), &mut user_access, Cause::after(kind, seq)).await?;
        } else if refusal.code == Code::UnverifiedEmail && !is_new && !is_stale {
            // These claims change no grant, but they do show that the earlier ones are no longer true.
            let user = User {
                signed_out_at: before.user.signed_out_at.max(Some(user_access.origin.supersedes_until())),
                ..before.user
            };
            storage::users::save(&mut change.conn, &user).await?;
            accounts::end_sessions(change, ActorRef::system(), &user, Cause::refused(kind, &refusal)).await?;
        }
        return Ok(Err(Error::Refused { refusal, reference: Some(seq) }));
    }

    let through =
        |kind, user: &User| Entry::new(kind).user(user).target(ObjectKind::Provider, &provider.id, &provider.name);
    if is_new {
        let User { issuer, subject, email, name, .. } = &user_access.user;
        let account = json!({"issuer": issuer, "subject": subject, "email": email, "name": name});
        storage::users::save(&mut change.conn, &user_access.user).await?;
        change
            .record(through(EventType::UserProvisioned, &user_access.user).cause(Cause::new(kind)).change((), account)?)
            .await?;
    } else if (&user_access.user.name, &user_access.user.email) != (&before.user.name, &before.user.email) {
        let [was, is] = [&before.user, &user_access.user].map(|user| json!({"name": user.name, "email": user.email}));
        change
            .record(through(EventType::UserUpdated, &user_access.user).cause(Cause::new(kind)).change(was, is)?)
            .await?;
    }
    let mut cause = Cause::new(kind);
    if kind != CauseKind::Recheck {
        user_access.user.last_sign_in_at = change.now;
        cause.event_seq =
            Some(change.record(through(EventType::LoginSucceeded, &user_access.user).cause(Cause::new(kind))).await?);
    }
    store_claims(change, &provider, (!is_new).then_some(&before), &mut user_access, cause).await?;
    Ok(Ok(user_access))
}

/// Also updates the index by which SCIM pushes find the account, and notes what the claims have lost and gained.
async fn store_claims(
    change: &mut Change<'_>,
    provider: &Provider,
    before: Option<&UserAccess>,
    after: &mut UserAccess,
    cause: Cause,
) -> Result<()> {
    if change.has_scim {
        scim::index_account(&mut change.conn, after).await?;
    }
    let event_seq = accounts::store_claims(change, provider, before, after, cause).await?;
    match before {
        Some(before) => drift::observe(change, provider, [before, after], (false, event_seq)).await,
        None => Ok(()),
    }
}
