//! Whether one person has a role, a permission or an application, and if not, the nearest way to it.

use rolecall_engine::{Named, Occasion, Role, TargetType, Way, permission, ways_to};
use tracing::instrument;

use super::{Thing, thing::is_unnamed};
use crate::{
    applications,
    directory::users::{Explained, UserView},
    model::ObjectKind,
    runtime::{Actor, Rolecall, UserAccess},
    storage,
    support::{Error, Result},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Yes,
    /// By how they sign in, such as only with MFA.
    InSomeSessions,
    No,
}

#[derive(Debug, Clone)]
pub struct NearWay {
    pub way: Way,
    /// The rule's.
    pub sentence: String,
}

#[derive(Debug, Clone)]
pub struct AccessCheck {
    pub user: UserView,
    pub answer: Answer,
    /// Any one of these would do. `None` for an application that requires no role.
    pub roles: Option<Vec<Named>>,
    /// It is a permission that no role names, so it may be misspelt.
    pub is_unnamed: bool,
    /// The ways in which they hold one of those. They give nothing to someone who cannot sign in.
    pub held: Vec<Explained>,
    /// Ways that they have, and that a deny or a suspension holds back.
    pub held_back: Vec<Explained>,
    /// These count only where an application asks inside that organisation.
    pub held_in_orgs: Vec<Explained>,
    /// Nearest first. There are none if they hold it.
    pub ways: Vec<NearWay>,
}

/// By the stored claims, and for the person's strongest session.
#[instrument(name = "explore.check", level = "debug", skip_all)]
pub async fn check(app: &Rolecall, actor: &Actor, user_id: &str, wanted: &Thing) -> Result<AccessCheck> {
    let (snapshot, now, mut conn) = (app.read_as(actor).await?, app.now(), app.db.conn().await?);
    let directory = snapshot.directory();
    let roles: Option<Vec<&Role>> = match wanted {
        Thing::Role(id) => Some(vec![directory.role(id).ok_or_else(|| Error::not_found(ObjectKind::Role, id))?]),
        Thing::Permission(name) => Some(directory.roles_allowing(name)),
        Thing::Application(id) => {
            let required = applications::find(&mut conn, id).await?.settings.required_role;
            required.map(|id| Vec::from_iter(directory.role_with_id(&id)))
        }
        Thing::User(_) | Thing::Group(_) | Thing::Value(_) | Thing::Rule(_) => {
            return Err(Error::Malformed("Only a role, a permission or an application can be checked.".into()));
        }
    };
    let user = storage::users::get(&mut conn, user_id).await?;
    let user = UserAccess::load(&mut conn, user).await?;
    let (decision, needed) = (user.decide(&snapshot, Occasion::Review, now), roles.as_deref().unwrap_or_default());

    let counts_in_orgs = !matches!(wanted, Thing::Permission(name) if permission::is_console(name));
    let mut traces = Explained::all(&snapshot, &decision.access);
    traces.retain(|Explained { trace, .. }| {
        trace.target_type == TargetType::Role && needed.iter().any(|role| role.id == trace.target.id)
    });
    let (outside, mut held_in_orgs): (Vec<_>, Vec<_>) = traces.into_iter().partition(|it| it.trace.org.is_none());
    held_in_orgs.retain(|it| counts_in_orgs && it.trace.blocked.is_none());
    let (held, held_back): (Vec<_>, Vec<_>) = outside.into_iter().partition(|it| it.trace.blocked.is_none());

    let provider = snapshot.provider_of(&user.user);
    let is_shut_out = user.user.disabled || decision.denial.is_some() || provider.is_none_or(|it| !it.enabled);
    let answer = if is_shut_out || (roles.is_some() && held.is_empty()) {
        Answer::No
    } else if roles.is_some() && held.iter().all(|it| it.trace.depends_on_sign_in) {
        Answer::InSomeSessions
    } else {
        Answer::Yes
    };
    let ways = provider.filter(|_| held.is_empty()).map_or_else(Vec::new, |provider| {
        ways_to(&snapshot.policy, (&provider.policy, &user.claims, &decision), needed, now)
    });
    let explain = |mut way: Way| {
        let spec = snapshot.policy.rule(&way.rule_id)?.spec();
        if let Some(only) = spec.provider_id.as_ref().and_then(|id| snapshot.providers.get(id)) {
            let (by_id, by_name) = (format!("provider `{}`", only.id), format!("provider `{}`", only.name));
            way.missing.iter_mut().for_each(|text| *text = text.replace(&by_id, &by_name));
        }
        Some(NearWay { sentence: spec.sentence(directory), way })
    };
    let named = |role: &&Role| Named { id: role.id.clone(), name: role.name.clone() };
    Ok(AccessCheck {
        user: UserView::new(&user, &snapshot, now),
        answer,
        roles: roles.as_ref().map(|roles| roles.iter().map(named).collect()),
        is_unnamed: matches!(wanted, Thing::Permission(name) if is_unnamed(name, &snapshot)),
        held,
        held_back,
        held_in_orgs,
        ways: ways.into_iter().filter_map(explain).collect(),
    })
}
