//! Fitting the policy as it once was to how things stand, and planning the way back to it.
//!
//! What cannot go back stays as it is now, and the plan says so.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use rolecall_engine::{
    Group, Rule, RuleSpec, TargetType,
    text::{list_some, name_key},
};

use super::{Past, last_event_about};
use crate::{
    changes::{Edit, PROVIDER_DELETED, Pair, Plan, WarningKind, dedup_key},
    mappings,
    model::{EventType, ObjectKind, PolicyKind, Provider, ProviderSettings, topic},
    providers,
    runtime::groups::is_auto_created,
    storage::{self, Conn},
    support::{Result, Secret},
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    /// It neither deletes nor enables a provider, and leaves its connection alone.
    Everything,
    OneEvent,
}

pub(super) async fn plan_return(plan: &mut Plan, conn: &mut Conn, past: Past, scope: Scope) -> Result<()> {
    plan.has_derived_steps = true;
    let uses = uses_outside_policy(plan, conn).await?;
    let mut fit = Fit { now: Past::of(&plan.before), past, plan };
    fit.providers(scope);
    fit.keep_declared();
    for (id, why) in &uses {
        fit.keep_if_newer(id, why);
    }
    while fit.keep_what_is_named() | fit.settle_names() | fit.drop_what_is_gone() {}
    fit.keep_made_by_rules(scope);
    fit.name_lost_grants(conn).await?;
    fit.plan_steps(conn).await
}

/// The id of each role, group and organisation that something else depends on, with what that is.
async fn uses_outside_policy(plan: &Plan, conn: &mut Conn) -> Result<Vec<(String, String)>> {
    let mut uses = Vec::new();
    let mut add = |ids: Vec<String>, why: String| uses.extend(ids.into_iter().map(|id| (id, why.clone())));
    add(storage::grants::named_by_admins(conn).await?, "an admin's grant uses it".into());
    add(storage::applications::groups_assigned(conn).await?, "an app mapping uses it".into());
    for token in storage::tokens::all(conn).await? {
        add(token.role_ids()?, format!("the API token `{}` uses it", token.name));
    }
    for it in storage::applications::all(conn).await? {
        add(Vec::from_iter(it.required_role.clone()), format!("the application `{}` uses it", it.name));
    }
    for it in plan.before.guardrails.values() {
        add(it.named().map(|named| named.id.clone()).collect(), format!("the guardrail `{}` uses it", it.name));
    }
    Ok(uses)
}

struct Fit<'p> {
    plan: &'p mut Plan,
    now: Past,
    /// What the policy is to become.
    past: Past,
}

/// Makes the entry in `past` what it is in `now`. Returns whether that changed it.
fn leave<T: Clone + PartialEq>(past: &mut BTreeMap<String, T>, now: &BTreeMap<String, T>, id: &str) -> bool {
    let was = match now.get(id) {
        Some(current) => past.insert(id.to_owned(), current.clone()),
        None => past.remove(id),
    };
    was.as_ref() != now.get(id)
}

/// Of two things with the same key, the id of one that does not have that key now.
fn clash<T>(past: &BTreeMap<String, T>, now: &BTreeMap<String, T>, key: impl Fn(&T) -> String) -> Option<String> {
    let mut holders = HashMap::new();
    past.iter().find_map(|(id, thing)| {
        let other = holders.insert(key(thing), id)?;
        [id, other].into_iter().find(|id| now.get(*id).map(&key) != Some(key(thing))).cloned()
    })
}

/// Each id with what it is now and what it is to be, where those differ.
fn differing<'a, T: Clone + PartialEq>(
    now: &'a BTreeMap<String, T>,
    past: &'a BTreeMap<String, T>,
) -> impl Iterator<Item = (&'a String, Pair<T>)> {
    let ids = BTreeSet::from_iter(now.keys().chain(past.keys())).into_iter().filter(|id| now.get(*id) != past.get(*id));
    ids.map(|id| (id, Pair { old: now.get(id).cloned(), new: past.get(id).cloned() }))
}

