//! Writing a plan's steps, each with its audit event and with what follows from it at once.

use std::{collections::HashMap, sync::Arc};

use rolecall_engine::{Policy, Role, permission, text};

use super::{Edit, Pair, Plan, step::Step};
use crate::{
    model::{Cause, CauseKind, ClientAuth, EncodedEntry, Entry, EventType, ObjectKind, Provider},
    runtime::{Change, alerts},
    storage::{self, alerts::AlertClass},
    support::{Result, blocking_if},
};

/// The event of each step that changes something. There can be many, so this is done before the lock is taken.
pub(super) fn encode_events(plan: &Plan, cause: &Cause) -> Result<Vec<EncodedEntry>> {
    let encode = |(step, entry): (&Step, Entry)| {
        let mut cause = Cause { reason: step.reason.map(str::to_owned), ..cause.clone() };
        if let Edit::Provider(pair) = &step.edit
            && pair.sides().count() == 2
            && pair.changes(|it| it.client_secret.hash())
        {
            let has_key = pair.sides().any(|it| it.client_auth == ClientAuth::PrivateKeyJwt);
            cause.reason =
                Some(format!("The client {} was replaced.", if has_key { "secret or key" } else { "secret" }));
        }
        entry.cause(cause).encode(plan.actor.who())
    };
    blocking_if(plan.is_large(), || plan.entries().map(|step| encode(step?)).collect())
}

/// Returns the rules as they now are. The caller reloads the policy with them.
pub(super) async fn steps(change: &mut Change<'_>, plan: &Plan, events: Vec<EncodedEntry>) -> Result<Policy> {
    // One step may take a name that a later one gives up.
    for edit in plan.edits() {
        let table = match edit {
            Edit::Role(pair) if pair.old.is_some() && pair.changes(|it| &it.name) => "roles",
            Edit::Group(pair) if pair.old.is_some() && pair.changes(|it| &it.name) => "groups",
            Edit::Org(pair, _) if pair.old.is_some() => "orgs",
            _ => continue,
        };
        storage::directory::release_name(&mut change.conn, table, edit.id()).await?;
    }
    let (reached, mut revisions) = (plan.app.settings.progress.begin("Saving", events.len()), HashMap::new());
    for ((done, edit), event) in (0..).zip(plan.edits()).zip(events) {
        reached(done);
        if let Edit::Provider(pair) = edit {
            save_provider(change, plan, pair).await?;
        }
        let seq = change.record_encoded(event).await?;
        save(change, edit, seq).await?;
        if let Edit::Rule(_) = edit {
            revisions.insert(edit.id(), seq);
        }
    }
    save_rules(change, plan, revisions).await
}

/// All at once, since there can be many. Each edited rule's revision is the `seq` of its last event.
async fn save_rules(change: &mut Change<'_>, plan: &Plan, mut revisions: HashMap<&str, i64>) -> Result<Policy> {
    let policy = plan.after.policy.with_revisions(|id| revisions.get(id).copied());
    let saved =
        Vec::from_iter(policy.rules().iter().filter(|rule| revisions.remove(rule.id.as_str()).is_some()).cloned());
    storage::rules::delete(&mut change.conn, &Vec::from_iter(revisions.into_keys())).await?;
    storage::rules::save(&mut change.conn, &saved).await.map(|()| policy)
}

/// `seq` is that of the edit's event.
async fn save(change: &mut Change<'_>, edit: &Edit, seq: i64) -> Result<()> {
    let (conn, id) = (&mut change.conn, edit.id());
    match edit {
        Edit::Org(Pair { new: Some(org), .. }, groups) => {
            storage::directory::save_org(conn, org).await?;
            for group in groups {
                storage::directory::save_group(conn, group).await?;
            }
            Ok(())
        }
        Edit::Role(Pair { old, new: Some(role) }) => {
            storage::directory::save_role(conn, role).await?;
            alert_if_elevated(change, old.as_ref(), role, seq).await
        }
        Edit::Group(Pair { new: Some(group), .. }) => storage::directory::save_group(conn, group).await,
        Edit::Guardrail(Pair { new: Some(guardrail), .. }) => storage::guardrails::save(conn, guardrail).await,
        Edit::Org(..) => storage::directory::delete_org(conn, id).await,
        Edit::Role(_) => storage::directory::delete_role(conn, id).await,
        Edit::Group(_) => storage::directory::delete_group(conn, id).await,
        Edit::Guardrail(_) => {
            storage::alerts::close(conn, AlertClass::Guardrail, id).await?;
            storage::guardrails::delete(conn, id).await
        }
        // A provider is saved before its event, which has to be the last of those about it, and rules at the end.
        Edit::Provider(_) | Edit::Rule(_) => Ok(()),
    }
}

/// The role's holders gain no role, so no `access.changed` would raise this alert.
async fn alert_if_elevated(change: &mut Change<'_>, old: Option<&Role>, role: &Role, seq: i64) -> Result<()> {
    let Some(old) = old else { return Ok(()) };
    let added =
        Vec::from_iter(role.permissions.difference(&old.permissions).filter(|it| permission::is_privileged(it)));
    let holders = storage::counters::holder_counts(&mut change.conn, &[&role.id]).await?.remove(&role.id);
    if let Some(holders) = holders.filter(|_| !added.is_empty()) {
        let what = format!("Whoever holds `{}` gained {}", role.name, text::list_some(&added));
        alerts::elevated(change, seq, &what, usize::try_from(holders).unwrap_or_default()).await?;
    }
    Ok(())
}

async fn save_provider(change: &mut Change<'_>, plan: &Plan, pair: &Pair<Arc<Provider>>) -> Result<()> {
    let Some(provider) = pair.sides().next_back() else { return Ok(()) };
    let next_seq = change.seq() + 1;
    let (conn, id, mut ended) = (&mut change.conn, &provider.id, 0);
    if pair.new.is_some() {
        storage::providers::save(conn, &change.app.keys, provider).await?;
    }
    // A provider's labels go with it, and how any label reads depends on how many providers there are.
    storage::labels::set_version(conn, next_seq).await?;
    if plan.moves_users_of(id) {
        ended += storage::providers::move_users(conn, id, &provider.user_issuers(), next_seq).await?;
    }
    if pair.new.is_none() || !provider.enabled || (pair.old.is_some() && pair.changes(|it| &it.discovery_url)) {
        ended += storage::sessions::end_all_of(conn, id, next_seq).await?;
    }
    if pair.new.is_none() {
        storage::providers::mark_deleted(conn, id).await?;
        alerts::provider_worked(conn, id).await?;
        alerts::all_mapped(conn, id).await?;
    }
    if ended > 0 {
        let reason = format!("The provider was changed or deleted, which ended {}.", text::count(ended, "session"));
        let entry = Entry::new(EventType::SessionEnded).target(ObjectKind::Provider, id, &provider.name);
        change.record(entry.issuer(&provider.issuer).cause(Cause::because(CauseKind::Request, reason))).await?;
    }
    Ok(())
}
