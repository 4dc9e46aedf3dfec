//! Users and their latest claims.

use std::collections::HashMap;

use rolecall_engine::{Claims, Timestamp};

use super::{Conn, Query, columns, sql, upsert, user_search};
use crate::{
    model::{ClaimsOrigin, User},
    support::{Error, Result, secret::random_bytes},
};

/// What a [`User`] is read from.
pub(super) const COLUMNS: &str = "id, issuer, subject, provider_id, email, email_verified, name, aliases, disabled, mapped,
    is_admin, policy_version, review_at, signed_out_at, reauth_after, created_at, last_sign_in_at, confirmed_at, pushed_at,
    counted_under, revision, EXISTS (SELECT 1 FROM pending_pushes p WHERE p.user_id = users.id) AS awaits_push";

pub(super) fn select() -> Query {
    sql!("SELECT ").then(COLUMNS).then(" FROM users")
}

pub async fn get(conn: &mut Conn, id: &str) -> Result<User> {
    find(conn, id).await?.ok_or_else(|| Error::not_found("user", id))
}

pub async fn find(conn: &mut Conn, id: &str) -> Result<Option<User>> {
    select().with(" WHERE id = ?", id).for_update(conn).optional(conn).await
}

pub async fn with_ids(conn: &mut Conn, ids: &[&str]) -> Result<Vec<User>> {
    select().then(" WHERE id").in_list(ids).then(" ORDER BY id").for_update(conn).all(conn).await
}

/// Those with the highest `held_bytes`, or else any one. None is disabled.
pub async fn holding_most(conn: &mut Conn, limit: usize) -> Result<Vec<User>> {
    let most = select().with(" WHERE held_bytes IS NOT NULL AND NOT disabled ORDER BY held_bytes DESC LIMIT ?", limit);
    match most.all(conn).await? {
        none if none.is_empty() => select().then(" WHERE NOT disabled LIMIT 1").all(conn).await,
        users => Ok(users),
    }
}

pub async fn set_held_bytes(conn: &mut Conn, id: &str, bytes: Option<usize>) -> Result<()> {
    sql!("UPDATE users SET held_bytes = $2 WHERE id = $1", id, bytes).queue(conn).await
}

pub async fn by_identity(conn: &mut Conn, issuer: &str, subject: &str) -> Result<Option<User>> {
    select().with(" WHERE issuer = ?", issuer).with(" AND subject = ?", subject).for_update(conn).optional(conn).await
}

/// The users who have the identity of one of these, and perhaps others.
pub async fn with_identities_of(conn: &mut Conn, users: &[&User]) -> Result<Vec<User>> {
    let query = select().then(" WHERE issuer").in_long_list(conn, users.iter().map(|it| &it.issuer));
    query.then(" AND subject").in_long_list(conn, users.iter().map(|it| &it.subject)).for_update(conn).all(conn).await
}

pub async fn by_email(conn: &mut Conn, email: &str) -> Result<Vec<User>> {
    select().with(" WHERE email = ? ORDER BY id DESC LIMIT 20", email).all(conn).await
}

/// The newest users whose stored claims contain this text anywhere.
pub async fn with_claim_text(conn: &mut Conn, wanted: &str) -> Result<Vec<User>> {
    let holders =
        " WHERE id IN (SELECT user_id FROM user_claims WHERE claims LIKE ? ESCAPE '!') ORDER BY id DESC LIMIT 20";
    select().with(holders, containing(wanted)).all(conn).await
}

/// A `LIKE` pattern, for `ESCAPE '!'`, in which the text stands for itself.
pub fn containing(wanted: &str) -> String {
    format!("%{}%", wanted.replace('!', "!!").replace('%', "!%").replace('_', "!_"))
}

/// Some of the users who are due for evaluation.
pub async fn due(conn: &mut Conn, policy_version: i64, now: Timestamp, limit: usize) -> Result<Vec<User>> {
    let behind = select().with(" WHERE policy_version < ?", policy_version).with(" LIMIT ?", limit);
    let behind = behind.for_update(conn).all(conn).await?;
    if !behind.is_empty() {
        return Ok(behind);
    }
    select().with(" WHERE review_at <= ?", now).with(" LIMIT ?", limit).for_update(conn).all(conn).await
}

/// Some of those whom a push has yet to reach.
pub async fn awaiting_push(conn: &mut Conn, limit: usize) -> Result<Vec<User>> {
    select().with(" WHERE id IN (SELECT user_id FROM pending_pushes LIMIT ?)", limit).for_update(conn).all(conn).await
}

pub async fn count_behind(conn: &mut Conn, policy_version: i64) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM users WHERE policy_version < $1", policy_version).count(conn).await
}

/// A page of those who were admins when last evaluated.
pub async fn last_known_admins(conn: &mut Conn, after: &str, limit: usize) -> Result<Vec<User>> {
    select().with(" WHERE is_admin AND id > ?", after).with(" ORDER BY id LIMIT ?", limit).all(conn).await
}

