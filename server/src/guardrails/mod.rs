//! Guardrails: what has to stay true, whatever is changed. `changes` checks them; this reads and edits them.

mod input;

use std::sync::Arc;

pub(crate) use input::expectation;
use rolecall_engine::{Claims, Named, permission, text::name_key};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

pub use crate::model::{GuardrailKind, GuardrailSpec};
use crate::{
    changes::{
        self, Applied, Draft, Edit, Pair, Plan,
        expectation::{differences, first_sign_in},
        guardrails::{When, census},
    },
    model::{Condition, Guardrail, ObjectKind, PolicyKind},
    runtime::{Actor, Rolecall, Snapshot, guardrails::Limit},
    support::{self, Error, Result, new_id},
};

/// Each is checked at every change.
const MAX_GUARDRAILS: usize = 1000;

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GuardrailView {
    pub id: String,
    #[serde(flatten)]
    pub spec: GuardrailSpec,
    /// In `rolecall.toml`, and so read-only.
    pub declared: bool,
    pub holds: bool,
    /// Why it does not.
    pub problems: Vec<String>,
    /// For `neverBoth`, how many people hold both roles; for `atMost`, how many hold the role.
    pub users: Option<usize>,
    /// The first 20 of them.
    pub examples: Vec<Named>,
}

impl GuardrailView {
    pub const READ_ONLY: &[&str] = &["id", "declared", "holds", "problems", "users", "examples"];
}

pub(crate) fn named<'s>(snapshot: &'s Snapshot, name: &str) -> Option<&'s Arc<Guardrail>> {
    let key = name_key(name);
    snapshot.guardrails.values().find(|it| name_key(&it.name) == key)
}

fn find<'s>(snapshot: &'s Snapshot, id_or_name: &str) -> Result<&'s Arc<Guardrail>> {
    let found = snapshot.guardrails.get(id_or_name).or_else(|| named(snapshot, id_or_name));
    found.ok_or_else(|| Error::not_found(ObjectKind::Guardrail, id_or_name))
}

/// By name, each with whether it holds now.
#[instrument(name = "guardrails.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<GuardrailView>> {
    actor.require(permission::READ)?;
    check(app, |snapshot| Ok(snapshot.guardrails.values().collect())).await
}

#[instrument(name = "guardrails.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id_or_name: &str) -> Result<GuardrailView> {
    actor.require(permission::READ)?;
    Ok(check(app, |snapshot| Ok(vec![find(snapshot, id_or_name)?])).await?.remove(0))
}

pub(crate) async fn saved(applied: &Applied) -> Result<GuardrailView> {
    Ok(check(&applied.plan.app, |snapshot| Ok(vec![find(snapshot, applied.id())?])).await?.remove(0))
}

async fn check(
    app: &Rolecall,
    choose: impl Fn(&Snapshot) -> Result<Vec<&Arc<Guardrail>>>,
) -> Result<Vec<GuardrailView>> {
    let _turn = changes::wait_for_turn(&app.previews).await?;
    let ((mut conn, snapshot, _), now) = (app.begin_read().await?, app.now());
    let mut chosen = choose(&snapshot)?;
    chosen.sort_by_cached_key(|it| name_key(&it.name));
    let limits = Vec::from_iter(chosen.iter().filter_map(|it| Limit::of(it, snapshot.directory())?.ok()));
    let mut counted = census(&mut conn, &snapshot, &limits, (When::Now, now)).await?.into_iter();
    let view = |guardrail: &Arc<Guardrail>| {
        let (mut users, mut examples) = (None, Vec::new());
        let problems = match (&guardrail.condition, Limit::of(guardrail, snapshot.directory())) {
            (Condition::Expect(expected), _) => differences(&snapshot, expected, now),
            (_, Some(Ok(limit))) => {
                let census = counted.next().unwrap_or_default();
                (users, examples) = (Some(census.count), census.first);
                Vec::from_iter((census.count > limit.allowed).then(|| limit.describe(census.count, "hold")))
            }
            (_, gone) => Vec::from_iter(gone.and_then(Result::err)),
        };
        GuardrailView {
            id: guardrail.id.clone(),
            spec: snapshot.guardrail_view(guardrail),
            declared: snapshot.is_declared(PolicyKind::Guardrail, &guardrail.id),
            holds: problems.is_empty(),
            problems,
            users,
            examples,
        }
    };
    let views = chosen.into_iter().map(view).collect();
    conn.commit().await.map(|()| views)
}

/// An `expect` without a name, for what a first sign-in with these claims now gives. The claims that differ from one
/// token to the next are left out.
#[instrument(name = "guardrails.expecting", level = "debug", skip_all)]
pub async fn expecting(app: &Rolecall, actor: &Actor, provider_id: &str, claims: &Claims) -> Result<GuardrailSpec> {
    let (snapshot, claims) = (app.read_as(actor).await?, claims.lasting());
    let outcome = first_sign_in(&snapshot, snapshot.provider(provider_id)?, claims.clone(), app.now());
    let (_, decision, refusal) =
        outcome.map_err(|error| Error::invalid("claims", format!("cannot be used: {error}")))?;
    Ok(GuardrailSpec {
        provider_id: Some(provider_id.to_owned()),
        claims: Some(claims),
        admitted: refusal.as_ref().map(|_| false),
        roles: refusal.is_none().then(|| Vec::from_iter(decision.access.global.roles)),
        ..GuardrailSpec::default()
    })
}

/// Creates one, or with an `id` replaces that. One that does not hold yet can be saved.
pub fn saving(id: Option<&str>, spec: GuardrailSpec) -> Draft<'static> {
    let id = id.map(str::to_owned);
    Draft::of(permission::GUARDRAILS_WRITE, move |plan| {
        let id = id.as_deref().map(|id| find(&plan.after, id).map(|old| old.id.clone())).transpose()?;
        save(plan, id, &spec).map(|id| plan.subject = id)
    })
}

pub fn deleting(id: &str) -> Draft<'static> {
    let id = id.to_owned();
    Draft::of(permission::GUARDRAILS_WRITE, move |plan| {
        plan.edit(Edit::Guardrail(Pair::delete(Arc::clone(find(&plan.after, &id)?))));
        Ok(())
    })
}

/// Returns the id.
pub(crate) fn save(plan: &mut Plan, id: Option<String>, spec: &GuardrailSpec) -> Result<String> {
    let (id, name) = (id.unwrap_or_else(new_id), support::input::name(&spec.name)?);
    support::input::unique_name(ObjectKind::Guardrail, named(&plan.after, &name).map(|other| other.id.as_str()), &id)?;
    let old = plan.after.guardrails.get(&id).cloned();
    // It can stay as it is even if something that it names is gone.
    if old.as_ref().is_some_and(|old| plan.after.guardrail_view(old) == *spec) {
        return Ok(id);
    }
    let guardrail = Guardrail { id: id.clone(), name, condition: input::condition(&plan.after, spec)? };
    if old.is_none() && plan.after.guardrails.len() >= MAX_GUARDRAILS {
        return Err(Error::Conflict("There would be more than the limit of 1,000 guardrails.".into()));
    }
    // The stored one may have older names for the same things.
    if old.as_ref().is_none_or(|old| plan.after.guardrail_view(old) != plan.after.guardrail_view(&guardrail)) {
        plan.edit(Edit::Guardrail(Pair::put(old, Arc::new(guardrail))));
    }
    Ok(id)
}
