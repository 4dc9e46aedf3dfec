//! A rule: as admins write it ([`RuleSpec`]), and checked and compiled ([`Rule`]).

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{
    ClaimPath, Directory, MatchKind, TargetType, Timestamp, check_name, matcher::Matcher, template::Template, text,
};

const MAX_CONDITIONS: usize = 100;
const MAX_OTHER_VALUES: usize = 20;
const MAX_DESCRIPTION_CHARS: usize = 1000;
const MAX_SEPARATOR_BYTES: usize = 16;

/// A bad value. `problem` completes a sentence that starts with the field's name.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{field}` {problem}")]
pub struct FieldError {
    pub field: String,
    pub problem: String,
}

impl FieldError {
    pub fn new(field: impl Into<String>, problem: impl ToString) -> Self {
        Self { field: field.into(), problem: problem.to_string() }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    #[default]
    Grant,
    Deny,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RuleSpec {
    /// Where to look in the claims, such as `groups` or `realm_access.roles`.
    pub claim_path: String,
    /// The value to look for, or the pattern.
    #[serde(default, deserialize_with = "null_as_default")]
    pub claim_value: String,
    /// With `equals`: more values that count as `claimValue` does, such as a group's old and new name.
    #[serde(default, deserialize_with = "null_as_default", skip_serializing_if = "Vec::is_empty")]
    pub other_values: Vec<String>,
    pub target_type: TargetType,
    /// The id or name of the group or role.
    pub target_id: Option<String>,
    /// In place of `targetId`: a name in which `$1` stands for what the pattern captured.
    pub target_template: Option<String>,
    /// Make the group that the template names, if there is none.
    #[serde(default)]
    pub auto_create: bool,
    /// Without one, the rule is for every provider.
    pub provider_id: Option<String>,
    #[serde(default = "enabled_by_default")]
    pub enabled: bool,
    #[serde(default, deserialize_with = "null_as_default")]
    pub description: String,
    /// The rule stops applying at this time.
    pub expires_at: Option<Timestamp>,
    /// How `claimValue` is compared.
    #[serde(default, rename = "match")]
    pub match_kind: MatchKind,
    #[serde(default)]
    pub case_sensitive: bool,
    /// Splits each value first: at this text, or with `list` as a list in a string.
    pub split: Option<String>,
    /// All of them have to hold.
    #[serde(default, deserialize_with = "null_as_default")]
    pub conditions: Conditions,
    /// Whether it gives its target, or keeps people from it.
    #[serde(default)]
    pub effect: Effect,
    /// The organisation inside which the grant holds.
    pub org: Option<String>,
    /// In place of `org`: the claim that names organisations.
    pub org_claim_path: Option<String>,
    /// In place of `org`: a name in which `$1` stands for what the pattern captured.
    pub org_template: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields, default)]
pub struct Conditions {
    pub email_domains: Vec<String>,
    pub claims: Vec<ClaimCondition>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ClaimCondition {
    pub claim_path: String,
    #[serde(default, deserialize_with = "null_as_default")]
    pub claim_value: String,
    /// With `equals`: more values that count as `claimValue` does, such as a group's old and new name.
    #[serde(default, deserialize_with = "null_as_default", skip_serializing_if = "Vec::is_empty")]
    pub other_values: Vec<String>,
    #[serde(default, rename = "match")]
    pub match_kind: MatchKind,
    #[serde(default)]
    pub negate: bool,
}

fn enabled_by_default() -> bool {
    true
}

fn null_as_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(input: D) -> Result<T, D::Error> {
    Ok(Option::deserialize(input)?.unwrap_or_default())
}

fn describe_test<'v>(path: &str, kind: MatchKind, values: impl Iterator<Item = &'v str>) -> String {
    match kind {
        MatchKind::Exists => format!("`{path}` {}", kind.verb()),
        _ => format!("`{path}` {} `{}`", kind.verb(), Vec::from_iter(values).join("` or `")),
    }
}

impl ClaimCondition {
    /// `claimValue` and `otherValues`.
    pub fn values(&self) -> impl Iterator<Item = &str> {
        [&self.claim_value].into_iter().chain(&self.other_values).map(String::as_str)
    }

