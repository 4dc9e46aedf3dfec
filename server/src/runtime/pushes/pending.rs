//! Bringing a committed push to the accounts that it bears on.
//!
//! The push only lists them. An account on that list is brought up to date before anything is decided about it, so a
//! removal holds from the commit, however many others are still waiting. It is on the list for one push at most: what a
//! push takes away depends on what the one before it gave.

use std::{
    collections::{BTreeSet, HashMap},
    time::Instant,
};

use rolecall_engine::{Occasion, Update};

use super::connection::{Connection, Linked, has_new_claims, synced};
use crate::{
    model::{ActorKind, ActorRef, Cause, CauseKind, Event, Provider, User},
    runtime::{
        Change, Rolecall, UserAccess, accounts,
        bulk::{self, TIME_PER_BATCH, USERS_AT_ONCE},
        drift,
        evaluation::{self, Prefetched},
    },
    storage::{
        self, Conn,
        pending_pushes::{Accounts, PendingPush},
    },
    support::{Error, Result},
};

pub(crate) async fn are_pending(conn: &mut Conn) -> Result<bool> {
    Ok(!storage::users::awaiting_push(conn, 1).await?.is_empty())
}

/// So that the lockout guard counts nobody whom a push has already removed.
pub(crate) async fn apply_to_admins(change: &mut Change<'_>) -> Result<()> {
    if !change.has_scim {
        return Ok(());
    }
    let admins = storage::users::last_known_admins(&mut change.conn, "", usize::MAX).await?;
    let ids = Vec::from_iter(admins.into_iter().filter(|admin| admin.awaits_push).map(|admin| admin.id));
    apply_to_ids(change, &ids).await
}

/// For a caller that is about to judge this user without the lock.
pub(crate) async fn apply_to_user(app: &Rolecall, user_id: &str) -> Result<()> {
    let mut change = app.begin(ActorRef::system()).await?;
    apply_to_ids(&mut change, &[user_id.to_owned()]).await?;
    change.commit().await.map(drop)
}

/// Call before a push writes anything. False if earlier ones have too many of these accounts still to reach; then
/// [`apply_all`] has to come first.
pub(crate) async fn apply_earlier(change: &mut Change<'_>, provider_id: &str, accounts: Accounts<'_>) -> Result<bool> {
    if !are_pending(&mut change.conn).await? {
        return Ok(true);
    }
    let ids = storage::pending_pushes::among(&mut change.conn, provider_id, accounts, USERS_AT_ONCE + 1).await?;
    if ids.len() > USERS_AT_ONCE || storage::pending_pushes::any_relink(&mut change.conn, provider_id).await? {
        return Ok(false);
    }
    apply_to_ids(change, &ids).await.map(|()| true)
}

/// Call once a push has listed its accounts, before it commits. If they are few, it reaches them in its own transaction.
/// Returns whether there are others.
pub(crate) async fn apply_if_few(change: &mut Change<'_>, provider_id: &str, accounts: Accounts<'_>) -> Result<bool> {
    let is_many = matches!(accounts, Accounts::Linked(ids) if ids.len() > USERS_AT_ONCE);
    if !is_many {
        let ids = storage::pending_pushes::among(&mut change.conn, provider_id, accounts, USERS_AT_ONCE + 1).await?;
        if ids.len() <= USERS_AT_ONCE {
            return apply_to_ids(change, &ids).await.map(|()| false);
        }
    }
    storage::pending_pushes::announce(&mut change.conn).await.map(|()| true)
}

async fn apply_to_ids(change: &mut Change<'_>, ids: &[String]) -> Result<()> {
    let mut left = Vec::from_iter(ids.iter().map(String::as_str));
    while !left.is_empty() {
        let users = storage::users::with_ids(&mut change.conn, &left).await?;
        let reached = Box::pin(apply_to(change, users)).await?;
        left.retain(|id| !reached.is_empty() && reached.iter().all(|it| it.user.id != *id));
    }
    Ok(())
}

/// Reaches up to so many accounts, in one transaction, and returns how many that was.
pub(crate) async fn apply_batch(app: &Rolecall, most: usize) -> Result<usize> {
    if !are_pending(&mut app.db.conn().await?).await? {
        return Ok(0);
    }
    let _alone = app.sweeping.lock().await;
    let (mut open, mut count) = (Some(app.begin(ActorRef::system()).await?), 0);
    while let Some(mut change) = open {
        let users = storage::users::awaiting_push(&mut change.conn, USERS_AT_ONCE.min(most - count)).await?;
        let reached = Box::pin(apply_to(&mut change, users)).await?.len();
        count += reached;
        open = bulk::continue_or_commit(change, reached > 0 && count < most).await?;
    }
    Ok(count)
}

pub(crate) async fn apply_all(app: Rolecall) -> Result<()> {
    while apply_batch(&app, usize::MAX).await? > 0 {}
    drift::weigh_backlog(&app).await;
    Ok(())
}

