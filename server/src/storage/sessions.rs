//! Sessions. A row is made by the transaction that admits the person and is only ever updated after that, so nothing
//! can bring an ended session back.

use rolecall_engine::Timestamp;

use super::{Batch, Conn, Query, columns, insert_into, insert_rows, sql};
use crate::{model::Session, support::Result};

/// The others have been ended, all at once, and their rows are yet to be deleted.
const IS_OPEN: &str =
    "NOT EXISTS (SELECT 1 FROM providers p WHERE p.id = sessions.provider_id AND p.sessions_from > sessions.seq)";

fn select() -> Query {
    sql!("SELECT *, (SELECT policy_version FROM state) AS policy_version FROM sessions WHERE ").then(IS_OPEN)
}

/// `seq` is that of the last audit event.
pub async fn insert(conn: &mut Conn, session: &Session, cookie_hash: &str, seq: i64) -> Result<()> {
    let row = columns! {
        id: session.id,
        user_id: session.user_id,
        provider_id: session.provider_id,
        sid: session.sid,
        tokens: session.tokens,
        user_agent: session.user_agent,
        created_at: session.created_at,
        last_seen_at: session.signed_in_at(),
        renewed_at: session.renewed_at,
        expires_at: session.expires_at,
        checked_at: session.signed_in_at(),
        retry_at: Timestamp::UNIX_EPOCH,
        lease_until: Timestamp::UNIX_EPOCH,
        authenticated_at: session.authenticated_at,
        cookie_hash: cookie_hash,
        seq: seq,
    };
    insert_into("sessions", row).queue(conn).await
}

/// Gives the stored session this one's sign-in, and another cookie.
pub async fn renew(conn: &mut Conn, session: &Session, cookie_hash: &str) -> Result<()> {
    let update = sql!(
        "UPDATE sessions SET cookie_hash = {cookie_hash}, sid = {sid}, tokens = {tokens},
             authenticated_at = {authenticated_at}, renewed_at = {now}, last_seen_at = {now}, checked_at = {now},
             lapsed_at = NULL, failing_since = NULL, retry_at = 0, lease_until = 0 WHERE id = {id}",
        cookie_hash = cookie_hash,
        sid = session.sid,
        tokens = session.tokens,
        authenticated_at = session.authenticated_at,
        now = session.signed_in_at(),
        id = session.id
    );
    update.queue(conn).await
}

pub async fn mark_lapsed(conn: &mut Conn, id: &str, now: Timestamp, quick_renewals: i64) -> Result<()> {
    sql!("UPDATE sessions SET lapsed_at = $2, quick_renewals = $3 WHERE id = $1", id, now, quick_renewals)
        .queue(conn)
        .await
}

pub async fn add_browsers(conn: &mut Conn, id: &str, browsers: &[String]) -> Result<()> {
    let rows = browsers.iter().map(|browser| columns! { session_id: id, browser: browser }).collect();
    insert_rows(conn, "session_browsers", rows, " ON CONFLICT DO NOTHING").await
}

pub async fn browsers_of(conn: &mut Conn, id: &str) -> Result<Vec<String>> {
    sql!("SELECT browser FROM session_browsers WHERE session_id = $1", id).column(conn).await
}

pub async fn ids_with_browser(conn: &mut Conn, browser: &str) -> Result<Vec<String>> {
    sql!("SELECT session_id FROM session_browsers WHERE browser = $1", browser).column(conn).await
}

/// This session, and all that are tied to it by a browser's cookie, directly or through another.
pub async fn of_same_browser(conn: &mut Conn, id: &str) -> Result<Vec<Session>> {
    let tied = " AND id IN (
        WITH RECURSIVE tied (id) AS (SELECT id FROM sessions WHERE id = ? UNION SELECT other.session_id FROM tied
            JOIN session_browsers own ON own.session_id = tied.id JOIN session_browsers other ON other.browser = own.browser)
        SELECT id FROM tied) ORDER BY id";
    select().with(tied, id).all(conn).await
}

pub async fn find(conn: &mut Conn, id: &str) -> Result<Option<Session>> {
    select().with(" AND id = ?", id).optional(conn).await
}

pub async fn with_ids(conn: &mut Conn, ids: &[&str]) -> Result<Vec<Session>> {
    select().then(" AND id").in_list(ids).all(conn).await
}

pub async fn of_user(conn: &mut Conn, user_id: &str) -> Result<Vec<Session>> {
    select().with(" AND user_id = ? ORDER BY id DESC", user_id).all(conn).await
}

pub async fn with_sid(conn: &mut Conn, provider_id: &str, sid: &str) -> Result<Vec<Session>> {
    select().with(" AND provider_id = ?", provider_id).with(" AND sid = ?", sid).all(conn).await
}

