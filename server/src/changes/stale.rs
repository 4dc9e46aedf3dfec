//! Grants that ended with an earlier change, which the sweep may not have removed yet. A plan that brings their role,
//! group or default back must not bring them back too, for some people and not for others.

use std::{borrow::Cow, collections::BTreeSet};

use rolecall_engine::{Grant, Source};

use super::{Edit, Pair, Plan};
use crate::{
    runtime::{Change, Snapshot, UserAccess, evaluation, scan::grants_needed},
    storage::{self, Conn},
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

    pub fn has_defaults(&self) -> bool {
        !self.defaults.is_empty()
    }

    /// Call before the plan is written.
    pub async fn delete(&self, change: &mut Change<'_>, after: &Snapshot) -> Result<()> {
        if self.users_behind(&mut change.conn, &change.snapshot).await? == 0 {
            return Ok(());
        }
        let holders = self.holders(&mut change.conn, [&change.snapshot, after]).await?;
        let users =
            storage::users::with_ids(&mut change.conn, &Vec::from_iter(holders.iter().map(String::as_str))).await?;
        evaluation::reevaluate(change, users).await?;
        for (provider_id, role_id) in &self.defaults {
            storage::grants::delete_defaults(&mut change.conn, provider_id, role_id).await?;
        }
        Ok(())
    }

    /// Zero, for a plan that brings nothing back.
    pub async fn users_behind(&self, conn: &mut Conn, snapshot: &Snapshot) -> Result<usize> {
        let is_idle = self.ids.is_empty() && self.org_ids.is_empty() && self.defaults.is_empty();
        if is_idle { Ok(0) } else { storage::users::count_behind(conn, snapshot.version).await }
    }

    /// Those who have to be evaluated first: where no claim stands for a grant, only the grant shows for how long it was held.
    pub async fn holders(&self, conn: &mut Conn, sides @ [before, _]: [&Snapshot; 2]) -> Result<BTreeSet<String>> {
        let (which, mut holders) = (grants_needed(&sides), BTreeSet::new());
        for ids in Vec::from_iter(self.ids.iter().chain(&self.org_ids).map(String::as_str)).chunks(CHUNK) {
            holders.extend(storage::grants::users_behind_with(conn, ids, which, before.version).await?);
        }
        Ok(holders)
    }
}