/// Reaches the first of these users, and as many more as there is time for in one batch. Returns those, as they now are.
pub(crate) async fn apply_to(change: &mut Change<'_>, users: Vec<User>) -> Result<Vec<UserAccess>> {
    if users.is_empty() {
        return Ok(Vec::new());
    }
    let users = Vec::from_iter(users.into_iter().map(|user| User { awaits_push: false, ..user }));
    let accounts = match users.iter().any(|user| user.is_due(change.snapshot.version, change.now)) {
        true => evaluation::reevaluate_some(change, users).await?,
        false => UserAccess::load_many(&mut change.conn, users).await?,
    };
    let conn = &mut change.conn;
    let ids = Vec::from_iter(accounts.iter().map(|it| it.user.id.as_str()));
    let pending = HashMap::<_, _>::from_iter(storage::pending_pushes::of_users(conn, &ids).await?);
    let relinks = |it: &UserAccess| pending.get(&it.user.id).is_some_and(|push| push.relinks);
    let (wanted, mut links) = (Vec::from_iter(accounts.iter().map(|it| (it, relinks(it)))), HashMap::new());
    for provider_id in BTreeSet::from_iter(accounts.iter().flat_map(|it| &it.user.provider_id)) {
        if let Some(connection) = Connection::load(conn, provider_id).await? {
            links.extend(connection.links(conn, &wanted).await?);
        }
    }
    // What an admin's change does to accounts is logged as their doing.
    let mut admins = HashMap::new();
    for seq in BTreeSet::from_iter(pending.values().filter(|it| it.pushed_at.is_none()).flat_map(|it| it.seq)) {
        let event = storage::audit::find(conn, seq).await?.map(Event::from_row).transpose()?;
        admins.extend(event.map(|event| (seq, event.body.actor)));
    }
    let prefetched = Prefetched::of(conn, &Vec::from_iter(&accounts)).await?;

    let (actor, snapshot, began) = (change.actor.clone(), change.snapshot.clone(), Instant::now());
    let mut reached = Vec::new();
    for (mut account, prefetched) in accounts.into_iter().zip(prefetched) {
        let (push, link) = (pending.get(&account.user.id), links.get(&account.user.id));
        if let (Some(push), Some(link), Some(provider)) = (push, link, snapshot.provider_of(&account.user)) {
            let by_provider = || ActorRef::new(ActorKind::Provider, &provider.id, &provider.name);
            change.actor = push.seq.and_then(|seq| admins.get(&seq).cloned()).unwrap_or_else(by_provider);
            match apply_one(change, (provider, link), (&mut account, prefetched), push).await {
                // Their claims would be over a limit. Refusing the push would leave others what it takes away.
                Err(Error::Refused { refusal, .. }) => {
                    let cause = Cause { event_seq: push.seq, ..Cause::refused(CauseKind::Scim, &refusal) };
                    accounts::sign_out(change, &mut account.user, cause).await?;
                }
                outcome => outcome?,
            }
            change.conn.flush_if_local().await?;
        }
        reached.push(account);
        if began.elapsed() > TIME_PER_BATCH {
            break;
        }
    }
    change.actor = actor;
    let ids = Vec::from_iter(reached.iter().map(|it| it.user.id.as_str()));
    storage::pending_pushes::delete(&mut change.conn, &ids).await.map(|()| reached)
}

async fn apply_one(
    change: &mut Change<'_>,
    (provider, link): (&Provider, &Linked),
    (account, prefetched): (&mut UserAccess, Prefetched),
    push: &PendingPush,
) -> Result<()> {
    if push.relinks {
        storage::scim::index_account(&mut change.conn, &account.user.id, &provider.id, &link.external_id).await?;
    }
    if let Some(seq) = push.seq {
        let update = push.pushed_at.map_or(Update::Review, Update::Push);
        sync(change, (provider, link), (account, prefetched), update, Cause::after(CauseKind::Scim, seq)).await?;
    }
    // Only now, so that nothing that the push takes away is first given back.
    if push.confirms && link.pushed.as_ref().is_none_or(|pushed| pushed.active) {
        // Claims from schema 7 do not say which of their values were pushed.
        let rebuilt = account.with_evidence(account.evidence(), &provider.policy)?;
        if rebuilt.claims != account.claims && rebuilt.claims.as_map() == account.claims.as_map() {
            storage::users::save_claims(&mut change.conn, &account.user.id, &rebuilt.claims, &rebuilt.origin).await?;
            *account = rebuilt;
        }
        account.user.pushed_at = push.pushed_at;
        if provider.max_claim_age_days.is_none() {
            return storage::users::mark_pushed(&mut change.conn, &account.user).await;
        }
        let cause = Cause { event_seq: push.seq, ..Cause::new(CauseKind::Scim) };
        evaluation::evaluate_and_store(change, account, Occasion::Review, cause).await?;
    }
    Ok(())
}

/// Applies what is now stored about the account's `externalId`.
async fn sync(
    change: &mut Change<'_>,
    (provider, link): (&Provider, &Linked),
    (account, prefetched): (&mut UserAccess, Prefetched),
    update: Update,
    cause: Cause,
) -> Result<()> {
    // First, so that nothing about their claims can stop it.
    let disables = link.leaves_disabled(&account.user) && !account.user.disabled;
    if disables {
        storage::scim::set_deactivated(&mut change.conn, &account.user.id, true).await?;
        accounts::set_disabled(change, account, true, cause.clone()).await?;
    }
    let synced = synced(account, link, update, &provider.policy)?;
    if has_new_claims(account, &synced) {
        let before = account.clone();
        (account.claims, account.origin) = (synced.claims, synced.origin);
        let after = (&mut *account, (!disables).then_some(prefetched));
        let event_seq = accounts::store_claims(change, provider, Some(&before), after, cause.clone()).await?;
        // Anything else is an admin's doing, and has been previewed.
        if matches!(update, Update::Push(_)) {
            drift::observe(change, provider, [&before, account], (true, event_seq)).await?;
        }
    }
    if account.user.disabled && !synced.user.disabled {
        storage::scim::set_deactivated(&mut change.conn, &account.user.id, false).await?;
        accounts::set_disabled(change, account, false, cause).await?;
    }
    Ok(())
}
