//! For an admin: the applications that a person has used, and whether each was told of what they lost.

use rolecall_engine::{Fact, Timestamp, permission};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use super::notice::Notice;
use crate::{
    runtime::{Actor, Rolecall},
    storage::{self, deliveries::DeliveryRow},
    support::Result,
};

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct ApplicationUse {
    pub application_id: String,
    pub name: String,
    /// It has a `backchannel_logout_uri`.
    pub can_be_told: bool,
    /// In how many of the person's current sessions it has got tokens, and no logout since.
    pub sessions: usize,
    /// Of the last 30 days: the latest that is still being sent, or else the latest.
    pub last_logout: Option<LastLogout>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct LastLogout {
    pub status: LogoutStatus,
    pub created_at: Timestamp,
    pub reason: String,
    /// Of the last attempt.
    pub result: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LogoutStatus {
    Waiting,
    Delivered,
    Failed,
    Unsupported,
}

impl LastLogout {
    fn of(row: &DeliveryRow) -> Result<Self> {
        let status = match (row.delivered, row.next_attempt_at, row.attempts) {
            (true, ..) => LogoutStatus::Delivered,
            (false, Some(_), _) => LogoutStatus::Waiting,
            (false, None, 0) => LogoutStatus::Unsupported,
            (false, None, _) => LogoutStatus::Failed,
        };
        let Notice { reason, .. } = serde_json::from_str(&row.payload)?;
        Ok(Self { status, created_at: row.created_at, reason, result: row.last_result.clone() })
    }
}

/// By name.
#[instrument(name = "applications.used_by", level = "debug", skip_all)]
pub async fn used_by(app: &Rolecall, actor: &Actor, user_id: &str) -> Result<Vec<ApplicationUse>> {
    actor.require(permission::READ)?;
    let mut conn = app.db.conn().await?;
    storage::users::get(&mut conn, user_id).await?;
    let known = storage::application_sessions::of_user(&mut conn, user_id).await?;
    let (logouts, mut uses) = (storage::deliveries::logouts_about(&mut conn, user_id).await?, Vec::new());
    for application in storage::applications::all(&mut conn).await? {
        let sessions =
            known.iter().filter(|it| it.application_id == application.id && it.told.contains(&Fact::SignedIn)).count();
        let own = logouts.iter().filter(|row| row.application_id.as_ref() == Some(&application.id));
        let last_logout = own.max_by_key(|row| row.next_attempt_at.is_some()).map(LastLogout::of).transpose()?;
        if sessions > 0 || last_logout.is_some() {
            let can_be_told = application.backchannel_logout_uri.is_some();
            uses.push(ApplicationUse {
                application_id: application.id,
                name: application.settings.name,
                can_be_told,
                sessions,
                last_logout,
            });
        }
    }
    uses.sort_by_key(|it| it.name.to_lowercase());
    Ok(uses)
}
