//! The proxy check: whether the caller holds, at this moment, all that a guarded application asks for.

use std::collections::BTreeMap;

use rolecall_engine::{Claims, Holdings, Profile, TargetType, permission};
use tracing::instrument;

use crate::{
    model::ActorKind,
    runtime::{Actor, Rolecall, Snapshot},
    storage,
    support::{Error, Result},
};

/// A longer email or username is left out, since a proxy has room for few kilobytes of headers. One that was cut short
/// could be someone else's.
const MAX_NAME_BYTES: usize = 320;

/// All of it has to hold.
#[derive(Debug, Default)]
pub(crate) struct Demand {
    targets: Vec<(TargetType, String)>,
    permissions: Vec<String>,
    /// The rest is asked inside this organisation, in which the caller has to hold something.
    org: Option<String>,
}

impl Demand {
    /// A parameter that is unknown, empty or malformed is an error. Ignoring it would let everyone in.
    pub fn parse(query: &str) -> Result<Self> {
        let mut demand = Self::default();
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let value = value.into_owned();
            match &*name {
                "role" | "group" | "permission" | "org" if value.trim().is_empty() => {
                    return Err(Error::invalid(name, "is empty"));
                }
                "role" => demand.targets.push((TargetType::Role, value)),
                "group" => demand.targets.push((TargetType::Group, value)),
                "permission" => {
                    // A wildcard goes by how a name starts, so `billing:*` would cover `billing:read,code:write`.
                    permission::check(&value).map_err(|problem| Error::invalid(name, problem))?;
                    demand.permissions.push(value);
                }
                "org" if demand.org.is_none() => demand.org = Some(value),
                "org" => return Err(Error::invalid(name, "is given twice")),
                _ => {
                    return Err(Error::invalid(
                        name,
                        "is not a known parameter; expected `role`, `group`, `permission` or `org`",
                    ));
                }
            }
        }
        Ok(demand)
    }

    /// The same query as one segment of a path, or `any`.
    pub fn parse_segment(segment: &str) -> Result<Self> {
        if segment == "any" {
            return Ok(Self::default());
        }
        let demand = Self::parse(segment)?;
        if demand.parts().next().is_none() {
            return Err(Error::invalid("demand", "is empty; write `any` to let in everyone who is signed in"));
        }
        Ok(demand)
    }

    /// Each parameter's name and value.
    pub fn parts(&self) -> impl Iterator<Item = (&str, &str)> {
        let targets = self.targets.iter().map(|(kind, name)| (kind.as_str(), name.as_str()));
        let permissions = self.permissions.iter().map(|name| ("permission", name.as_str()));
        targets.chain(permissions).chain(self.org.as_deref().map(|org| ("org", org)))
    }
}

/// What the application is told about a caller who passed.
pub(crate) struct ForwardedIdentity {
    /// Only if it is verified.
    pub email: Option<String>,
    pub username: Option<String>,
    /// Inside the organisation, if one was asked for.
    pub holdings: Holdings,
}

/// `profile` is read if the caller does not have it.
#[instrument(name = "proxy_check.check", level = "debug", skip_all)]
pub(crate) async fn check(
    app: &Rolecall,
    snapshot: &Snapshot,
    (actor, profile): (&Actor, Option<(bool, Claims)>),
    demand: &Demand,
) -> Result<ForwardedIdentity> {
    let lacks = |what: String| Error::Forbidden(format!("This needs {what}, which you do not have."));
    if actor.who().kind == ActorKind::Recovery {
        return Err(Error::Forbidden("A recovery link opens only the console.".into()));
    }
    let (directory, access) = (snapshot.directory(), actor.access());
    let (org_id, holdings) = match &demand.org {
        None => (None, &access.global),
        Some(named) => {
            let held = directory.org(named).and_then(|org| access.orgs.iter().find(|held| held.org.id == org.id));
            held.map(|held| (Some(held.org.id.as_str()), &held.holdings))
                .ok_or_else(|| lacks(format!("a place in the organisation `{named}`")))?
        }
    };
    let mut missing = Vec::new();
    for (kind, named) in &demand.targets {
        let names = if *kind == TargetType::Role { &holdings.roles } else { &holdings.groups };
        let held = directory.target(*kind, named, org_id).is_some_and(|target| match actor.user_id() {
            Some(_) => access.held().any(|trace| trace.holding() == (*kind, &target.id, org_id)),
            None => directory.target_name(&target).is_some_and(|name| names.contains(name)),
        });
        if !held {
            missing.push(format!("the {kind} `{named}`"));
        }
    }
    for wanted in &demand.permissions {
        if !holdings.permissions.iter().any(|held| permission::covers(held, wanted)) {
            missing.push(format!("the permission `{wanted}`"));
        }
    }
    if !missing.is_empty() {
        return Err(lacks(missing.join(" and ")));
    }

    let Some(user_id) = actor.user_id() else {
        return Ok(ForwardedIdentity { email: None, username: None, holdings: holdings.clone() });
    };
    let stored = match profile {
        None => storage::users::profile(&mut app.db.conn().await?, user_id).await?,
        known => known,
    };
    let (email_verified, claims) = stored.ok_or_else(Error::signed_out)?;
    let fits = |name: &&str| name.len() <= MAX_NAME_BYTES;
    let profile = Profile { id: user_id, claims: &claims, email_verified, access, values: &BTreeMap::new() };
    Ok(ForwardedIdentity {
        email: profile.verified_email().filter(fits).map(str::to_owned),
        username: profile.username().filter(fits).map(str::to_owned),
        holdings: holdings.clone(),
    })
}
