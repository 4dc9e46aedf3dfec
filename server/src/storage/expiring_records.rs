//! Encrypted records with an expiry, such as recovery links and authorization codes, in the table `tickets`. Each is
//! looked up by a secret, of which only the hash is stored.

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use serde::{Serialize, de::DeserializeOwned};

use super::{Batch, Conn, columns, insert_into, sql, upsert};
use crate::support::{Result, Secret, keyring::Keyring};

pub trait ExpiringRecord: Serialize + DeserializeOwned {
    const KIND: &'static str;
    const LIFETIME: TimeDelta;
}

fn associated_data<T: ExpiringRecord>(key: &Secret) -> String {
    format!("{} {}", T::KIND, key.hash())
}

/// False if there already is one under this key.
pub async fn put<T: ExpiringRecord>(
    conn: &mut Conn,
    keys: &Keyring,
    key: &Secret,
    record: &T,
    now: Timestamp,
) -> Result<bool> {
    let row = columns! {
        kind: T::KIND,
        key_hash: key.hash(),
        payload: keys.seal(&associated_data::<T>(key), record)?,
        expires_at: now + T::LIFETIME,
    };
    Ok(insert_into("tickets", row).then(" ON CONFLICT DO NOTHING").run(conn).await? == 1)
}

/// Puts it in place of any that is under this key, and keeps it until then.
pub async fn replace<T: ExpiringRecord>(
    conn: &mut Conn,
    keys: &Keyring,
    key: &Secret,
    record: &T,
    until: Timestamp,
) -> Result<()> {
    let fixed = columns! { kind: T::KIND, key_hash: key.hash() };
    let updated = columns! { payload: keys.seal(&associated_data::<T>(key), record)?, expires_at: until };
    upsert("tickets", "kind, key_hash", fixed, updated).queue(conn).await
}

pub async fn read<T: ExpiringRecord>(
    conn: &mut Conn,
    keys: &Keyring,
    key: &Secret,
    now: Timestamp,
) -> Result<Option<T>> {
    let rows = sql!(
        "SELECT payload FROM tickets WHERE kind = $1 AND key_hash = $2 AND expires_at > $3",
        T::KIND,
        key.hash(),
        now
    );
    rows.column::<String>(conn).await?.pop().map(|sealed| keys.open(&associated_data::<T>(key), &sealed)).transpose()
}

/// Deletes the record. True for exactly one caller, which makes it single-use.
pub async fn consume<T: ExpiringRecord>(conn: &mut Conn, key: &Secret) -> Result<bool> {
    Ok(sql!("DELETE FROM tickets WHERE kind = $1 AND key_hash = $2", T::KIND, key.hash()).run(conn).await? == 1)
}

pub fn expired(now: Timestamp) -> Batch {
    Batch::delete("tickets", "kind, key_hash", sql!("expires_at <= $1", now))
}

pub async fn delete_all<T: ExpiringRecord>(conn: &mut Conn) -> Result<()> {
    sql!("DELETE FROM tickets WHERE kind = $1", T::KIND).queue(conn).await
}

/// Of those that expire within their usual lifetime, all but the newest.
pub fn surplus<T: ExpiringRecord>(kept: usize, now: Timestamp) -> Batch {
    let condition = sql!(
        "kind = $1 AND expires_at <= (
             SELECT expires_at FROM tickets WHERE kind = $1 AND expires_at <= $2 ORDER BY expires_at DESC LIMIT 1 OFFSET $3)",
        T::KIND,
        now + T::LIFETIME,
        kept
    );
    Batch::delete("tickets", "kind, key_hash", condition)
}
