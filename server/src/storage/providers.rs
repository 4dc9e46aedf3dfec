//! Providers, with their client secrets encrypted.

use rolecall_engine::Timestamp;

use super::{Conn, columns, sql, upsert};
use crate::{
    model::Provider,
    support::{Result, Secret, keyring::Keyring},
};

fn associated_data(id: &str) -> String {
    format!("client secret of provider {id}")
}

pub async fn all(conn: &mut Conn, keys: &Keyring) -> Result<Vec<Provider>> {
    let rows = sql!("SELECT id, settings, client_secret FROM providers").all::<(String, String, String)>(conn).await?;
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
    sql!("SELECT COUNT(*) FROM providers").count(conn).await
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

pub async fn delete(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM providers WHERE id = $1", id).queue(conn).await
}

/// Makes the provider's users just those whose issuer is one of `issuers`: others are left without a provider and signed
/// out, and any who were cut off before come back. Returns how many sessions ended.
pub async fn move_users(conn: &mut Conn, id: &str, issuers: &[String], now: Timestamp) -> Result<u64> {
    let mut ended = 0;
    for (from, to) in [(Some(id), None), (None, Some(id))] {
        loop {
            let movers = match from {
                Some(id) => sql!("SELECT id FROM users WHERE provider_id = $1 AND issuer NOT", id),
                None => sql!("SELECT id FROM users WHERE provider_id IS NULL AND issuer"),
            };
            let ids: Vec<String> = movers.in_list(issuers).then(" LIMIT 200").column(conn).await?;
            let ids: Vec<&str> = ids.iter().map(String::as_str).collect();
            if ids.is_empty() {
                break;
            }
            for (claims, _) in super::users::claims_of(conn, &ids).await?.values() {
                super::seen_values::recount(conn, from.map(|id| (id, claims)), to.map(|id| (id, claims)), now).await?;
            }
            ended += sql!("DELETE FROM sessions WHERE user_id").in_list(&ids).run(conn).await?;
            sql!("UPDATE users SET provider_id = $1 WHERE id", to).in_list(&ids).run(conn).await?;
        }
    }
    Ok(ended)
}
