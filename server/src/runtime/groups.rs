//! The groups that rules with `autoCreate` make.

use rolecall_engine::{Group, RuleSpec};

use super::Change;
use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, EventType, ObjectKind},
    storage,
    support::{Result, new_id},
};

pub(crate) fn empty_group(name: &str) -> Group {
    Group::empty(new_id(), name)
}

/// Makes the groups that `autoCreate` rules call for. They carry no roles. The caller reloads the policy.
pub(crate) async fn create_for_rules(change: &mut Change<'_>, names: &[&str]) -> Result<()> {
    for name in names {
        let group = Group { description: "Created by a rule.".into(), ..empty_group(name) };
        storage::directory::save_group(&mut change.conn, &group).await?;
        let entry = Entry::new(EventType::GroupCreated)
            .by(ActorRef::system())
            .target(ObjectKind::Group, &group.id, &group.name)
            .cause(Cause::because(CauseKind::PolicyChange, "A rule with `autoCreate` called for it."));
        change.record(entry.change((), change.snapshot.group_view(&group))?).await?;
    }
    Ok(())
}

/// Whether the group has no roles, and a rule would make it anyway.
pub(crate) fn is_auto_created<'r>(group: &Group, mut rules: impl Iterator<Item = &'r RuleSpec>) -> bool {
    group.roles.is_empty() && rules.any(|rule| rule.auto_create && rule.could_name(&group.name))
}
