//! Webhook topics, and the transactional outbox: deliveries are queued in the transaction of the change.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Change, alerts::AlertKind};
use crate::{model::EventType, storage, support::Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub enum Topic {
    #[serde(rename = "user.created")]
    UserCreated,
    #[serde(rename = "user.updated")]
    UserUpdated,
    #[serde(rename = "user.disabled")]
    UserDisabled,
    #[serde(rename = "user.deleted")]
    UserDeleted,
    #[serde(rename = "mapping.changed")]
    MappingChanged,
    #[serde(rename = "alert.unmapped_value")]
    UnmappedValue,
    #[serde(rename = "alert.privileged_role_gained")]
    PrivilegedRoleGained,
    #[serde(rename = "alert.many_users_elevated")]
    ManyUsersElevated,
    #[serde(rename = "alert.provider_failing")]
    ProviderFailing,
    #[serde(rename = "alert.guardrail_broken")]
    GuardrailBroken,
    #[serde(rename = "alert.claim_missing")]
    ClaimMissing,
    #[serde(rename = "alert.value_renamed")]
    ValueRenamed,
    #[serde(rename = "alert.value_missing")]
    ValueMissing,
    #[serde(rename = "alert.deny_lifted")]
    DenyLifted,
}

impl Topic {
    pub const ALL: [Self; 14] = [
        Self::UserCreated,
        Self::UserUpdated,
        Self::UserDisabled,
        Self::UserDeleted,
        Self::MappingChanged,
        Self::UnmappedValue,
        Self::PrivilegedRoleGained,
        Self::ManyUsersElevated,
        Self::ProviderFailing,
        Self::GuardrailBroken,
        Self::ClaimMissing,
        Self::ValueRenamed,
        Self::ValueMissing,
        Self::DenyLifted,
    ];

    pub fn name(self) -> String {
        json!(self).as_str().unwrap_or_default().to_owned()
    }

    pub(crate) fn of_event(kind: EventType) -> Option<Self> {
        use EventType::*;
        Some(match kind {
            UserProvisioned => Self::UserCreated,
            AccessChanged | UserUpdated | UserEnabled | UserRelinked => Self::UserUpdated,
            UserDisabled => Self::UserDisabled,
            UserDeleted => Self::UserDeleted,
            MappingCreated | MappingUpdated | MappingDeleted => Self::MappingChanged,
            _ => return None,
        })
    }

    pub(crate) fn of_alert(kind: AlertKind) -> Self {
        match kind {
            AlertKind::UnmappedValue => Self::UnmappedValue,
            AlertKind::PrivilegedRoleGained => Self::PrivilegedRoleGained,
            AlertKind::ManyUsersElevated => Self::ManyUsersElevated,
            AlertKind::ProviderFailing => Self::ProviderFailing,
            AlertKind::GuardrailBroken => Self::GuardrailBroken,
            AlertKind::ClaimMissing => Self::ClaimMissing,
            AlertKind::ValueRenamed => Self::ValueRenamed,
            AlertKind::ValueMissing => Self::ValueMissing,
            AlertKind::DenyLifted => Self::DenyLifted,
        }
    }
}

/// Each enabled webhook's id, once for each topic that it wants.
pub(crate) type Subscriptions = Vec<(Topic, String)>;

/// `data` is only called if a webhook subscribes to the topic.
pub(crate) async fn publish<T: Serialize>(
    change: &mut Change<'_>,
    topic: Topic,
    data: impl FnOnce() -> Result<T>,
) -> Result<()> {
    if change.subscriptions.is_none() {
        let mut all = Subscriptions::new();
        for hook in storage::webhooks::all(&mut change.conn).await?.into_iter().filter(|hook| hook.enabled) {
            let topics: Vec<Topic> = serde_json::from_str(&hook.events)?;
            all.extend(topics.into_iter().map(|topic| (topic, hook.id.clone())));
        }
        change.subscriptions = Some(all);
    }
    let wanted = change.subscriptions.iter().flatten().filter(|(wanted, _)| *wanted == topic);
    let ids: Vec<String> = wanted.map(|(_, id)| id.clone()).collect();
    if ids.is_empty() {
        return Ok(());
    }
    let data = serde_json::to_value(data()?)?;
    enqueue(change, &ids, &topic.name(), data).await
}

pub(crate) async fn enqueue(
    change: &mut Change<'_>,
    webhook_ids: &[String],
    topic: &str,
    data: serde_json::Value,
) -> Result<()> {
    let payload = json!({"type": topic, "timestamp": change.now, "data": data}).to_string();
    for id in webhook_ids {
        storage::deliveries::enqueue(&mut change.conn, id, topic, &payload, change.now).await?;
    }
    Ok(())
}
