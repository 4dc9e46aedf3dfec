//! Grants that ended with an earlier change, which the sweep may not have removed yet. A plan that brings their role,
//! group or default back must not bring them back too, for some people and not for others.

use std::borrow::Cow;

use rolecall_engine::{Grant, Source};

use super::{Edit, Pair, Plan};
use crate::{
    runtime::{Change, Snapshot, UserAccess, evaluation, scan::grants_needed},
    storage,
    support::Result,
};

const CHUNK: usize = 500;

#[derive(Default)]
pub(super) struct StaleGrants {
    /// The roles and groups that come back.
    ids: Vec<String>,
    /// The organisations that go. Their grants go with them at once, and not with the sweep.
    org_ids: Vec<String>,
    /// Each provider's id, with a role that becomes one of its defaults.
    defaults: Vec<(String, String)>,
}

impl StaleGrants {
    pub fn of(plan: &Plan) -> Self {
        let (mut stale, is_undo) = (Self::default(), plan.restores.or(plan.reverts).is_some());
        for edit in plan.edits() {
            match edit {
                Edit::Role(Pair { old: None, .. }) | Edit::Group(Pair { old: None, .. }) if is_undo => {
                    stale.ids.push(edit.id().to_owned())
                }
                Edit::Org(Pair { old: None, .. }, groups) if is_undo => {
                    stale.ids.extend(groups.iter().map(|it| it.id.clone()))
                }
                Edit::Org(Pair { new: None, .. }, _) => stale.org_ids.push(edit.id().to_owned()),
                Edit::Provider(Pair { old: Some(old), new: Some(new) }) if new.policy.keeps_grants() => {
                    let added = new.default_roles.iter().filter(|id| !old.default_roles.contains(id));
                    stale.defaults.extend(added.map(|id| (new.id.clone(), id.clone())));
                }
                _ => {}
            }
        }
        stale
    }

    pub fn taken_from<'u>(&self, user: &'u UserAccess) -> Cow<'u, UserAccess> {
        let is_stale = |grant: &Grant| {
            let is_default = |(provider, role): &(String, String)| {
                user.user.provider_id.as_ref() == Some(provider) && grant.target.id == *role
            };
            self.ids.contains(&grant.target.id)
                || (grant.source == Source::Default && self.defaults.iter().any(is_default))
        };
        let mut user = Cow::Borrowed(user);
        if user.grants.iter().any(is_stale) {
            user.to_mut().grants.retain(|grant| !is_stale(grant));
        }
        user
    }

    /// Call before the plan is written.
    pub async fn delete(&self, change: &mut Change<'_>, after: &Snapshot) -> Result<()> {
        let (version, is_idle) =
            (change.snapshot.version, self.ids.is_empty() && self.org_ids.is_empty() && self.defaults.is_empty());
        if is_idle || storage::users::count_behind(&mut change.conn, version).await? == 0 {
            return Ok(());
        }
        // Where no claim stands for a grant, only the grant shows for how long it was held.
        let which = grants_needed(&[&change.snapshot, after]);
        for ids in Vec::from_iter(self.ids.iter().chain(&self.org_ids).map(String::as_str)).chunks(CHUNK) {
            for users in storage::grants::users_behind_with(&mut change.conn, ids, which, version).await?.chunks(CHUNK)
            {
                let users = Vec::from_iter(users.iter().map(String::as_str));
                let users = storage::users::with_ids(&mut change.conn, &users).await?;
                evaluation::reevaluate(change, users).await?;
            }
        }
        for (provider_id, role_id) in &self.defaults {
            storage::grants::delete_defaults(&mut change.conn, provider_id, role_id).await?;
        }
        Ok(())
    }
}
