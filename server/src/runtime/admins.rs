//! Finding the people who are admins, for the lockout guard.

use rolecall_engine::Timestamp;

use super::{Snapshot, UserAccess, admission::reasons_to_refuse};
use crate::{
    storage::{self, Conn},
    support::Result,
};

const BATCH: usize = 200;

/// What a search outside the lock has found. Behind a sweep, that search can take reading everyone.
#[derive(Debug, Clone)]
pub(crate) enum KnownAdmin {
    Nobody,
    /// The id of one admin.
    Found(String),
    NotSearched,
}

/// An admin who cannot sign in does not count against a lockout.
fn is_working_admin(user_access: &UserAccess, snapshot: &Snapshot, now: Timestamp) -> bool {
    snapshot.provider_of(&user_access.user).is_some_and(|provider| {
        reasons_to_refuse(provider, user_access, None, None).next().is_none()
            && user_access.is_admin_as_signed_in(&snapshot.policy, &provider.policy, now)
    })
}

/// Adds admins' ids until there are `enough`: of those who were admins when last evaluated, or else of the others who
/// have not been evaluated under this version.
async fn search(
    conn: &mut Conn,
    (snapshot, now): (&Snapshot, Timestamp),
    behind: Option<i64>,
    (found, enough): (&mut Vec<String>, usize),
) -> Result<()> {
    let mut after = String::new();
    while found.len() < enough {
        let users = match behind {
            None => storage::users::last_known_admins(conn, &after, BATCH).await?,
            Some(version) => storage::users::possible_admins(conn, version, now, &after, BATCH).await?,
        };
        let Some(last) = users.last() else { break };
        after.clone_from(&last.id);
        let admins =
            UserAccess::load_many(conn, users).await?.into_iter().filter(|it| is_working_admin(it, snapshot, now));
        found.extend(admins.map(|it| it.user.id).take(enough - found.len()));
    }
    Ok(())
}

async fn find(conn: &mut Conn, at: (&Snapshot, Timestamp), version: i64, enough: usize) -> Result<Vec<String>> {
    let mut found = Vec::new();
    for behind in [None, Some(version)] {
        search(conn, at, behind, (&mut found, enough)).await?;
    }
    Ok(found)
}

/// Counts the people who are admins under `snapshot`, and stops once there are `enough`.
pub(crate) async fn count(conn: &mut Conn, snapshot: &Snapshot, now: Timestamp, enough: usize) -> Result<usize> {
    Ok(find(conn, (snapshot, now), snapshot.version, enough).await?.len())
}

/// `is_saved` is false for a policy under which nobody has been evaluated yet.
pub(crate) async fn find_one(
    conn: &mut Conn,
    snapshot: &Snapshot,
    is_saved: bool,
    now: Timestamp,
) -> Result<KnownAdmin> {
    let version = snapshot.version + i64::from(!is_saved);
    Ok(find(conn, (snapshot, now), version, 1).await?.pop().map_or(KnownAdmin::Nobody, KnownAdmin::Found))
}

/// Anyone who has become an admin since `known` was searched for has been evaluated, and so is among the known ones.
pub(crate) async fn any(conn: &mut Conn, snapshot: &Snapshot, now: Timestamp, known: &KnownAdmin) -> Result<bool> {
    if let KnownAdmin::Found(id) = known
        && let Some(user) = storage::users::find(conn, id).await?
        && is_working_admin(&UserAccess::load(conn, user).await?, snapshot, now)
    {
        return Ok(true);
    }
    let mut found = Vec::new();
    search(conn, (snapshot, now), None, (&mut found, 1)).await?;
    if !matches!(known, KnownAdmin::Nobody) {
        search(conn, (snapshot, now), Some(snapshot.version), (&mut found, 1)).await?;
    }
    Ok(!found.is_empty())
}
