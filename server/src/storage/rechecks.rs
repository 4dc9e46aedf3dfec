//! What a recheck reads, and what one that changes nothing writes. Every session has one every few minutes, so each is
//! one round trip.

use rolecall_engine::{Claims, Timestamp};
use sqlx::FromRow;

use super::{Conn, Db, sessions, sql, users};
use crate::{
    model::{ClaimsOrigin, Session, User},
    support::Result,
};

#[derive(FromRow)]
pub struct RecheckRow {
    #[sqlx(flatten)]
    pub user: User,
    pub claims: String,
    pub origin: String,
    pub has_scim: bool,
    /// The provider has an open alert for failing, which a recheck that works would close.
    pub is_failing: bool,
}

pub async fn read(conn: &mut Conn, user_id: &str) -> Result<Option<RecheckRow>> {
    let rest = ", claims, origin,
        EXISTS (SELECT 1 FROM scim_connections c WHERE c.provider_id = users.provider_id) AS has_scim,
        EXISTS (SELECT 1 FROM alerts WHERE kind = 'failing' AND topic = users.provider_id) AS is_failing
        FROM users JOIN user_claims ON user_claims.user_id = users.id WHERE users.id = ?";
    sql!("SELECT ").then(users::COLUMNS).with(rest, user_id).optional(conn).await
}

/// Without the lock: stores when the user was confirmed, claims that say what the stored ones do, and that the session is
/// checked. True only if the user, the session and the policy are still as they were read, with no push on its way.
pub async fn confirm(
    db: &Db,
    (user, claims, origin): (&User, &Claims, &ClaimsOrigin),
    session: &Session,
    now: Timestamp,
) -> Result<bool> {
    let revision = users::new_revision();
    let of_user = sql!(
        "UPDATE users SET confirmed_at = {confirmed_at}, review_at = {review_at}, revision = {revision}
         WHERE id = {id} AND revision = {seen} AND policy_version = {version}
           AND (SELECT policy_version FROM state) = {version}
           AND NOT EXISTS (SELECT 1 FROM pending_pushes WHERE user_id = {id})",
        confirmed_at = user.confirmed_at,
        review_at = user.review_at,
        revision = revision,
        id = user.id,
        seen = user.revision,
        version = user.policy_version
    );
    let is_confirmed = " AND EXISTS (SELECT 1 FROM users WHERE users.id = user_id AND revision = ?)";
    let (claims, origin) = (claims.to_stored(), serde_json::to_string(origin)?);
    let of_claims = sql!("UPDATE user_claims SET claims = $2, origin = $3 WHERE user_id = $1", user.id, claims, origin);
    let mut of_session = sessions::checking(session, now).with(is_confirmed, revision).then(" AND lapsed_at IS NULL");
    if let Db::Postgres(_) = db {
        // Whoever has the session's row may be waiting for the user's.
        of_session = of_session.then(" AND id = (SELECT id FROM sessions WHERE id = $1 FOR NO KEY UPDATE SKIP LOCKED)");
    }
    Ok(db.write_together(vec![of_user, of_claims.with(is_confirmed, revision)], of_session).await? == 1)
}
