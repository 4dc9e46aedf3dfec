//! The rows that outlast a deletion, or the end of all of a provider's sessions, until batches have removed them.

use super::{Batch, Conn, sessions, sql};
use crate::support::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    ScimConnection,
    Provider,
    EndedSessions,
    Webhook,
    Application,
}

pub struct Leftovers {
    pub owner: Owner,
    /// A SCIM connection, and sessions, go by their provider's.
    pub id: String,
}

/// In the order in which to remove them.
pub async fn all(conn: &mut Conn) -> Result<Vec<Leftovers>> {
    use Owner::*;
    let rows = sql!(
        "SELECT CAST(0 AS BIGINT), provider_id FROM scim_connections WHERE is_deleted
         UNION ALL SELECT 1, id FROM providers WHERE is_deleted
         UNION ALL SELECT 2, id FROM providers WHERE has_ended_sessions AND NOT is_deleted
         UNION ALL SELECT 3, id FROM webhooks WHERE is_deleted
         UNION ALL SELECT 4, id FROM applications WHERE is_deleted ORDER BY 1, 2"
    );
    let owners = [ScimConnection, Provider, EndedSessions, Webhook, Application];
    let rows = rows.all::<(i64, String)>(conn).await?;
    Ok(rows.into_iter().map(|(position, id)| Leftovers { owner: owners[position as usize], id }).collect())
}

impl Leftovers {
    pub fn batches(&self) -> Vec<Batch> {
        // Another node may have finished with these, and a provider or a connection of the same id been made since.
        let provider =
            |start| sql!("").then(start).with("(SELECT id FROM providers WHERE id = ? AND is_deleted)", &self.id);
        let connection = |start| {
            let id = "(SELECT provider_id FROM scim_connections WHERE provider_id = ? AND is_deleted)";
            sql!("").then(start).with(id, &self.id)
        };
        match self.owner {
            Owner::ScimConnection => {
                let groups = "group_id IN (SELECT id FROM scim_resources WHERE kind = 'Group' AND provider_id = ";
                vec![
                    Batch::delete("scim_links", "user_id", connection("provider_id = ")),
                    Batch::delete("scim_departed", "provider_id, external_id", connection("provider_id = ")),
                    Batch::delete("scim_members", "group_id, member_id", connection(groups).then(")")),
                    Batch::delete("scim_resources", "id", connection("provider_id = ")),
                ]
            }
            Owner::Provider => vec![
                sessions::ended_of(&self.id),
                Batch::update("users", "id", "provider_id = NULL", provider("provider_id = ")),
                Batch::update("users", "id", "counted_under = ''", provider("counted_under = ")),
                Batch::delete("seen_values", "provider_id, claim_path, value", provider("provider_id = ")),
                Batch::delete("claim_moves", "provider_id, claim_path, value, user_id", provider("provider_id = ")),
            ],
            Owner::EndedSessions => vec![sessions::ended_of(&self.id)],
            Owner::Webhook => vec![Batch::delete("webhook_deliveries", "id", sql!("webhook_id = $1", self.id))],
            Owner::Application => ["authorizations", "application_sessions", "webhook_deliveries"]
                .map(|table| Batch::delete(table, "id", sql!("application_id = $1", self.id)))
                .into(),
        }
    }

    /// Call once its batches are done.
    pub async fn remove_mark(&self, conn: &mut Conn) -> Result<()> {
        let statement = match self.owner {
            Owner::ScimConnection => {
                sql!("DELETE FROM scim_connections WHERE provider_id = $1 AND is_deleted", self.id)
            }
            Owner::Provider => sql!("DELETE FROM providers WHERE id = $1 AND is_deleted", self.id),
            // More may have been ended meanwhile.
            Owner::EndedSessions if !sessions::ended_of(&self.id).is_done(conn).await? => return Ok(()),
            Owner::EndedSessions => sql!("UPDATE providers SET has_ended_sessions = FALSE WHERE id = $1", self.id),
            Owner::Webhook => sql!("DELETE FROM webhooks WHERE id = $1", self.id),
            Owner::Application => sql!("DELETE FROM applications WHERE id = $1", self.id),
        };
        statement.queue(conn).await
    }
}
