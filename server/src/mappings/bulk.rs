//! One edit to many rules.

use rolecall_engine::{RuleSpec, TargetType, permission, text::count};

use super::{Draft, find};
use crate::{
    changes::{self, WarningKind},
    model::PolicyKind,
};

#[derive(Debug, Clone)]
pub enum BulkEdit {
    Enable,
    Disable,
    /// To the role or group with this id or name.
    Retarget(TargetType, String),
    Delete,
}

/// Each rule is edited as it then is, so nobody else's edit is overwritten.
pub fn editing_many(ids: Vec<String>, edit: BulkEdit) -> changes::Draft<'static> {
    changes::Draft::of(permission::MAPPINGS_WRITE, move |plan| {
        let (declared, ids): (Vec<_>, Vec<_>) =
            ids.iter().partition(|id| plan.before.is_declared(PolicyKind::Rule, id));
        if !declared.is_empty() {
            plan.warn(
                WarningKind::Kept,
                format!("This leaves out {} that rolecall.toml declares.", count(declared.len(), "rule")),
            );
        }
        let mut draft = Draft::default();
        for id in ids {
            let old = find(&plan.after, id)?.spec();
            let new = match edit.clone() {
                BulkEdit::Enable => RuleSpec { enabled: true, ..old.clone() },
                BulkEdit::Disable => RuleSpec { enabled: false, ..old.clone() },
                BulkEdit::Retarget(target_type, target) => RuleSpec {
                    target_type,
                    target_id: Some(target),
                    target_template: None,
                    auto_create: false,
                    ..old.clone()
                },
                BulkEdit::Delete => {
                    draft.delete.push(id.clone());
                    continue;
                }
            };
            if new != *old {
                draft.update.push((id.clone(), new));
            }
        }
        plan.has_derived_steps = true;
        draft.plan(plan)
    })
}
