//! Disabling those whom their provider has not confirmed for a long time.

use async_trait::async_trait;
use rolecall_engine::{Timestamp, permission, text::count};
use schemars::JsonSchema;
use serde::Deserialize;

use super::account::Switch;
use crate::{
    changes::{Draft, Plan, Planner, WarningKind},
    model::ObjectKind,
    storage::{self, Conn, user_search::Filter},
    support::{Error, Result},
};

/// Sign-ins wait while they are written.
pub const MAX_DISABLED_AT_ONCE: usize = 500;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Leavers {
    /// Anyone whom the provider has confirmed since then is left alone.
    pub confirmed_before: Timestamp,
    pub provider_id: Option<String>,
    /// Only these. Without it, the first 500 who fit.
    pub user_ids: Option<Vec<String>>,
}

pub fn disabling_leavers(leavers: Leavers) -> Draft<'static> {
    Draft::new(permission::USERS_WRITE, leavers)
}

#[async_trait]
impl Planner for Leavers {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let provider_id = self.provider_id.as_deref();
        if self.confirmed_before > plan.now {
            return Err(Error::invalid("confirmedBefore", "is in the future, which would take in everyone"));
        } else if let Some(id) = provider_id.filter(|id| !plan.before.providers.contains_key(*id)) {
            return Err(Error::unknown("providerId", ObjectKind::Provider, id));
        }
        let mut users = match &self.user_ids {
            Some(ids) if ids.is_empty() => return Err(Error::Conflict("Nobody is selected.".into())),
            Some(ids) if ids.len() > MAX_DISABLED_AT_ONCE => {
                return Err(Error::invalid("userIds", format!("has more than the limit of {MAX_DISABLED_AT_ONCE}")));
            }
            Some(ids) => {
                let users = storage::users::with_ids(conn, &Vec::from_iter(ids.iter().map(String::as_str))).await?;
                if let Some(id) = ids.iter().find(|id| users.iter().all(|user| user.id != **id)) {
                    return Err(Error::unknown("userIds", "user", id));
                }
                users
            }
            None => {
                let confirmed_before = Some(self.confirmed_before);
                let filter = Filter { provider_id, confirmed_before, disabled: Some(false), search: None };
                if let Some(rest @ 1..) = filter.count(conn).await?.checked_sub(MAX_DISABLED_AT_ONCE) {
                    let message = format!(
                        "This disables the first {MAX_DISABLED_AT_ONCE}. Repeat it for the other {}.",
                        count(rest, "user")
                    );
                    plan.warn(WarningKind::Kept, message);
                }
                filter.page(conn, "", MAX_DISABLED_AT_ONCE).await?
            }
        };
        let asked_for = users.len();
        users.retain(|user| {
            user.confirmed().latest() < self.confirmed_before
                && provider_id.is_none_or(|id| user.provider_id.as_deref() == Some(id))
        });
        if users.len() < asked_for {
            let spared = count(asked_for - users.len(), "user");
            plan.warn(
                WarningKind::Kept,
                format!("This leaves out {spared}, confirmed since then or of another provider."),
            );
        }
        for user in users.into_iter().filter(|user| !user.disabled) {
            Switch { id: user.id, disabled: true }.plan(plan, conn).await?;
        }
        Ok(())
    }
}
