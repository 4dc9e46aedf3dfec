//! The reconcile stage of a sign-in: create the user if need be, store the claims, change the grants, write the events.

use rolecall_engine::{Authentication, Occasion, text::list_some, unmapped};
use serde_json::json;

use super::{
    gather::Gathered,
    prepare::{Next, Prepared, shorten},
    refusals::refusal_entry,
};
use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, EventType, ObjectKind, Provider, User},
    runtime::{
        Change, UserAccess, accounts,
        admission::{reasons_to_refuse, session_refusal},
        alerts, drift,
        evaluation::Prefetched,
    },
    storage,
    support::{Code, Error, Result},
};

/// Either way there are events to commit. A refusal is an [`Error::Refused`].
pub(super) type Verdict = Result<UserAccess>;

pub(super) async fn admit(
    change: &mut Change<'_>,
    provider: &Provider,
    Prepared { before, is_new, mut prefetched, next }: Prepared,
    gathered: &Gathered,
    kind: CauseKind,
) -> Result<Verdict> {
    let Next { after: mut user_access, link, decision, is_stale } = match next {
        Ok(next) => next,
        Err(refusal) => {
            let seq = change.record(refusal_entry(&refusal, Some(provider), kind)).await?;
            return Ok(Err(Error::Refused { refusal, reference: Some(seq) }));
        }
    };
    let provider = change.snapshot.provider(&provider.id)?.clone();
    let authentication = gathered.answers.id_token.as_ref().map(Authentication::of_token).unwrap_or_default();
    alerts::provider_worked(&mut change.conn, &provider.id).await?;
    if kind != CauseKind::Recheck {
        change.actor = ActorRef::of_user(&user_access.user);
    }
    let denial = prefetched.decision.insert(decision).denial;
    let stored = (prefetched, link.new_external_id);

    // A session that is being rechecked is judged by its own sign-in afterwards, as at any request.
    let of_session = || {
        let can_differ = kind != CauseKind::Recheck && change.snapshot.policy.reads_sign_in(&provider.policy);
        let decide =
            || user_access.decide_session(&authentication, &change.snapshot, Occasion::FreshClaims, change.now);
        can_differ.then(decide)?.denial.map(|denial| session_refusal(denial, &authentication))
    };
    if let Some(refusal) = reasons_to_refuse(&provider, &user_access, link.refusal, denial).next().or_else(of_session) {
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
            store_claims(change, &provider, Some(&before), (&mut user_access, stored), Cause::after(kind, seq)).await?;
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
    store_claims(change, &provider, (!is_new).then_some(&before), (&mut user_access, stored), cause).await?;
    Ok(Ok(user_access))
}

/// Also updates the index by which SCIM pushes find the account, and notes what the claims have lost and gained.
async fn store_claims(
    change: &mut Change<'_>,
    provider: &Provider,
    before: Option<&UserAccess>,
    (after, (prefetched, new_external_id)): (&mut UserAccess, (Prefetched, Option<String>)),
    cause: Cause,
) -> Result<()> {
    if let Some(external_id) = new_external_id {
        storage::scim::index_account(&mut change.conn, &after.user.id, &provider.id, &external_id).await?;
    }
    let event_seq = accounts::store_claims(change, provider, before, (after, Some(prefetched)), cause).await?;
    match before {
        Some(before) => drift::observe(change, provider, [before, after], (false, event_seq)).await,
        None => Ok(()),
    }
}
