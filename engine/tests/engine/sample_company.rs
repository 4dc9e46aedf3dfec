//! A sample company with a few roles, groups and organisations, and a person who signs in to it.

use std::{collections::BTreeSet, sync::Arc};

use chrono::TimeDelta;
use rolecall_engine::{
    AUTHENTICATED, Claims, Confirmed, Decision, Directory, Grant, Group, ORG_GROUPS, Occasion, Org, Person, Policy,
    ProviderPolicy, Role, Rule, RuleSpec, RuleVerdict, Source, SyncMode, Target, Timestamp, decide, explain,
    map_claims,
};
use serde_json::{Value, json};

pub const NOTHING: [&str; 0] = [];
pub const SYNC_MODES: [SyncMode; 3] = [SyncMode::Reconcile, SyncMode::Additive, SyncMode::FirstLogin];

/// Every story starts on day 0.
pub fn day(number: i64) -> Timestamp {
    "2030-01-01T00:00:00Z".parse::<Timestamp>().unwrap() + TimeDelta::days(number)
}

pub fn overlay(mut base: Value, fields: Value) -> Value {
    base.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    base
}

/// "When `groups` has `sales`, give the role `editor`", except where `fields` says otherwise.
pub fn spec(fields: Value) -> RuleSpec {
    let base = json!({"claimPath": "groups", "claimValue": "sales", "targetType": "role", "targetId": "editor"});
    serde_json::from_value(overlay(base, fields)).unwrap()
}

/// The claims of a person with a verified email, except where `fields` says otherwise.
pub fn claims(fields: Value) -> Claims {
    Claims::new(overlay(json!({"sub": "user-1", "email": "pat@example.org", "email_verified": true}), fields)).unwrap()
}

pub fn by_admin(target: Target) -> Grant {
    Grant::new(target, Source::Admin { by: "sample-admin".into() })
}

pub fn names(set: &BTreeSet<String>) -> Vec<&str> {
    set.iter().map(String::as_str).collect()
}

pub fn roles(decision: &Decision) -> Vec<&str> {
    names(&decision.access.global.roles)
}

/// Without `authenticated`, which holds everyone.
pub fn groups(decision: &Decision) -> Vec<&str> {
    names(&decision.access.global.groups).into_iter().filter(|name| *name != AUTHENTICATED).collect()
}

pub fn roles_in<'d>(decision: &'d Decision, org: &str) -> Vec<&'d str> {
    let access = decision.access.orgs.iter().find(|access| access.org.name == org);
    access.map(|access| names(&access.holdings.roles)).unwrap_or_default()
}

#[track_caller]
pub fn matches(rule: Value, fields: Value) -> bool {
    Company::with([rule]).verdict(fields).matched
}

/// Those of `values` that the rule matches when each is sent alone, in the top-level claim that the rule reads.
#[track_caller]
pub fn accepted<'v>(rule: Value, values: &[&'v str]) -> Vec<&'v str> {
    let company = Company::with([rule]);
    let claim = company.rules[0].path().top_level_name().unwrap();
    values.iter().copied().filter(|value| company.verdict(json!({claim: value})).matched).collect()
}

/// The id of a role is `r-NAME`, of a group `g-NAME`, of an organisation `o-NAME`, and of its groups `g-ORG-NAME`.
#[derive(Clone)]
pub struct Company {
    roles: Vec<Role>,
    groups: Vec<Group>,
    orgs: Vec<Org>,
    pub rules: Vec<Arc<Rule>>,
    pub provider: ProviderPolicy,
    pub now: Timestamp,
}

