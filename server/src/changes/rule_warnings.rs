//! Rules that are valid but probably not what was meant.

use std::collections::BTreeSet;

use rolecall_engine::{
    ClaimPath, Claims, Effect, MatchKind, PROVIDER_GROUPS, ProviderPolicy, Rule, RuleSpec,
    text::{self, list_some},
};

use super::{Plan, Warning, WarningKind, dedup_key, delegation::global_target};
use crate::{
    model::Provider,
    runtime::{Snapshot, seen_values},
    storage::{self, Conn},
    support::Result,
};

const USER_EDITABLE: [&str; 10] = [
    "name",
    "preferred_username",
    "nickname",
    "given_name",
    "middle_name",
    "family_name",
    "picture",
    "profile",
    "website",
    "locale",
];
/// How many of a path's commonest values are searched for a near miss.
const VALUES_COMPARED: usize = 5000;

/// What going through the users' claims showed about one rule.
#[derive(Default)]
pub(super) struct Observed {
    matched: usize,
    /// Matched under a sync mode that does not grant from stored claims.
    deferred: usize,
    ambiguous: usize,
    readings: BTreeSet<String>,
}

impl Observed {
    pub fn add(&mut self, more: Self) {
        self.matched += more.matched;
        self.deferred += more.deferred;
        self.ambiguous += more.ambiguous;
        self.readings.extend(more.readings);
    }

    pub fn note(&mut self, rule: &Rule, provider: &ProviderPolicy, claims: &Claims, matched: bool) {
        self.matched += usize::from(matched);
        self.deferred += usize::from(matched && provider.keeps_grants() && rule.spec().effect == Effect::Grant);
        let mut dotted = rule.path().under(provider).iter().filter(|path| path.top_level_name().is_none());
        if let Some(readings) = dotted.find_map(|path| path.ambiguity(claims)) {
            self.ambiguous += 1;
            self.readings.extend(readings);
        }
    }
}

/// What can be told from the rule alone.
pub(crate) fn of_rule(snapshot: &Snapshot, rule: &Rule) -> Vec<Warning> {
    let spec = rule.spec();
    let any_provider =
        |test: &dyn Fn(&Provider) -> bool| snapshot.providers.values().any(|it| spec.applies_to(&it.id) && test(it));
    let mut warnings = Vec::new();
    let other_paths = spec.conditions.claims.iter().map(|condition| &condition.claim_path).chain(&spec.org_claim_path);
    for path in other_paths.filter_map(|path| path.parse::<ClaimPath>().ok()).chain([rule.path().clone()]) {
        if path.top_level_name().is_some_and(|name| USER_EDITABLE.contains(&name) || name.starts_with("custom:")) {
            let message =
                format!("People can often edit `{path}` themselves, and could then choose whether this rule matches.");
            warnings.push(Warning::new(WarningKind::UserEditableClaim, message));
        }
    }
    if spec.provider_id.is_none()
        && spec.effect == Effect::Grant
        && global_target(spec).is_some_and(|target| !snapshot.directory().console_permissions(&target).is_empty())
    {
        let message = "This gives console permissions on the word of every provider, also of any that is added later. Choose one provider.";
        warnings.push(Warning::new(WarningKind::EveryProvider, message));
    }
    let holds_back = spec.effect == Effect::Deny || spec.conditions.claims.iter().any(|condition| condition.negate);
    if holds_back && any_provider(&|provider| provider.accept_bearer && !provider.lookups().is_empty()) {
        let message = "Nothing is looked up for a bearer token. If this claim is not in the ID token itself, everyone who uses only those is held back.";
        warnings.push(Warning::new(WarningKind::DenyWithBearer, message));
    }
    let reads_groups = |path: &str| [PROVIDER_GROUPS, "groups"].contains(&path);
    let on_groups = (spec.effect == Effect::Deny && reads_groups(&spec.claim_path))
        || spec.conditions.claims.iter().any(|condition| condition.negate && reads_groups(&condition.claim_path));
    if on_groups && any_provider(&|provider| provider.cloud_identity_url.is_some()) {
        let message = "Google lists only a person's direct groups, and only those whose members they may see. Anyone else in the group is not held back.";
        warnings.push(Warning::new(WarningKind::DirectGroupsOnly, message));
    }
    let by_name = spec.match_kind != MatchKind::Exists && spec.values().any(|it| uuid::Uuid::try_parse(it).is_err());
    if by_name
        && rule.path().top_level_name() == Some("groups")
        && any_provider(&|provider| provider.graph_url.is_some())
    {
        let outcome = match spec.effect {
            Effect::Grant => "a rule on a group's name stops matching",
            Effect::Deny => "a deny on a group's name holds, whether or not they are in it",
        };
        let message =
            format!("For someone in more than 200 groups, Entra supplies only object ids, so {outcome}. Use the id.");
        warnings.push(Warning::new(WarningKind::GroupNameOnEntra, message));
    }
    let by_domain = !spec.conditions.email_domains.is_empty()
        || (rule.path().top_level_name() == Some("email") && spec.match_kind != MatchKind::Equals);
    if by_domain && any_provider(&|provider| provider.preset == "google") {
        let message = "A private Google account can have an address at your domain. Use the `hd` claim, which only Workspace accounts have.";
        warnings.push(Warning::new(WarningKind::EmailDomainOnGoogle, message));
    }
    warnings
}

