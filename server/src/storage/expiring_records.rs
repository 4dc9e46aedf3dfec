//! Encrypted records with an expiry, such as pending sign-ins and authorization codes, in the table `tickets`. Each is
//! looked up by a secret, of which only the hash is stored.

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use serde::{Serialize, de::DeserializeOwned};

use super::{Conn, columns, insert_into, sql};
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

pub async fn delete_expired(conn: &mut Conn, now: Timestamp) -> Result<()> {
    sql!("DELETE FROM tickets WHERE expires_at <= $1", now).queue(conn).await
}

pub async fn delete_all<T: ExpiringRecord>(conn: &mut Conn) -> Result<()> {
    sql!("DELETE FROM tickets WHERE kind = $1", T::KIND).queue(conn).await
}

pub async fn keep_newest<T: ExpiringRecord>(conn: &mut Conn, count: usize) -> Result<()> {
    let delete = sql!(
        "DELETE FROM tickets WHERE kind = $1
         AND expires_at <= (SELECT expires_at FROM tickets WHERE kind = $1 ORDER BY expires_at DESC LIMIT 1 OFFSET $2)",
        T::KIND,
        count
    );
    delete.queue(conn).await
}