pub async fn by_cookie(conn: &mut Conn, cookie_hash: &str) -> Result<Option<Session>> {
    select().with(" AND cookie_hash = ?", cookie_hash).optional(conn).await
}

pub async fn touch(conn: &mut Conn, id: &str, now: Timestamp) -> Result<()> {
    sql!("UPDATE sessions SET last_seen_at = $2 WHERE id = $1", id, now).queue(conn).await
}

/// Compare-and-swap: true for exactly one of the callers who have read the session in this state.
pub async fn take_lease(conn: &mut Conn, seen: &Session, until: Timestamp) -> Result<bool> {
    let update = sql!(
        "UPDATE sessions SET lease_until = {until}
         WHERE id = {id} AND checked_at = {checked_at} AND retry_at = {retry_at} AND lease_until = {lease_until}",
        id = seen.id,
        until = until,
        checked_at = seen.checked_at,
        retry_at = seen.retry_at,
        lease_until = seen.lease_until
    );
    Ok(update.run(conn).await? == 1)
}

/// Unless it has been renewed since it was read.
pub async fn save_tokens(conn: &mut Conn, seen: &Session, sealed: &str) -> Result<()> {
    let update = sql!(
        "UPDATE sessions SET tokens = $2 WHERE id = $1 AND COALESCE(renewed_at, created_at) = $3",
        seen.id,
        sealed,
        seen.signed_in_at()
    );
    update.queue(conn).await
}

/// Also gives up the lease. The time always changes, since that is what those who wait for the recheck look at.
pub async fn mark_checked(conn: &mut Conn, seen: &Session, now: Timestamp) -> Result<()> {
    checking(seen, now).queue(conn).await
}

pub(super) fn checking(seen: &Session, now: Timestamp) -> Query {
    sql!(
        "UPDATE sessions SET checked_at = CASE WHEN checked_at = $2 THEN $2 + 1 ELSE $2 END,
             failing_since = NULL, retry_at = 0, lease_until = 0 WHERE id = $1 AND COALESCE(renewed_at, created_at) = $3",
        seen.id,
        now,
        seen.signed_in_at()
    )
}

/// Also gives up the lease.
pub async fn mark_failing(conn: &mut Conn, id: &str, since: Timestamp, retry_at: Timestamp) -> Result<()> {
    let update = sql!(
        "UPDATE sessions SET failing_since = $2, retry_at = $3, lease_until = 0 WHERE id = $1",
        id,
        since,
        retry_at
    );
    update.queue(conn).await
}

pub async fn delete(conn: &mut Conn, id: &str) -> Result<bool> {
    Ok(sql!("DELETE FROM sessions WHERE id = $1", id).run(conn).await? > 0)
}

/// Returns how many there were.
pub async fn delete_of_user(conn: &mut Conn, user_id: &str) -> Result<u64> {
    sql!("DELETE FROM sessions WHERE user_id = $1 AND ", user_id).then(IS_OPEN).run(conn).await
}

/// Those of a provider's users who have none of these issuers. Returns how many there were.
pub async fn delete_outside(conn: &mut Conn, provider_id: &str, issuers: &[String]) -> Result<u64> {
    let delete = sql!(
        "DELETE FROM sessions WHERE user_id IN (SELECT id FROM users WHERE provider_id = $1 AND issuer NOT",
        provider_id
    );
    delete.in_list(issuers).then(") AND ").then(IS_OPEN).run(conn).await
}

/// Ends all that began before the event `seq`, and returns how many that was. Their rows become leftovers.
pub async fn end_all_of(conn: &mut Conn, provider_id: &str, seq: i64) -> Result<u64> {
    let open = sql!(
        "SELECT COUNT(*) FROM sessions WHERE provider_id = $1 AND seq >= (SELECT sessions_from FROM providers WHERE id = $1)",
        provider_id
    );
    let ended = open.count(conn).await?;
    let update =
        sql!("UPDATE providers SET sessions_from = $2, has_ended_sessions = TRUE WHERE id = $1", provider_id, seq);
    update.queue(conn).await.map(|()| ended as u64)
}

pub(super) fn ended_of(provider_id: &str) -> Batch {
    let ended = sql!("provider_id = $1 AND seq < (SELECT sessions_from FROM providers WHERE id = $1)", provider_id);
    Batch::delete("sessions", "id", ended)
}

/// Those that recovery links opened. Returns how many there were.
pub async fn delete_without_user(conn: &mut Conn) -> Result<u64> {
    sql!("DELETE FROM sessions WHERE user_id IS NULL").run(conn).await
}

pub fn expired(now: Timestamp, idle_since: Timestamp) -> Batch {
    Batch::delete("sessions", "id", sql!("expires_at <= $1 OR last_seen_at <= $2", now, idle_since))
}

pub async fn delete_all(conn: &mut Conn) -> Result<u64> {
    sql!("DELETE FROM sessions").run(conn).await
}
