//! Creating groups as a side effect of another change, such as a rule with `autoCreate`.

use rolecall_engine::Group;

use super::Change;
use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, EventType, ObjectKind},
    storage,
    support::{Result, new_id},
};

pub(crate) fn empty_group(name: &str) -> Group {
    Group::empty(new_id(), name)
}

/// Makes the groups that `autoCreate` rules call for. They carry no roles.
pub(crate) async fn create_for_rules(change: &mut Change<'_>, names: &[&str]) -> Result<()> {
    for name in names {
        let group = Group { description: "Created by a rule.".into(), ..empty_group(name) };
        let cause = Cause::because(CauseKind::PolicyChange, "A rule with `autoCreate` called for it.");
        insert(change, &group, ActorRef::system(), cause).await?;
    }
    change.reload_policy().await
}

/// Stores a new group without roles, as part of a larger change.
pub(crate) async fn insert(change: &mut Change<'_>, group: &Group, by: ActorRef, cause: Cause) -> Result<()> {
    storage::directory::save_group(&mut change.conn, group).await?;
    let entry = Entry::new(EventType::GroupCreated).by(by).target(ObjectKind::Group, &group.id, &group.name);
    change.record(entry.cause(cause).change((), change.snapshot.group_view(group))?).await.map(drop)
}
