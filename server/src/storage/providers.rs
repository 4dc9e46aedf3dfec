//! Providers, with their client secrets encrypted.

use super::{Conn, columns, sql, upsert};
use crate::{
    model::Provider,
    support::{Result, Secret, keyring::Keyring},
};

fn associated_data(id: &str) -> String {
    format!("client secret of provider {id}")
}

pub async fn all(conn: &mut Conn, keys: &Keyring) -> Result<Vec<Provider>> {
    let rows = sql!("SELECT id, settings, client_secret FROM providers WHERE NOT is_deleted")
        .all::<(String, String, String)>(conn)
        .await?;
    rows.into_iter()
        .map(|(id, settings, sealed)| {
            Ok(Provider::new(
                serde_json::from_str(&settings)?,
                Secret::new(keys.open::<String>(&associated_data(&id), &sealed)?),
            ))
        })
        .collect()
}

pub async fn count(conn: &mut Conn) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM providers WHERE NOT is_deleted").count(conn).await
}

pub async fn save(conn: &mut Conn, keys: &Keyring, provider: &Provider) -> Result<()> {
    let fixed = columns! { id: provider.id };
    let updated = columns! {
        issuer: provider.issuer,
        settings: serde_json::to_string(&provider.settings)?,
        client_secret: keys.seal(&associated_data(&provider.id), &provider.client_secret.expose())?,
    };
    upsert("providers", "id", fixed, updated).queue(conn).await
}

/// Takes it out of use, and leaves what can be large as leftovers. Its sessions must have been ended.
pub async fn mark_deleted(conn: &mut Conn, id: &str) -> Result<()> {
    for statement in [
        sql!(
            "UPDATE providers SET is_deleted = TRUE, issuer = id, settings = '', client_secret = '' WHERE id = $1",
            id
        ),
        sql!("DELETE FROM labels WHERE provider_id = $1", id),
        sql!("DELETE FROM drifts WHERE provider_id = $1", id),
    ] {
        statement.queue(conn).await?;
    }
    super::scim::mark_deleted(conn, id).await
}

/// Makes the provider's users just those whose issuer is one of `issuers`: others are left without a provider and signed
/// out, and any who were cut off before come back. The sweep counts their claims again. `seq` is that of the change's
/// event. Returns how many sessions ended.
pub async fn move_users(conn: &mut Conn, id: &str, issuers: &[String], seq: i64) -> Result<u64> {
    let staying = sql!("SELECT id FROM users WHERE provider_id = $1 AND issuer", id).in_list(issuers).then(" LIMIT 1");
    let ended = match staying.optional::<(String,)>(conn).await? {
        Some(_) => super::sessions::delete_outside(conn, id, issuers).await?,
        None => super::sessions::end_all_of(conn, id, seq).await?,
    };
    let leaving = sql!(
        "UPDATE users SET provider_id = NULL, counted_under = COALESCE(counted_under, $1)
         WHERE provider_id = $1 AND issuer NOT",
        id
    );
    let coming = sql!(
        "UPDATE users SET provider_id = $1, counted_under = COALESCE(counted_under, '')
         WHERE (provider_id IS NULL OR provider_id IN (SELECT id FROM providers WHERE is_deleted)) AND issuer",
        id
    );
    leaving.in_list(issuers).queue(conn).await?;
    coming.in_list(issuers).queue(conn).await.map(|()| ended)
}
