//! Which grants are in force, and the roles that they carry. It copies nothing, so a preview can afford it for everyone.

use std::sync::LazyLock;

use crate::{
    AUTHENTICATED, Block, Directory, Effect, Grant, Group, Named, Org, Role, Source, Target, TargetType, Timestamp,
    Trace, permission,
};

static EVERYONE: LazyLock<Grant> = LazyLock::new(|| Grant::new(Target::group(AUTHENTICATED), Source::Everyone));

/// A [`Trace`] that borrows from the grants and the directory.
#[derive(Debug, Clone, Copy)]
pub struct TraceRef<'a> {
    pub target_type: TargetType,
    pub id: &'a str,
    pub name: &'a str,
    pub org: Option<&'a Org>,
    /// Set if the target is a role.
    role: Option<&'a Role>,
    via_group: Option<&'a Group>,
    pub grant: &'a Grant,
    blocked: Option<Blocked<'a>>,
    pub depends_on_sign_in: bool,
}

#[derive(Debug, Clone, Copy)]
enum Blocked<'a> {
    By(&'a Grant),
    TemplateReachesConsole,
    Suspended,
}

impl<'a> TraceRef<'a> {
    pub fn is_held(&self) -> bool {
        self.blocked.is_none()
    }

    /// What is held, regardless of why.
    pub fn holding(&self) -> (TargetType, &'a str, Option<&'a str>) {
        (self.target_type, self.id, self.org.map(|org| org.id.as_str()))
    }

    /// The permissions that come with it.
    pub fn permissions(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        permissions_of(self.role, self.org.is_some())
    }

    pub fn to_trace(&self) -> Trace {
        let named = |id: &str, name: &str| Named { id: id.to_owned(), name: name.to_owned() };
        Trace {
            target_type: self.target_type,
            target: named(self.id, self.name),
            org: self.org.map(|org| named(&org.id, &org.name)),
            via_group: self.via_group.map(|group| named(&group.id, &group.name)),
            source: self.grant.source.clone(),
            expires_at: self.grant.expires_at,
            blocked: self.blocked.map(|blocked| match blocked {
                Blocked::By(deny) => Block::Denied { by: deny.source.clone() },
                Blocked::TemplateReachesConsole => Block::TemplateReachesConsole,
                Blocked::Suspended => Block::Suspended,
            }),
            depends_on_sign_in: self.depends_on_sign_in,
        }
    }
}

/// Inside an organisation, a role's console permissions do not count.
pub(crate) fn permissions_of(role: Option<&Role>, is_in_org: bool) -> impl Iterator<Item = &str> {
    let all = role.into_iter().flat_map(|role| &role.permissions).map(String::as_str);
    all.filter(move |name| !is_in_org || !permission::is_console(name))
}

/// Every way in which these grants give, or would give, a group or role. In no order.
pub fn resolve<'a>(directory: &'a Directory, grants: &'a [Grant], now: Timestamp) -> Vec<TraceRef<'a>> {
    let live = |effect| grants.iter().filter(move |grant| grant.effect == effect && grant.is_live(now));
    let denies = Vec::from_iter(live(Effect::Deny));
    let mut traces = Vec::with_capacity(2 * grants.len() + 1);
    for grant in live(Effect::Grant).chain([&*EVERYONE]) {
        trace(directory, grant, &denies, &mut traces);
    }
    traces
}

/// As [`resolve`], where those of the grants that are in `suspended`, which is sorted, give nothing.
pub(crate) fn resolve_but<'a>(
    directory: &'a Directory,
    [grants, suspended]: [&'a [Grant]; 2],
    now: Timestamp,
) -> Vec<TraceRef<'a>> {
    let mut traces = resolve(directory, grants, now);
    for trace in traces.iter_mut().filter(|it| it.is_held() && suspended.binary_search(it.grant).is_ok()) {
        trace.blocked = Some(Blocked::Suspended);
    }
    traces
}

/// Adds the grant's own target and, for a group, each role that it carries. `None` if the target is gone.
fn trace<'a>(
    directory: &'a Directory,
    grant: &'a Grant,
    denies: &[&'a Grant],
    traces: &mut Vec<TraceRef<'a>>,
) -> Option<()> {
    let Target { kind, id } = &grant.target;
    let (role, group) = match kind {
        TargetType::Role => (Some(directory.role_with_id(id)?), None),
        TargetType::Group => (None, directory.group_with_id(id)),
    };
    let name = role.map(|it| &*it.name).or(group.map(|it| &*it.name)).or(grant.target.name_to_create());
    // An organisation's own group is never held outside it.
    let org_id = grant.org.as_deref().or(group.and_then(|group| group.org.as_deref()));
    let org = match org_id {
        Some(id) => Some(directory.org(id)?),
        None => None,
    };
    // A deny that holds in some sessions only leaves its target to the others.
    let deny = |kind: TargetType, id: &str, per_session: bool| {
        let covers = |deny: &Grant| {
            deny.target.kind == kind && deny.target.id == id && (deny.org.is_none() || deny.org.as_deref() == org_id)
        };
        denies.iter().copied().find(|deny| covers(deny) && deny.source.is_per_session() == per_session)
    };
    let denial = |kind: TargetType, id: &str| deny(kind, id, false).map(Blocked::By);
    let depends_on_sign_in = grant.source.is_per_session() || deny(*kind, id, true).is_some();
    let reaches_console = matches!(grant.source, Source::Rule { templated: true, .. })
        && grant.org.is_none()
        && !directory.console_permissions(&grant.target).is_empty();
    let blocked = denial(*kind, id).or(reaches_console.then_some(Blocked::TemplateReachesConsole));
    let own = TraceRef {
        target_type: *kind,
        id,
        name: name?,
        org,
        role,
        via_group: None,
        grant,
        blocked,
        depends_on_sign_in,
    };
    let carried = group.into_iter().flat_map(|group| &group.roles).filter_map(|id| directory.role_with_id(id));
    traces.extend(carried.map(|role| TraceRef {
        target_type: TargetType::Role,
        id: &role.id,
        name: &role.name,
        role: Some(role),
        via_group: group,
        blocked: blocked.or_else(|| denial(TargetType::Role, &role.id)),
        depends_on_sign_in: depends_on_sign_in || deny(TargetType::Role, &role.id, true).is_some(),
        ..own
    }));
    traces.push(own);
    Some(())
}
