//! A rule as a form's fields, and back.

use chrono_tz::Tz;
use rolecall_engine::{ClaimCondition, Conditions, RuleSpec, TargetType};
use rolecall_server::{
    Error, Result,
    mappings::{Draft, RuleView},
};
use serde_json::json;

use crate::ui::Form;

/// The provider list's value for a rule without `providerId`. The empty value means that nothing is chosen yet.
pub const EVERY_PROVIDER: &str = "*";

pub fn condition_field(index: usize, name: &str) -> String {
    format!("conditions.claims[{index}].{name}")
}

/// The numbers of the rows of conditions that have anything in them.
pub fn condition_rows(form: &Form) -> Vec<usize> {
    form.used_rows("conditions.claims", &["claimPath", "claimValue"], 101)
}

/// A target list's value is `group:ID` or `role:ID`. With no id, it stands for a template.
pub fn read_target(form: &Form) -> Result<(TargetType, Option<String>)> {
    let (kind, id) = match form.get("targetId").split_once(':') {
        Some(("group", id)) => (TargetType::Group, id),
        Some(("role", id)) => (TargetType::Role, id),
        _ => return Err(Error::invalid("targetId", "has to be chosen")),
    };
    Ok((kind, Some(id.to_owned()).filter(|id| !id.is_empty())))
}

pub fn from_rule(rule: &RuleView, zone: Tz) -> Form {
    let spec = &rule.spec;
    let word = |value: serde_json::Value| value.as_str().unwrap_or_default().to_owned();
    let mut form = Form::default();
    for (name, text) in [
        ("ruleId", rule.id.clone()),
        ("revision", rule.revision.to_string()),
        ("providerId", spec.provider_id.clone().unwrap_or(EVERY_PROVIDER.into())),
        ("claimPath", spec.claim_path.clone()),
        ("match", word(json!(spec.match_kind))),
        ("claimValue", spec.claim_value.clone()),
        ("effect", word(json!(spec.effect))),
        ("targetId", format!("{}:{}", spec.target_type, spec.target_id.as_deref().unwrap_or_default())),
        ("targetTemplate", spec.target_template.clone().unwrap_or_default()),
        ("org", spec.org.clone().unwrap_or_default()),
        ("orgClaimPath", spec.org_claim_path.clone().unwrap_or_default()),
        ("split", spec.split.clone().unwrap_or_default().replace('\n', "\\n").replace('\t', "\\t")),
        ("conditions.emailDomains", spec.conditions.email_domains.join(", ")),
        ("description", spec.description.clone()),
    ] {
        form.set(name, text);
    }
    for (name, on) in
        [("disabled", !spec.enabled), ("caseSensitive", spec.case_sensitive), ("autoCreate", spec.auto_create)]
    {
        form.set_flag(name, on);
    }
    form.set_time("expiresAt", spec.expires_at, zone);
    for (index, condition) in spec.conditions.claims.iter().enumerate() {
        form.set(&condition_field(index, "claimPath"), &condition.claim_path);
        form.set(&condition_field(index, "match"), word(json!(condition.match_kind)));
        form.set(&condition_field(index, "claimValue"), &condition.claim_value);
        form.set_flag(&condition_field(index, "negate"), condition.negate);
    }
    form
}

pub fn close_gaps(form: &mut Form) {
    form.keep_rows("conditions.claims", &condition_rows(form));
}

pub fn to_draft(form: &Form) -> Result<Draft> {
    let provider_id = form.given("providerId").ok_or_else(|| Error::invalid("providerId", "has to be chosen"))?;
    let (target_type, target_id) = read_target(form)?;
    if target_id.is_none() && !form.has("targetTemplate") {
        return Err(Error::invalid("targetTemplate", "is empty; write one such as `team-$1`"));
    }
    let condition = |index: usize| {
        let text = |name| form.get(&condition_field(index, name)).to_owned();
        let match_kind = form.choice(&condition_field(index, "match"))?.unwrap_or_default();
        Ok(ClaimCondition {
            claim_path: text("claimPath"),
            claim_value: text("claimValue"),
            match_kind,
            negate: !text("negate").is_empty(),
        })
    };
    let spec = RuleSpec {
        claim_path: form.get("claimPath").to_owned(),
        claim_value: form.get("claimValue").to_owned(),
        target_type,
        target_id,
        target_template: form.given("targetTemplate"),
        auto_create: form.has("autoCreate"),
        provider_id: Some(provider_id).filter(|id| id != EVERY_PROVIDER),
        enabled: !form.has("disabled"),
        description: form.get("description").to_owned(),
        expires_at: form.time("expiresAt")?,
        match_kind: form.choice("match")?.unwrap_or_default(),
        case_sensitive: form.has("caseSensitive"),
        // Not trimmed: a space is a separator. An input cannot hold a line break or a tab, so those are spelled out.
        split: form.has("split").then(|| form.get("split").replace("\\n", "\n").replace("\\t", "\t")),
        conditions: Conditions {
            email_domains: form.words("conditions.emailDomains"),
            claims: condition_rows(form).into_iter().map(condition).collect::<Result<_>>()?,
        },
        effect: form.choice("effect")?.unwrap_or_default(),
        org: form.given("org"),
        org_claim_path: form.given("orgClaimPath"),
    };
    Ok(match form.given("ruleId") {
        Some(id) => Draft::updating(&id, spec),
        None => Draft::creating(spec),
    })
}