    pub fn describe(&self) -> String {
        let mut test = describe_test(&self.claim_path, self.match_kind, self.values());
        if *self == (Self { negate: self.negate, ..Self::mfa() }) {
            test = format!("signed in with MFA ({test})");
        }
        if self.negate { format!("unless {test}") } else { format!("if {test}") }
    }
}

impl RuleSpec {
    /// The four fields that make a whole rule.
    pub fn new(claim_path: &str, claim_value: &str, target_type: TargetType, target_id: &str) -> Self {
        Self {
            claim_path: claim_path.to_owned(),
            claim_value: claim_value.to_owned(),
            other_values: Vec::new(),
            target_type,
            target_id: Some(target_id.to_owned()),
            target_template: None,
            auto_create: false,
            provider_id: None,
            enabled: true,
            description: String::new(),
            expires_at: None,
            match_kind: MatchKind::Equals,
            case_sensitive: false,
            split: None,
            conditions: Conditions::default(),
            effect: Effect::Grant,
            org: None,
            org_claim_path: None,
            org_template: None,
        }
    }

    /// `claimValue` and `otherValues`.
    pub fn values(&self) -> impl Iterator<Item = &str> {
        [&self.claim_value].into_iter().chain(&self.other_values).map(String::as_str)
    }

    pub fn is_active(&self, now: Timestamp) -> bool {
        self.enabled && self.expires_at.is_none_or(|end| now < end)
    }

    /// Whether the value could be written in another case to the same effect. In a regex, `\d` is not `\D`.
    pub fn ignores_case(&self) -> bool {
        let is_identifier = self.claim_path.parse::<ClaimPath>().is_ok_and(|path| path.is_identifier());
        !self.case_sensitive && !is_identifier && self.match_kind != MatchKind::Regex
    }

    pub fn applies_to(&self, provider_id: &str) -> bool {
        self.provider_id.as_deref().is_none_or(|only| only == provider_id)
    }

    /// Whether replacing `self` with `next` withdraws what the rule has granted, under every sync mode.
    pub fn is_withdrawn_by(&self, next: &Self, now: Timestamp) -> bool {
        let aim = |rule: &Self| {
            let Self { target_type, target_id, target_template, effect, org, org_claim_path, org_template, .. } =
                rule.clone();
            (target_type, target_id, target_template, effect, org, org_claim_path, org_template)
        };
        !self.is_active(now) || !next.is_active(now) || aim(self) != aim(next)
    }

    /// Whether a person's claims name the organisation.
    pub fn takes_org_from_claims(&self) -> bool {
        self.org_claim_path.is_some() || self.org_template.is_some()
    }

    /// Whether the target is `owner`, `admin` or `member` in whichever organisation a claim names.
    pub fn names_org_group(&self) -> bool {
        let is_org_group = self.target_id.as_deref().is_some_and(|name| crate::ORG_GROUPS.contains(&name));
        is_org_group && self.target_type == TargetType::Group && self.takes_org_from_claims()
    }

    /// Whether a name starts with the template's fixed text, so that some claim might lead to it.
    pub fn could_name(&self, name: &str) -> bool {
        let Some(template) = &self.target_template else { return false };
        let fixed_start = template.split('$').next().unwrap_or_default();
        text::name_key(name).starts_with(&text::name_key(fixed_start))
    }

    /// The target's name, or the template that makes it.
    pub fn target_name<'a>(&'a self, directory: &'a Directory) -> &'a str {
        let Some(id) = &self.target_id else { return self.target_template.as_deref().unwrap_or_default() };
        match self.target_type {
            TargetType::Role => directory.role(id).map_or(id, |role| &role.name),
            TargetType::Group if self.names_org_group() => id,
            TargetType::Group => directory.group(id).map_or(id, |group| &group.name),
        }
    }

    /// The rule in words, with names and values in backticks.
    pub fn sentence(&self, directory: &Directory) -> String {
        let test = describe_test(&self.claim_path, self.match_kind, self.values());
        let verb = match (self.effect, self.target_type) {
            (Effect::Grant, TargetType::Group) => "add to the group",
            (Effect::Grant, TargetType::Role) => "give the role",
            (Effect::Deny, TargetType::Group) => "keep out of the group",
            (Effect::Deny, TargetType::Role) => "deny the role",
        };
        let mut sentence = format!("When {test}, {verb} `{}`", self.target_name(directory));
        if let Some(id) = &self.org {
            sentence += &format!(" in `{}`", directory.org(id).map_or(id, |org| &org.name));
        } else if let Some(path) = &self.org_claim_path {
            sentence += &format!(" in the organisation that `{path}` names");
        } else if let Some(template) = &self.org_template {
            sentence += &format!(" in the organisation `{template}`");
        }
        if !self.conditions.email_domains.is_empty() {
            sentence += &format!(", if the email is at `{}`", self.conditions.email_domains.join("` or `"));
        }
        self.conditions.claims.iter().for_each(|condition| sentence += &format!(", {}", condition.describe()));
        sentence
    }
}

#[derive(Debug, Clone)]
pub struct Rule {
    pub id: String,
    /// Grants made under an earlier generation are void. See [`RuleSpec::is_withdrawn_by`].
    pub generation: i64,
    /// Changes with every edit.
    pub revision: i64,
    spec: RuleSpec,
    pub(crate) path: ClaimPath,
    pub(crate) matcher: Matcher,
    /// In step with `spec.conditions.claims`.
    pub(crate) conditions: Vec<(ClaimPath, Matcher)>,
    pub(crate) template: Option<Box<Template>>,
    pub(crate) org_path: Option<ClaimPath>,
    pub(crate) org_template: Option<Box<Template>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    Value,
    Condition(usize),
    Org,
    Email,
}

/// One thing that a rule asks of the claims.
#[derive(Clone, Copy)]
pub(crate) struct Test<'r> {
    pub part: Part,
    pub path: &'r ClaimPath,
    pub split: Option<&'r str>,
    pub matcher: &'r Matcher,
    pub is_negated: bool,
    /// Each value that passes names a target or an organisation of its own, so one cannot stand in for another.
    pub names_something: bool,
}

