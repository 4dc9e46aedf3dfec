//! Evaluating every user in full, where the survey's shortcuts do not hold.

use std::sync::Arc;

use rolecall_engine::{Effect, Occasion, Policy, Rule, TargetType, Timestamp};

use crate::{
    runtime::{Snapshot, UserAccess},
    storage::{self, Conn},
    support::Result,
};

const BATCH: usize = 500;

pub(super) async fn for_each_user(conn: &mut Conn, mut visit: impl FnMut(&UserAccess)) -> Result<()> {
    let mut last = String::new();
    loop {
        let users = storage::users::page(conn, None, None, &last, BATCH).await?;
        let Some(user) = users.last() else { return Ok(()) };
        last.clone_from(&user.id);
        UserAccess::load_many(conn, users).await?.iter().for_each(&mut visit);
    }
}

/// A group that one of `makers` creates for one user can be filled by another template, with other users. If that
/// could happen, this is `after` with the groups that the sweep will make.
pub(super) async fn with_auto_created_groups(
    conn: &mut Conn,
    after: &Snapshot,
    makers: &[Arc<Rule>],
    now: Timestamp,
) -> Result<Option<Snapshot>> {
    let names_groups = |rules: &[Arc<Rule>], creates: bool| {
        rules.iter().map(|rule| rule.spec()).any(|spec| {
            (spec.target_type, spec.effect, spec.auto_create) == (TargetType::Group, Effect::Grant, creates)
                && spec.target_id.is_none()
                && spec.is_active(now)
        })
    };
    if !names_groups(makers, true) || !names_groups(after.policy.rules(), false) {
        return Ok(None);
    }
    let mut directory = after.directory().clone();
    for_each_user(conn, |user_access| {
        let decision = user_access.decide(after, Occasion::Review, now);
        for name in decision.groups_to_create() {
            directory.foresee_group(name);
        }
    })
    .await?;
    let makes_some = directory.groups().count() > after.directory().groups().count();
    Ok(makes_some.then(|| Snapshot { policy: Policy::new(directory, after.policy.rules().to_vec()), ..after.clone() }))
}
