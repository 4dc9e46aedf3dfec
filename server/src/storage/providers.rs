//! Providers, with their client secrets encrypted.

use rolecall_engine::Timestamp;

use super::{Batch, Conn, columns, sql, upsert};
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

/// With all that it has, however much that is.
pub async fn delete(conn: &mut Conn, id: &str) -> Result<()> {
    sql!("DELETE FROM providers WHERE id = $1", id).queue(conn).await
}

/// Takes it out of use, and leaves what can be large as its [`leftovers`]. Its sessions must have been ended.
pub async fn mark_deleted(conn: &mut Conn, id: &str) -> Result<()> {
    for statement in [
        sql!(
            "UPDATE providers SET is_deleted = TRUE, has_leftovers = TRUE, issuer = id, settings = '', client_secret = ''
             WHERE id = $1",
            id
        ),
        sql!("UPDATE scim_connections SET token_hash = 'none' WHERE provider_id = $1", id),
        sql!("DELETE FROM labels WHERE provider_id = $1", id),
        sql!("DELETE FROM drifts WHERE provider_id = $1", id),
    ] {
        statement.queue(conn).await?;
    }
    Ok(())
}

/// The id of each that has [`leftovers`], and whether it is deleted.
pub async fn with_leftovers(conn: &mut Conn) -> Result<Vec<(String, bool)>> {
    sql!("SELECT id, is_deleted FROM providers WHERE has_leftovers ORDER BY id").all(conn).await
}

/// The sessions that were ended together; and of a deleted provider, all that refers to it.
pub fn leftovers(id: &str, is_deleted: bool) -> Vec<Batch> {
    // A provider of the same id may have been made since `is_deleted` was read.
    let own = || sql!("provider_id = (SELECT id FROM providers WHERE id = $1 AND is_deleted)", id);
    let members = sql!(
        "group_id IN (SELECT id FROM scim_resources WHERE kind = 'Group'
             AND provider_id = (SELECT id FROM providers WHERE id = $1 AND is_deleted))",
        id
    );
    let of_deleted = [
        Batch::update("users", "id", "provider_id = NULL", own()),
        Batch::delete("seen_values", "provider_id, claim_path, value", own()),
        Batch::delete("claim_moves", "provider_id, claim_path, value, user_id", own()),
        Batch::delete("scim_links", "user_id", own()),
        Batch::delete("scim_departed", "provider_id, external_id", own()),
        Batch::delete("scim_members", "group_id, member_id", members),
        Batch::delete("scim_resources", "id", own()),
    ];
    [super::sessions::ended_of(id)].into_iter().chain(of_deleted.into_iter().filter(|_| is_deleted)).collect()
}

/// Call once its [`leftovers`] are gone. It does nothing if the provider has got more since they were listed.
pub async fn note_cleared(conn: &mut Conn, id: &str, is_deleted: bool) -> Result<()> {
    if is_deleted {
        sql!("DELETE FROM providers WHERE id = $1 AND is_deleted", id).queue(conn).await
    } else if super::sessions::ended_of(id).is_done(conn).await? {
        sql!("UPDATE providers SET has_leftovers = FALSE WHERE id = $1 AND NOT is_deleted", id).queue(conn).await
    } else {
        Ok(())
    }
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