impl Rule {
    /// Checks all that can be checked without knowing which roles, groups and providers exist.
    pub fn compile(id: impl Into<String>, mut spec: RuleSpec) -> Result<Self, FieldError> {
        let (path, matcher) = compile_test(
            "",
            &mut spec.claim_path,
            spec.match_kind,
            (&mut spec.claim_value, &mut spec.other_values),
            spec.case_sensitive,
        )?;
        if spec.split.as_ref().is_some_and(|split| split.is_empty() || split.len() > MAX_SEPARATOR_BYTES) {
            return Err(FieldError::new("split", "must be a short separator such as `;`, or `list`"));
        }
        if spec.description.chars().count() > MAX_DESCRIPTION_CHARS {
            return Err(FieldError::new("description", "is longer than the limit of 1,000 characters"));
        }
        let template = compile_target(&spec, &matcher)?;
        let org_path = match (&spec.org, &spec.org_claim_path) {
            (Some(_), Some(_)) => return Err(FieldError::new("orgClaimPath", "cannot be combined with `org`")),
            (_, path) => path.as_deref().map(str::parse).transpose().map_err(|e| FieldError::new("orgClaimPath", e))?,
        };
        let org_template = match &spec.org_template {
            Some(_) if spec.org.is_some() || org_path.is_some() => {
                return Err(FieldError::new("orgTemplate", "cannot be combined with `org` or `orgClaimPath`"));
            }
            template => template.as_ref().map(|it| compile_template("orgTemplate", it, &spec, &matcher)).transpose()?,
        };
        let conditions = compile_conditions(&mut spec.conditions, spec.case_sensitive)?;
        let id = id.into();
        Ok(Self { id, generation: 0, revision: 0, spec, path, matcher, conditions, template, org_path, org_template })
    }

    pub fn spec(&self) -> &RuleSpec {
        &self.spec
    }

    pub fn path(&self) -> &ClaimPath {
        &self.path
    }

    /// Whether this is a value that it looks for, whatever its conditions say.
    pub fn looks_for(&self, value: &str) -> bool {
        self.matcher.accepts(&text::normalise(value))
    }

    /// Every path that it reads.
    pub fn paths(&self) -> impl Iterator<Item = &ClaimPath> {
        self.conditions.iter().map(|(path, _)| path).chain(&self.org_path).chain([&self.path])
    }

    /// Each thing that it asks of the claims.
    pub(crate) fn tests(&self) -> impl Iterator<Item = Test<'_>> {
        static EMAIL: LazyLock<ClaimPath> = LazyLock::new(|| "email".parse().expect("a plain name is a path"));
        let test =
            |part, path, matcher| Test { part, path, matcher, split: None, is_negated: false, names_something: false };
        let names_something = self.template.is_some() || self.org_template.is_some();
        let own =
            Test { split: self.spec.split.as_deref(), names_something, ..test(Part::Value, &self.path, &self.matcher) };
        let conditions = self.conditions.iter().enumerate().map(move |(index, (path, matcher))| Test {
            is_negated: self.spec.conditions.claims[index].negate,
            ..test(Part::Condition(index), path, matcher)
        });
        let org = self
            .org_path
            .as_ref()
            .map(|path| Test { names_something: true, ..test(Part::Org, path, &Matcher::Exists) });
        let email =
            (!self.spec.conditions.email_domains.is_empty()).then(|| test(Part::Email, &EMAIL, &Matcher::Exists));
        [own].into_iter().chain(conditions).chain(org).chain(email)
    }

    /// Whether it names `amr` or `acr`.
    pub fn asks_about_sign_in(&self) -> bool {
        self.paths().any(ClaimPath::is_about_sign_in)
    }

    /// Texts in lower-case ASCII, of which one is somewhere in [`crate::Claims::to_stored`], in any case, whenever the rule
    /// bears on those claims; but a deny can also bear on any that have a [`crate::Gap`]. `None` if there are no such
    /// texts, as under `split`, which can refuse a person for any long value.
    pub fn required_texts(&self) -> Option<Vec<String>> {
        self.matcher.required_texts().filter(|_| self.spec.split.is_none() && !self.path.is_about_sign_in())
    }
}

