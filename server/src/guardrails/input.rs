//! Checking a guardrail as it was written, and finding what it names.

use rolecall_engine::{Claims, Named, TargetType, permission};
use serde_json::{Map, Value};

use crate::{
    model::{Condition, Expectation, GuardrailKind, GuardrailSpec, ObjectKind},
    runtime::Snapshot,
    sign_in::matching_issuer,
    support::{Error, Result},
};

const MAX_CLAIMS_BYTES: usize = 64 * 1024;

fn named(id: &str, name: &str) -> Named {
    Named { id: id.to_owned(), name: name.to_owned() }
}

fn role(snapshot: &Snapshot, field: &str, name: &str) -> Result<Named> {
    let role = snapshot.directory().role(name).ok_or_else(|| Error::unknown(field, ObjectKind::Role, name))?;
    Ok(named(&role.id, &role.name))
}

fn org(snapshot: &Snapshot, spec: &GuardrailSpec) -> Result<Option<Named>> {
    let find = |name| snapshot.directory().org(name).ok_or_else(|| Error::unknown("org", ObjectKind::Org, name));
    Ok(spec.org.as_deref().map(find).transpose()?.map(|org| named(&org.id, &org.name)))
}

pub(super) fn condition(snapshot: &Snapshot, spec: &GuardrailSpec) -> Result<Condition> {
    let (kind, allowed): (_, &[&str]) = match spec.kind {
        GuardrailKind::Expect => {
            ("expect", &["providerId", "claims", "admitted", "org", "roles", "groups", "permissions"])
        }
        GuardrailKind::NeverBoth => ("neverBoth", &["roles"]),
        GuardrailKind::AtMost => ("atMost", &["role", "count", "org"]),
    };
    let given = serde_json::to_value(spec)?;
    let mut fields = given.as_object().into_iter().flatten().map(|(field, _)| field.as_str());
    if let Some(field) = fields.find(|field| !["name", "kind"].contains(field) && !allowed.contains(field)) {
        return Err(Error::invalid(field, format!("has no meaning for the kind `{kind}`")));
    }
    let missing = |field| Error::invalid(field, "is missing");
    Ok(match spec.kind {
        GuardrailKind::Expect => {
            spec.roles.iter().flatten().try_for_each(|name| role(snapshot, "roles", name).map(drop))?;
            let check =
                |name: &String| permission::check(name).map_err(|problem| Error::invalid("permissions", problem));
            spec.permissions.iter().flatten().try_for_each(check)?;
            if given["claims"].to_string().len() > MAX_CLAIMS_BYTES {
                return Err(Error::invalid("claims", "is larger than the limit of 64 KiB"));
            }
            let mut expected = expectation(snapshot, spec)?;
            // A policy file has to be able to hold them, and TOML has no null. Rules take one for an absent claim.
            drop_nulls(&mut expected.claims);
            if toml::Value::try_from(&expected.claims).is_err() {
                return Err(Error::invalid("claims", "has a number that is too large"));
            }
            Condition::Expect(Box::new(expected))
        }
        GuardrailKind::NeverBoth => {
            let roles = spec.roles.iter().flatten().map(|name| role(snapshot, "roles", name));
            let pair = <[Named; 2]>::try_from(roles.collect::<Result<Vec<_>>>()?).ok().filter(|[a, b]| a.id != b.id);
            Condition::NeverBoth(pair.ok_or_else(|| Error::invalid("roles", "must name two different roles"))?)
        }
        GuardrailKind::AtMost => Condition::AtMost {
            role: role(snapshot, "role", spec.role.as_deref().ok_or_else(|| missing("role"))?)?,
            org: org(snapshot, spec)?,
            count: spec.count.ok_or_else(|| missing("count"))?,
        },
    })
}

fn drop_nulls(members: &mut Map<String, Value>) {
    fn within(value: &mut Value) {
        match value {
            Value::Object(members) => drop_nulls(members),
            Value::Array(items) => {
                items.retain(|item| !item.is_null());
                items.iter_mut().for_each(within);
            }
            _ => {}
        }
    }
    members.retain(|_, member| !member.is_null());
    members.values_mut().for_each(within);
}

/// Also for a policy file's test. A role or group that does not exist is expected by its name.
pub(crate) fn expectation(snapshot: &Snapshot, spec: &GuardrailSpec) -> Result<Expectation> {
    let claims = spec.claims.clone().ok_or_else(|| Error::invalid("claims", "is missing"))?;
    if spec.admitted.is_none() && [&spec.roles, &spec.groups, &spec.permissions].iter().all(|list| list.is_none()) {
        return Err(Error::invalid(
            "roles",
            "or `groups`, `permissions` or `admitted` is needed: this expects nothing",
        ));
    }
    let checked = Claims::new(claims.clone().into());
    let checked = checked.map_err(|error| Error::invalid("claims", format!("cannot be used: {error}")))?;
    let providers = || snapshot.providers.values();
    let by_issuer = providers().find(|it| checked.text("iss").is_some_and(|iss| matching_issuer(it, iss).is_some()));
    let implied = by_issuer.or(providers().next().filter(|_| snapshot.providers.len() == 1)).map(|it| &it.id);
    let provider_id =
        spec.provider_id.as_ref().or(implied).ok_or_else(|| Error::invalid("providerId", "is missing"))?;
    if !snapshot.providers.contains_key(provider_id) {
        return Err(Error::unknown("providerId", ObjectKind::Provider, provider_id));
    }
    let (directory, org) = (snapshot.directory(), org(snapshot, spec)?);
    let role = |name: &String| directory.role(name).map_or_else(|| named("", name), |it| named(&it.id, &it.name));
    let group = |name: &String| {
        let found = directory.target(TargetType::Group, name, org.as_ref().map(|org| org.id.as_str()));
        found
            .and_then(|it| directory.group_with_id(&it.id))
            .map_or_else(|| named("", name), |it| named(&it.id, &it.name))
    };
    Ok(Expectation {
        provider_id: provider_id.clone(),
        claims,
        admitted: spec.admitted,
        roles: spec.roles.as_ref().map(|names| names.iter().map(role).collect()),
        groups: spec.groups.as_ref().map(|names| names.iter().map(group).collect()),
        permissions: spec.permissions.as_ref().map(|names| names.iter().cloned().collect()),
        org,
    })
}