/// A page of those who may have become admins since they were last evaluated.
pub async fn possible_admins(
    conn: &mut Conn,
    policy_version: i64,
    now: Timestamp,
    after: &str,
    limit: usize,
) -> Result<Vec<User>> {
    (select().with(" WHERE NOT is_admin AND NOT disabled AND id > ?", after))
        .with(" AND (policy_version < ?", policy_version)
        .with(" OR review_at <= ?)", now)
        .with(" ORDER BY id LIMIT ?", limit)
        .all(conn)
        .await
}

pub async fn are_more_than(conn: &mut Conn, count: usize) -> Result<bool> {
    Ok(sql!("SELECT id FROM users LIMIT 1 OFFSET $1", count).optional::<(String,)>(conn).await?.is_some())
}

pub async fn count(conn: &mut Conn) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM users").count(conn).await
}

/// Whether this provider, or any, has a user.
pub async fn any_of(conn: &mut Conn, provider_id: Option<&str>) -> Result<bool> {
    let query =
        sql!("SELECT id FROM users WHERE provider_id IS NOT NULL").with_some(" AND provider_id = ?", provider_id);
    Ok(query.then(" LIMIT 1").optional::<(String,)>(conn).await?.is_some())
}

/// How many of a provider's users have none of these issuers.
pub async fn count_outside(conn: &mut Conn, provider_id: &str, issuers: &[String]) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM users WHERE provider_id = $1 AND issuer NOT", provider_id)
        .in_list(issuers)
        .count(conn)
        .await
}

pub async fn count_by_provider(conn: &mut Conn) -> Result<HashMap<Option<String>, i64>> {
    Ok(sql!("SELECT provider_id, COUNT(*) FROM users GROUP BY provider_id").all(conn).await?.into_iter().collect())
}

/// Random, so that a writer can tell its own from any other's.
pub(super) fn new_revision() -> i64 {
    i64::from_be_bytes(random_bytes()) >> 1
}

pub async fn save(conn: &mut Conn, user: &User) -> Result<()> {
    let fixed = columns! { id: user.id, created_at: user.created_at };
    let updated = columns! {
        issuer: user.issuer,
        subject: user.subject,
        provider_id: user.provider_id,
        email: user.email,
        email_verified: user.email_verified,
        name: user.name,
        aliases: user.aliases,
        search: user_search::search_text(user),
        sort_name: user_search::sort_name(user),
        disabled: user.disabled,
        mapped: user.mapped,
        is_admin: user.is_admin,
        policy_version: user.policy_version,
        review_at: user.review_at,
        signed_out_at: user.signed_out_at,
        reauth_after: user.reauth_after,
        last_sign_in_at: user.last_sign_in_at,
        confirmed_at: user.confirmed_at,
        pushed_at: user.pushed_at,
        counted_under: user.counted_under,
        revision: new_revision(),
    };
    upsert("users", "id", fixed, updated).queue(conn).await
}

pub async fn mark_evaluated(conn: &mut Conn, ids: &[&str], policy_version: i64) -> Result<()> {
    sql!("UPDATE users SET policy_version = $1 WHERE id", policy_version).in_long_list(conn, ids).queue(conn).await
}

pub async fn mark_pushed(conn: &mut Conn, user: &User) -> Result<()> {
    sql!("UPDATE users SET pushed_at = $2, revision = $3 WHERE id = $1", user.id, user.pushed_at, new_revision())
        .queue(conn)
        .await
}

pub async fn delete(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM users WHERE id = $1", id).queue(conn).await
}

pub fn parse_claims(stored: &str) -> Result<Claims> {
    Claims::from_stored(stored).map_err(|error| Error::Internal(format!("stored claims are not readable: {error}")))
}

pub async fn claims_of(conn: &mut Conn, ids: &[&str]) -> Result<HashMap<String, (Claims, ClaimsOrigin)>> {
    let rows = sql!("SELECT user_id, claims, origin FROM user_claims WHERE user_id").in_list(ids);
    (rows.all::<(String, String, String)>(conn).await?.into_iter())
        .map(|(id, claims, origin)| Ok((id, (parse_claims(&claims)?, serde_json::from_str(&origin)?))))
        .collect()
}

/// Whether the user's email is verified, and their claims.
pub async fn profile(conn: &mut Conn, id: &str) -> Result<Option<(bool, Claims)>> {
    let row = sql!("SELECT email_verified, claims FROM users JOIN user_claims ON user_id = id WHERE id = $1", id);
    row.optional::<(bool, String)>(conn)
        .await?
        .map(|(verified, claims)| Ok((verified, parse_claims(&claims)?)))
        .transpose()
}

pub async fn save_claims(conn: &mut Conn, id: &str, claims: &Claims, origin: &ClaimsOrigin) -> Result<()> {
    let fixed = columns! { user_id: id };
    let updated = columns! { claims: claims.to_stored(), origin: serde_json::to_string(origin)? };
    upsert("user_claims", "user_id", fixed, updated).queue(conn).await
}