fn compile_test(
    field_prefix: &str,
    path_text: &mut String,
    kind: MatchKind,
    (value, others): (&mut String, &mut Vec<String>),
    case_sensitive: bool,
) -> Result<(ClaimPath, Matcher), FieldError> {
    let fault = |field: &str, problem: String| FieldError::new(format!("{field_prefix}{field}"), problem);
    let path = path_text.parse::<ClaimPath>().map_err(|error| fault("claimPath", error.to_string()))?;
    *path_text = path.to_string();
    *value = value.trim_ascii().to_owned();
    let mut matcher =
        Matcher::new(&path, kind, value, case_sensitive).map_err(|problem| fault("claimValue", problem))?;
    if others.len() > MAX_OTHER_VALUES {
        return Err(fault("otherValues", format!("has more than the limit of {MAX_OTHER_VALUES}")));
    }
    for other in std::mem::take(others).iter().map(|other| other.trim_ascii()).filter(|other| !other.is_empty()) {
        let is_repeated = matcher.accepts(&text::normalise(other));
        match (&mut matcher, Matcher::new(&path, kind, other, case_sensitive)) {
            (Matcher::Equals(_), _) if is_repeated => {}
            (Matcher::Equals(literals), Ok(Matcher::Equals(more))) => {
                literals.extend(more);
                others.push(other.to_owned());
            }
            (Matcher::Equals(_), Err(problem)) => return Err(fault("otherValues", format!("has one that {problem}"))),
            _ => return Err(fault("otherValues", "works only with the match `equals`".into())),
        }
    }
    Ok((path, matcher))
}

fn compile_target(spec: &RuleSpec, matcher: &Matcher) -> Result<Option<Box<Template>>, FieldError> {
    let refuse = |field: &str, problem: &str| Err(FieldError::new(field, problem));
    let Some(template) = &spec.target_template else {
        return match &spec.target_id {
            _ if spec.auto_create => refuse("autoCreate", "needs a `targetTemplate`"),
            Some(id) if !id.trim().is_empty() => Ok(None),
            _ => refuse("targetId", &format!("is missing; name the {} that the rule is about", spec.target_type)),
        };
    };
    if spec.target_id.is_some() {
        refuse("targetTemplate", "takes the place of `targetId`; give only one")
    } else if spec.auto_create && (spec.target_type, spec.effect) != (TargetType::Group, Effect::Grant) {
        refuse("autoCreate", "works only on a rule that grants a group")
    } else {
        compile_template("targetTemplate", template, spec, matcher).map(Some)
    }
}

fn compile_template(
    field: &str,
    template: &str,
    spec: &RuleSpec,
    matcher: &Matcher,
) -> Result<Box<Template>, FieldError> {
    let regex = matcher.pattern().filter(|_| spec.match_kind == MatchKind::Regex);
    let regex = regex.ok_or_else(|| FieldError::new(field, "needs the match `regex`, whose captures fill it in"))?;
    check_name(template)
        .and_then(|()| Template::parse(template, regex).map(Box::new))
        .map_err(|problem| FieldError::new(field, problem))
}

fn compile_conditions(
    conditions: &mut Conditions,
    case_sensitive: bool,
) -> Result<Vec<(ClaimPath, Matcher)>, FieldError> {
    if conditions.claims.len().max(conditions.email_domains.len()) > MAX_CONDITIONS {
        return Err(FieldError::new("conditions", format!("has more than the limit of {MAX_CONDITIONS} of one kind")));
    }
    for domain in &mut conditions.email_domains {
        *domain = text::name_key(domain.trim().trim_start_matches('@'));
        let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-');
        if domain.len() > 253 || !domain.split('.').all(is_label) {
            let problem = format!("has `{domain}`, which is not a whole domain such as `example.com`");
            return Err(FieldError::new("conditions.emailDomains", problem));
        }
    }
    (conditions.claims.iter_mut().enumerate())
        .map(|(index, ClaimCondition { claim_path, claim_value, other_values, match_kind, .. })| {
            compile_test(
                &format!("conditions.claims[{index}]."),
                claim_path,
                *match_kind,
                (claim_value, other_values),
                case_sensitive,
            )
        })
        .collect()
}