impl Fit<'_> {
    fn describe(&self, kind: PolicyKind, id: &str) -> String {
        let name = |it: &Past| match kind {
            PolicyKind::Role => it.roles.get(id).map(|role| role.name.clone()),
            PolicyKind::Group => it.groups.get(id).map(|group| group.name.clone()),
            PolicyKind::Org => it.orgs.get(id).map(|org| org.name.clone()),
            PolicyKind::Rule => it.rules.get(id).map(|rule| rule.claim_value.clone()),
            PolicyKind::Provider | PolicyKind::Guardrail => None,
        };
        let about = if kind == PolicyKind::Rule { " about" } else { "" };
        format!("{}{about} `{}`", ObjectKind::from(kind), name(&self.now).or(name(&self.past)).as_deref().unwrap_or(id))
    }

    /// Leaves the thing as it is now, or gone if it is, and says why. Returns whether that changes what is to be.
    fn leave(&mut self, kind: PolicyKind, id: &str, why: &str) -> bool {
        let (what, Self { now, past, .. }) = (self.describe(kind, id), &mut *self);
        let (changed, exists) = match kind {
            PolicyKind::Role => (leave(&mut past.roles, &now.roles, id), now.roles.contains_key(id)),
            PolicyKind::Group => (leave(&mut past.groups, &now.groups, id), now.groups.contains_key(id)),
            PolicyKind::Rule => (leave(&mut past.rules, &now.rules, id), now.rules.contains_key(id)),
            PolicyKind::Provider => (leave(&mut past.providers, &now.providers, id), now.providers.contains_key(id)),
            PolicyKind::Org => {
                if past.orgs.contains_key(id) != now.orgs.contains_key(id) {
                    let is_own = |group: &Group| group.org.as_deref() == Some(id);
                    past.groups.retain(|_, group| !is_own(group));
                    past.groups
                        .extend(now.groups.values().filter(|it| is_own(it)).map(|it| (it.id.clone(), it.clone())));
                }
                (leave(&mut past.orgs, &now.orgs, id), now.orgs.contains_key(id))
            }
            PolicyKind::Guardrail => return false,
        };
        if changed && exists {
            self.plan.warn(WarningKind::Kept, format!("The {what} is kept as it is: {why}."));
        } else if changed {
            self.plan.warn(WarningKind::NotRestored, format!("The {what} cannot come back: {why}."));
        }
        changed
    }

    /// For a role, group or organisation.
    fn keep_if_newer(&mut self, id: &str, why: &str) -> bool {
        let (kind, id) = match self.now.groups.get(id) {
            Some(Group { org: Some(org), .. }) => (PolicyKind::Org, org.clone()),
            Some(_) => (PolicyKind::Group, id.to_owned()),
            None if self.now.roles.contains_key(id) => (PolicyKind::Role, id.to_owned()),
            None => (PolicyKind::Org, id.to_owned()),
        };
        let past = &self.past;
        let stays = past.roles.contains_key(&id) || past.groups.contains_key(&id) || past.orgs.contains_key(&id);
        !stays && self.leave(kind, &id, why)
    }

    fn providers(&mut self, scope: Scope) {
        for (id, Pair { old: current, new: then }) in
            Vec::from_iter(differing(&self.now.providers, &self.past.providers).map(|(id, pair)| (id.clone(), pair)))
        {
            let mut settings = match (current.clone(), then, scope) {
                (Some(_), None, Scope::Everything) => {
                    self.leave(PolicyKind::Provider, &id, "a restore deletes no provider");
                    continue;
                }
                (_, None, _) => continue,
                (None, Some(then), _) => ProviderSettings { enabled: false, ..then },
                (Some(now), Some(then), Scope::Everything) => {
                    if then.enabled && !now.enabled {
                        self.plan.warn(
                            WarningKind::Kept,
                            format!("The provider `{id}` stays disabled: a restore enables none."),
                        );
                    }
                    ProviderSettings {
                        sync: then.sync,
                        strict: then.strict,
                        default_roles: then.default_roles,
                        group_claim_paths: then.group_claim_paths,
                        strip_prefix: then.strip_prefix,
                        require_verified_email: then.require_verified_email,
                        email_verified_claim: then.email_verified_claim,
                        trust_email: then.trust_email,
                        max_claim_age_days: then.max_claim_age_days,
                        enabled: then.enabled && now.enabled,
                        ..now
                    }
                }
                (Some(now), Some(then), Scope::OneEvent) => {
                    let has_secret = self.plan.before.provider(&id).is_ok_and(|it| !it.lacks_credential());
                    let is_same_kind = then.client_auth.credential() == now.client_auth.credential();
                    let fitted = ProviderSettings {
                        issuer: now.issuer,
                        discovery_url: now.discovery_url,
                        client_id: now.client_id,
                        client_auth: if is_same_kind { then.client_auth } else { now.client_auth },
                        client_certificate: now.client_certificate,
                        client_key_id: now.client_key_id,
                        ..then.clone()
                    };
                    if fitted != then {
                        let message = format!(
                            "The issuer and client id of `{id}` stay as they are, and so does all else that goes with its secret or key."
                        );
                        self.plan.warn(WarningKind::Kept, message);
                    }
                    ProviderSettings { enabled: then.enabled && has_secret, ..fitted }
                }
            };
            let checked = providers::check_settings(&mut settings, &self.plan.app.settings)
                .and_then(|()| providers::require_unique_issuer(self.now.providers.values(), &settings));
            self.past.providers.insert(id.clone(), settings);
            if let Err(error) = checked {
                self.leave(PolicyKind::Provider, &id, &error.to_string());
            }
        }
    }

    fn keep_declared(&mut self) {
        let before = Arc::clone(&self.plan.before);
        if before.declared.is_empty() {
            return;
        }
        for (kind, id) in before.declared.iter() {
            if let Some(org) = self.now.groups.get(id).and_then(|group| group.org.clone()) {
                self.keep_if_newer(&org, "rolecall.toml refers to it");
            }
            self.leave(*kind, id, "rolecall.toml declares it");
        }
        let (now, past) = (&self.now, &self.past);
        let renamed = (differing(&now.roles, &past.roles)
            .filter(|(_, it)| it.changes(|it| &it.name))
            .map(|(id, _)| (PolicyKind::Role, id)))
        .chain(
            differing(&now.groups, &past.groups)
                .filter(|(_, it)| it.changes(|it| &it.name) && it.sides().all(|it| it.org.is_none()))
                .map(|(id, _)| (PolicyKind::Group, id)),
        )
        .chain(differing(&now.orgs, &past.orgs).map(|(id, _)| (PolicyKind::Org, id)));
        for (kind, id) in Vec::from_iter(renamed.map(|(kind, id)| (kind, id.clone()))) {
            if self.plan.require_not_referenced_by_config(&id).is_err() {
                self.leave(kind, &id, "rolecall.toml refers to it by name");
            }
        }
    }

    /// Keeps the newer things that the rest refers to.
    fn keep_what_is_named(&mut self) -> bool {
        let past = &self.past;
        let by_rules = past
            .rules
            .values()
            .flat_map(|rule| rule.target_id.iter().chain(&rule.org))
            .map(|id| (id, "a rule uses it"));
        let by_groups = past.groups.values().flat_map(|group| &group.roles).map(|id| (id, "a group carries it"));
        let by_providers =
            past.providers.values().flat_map(|it| &it.default_roles).map(|id| (id, "it is a default role"));
        let named =
            BTreeMap::from_iter(by_rules.chain(by_groups).chain(by_providers).map(|(id, why)| (id.clone(), why)));
        named.iter().filter(|(id, why)| self.keep_if_newer(id, why)).count() > 0
    }

    fn settle_names(&mut self) -> bool {
        let (now, past) = (&self.now, &self.past);
        let found = (clash(&past.roles, &now.roles, |it| name_key(&it.name)).map(|id| (PolicyKind::Role, id)))
            .or_else(|| clash(&past.orgs, &now.orgs, |it| name_key(&it.name)).map(|id| (PolicyKind::Org, id)))
            .or_else(|| {
                let key = |it: &Group| format!("{}\n{}", it.org.as_deref().unwrap_or_default(), name_key(&it.name));
                clash(&past.groups, &now.groups, key).map(|id| (PolicyKind::Group, id))
            });
        if let Some((kind, id)) = found {
            return self.leave(kind, &id, "something that stays has its old name");
        }
        if let Some(id) = clash(&past.providers, &now.providers, |it| it.issuer.clone()) {
            return self.leave(PolicyKind::Provider, &id, "another provider has its issuer");
        }
        let twin = clash(&past.rules, &now.rules, dedup_key);
        twin.is_some_and(|id| self.leave(PolicyKind::Rule, &id, "another rule already does the same"))
    }

    /// What refers to something that cannot come back does without it, or else stays as it is.
    fn drop_what_is_gone(&mut self) -> bool {
        let (now, Past { roles, groups, orgs, providers, rules, .. }) = (&self.now, &mut self.past);
        let is_gone = |id: &String| !roles.contains_key(id) && !now.roles.contains_key(id);
        let mut notes = Vec::new();
        for group in groups.values_mut().filter(|group| group.roles.iter().any(is_gone)) {
            group.roles.retain(|id| !is_gone(id));
            notes.push(format!("The group `{}` does without a role that no longer exists.", group.name));
        }
        for provider in providers.values_mut().filter(|provider| provider.default_roles.iter().any(is_gone)) {
            provider.default_roles.retain(|id| !is_gone(id));
            notes.push(format!("The provider `{}` does without a default role that no longer exists.", provider.id));
        }
        let lacks = |rule: &RuleSpec| {
            let target = rule.target_id.as_ref().filter(|_| !rule.names_org_group());
            let is_target_gone = target.is_some_and(|id| match rule.target_type {
                TargetType::Role => is_gone(id),
                TargetType::Group => !groups.contains_key(id) && !now.groups.contains_key(id),
            });
            let missing = [
                (is_target_gone, rule.target_type.as_str()),
                (
                    rule.org.as_ref().is_some_and(|id| !orgs.contains_key(id) && !now.orgs.contains_key(id)),
                    "organisation",
                ),
                (rule.provider_id.as_ref().is_some_and(|id| !providers.contains_key(id)), "provider"),
            ];
            missing.into_iter().find_map(|(is_gone, what)| is_gone.then_some(what))
        };
        let dangling = Vec::from_iter(rules.iter().filter_map(|(id, rule)| Some((id.clone(), lacks(rule)?))));
        for note in notes {
            self.plan.warn(WarningKind::NotRestored, note);
        }
        let mut leave =
            |id, what| self.leave(PolicyKind::Rule, id, &format!("the {what} that it named no longer exists"));
        dangling.iter().filter(|(id, what)| leave(id, what)).count() > 0
    }

    /// A rule would only make them again, under new ids.
    fn keep_made_by_rules(&mut self, scope: Scope) {
        let Past { groups, rules, made_by_rules, .. } = &mut self.past;
        let making = Vec::from_iter(rules.values().filter(|rule| rule.auto_create && rule.is_active(self.plan.now)));
        let mut names = BTreeSet::from_iter(groups.values().filter(|it| it.org.is_none()).map(|it| name_key(&it.name)));
        for group in made_by_rules.drain(..).filter(|group| self.now.groups.contains_key(&group.id)) {
            if !groups.contains_key(&group.id)
                && is_auto_created(&group, making.iter().copied())
                && names.insert(name_key(&group.name))
            {
                if scope == Scope::OneEvent {
                    let message = format!("The group `{}` stays: a rule would only make it again.", group.name);
                    self.plan.warn(WarningKind::Kept, message);
                }
                groups.insert(group.id.clone(), group);
            }
        }
    }

    async fn name_lost_grants(&mut self, conn: &mut Conn) -> Result<()> {
        let Self { now, past, .. } = &*self;
        let roles = past.roles.values().filter(|it| !now.roles.contains_key(&it.id));
        let groups = past.groups.values().filter(|it| !now.groups.contains_key(&it.id));
        let returning = (roles.map(|it| (topic(ObjectKind::Role, &it.id), &it.name)))
            .chain(groups.map(|it| (topic(ObjectKind::Group, &it.id), &it.name)));
        let mut names = Vec::new();
        for (topic, name) in Vec::from_iter(returning) {
            names.extend(last_event_about(conn, EventType::GrantCreated, topic).await?.map(|_| name));
        }
        if !names.is_empty() {
            let message = format!("Admins' grants of {} do not come back.", list_some(&names));
            self.plan.warn(WarningKind::NotRestored, message);
        }
        Ok(())
    }

    /// Each thing is there before anything refers to it, and until nothing does.
    async fn plan_steps(self, conn: &mut Conn) -> Result<()> {
        let Self { plan, now, past } = self;
        let (before, mut deletions) = (Arc::clone(&plan.before), Vec::new());
        let mut add =
            |plan: &mut Plan, is_deletion: bool, edit| if is_deletion { deletions.push(edit) } else { plan.edit(edit) };
        let tokens = storage::tokens::all(conn).await?;
        for (id, pair) in differing(&now.roles, &past.roles) {
            if let (None, Some(role)) = (&pair.old, &pair.new) {
                if past.in_doubt.contains(&role.name) {
                    let message = format!(
                        "Retention has removed older events, so a group that carried `{}` may not get it back.",
                        role.name
                    );
                    plan.warn(WarningKind::NotRestored, message);
                }
                for token in tokens.iter().filter(|token| token.role_ids().is_ok_and(|ids| ids.contains(id))) {
                    plan.warn(
                        WarningKind::Consequence,
                        format!("The API token `{}` gets the role `{}` back.", token.name, role.name),
                    );
                }
            }
            add(plan, pair.new.is_none(), Edit::Role(pair));
        }
        for (id, pair) in differing(&now.orgs, &past.orgs) {
            let groups =
                past.groups.values().filter(|it| pair.old.is_none() && it.org.as_ref() == Some(id)).cloned().collect();
            add(plan, pair.new.is_none(), Edit::Org(pair, groups));
        }
        for (_, pair) in differing(&now.groups, &past.groups) {
            // An organisation's groups come and go with it.
            if pair.sides().count() == 2 || pair.sides().all(|group| group.org.is_none()) {
                add(plan, pair.new.is_none(), Edit::Group(pair));
            }
        }
        for (id, pair) in differing(&now.providers, &past.providers) {
            let old = before.providers.get(id).cloned();
            let Some(settings) = pair.new else {
                add(plan, true, Edit::Provider(Pair { old, new: None }));
                continue;
            };
            let provider =
                Provider::new(settings, old.as_ref().map_or_else(|| Secret::new(""), |old| old.client_secret.clone()));
            if old.is_none() {
                let message = format!(
                    "The provider `{id}` comes back disabled. Its secret and its SCIM connection are gone for good."
                );
                plan.warn(WarningKind::NotRestored, message);
                plan.move_users_to(&provider);
            }
            providers::put(plan, conn, old, provider).await?;
        }
        for (id, pair) in differing(&now.rules, &past.rules) {
            let old = before.policy.rule(id);
            match pair.new {
                Some(spec) => {
                    let mut rule = Rule::compile(id, spec)?;
                    // Later than any that it has had, so that a grant which the sweep has not removed yet stays void.
                    rule.generation = plan.seq;
                    plan.edit(Edit::rule(old, rule, plan.now));
                }
                None if pair.old.and_then(|it| it.provider_id).is_some_and(|id| !past.providers.contains_key(&id)) => {
                    plan.entail(Edit::Rule(Pair { old: old.cloned(), new: None }), PROVIDER_DELETED);
                }
                None => plan.edit(Edit::Rule(Pair { old: old.cloned(), new: None })),
            }
        }
        deletions.into_iter().rev().for_each(|edit| plan.edit(edit));
        plan.explains_rules = true;
        mappings::check_count(past.rules.len())
    }
}
