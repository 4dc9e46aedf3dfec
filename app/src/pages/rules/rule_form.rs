//! A rule as a form's fields, and back.

use chrono_tz::Tz;
use rolecall_engine::{ClaimCondition, Conditions, Effect, MatchKind, RuleSpec};
use rolecall_server::{
    Result,
    mappings::{Draft, RuleView},
};
use serde::{Deserialize, Serialize};

use crate::{
    pages::changes::PreviewFields,
    ui::{AnyField, Choice, Flag, Row, Rows, Target, Text, Time, form},
};

/// The provider list's value for a rule without `providerId`. The empty value means that nothing is chosen yet.
pub const EVERY_PROVIDER: &str = "*";

form! {
    pub struct RuleForm {
        /// Empty for a new rule.
        pub rule_id: Text = "ruleId",
        pub provider_id: Text = "providerId",
        pub claim_path: Text = "claimPath",
        pub match_kind: Choice<MatchKind> = "match",
        pub claim_value: Text = "claimValue",
        pub other_values: Text = "otherValues",
        pub effect: Choice<Effect> = "effect",
        pub target: Target = "targetId",
        pub description: Text = "description",
        /// Has no input. An error about the conditions as a whole has this name.
        pub conditions: AnyField = "conditions",
        pub only_with_mfa: Flag = "onlyWithMfa",
        pub email_domains: Text = "conditions.emailDomains",
        pub claim_conditions: Rows<ConditionRow> = "conditions.claims",
        pub org: Text = "org",
        pub org_claim_path: Text = "orgClaimPath",
        pub org_template: Text = "orgTemplate",
        pub target_template: Text = "targetTemplate",
        pub auto_create: Flag = "autoCreate",
        pub split: Text = "split",
        pub expires_at: Time = "expiresAt",
        pub case_sensitive: Flag = "caseSensitive",
        pub disabled: Flag = "disabled",
        pub preview: PreviewFields = "",
        pub intent: Choice<Intent> = "intent",
    }
}

form! {
    pub struct ConditionRow {
        pub negate: Flag = "negate",
        pub claim_path: Text = "claimPath",
        pub match_kind: Choice<MatchKind> = "match",
        pub claim_value: Text = "claimValue",
        pub other_values: Text = "otherValues",
    }
}

impl Row for ConditionRow {
    fn is_blank(&self) -> bool {
        self.claim_path.optional().is_none() && self.claim_value.optional().is_none()
    }
}

/// Why the form was submitted, if not to save. The editor and the simulator post it to each other.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Intent {
    /// Show the form again, with its impact and room for another condition.
    Preview,
    /// Try the editor's rule in the simulator.
    Try,
    /// A first visit to the simulator.
    Open,
    /// Load sample claims into the simulator.
    Sample,
}

impl RuleForm {
    pub fn from_rule(rule: &RuleView, zone: Tz) -> Self {
        let (form, spec) = (Self::default(), &rule.spec);
        form.rule_id.set(&rule.id);
        form.preview.revision.set(rule.revision);
        form.provider_id.set(spec.provider_id.as_deref().unwrap_or(EVERY_PROVIDER));
        form.claim_path.set(&spec.claim_path);
        form.match_kind.set(spec.match_kind);
        form.claim_value.set(&spec.claim_value);
        form.other_values.set(&spec.other_values.join("\n"));
        form.effect.set(spec.effect);
        form.target.set(spec.target_type, spec.target_id.as_deref().unwrap_or_default());
        form.description.set(&spec.description);
        form.email_domains.set(&spec.conditions.email_domains.join(", "));
        form.only_with_mfa.set(spec.conditions.claims.contains(&ClaimCondition::mfa()));
        for (index, condition) in spec.conditions.claims.iter().filter(|it| **it != ClaimCondition::mfa()).enumerate() {
            let row = form.claim_conditions.row(index);
            row.negate.set(condition.negate);
            row.claim_path.set(&condition.claim_path);
            row.match_kind.set(condition.match_kind);
            row.claim_value.set(&condition.claim_value);
            row.other_values.set(&condition.other_values.join("\n"));
        }
        form.org.set_optional(spec.org.as_deref());
        form.org_claim_path.set_optional(spec.org_claim_path.as_deref());
        form.org_template.set_optional(spec.org_template.as_deref());
        form.target_template.set_optional(spec.target_template.as_deref());
        form.auto_create.set(spec.auto_create);
        form.split.set(&spec.split.as_deref().unwrap_or_default().replace('\n', "\\n").replace('\t', "\\t"));
        form.expires_at.set(spec.expires_at, zone);
        form.case_sensitive.set(spec.case_sensitive);
        form.disabled.set(!spec.enabled);
        form
    }

    pub fn to_draft(&self) -> Result<Draft> {
        let provider_id = self.provider_id.optional().ok_or_else(|| self.provider_id.invalid("has to be chosen"))?;
        let (target_type, target_id) = self.target.get()?;
        if target_id.is_empty() && !self.target_template.is_filled() {
            return Err(self.target_template.invalid("is empty; write one such as `team-$1`"));
        }
        let condition = |row: ConditionRow| {
            Ok(ClaimCondition {
                claim_path: row.claim_path.get(),
                claim_value: row.claim_value.get(),
                other_values: row.other_values.lines(),
                match_kind: row.match_kind.get()?.unwrap_or_default(),
                negate: row.negate.get(),
            })
        };
        let mut claims: Vec<_> = self.claim_conditions.filled().into_iter().map(condition).collect::<Result<_>>()?;
        claims.extend(Some(ClaimCondition::mfa()).filter(|mfa| self.only_with_mfa.get() && !claims.contains(mfa)));
        let spec = RuleSpec {
            claim_path: self.claim_path.get(),
            claim_value: self.claim_value.get(),
            other_values: self.other_values.lines(),
            target_type,
            target_id: Some(target_id).filter(|id| !id.is_empty()),
            target_template: self.target_template.optional(),
            auto_create: self.auto_create.get(),
            provider_id: Some(provider_id).filter(|id| id != EVERY_PROVIDER),
            enabled: !self.disabled.get(),
            description: self.description.get(),
            expires_at: self.expires_at.get()?,
            match_kind: self.match_kind.get()?.unwrap_or_default(),
            case_sensitive: self.case_sensitive.get(),
            // Not trimmed: a space is a separator. An input cannot hold a line break or a tab, so those are escaped.
            split: self.split.is_filled().then(|| self.split.get().replace("\\n", "\n").replace("\\t", "\t")),
            conditions: Conditions { email_domains: self.email_domains.words(), claims },
            effect: self.effect.get()?.unwrap_or_default(),
            org: self.org.optional(),
            org_claim_path: self.org_claim_path.optional(),
            org_template: self.org_template.optional(),
        };
        Ok(match self.rule_id.optional() {
            Some(id) => Draft::updating(&id, spec),
            None => Draft::creating(spec),
        })
    }
}