impl Company {
    /// The rules are given as for [`spec`], and get the ids `rule-0`, `rule-1` and so on.
    pub fn with(rules: impl IntoIterator<Item = Value>) -> Self {
        let role = |name: &str, permission: &str| Role {
            id: format!("r-{name}"),
            name: name.into(),
            description: String::new(),
            permissions: BTreeSet::from([permission.into()]),
            builtin: false,
        };
        let roles = vec![
            role("admin", "rolecall:*"),
            role("auditor", "rolecall:read"),
            role("member", "profile:read"),
            role("editor", "docs:write"),
            role("viewer", "docs:read"),
            role("superuser", "*"),
        ];
        let mut groups = vec![
            Group { id: AUTHENTICATED.into(), system: true, ..group(AUTHENTICATED, &[]) },
            group("writers", &["editor", "viewer"]),
            group("team-red", &["viewer"]),
            group("team-blue", &[]),
            group("team-root", &["admin"]),
        ];
        let orgs = ["north", "south"].map(|name| Org { id: format!("o-{name}"), name: name.into() });
        for org in &orgs {
            for (name, role) in ORG_GROUPS.into_iter().zip(["admin", "editor", "viewer"]) {
                let id = format!("g-{}-{name}", org.name);
                groups.push(Group { id, org: Some(org.id.clone()), system: true, ..group(name, &[role]) });
            }
        }
        let provider = ProviderPolicy {
            id: "sample-sso".into(),
            sync: SyncMode::Reconcile,
            strict: false,
            default_roles: Vec::new(),
            group_claim_paths: vec!["groups".parse().unwrap()],
            strip_prefix: None,
            require_verified_email: true,
            email_verified_claim: "email_verified".into(),
            trust_email: false,
            max_claim_age: None,
        };
        let compile = |(index, fields)| Arc::new(Rule::compile(format!("rule-{index}"), spec(fields)).unwrap());
        let rules = rules.into_iter().enumerate().map(compile).collect();
        Self { roles, groups, orgs: orgs.into(), rules, provider, now: day(0) }
    }

    pub fn syncing(mut self, sync: SyncMode) -> Self {
        self.provider.sync = sync;
        self
    }

    pub fn strict(mut self) -> Self {
        self.provider.strict = true;
        self
    }

    pub fn stripping(mut self, prefix: &str) -> Self {
        self.provider.strip_prefix = Some(prefix.into());
        self
    }

    /// Creates the group, or replaces its roles.
    pub fn put_group(&mut self, name: &str, roles: &[&str]) {
        let new = group(name, roles);
        match self.groups.iter_mut().find(|known| known.name == name) {
            Some(known) => known.roles = new.roles,
            None => self.groups.push(new),
        }
    }

    /// Replaces a rule, and moves its generation on if the edit withdraws its grants.
    pub fn edit_rule(&mut self, index: usize, fields: Value) {
        let old = &self.rules[index];
        let mut new = Rule::compile(&old.id, spec(fields)).unwrap();
        new.generation = old.generation + i64::from(old.spec().is_withdrawn_by(new.spec(), self.now));
        self.rules[index] = Arc::new(new);
    }

    pub fn policy(&self) -> Policy {
        Policy::new(Directory::new(self.roles.clone(), self.groups.clone(), self.orgs.clone()), self.rules.clone())
    }

    pub fn first_sign_in(&self, fields: Value) -> Decision {
        Account::default().sign_in(self, fields)
    }

    /// The explanation of the first rule, checked against what a sign-in would make of it.
    #[track_caller]
    pub fn verdict(&self, fields: Value) -> RuleVerdict {
        let (policy, claims) = (self.policy(), claims(fields));
        let verdict = explain(&policy, &self.provider, &claims, self.now).rules.remove(0);
        let mapped = map_claims(&policy, &self.provider, &claims, self.now).matched.contains(&verdict.id);
        assert_eq!(mapped, verdict.matched, "the mapping and its explanation disagree: {}", verdict.why);
        verdict
    }
}

fn group(name: &str, roles: &[&str]) -> Group {
    Group {
        id: format!("g-{name}"),
        name: name.into(),
        description: String::new(),
        roles: roles.iter().map(|role| format!("r-{role}")).collect(),
        org: None,
        system: false,
    }
}

/// What is remembered of a person between decisions.
#[derive(Clone, Default)]
pub struct Account {
    claims: Claims,
    pub grants: Vec<Grant>,
    mapped_before: bool,
    pub confirmed: Confirmed,
}

impl Account {
    pub fn holding(grants: impl IntoIterator<Item = Grant>) -> Self {
        Self { grants: grants.into_iter().collect(), ..Self::default() }
    }

    pub fn sign_in(&mut self, company: &Company, fields: Value) -> Decision {
        self.claims = claims(fields);
        self.confirmed.by_token = company.now;
        let decision = self.settle(company, Occasion::FreshClaims);
        self.mapped_before |= decision.denial.is_none();
        decision
    }

    pub fn review(&mut self, company: &Company) -> Decision {
        self.settle(company, Occasion::Review)
    }

    fn settle(&mut self, company: &Company, occasion: Occasion) -> Decision {
        let Self { ref claims, ref grants, mapped_before, confirmed } = *self;
        let person = Person { provider: Some(&company.provider), claims, grants, mapped_before, confirmed };
        let decision = decide(&company.policy(), &person, occasion, company.now);
        self.grants.clone_from(&decision.grants);
        decision
    }
}
