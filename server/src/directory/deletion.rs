//! Deleting a role, group or organisation, with what depends on it.

use std::sync::Arc;

use async_trait::async_trait;
use rolecall_engine::{Group, Role, RuleSpec, text::count};

use crate::{
    changes::{Draft, Edit, Pair, Plan, Planner, ROLE_DELETED, TARGET_DELETED, WarningKind},
    model::{ObjectKind, PolicyKind},
    storage::{self, Conn},
    support::{Error, Result},
};

/// How many of the rules that stand in the way are named.
const MAX_RULES_NAMED: usize = 20;

struct Deletion {
    kind: PolicyKind,
    id_or_name: String,
    with_rules: bool,
}

pub(super) fn draft(kind: PolicyKind, id_or_name: &str, with_rules: bool) -> Draft<'static> {
    Draft::new(kind.write_permission(), Deletion { kind, id_or_name: id_or_name.to_owned(), with_rules })
}

#[async_trait]
impl Planner for Deletion {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        delete(plan, conn, (self.kind, &self.id_or_name), self.with_rules).await
    }
}

/// `kind` is that of a role, a group or an organisation.
pub(crate) async fn delete(
    plan: &mut Plan,
    conn: &mut Conn,
    (kind, named): (PolicyKind, &str),
    with_rules: bool,
) -> Result<()> {
    let missing = || Error::not_found(ObjectKind::from(kind), named);
    let directory = plan.after.directory();
    match kind {
        PolicyKind::Role => {
            let role = directory.role(named).ok_or_else(missing)?.clone();
            delete_role(plan, conn, role, with_rules).await
        }
        PolicyKind::Group => {
            let group = directory.group(named).ok_or_else(missing)?.clone();
            delete_group(plan, conn, group, with_rules).await
        }
        PolicyKind::Org => {
            // Its groups and every grant inside it go with it.
            let org = directory.org(named).ok_or_else(missing)?.clone();
            plan.require_editable(PolicyKind::Org, &org.id)?;
            directory.groups_of(&org).try_for_each(|group| plan.require_editable(PolicyKind::Group, &group.id))?;
            clear_rules(plan, &format!("organisation `{}`", org.name), with_rules, |_, it| {
                it.org.as_ref() == Some(&org.id)
            })?;
            plan.edit(Edit::Org(Pair::delete(org), Vec::new()));
            Ok(())
        }
        PolicyKind::Provider | PolicyKind::Rule | PolicyKind::Guardrail => Err(missing()),
    }
}

/// Groups, tokens and users lose the role. A provider or application that names it has to be changed first.
async fn delete_role(plan: &mut Plan, conn: &mut Conn, role: Role, with_rules: bool) -> Result<()> {
    let name = &role.name;
    plan.require_editable(PolicyKind::Role, &role.id)?;
    if role.builtin {
        return Err(Error::Conflict(format!("The role `{name}` is built in, and cannot be deleted.")));
    }
    plan.require_not_referenced_by_config(&role.id)?;
    clear_rules(plan, &format!("role `{name}`"), with_rules, |_, rule| rule.target_id.as_ref() == Some(&role.id))?;
    if let Some(it) = plan.after.providers.values().find(|provider| provider.default_roles.contains(&role.id)) {
        let message =
            format!("The role `{name}` is a default role of the provider `{}`. Remove it there first.", it.id);
        return Err(Error::Conflict(message));
    }
    let applications = storage::applications::all(conn).await?;
    if let Some(it) = applications.iter().find(|it| it.required_role.as_ref() == Some(&role.id)) {
        let message = format!("The application `{}` requires the role `{name}`. Change that first.", it.name);
        return Err(Error::Conflict(message));
    }
    for token in storage::tokens::all(conn).await? {
        if token.role_ids()?.contains(&role.id) {
            plan.warn(WarningKind::Consequence, format!("The API token `{}` loses the role `{name}`.", token.name));
        }
    }
    let carrying = Vec::from_iter(plan.after.directory().groups().filter(|it| it.roles.contains(&role.id)).cloned());
    for old in carrying {
        let roles = old.roles.iter().filter(|id| **id != role.id).cloned().collect();
        plan.entail(Edit::Group(Pair::put(Some(old.clone()), Group { roles, ..old })), ROLE_DELETED);
    }
    plan.edit(Edit::Role(Pair::delete(role)));
    Ok(())
}

async fn delete_group(plan: &mut Plan, conn: &mut Conn, group: Group, with_rules: bool) -> Result<()> {
    let name = &group.name;
    plan.require_editable(PolicyKind::Group, &group.id)?;
    if group.system {
        return Err(Error::Conflict(format!("The group `{name}` is a system group, and cannot be deleted.")));
    }
    // A rule with `autoCreate` that fills the group would only make it again, empty of roles.
    let could_remake = |rule: &RuleSpec| rule.auto_create && rule.enabled && rule.could_name(name);
    let filling = match plan.after.policy.rules().iter().any(|rule| could_remake(rule.spec())) {
        true => storage::grants::rules_giving(conn, &group.id).await?,
        false => Vec::new(),
    };
    clear_rules(plan, &format!("group `{name}`"), with_rules, |id, rule| {
        rule.target_id.as_ref() == Some(&group.id) || (could_remake(rule) && filling.iter().any(|it| it == id))
    })?;
    let values = storage::applications::assigned_values(conn, &group.id).await?.len();
    if values > 0 {
        let message =
            format!("The group `{name}` loses {}. Undoing this brings none back.", count(values, "app mapping"));
        plan.warn(WarningKind::Consequence, message);
    }
    plan.edit(Edit::Group(Pair::delete(group)));
    Ok(())
}

/// Deletes the rules that depend on the thing, or else fails and names them.
fn clear_rules(plan: &mut Plan, what: &str, with_rules: bool, uses: impl Fn(&str, &RuleSpec) -> bool) -> Result<()> {
    let rules =
        Vec::from_iter(plan.after.policy.rules().iter().filter(|rule| uses(&rule.id, rule.spec())).map(Arc::clone));
    if !with_rules && !rules.is_empty() {
        let named = rules.iter().take(MAX_RULES_NAMED).map(|rule| rule.spec().sentence(plan.after.directory()) + ".");
        let more = rules.len().checked_sub(MAX_RULES_NAMED + 1).map(|more| format!("And {} more.", more + 1));
        return Err(Error::Conflict(format!(
            "The {what} is used by {}: {} Change or delete {} first.",
            if rules.len() == 1 { "a rule".to_owned() } else { count(rules.len(), "rule") },
            Vec::from_iter(named.chain(more)).join(" "),
            if rules.len() == 1 { "that" } else { "those" },
        )));
    }
    for rule in rules {
        plan.has_derived_steps = true;
        plan.edit_because(Edit::Rule(Pair::delete(rule)), TARGET_DELETED);
    }
    plan.index_rules();
    Ok(())
}
