//! The policy as a file: by name, without defaults, and without secrets.

use rolecall_engine::{Directory, RuleSpec, TargetType};
use serde_json::{Map, Value, json};
use tracing::instrument;

use super::document::section_names;
use crate::{
    model::{GroupView, ProviderSettings},
    runtime::{Actor, Rolecall, Snapshot},
    support::{Error, Result},
};

/// Fields are written in this order, and the rest after them by name.
const FIRST: [&str; 16] = [
    "id",
    "name",
    "kind",
    "description",
    "preset",
    "issuer",
    "clientId",
    "clientSecretEnv",
    "clientKeyEnv",
    "providerId",
    "claimPath",
    "match",
    "claimValue",
    "effect",
    "targetType",
    "targetId",
];

fn without(value: Value, defaults: &Value) -> Map<String, Value> {
    let mut fields = if let Value::Object(fields) = value { fields } else { Map::new() };
    fields.retain(|name, value| defaults[name] != *value);
    fields
}

/// A rule with names in place of ids, and all its fields.
pub(super) fn named_rule(spec: &RuleSpec, directory: &Directory) -> RuleSpec {
    let org = spec.org.as_deref().and_then(|id| directory.org(id)).map(|org| org.name.clone());
    // Inside an organisation, its own group would take the place of another group of the same name.
    let name = spec.target_name(directory);
    let is_clear = |id: &String| {
        spec.names_org_group()
            || directory.target(spec.target_type, name, spec.org.as_deref()).is_some_and(|found| found.id == *id)
    };
    let target_id = spec.target_id.as_ref().map(|id| if is_clear(id) { name.to_owned() } else { id.clone() });
    RuleSpec { target_id, org, ..spec.clone() }
}

fn rule(spec: &RuleSpec, directory: &Directory) -> Value {
    let mut defaults = json!(RuleSpec::new("", "", TargetType::Group, ""));
    (defaults["targetType"], defaults["targetId"]) = (Value::Null, Value::Null);
    without(json!(named_rule(spec, directory)), &defaults).into()
}

fn provider(settings: &ProviderSettings, snapshot: &Snapshot) -> Value {
    let mut defaults = settings.preset().defaults(&settings.issuer, &settings.client_id);
    defaults["preset"] = "generic".into();
    let named = ProviderSettings { default_roles: snapshot.role_names(&settings.default_roles), ..settings.clone() };
    let mut fields = without(json!(named), &defaults.into());
    // TOML has no null. An empty text stands for it, where a preset's default is something else.
    fields.values_mut().filter(|value| value.is_null()).for_each(|value| *value = "".into());
    if let Some(field) = settings.client_auth.credential() {
        let kind = field.trim_start_matches("client");
        let variable = format!("ROLECALL_CLIENT_{kind}_{}", settings.id.replace('-', "_")).to_ascii_uppercase();
        fields.insert(format!("{field}Env"), variable.into());
    }
    fields.into()
}

/// `{orgs, roles, groups, providers, mappings, guardrails}`, each a list with the API's field names.
#[instrument(name = "policy.export", level = "debug", skip_all)]
pub async fn export(app: &Rolecall, actor: &Actor) -> Result<Value> {
    let snapshot = app.read_as(actor).await?;
    let (directory, blank) = (snapshot.directory(), json!({"description": "", "permissions": [], "roles": []}));
    let roles = directory
        .roles()
        .map(|role| json!({"name": role.name, "description": role.description, "permissions": role.permissions}));
    let mut groups: Vec<GroupView> = directory.groups().map(|group| snapshot.group_view(group)).collect();
    groups.sort_by(|a, b| a.org.cmp(&b.org));
    let groups = groups.iter().map(
        |group| json!({"name": group.name, "description": group.description, "roles": group.roles, "org": group.org}),
    );
    Ok(json!({
        "orgs": directory.orgs().map(|org| json!({"name": org.name})).collect::<Value>(),
        "roles": roles.map(|role| without(role, &blank)).collect::<Value>(),
        "groups": groups.map(|group| without(group, &blank)).collect::<Value>(),
        "providers": snapshot.providers.values().map(|it| provider(it, &snapshot)).collect::<Value>(),
        "mappings": snapshot.policy.rules().iter().map(|it| rule(it.spec(), directory)).collect::<Value>(),
        "guardrails": snapshot.guardrails.values().map(|it| json!(snapshot.guardrail_view(it))).collect::<Value>(),
    }))
}

/// What [`export`] returned, with each field on a line of its own, so that it compares well.
pub fn to_toml(policy: &Value) -> Result<String> {
    let mut tables = Vec::new();
    for section in section_names() {
        for entry in policy[section].as_array().into_iter().flatten().filter_map(Value::as_object) {
            let mut fields = Vec::from_iter(entry);
            fields.sort_by_key(|(name, _)| FIRST.iter().position(|first| first == name).unwrap_or(FIRST.len()));
            let line = |(name, value): (&String, &Value)| {
                toml::Value::try_from(value).map(|value| format!("{name} = {value}\n"))
            };
            let lines: Result<String, _> = fields.into_iter().map(line).collect();
            tables.push(format!(
                "[[{section}]]\n{}",
                lines.map_err(|error| Error::Internal(format!("cannot write TOML: {error}")))?
            ));
        }
    }
    Ok(tables.join("\n"))
}