/// All the warnings about a rule that is about to be saved.
pub(super) async fn of_draft(conn: &mut Conn, plan: &Plan, rule: &Rule, observed: &Observed) -> Result<Vec<Warning>> {
    let (spec, path) = (rule.spec(), rule.path());
    let mut warnings = Vec::from_iter(duplicate(plan, rule));
    if spec.is_active(plan.now)
        && observed.matched == 0
        && storage::users::any_of(conn, spec.provider_id.as_deref()).await?
    {
        // Among several edits, it has to say which.
        let which = plan.edits().nth(1).map(|_| format!(": {}", spec.sentence(plan.after.directory())));
        let message = format!("This rule matches nobody who has signed in so far{}.", which.unwrap_or_default());
        warnings.push(Warning::new(WarningKind::MatchesNobody, message));
    }
    if spec.match_kind == MatchKind::Equals {
        let seen =
            seen_values::values_at(conn, &plan.after, spec.provider_id.as_deref(), path, None, VALUES_COMPARED).await?;
        let wanted = text::name_key(&spec.claim_value);
        let (same, others): (Vec<_>, Vec<_>) =
            seen.iter().map(|seen| seen.text.as_str()).partition(|seen| text::fold(seen) == wanted);
        if same.len() > 1 || (!spec.ignores_case() && same.iter().any(|seen| *seen != spec.claim_value)) {
            let effect = if spec.ignores_case() {
                "This rule matches them all"
            } else {
                "This rule matches only its own spelling"
            };
            let message =
                format!("`{path}` has been seen with {}, where only case differs. {effect}.", list_some(&same));
            warnings.push(Warning::new(WarningKind::CaseVariants, message));
        }
        let close: Vec<&str> = others.into_iter().filter(|seen| text::resembles(&wanted, seen)).collect();
        if same.is_empty() && observed.matched == 0 && !close.is_empty() {
            warnings.push(Warning::new(
                WarningKind::NearMiss,
                format!("Nobody has `{}`. Did you mean {}?", spec.claim_value, list_some(&close)),
            ));
        }
    }
    if observed.ambiguous > 0 {
        let (count, forms) = (observed.ambiguous, list_some(&Vec::from_iter(&observed.readings)));
        let message = format!(
            "`{path}` reads in more than one way for {count} of the users. Write one of its exact forms: {forms}."
        );
        warnings.push(Warning::new(WarningKind::AmbiguousPath, message));
    }
    if observed.deferred > 0 {
        let message = format!(
            "It matches {} whose provider does not use `reconcile`. Under `additive` it applies at their next sign-in; under `first_login`, only to new users.",
            text::count(observed.deferred, "user")
        );
        warnings.push(Warning::new(WarningKind::NotAppliedAtOnce, message));
    }
    warnings.extend(of_rule(&plan.after, rule));
    Ok(warnings)
}

fn duplicate(plan: &Plan, rule: &Rule) -> Option<Warning> {
    let (spec, key) = (rule.spec(), dedup_key(rule.spec()));
    let same_target =
        || plan.after.policy.rules().iter().filter(|it| it.id != rule.id && it.spec().target_id == spec.target_id);
    if same_target().any(|other| dedup_key(other.spec()) == key) {
        return Some(Warning::new(
            WarningKind::Duplicate,
            "Another rule already does exactly this, so this one cannot be saved.",
        ));
    }
    let overlaps = |other: &RuleSpec| {
        (&other.org, &other.claim_path, other.effect) == (&spec.org, &spec.claim_path, spec.effect)
            && other.claim_value.eq_ignore_ascii_case(&spec.claim_value)
            && spec.provider_id.as_deref().is_none_or(|id| other.applies_to(id))
    };
    let other = same_target().find(|other| overlaps(other.spec()))?;
    let sentence = other.spec().sentence(plan.after.directory());
    Some(Warning::new(WarningKind::Duplicate, format!("Another rule does nearly the same: {sentence}.")))
}
