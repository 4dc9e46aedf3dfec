//! The versions of the policy that came and went before the sweep reached a user.
//!
//! The record of who held what goes through each of them, so that it does not depend on how quick the sweep was. They
//! serve only the record: what a user holds now is decided under the present policy alone.

use std::{collections::BTreeMap, sync::Arc};

use rolecall_engine::{
    Decider, Decision, Directory, Grant, Group, Occasion, Org, Person, Policy, Role, Rule, RuleSpec, Source, Target,
    Timestamp, Trace,
};
use serde::{Deserialize, Serialize};

use super::{Change, Rolecall, Snapshot, UserAccess};
use crate::{
    model::{Provider, ProviderSettings},
    storage::{self, Conn},
    support::{Result, Secret},
};

/// Each costs the sweep one more decision for each user. Older ones are recorded together with the oldest of these.
pub(super) const MAX_VERSIONS: usize = 10;

pub(crate) struct Missed {
    pub snapshot: Arc<Snapshot>,
    /// When it was made.
    pub at: Timestamp,
}

impl Missed {
    /// `None` for a user who has been evaluated since. `held` is what the record has them holding until then.
    pub fn decide<'t>(
        &self,
        user: &UserAccess,
        held: impl Iterator<Item = &'t Trace>,
        present: &Snapshot,
    ) -> Option<Decision> {
        if user.user.policy_version >= self.snapshot.version {
            return None;
        }
        // A later change may have moved the user to another provider, or left them with none.
        let has_issuer = |provider: &&Arc<Provider>| provider.user_issuers().contains(&user.user.issuer);
        let was_theirs = |it: &&Arc<Provider>| {
            user.user.provider_id.is_some() || present.providers.get(&it.id).filter(has_issuer).is_none()
        };
        let provider = self.snapshot.providers.values().find(has_issuer).filter(was_theirs);
        // A default's grants are deleted when it is taken away and added again.
        let defaults = held
            .filter(|it| it.source == Source::Default)
            .map(|it| Grant::new(Target::role(&it.target.id), Source::Default));
        let grants = Vec::from_iter(user.grants.iter().cloned().chain(defaults));
        let person = Person { grants: &grants, ..user.person(provider.map(|it| &it.policy)) };
        let mut decision = Decider::any_session().decision(&self.snapshot.policy, &person, Occasion::Review, self.at);
        // Nobody was in a group that had not been made.
        decision.access.traces.retain(|trace| Target::group(&trace.target.id).name_to_create().is_none());
        Some(decision)
    }
}

/// Those after `version` and before `present`, oldest first. `conn` is a transaction that sees `present`.
pub(crate) async fn since(app: &Rolecall, conn: &mut Conn, present: &Snapshot, version: i64) -> Result<Vec<Missed>> {
    let mut missed: Vec<Missed> = Vec::new();
    if version >= present.version {
        return Ok(missed);
    }
    for pair in storage::policy_undo::versions_after(conn, version).await?.windows(2) {
        let ((later, _), (version, at)) = (pair[0], pair[1]);
        let snapshot = match app.snapshots.earlier(version) {
            Some(known) => known,
            None => {
                let undo: Undo = serde_json::from_str(&storage::policy_undo::get(conn, later).await?)?;
                let snapshot = undo.apply_to(missed.last().map_or(present, |it| &it.snapshot), version)?;
                app.snapshots.keep_earlier(snapshot, MAX_VERSIONS)
            }
        };
        missed.push(Missed { snapshot, at });
    }
    missed.reverse();
    Ok(missed)
}

/// Call once the change has reloaded the policy. `before` is what it began with, and `rule_ids` are those that it edited.
pub(crate) async fn remember(change: &mut Change<'_>, before: &Snapshot, rule_ids: &[&str]) -> Result<()> {
    let undo = serde_json::to_string(&Undo::between(before, &change.snapshot, rule_ids))?;
    storage::policy_undo::save(&mut change.conn, (change.snapshot.version, change.now), &undo, MAX_VERSIONS).await
}

/// By id, what each thing that changed was before, if it was there.
type Earlier<T> = BTreeMap<String, Option<T>>;

#[derive(Serialize, Deserialize)]
struct Undo {
    roles: Earlier<Role>,
    groups: Earlier<Group>,
    orgs: Earlier<Org>,
    providers: Earlier<ProviderSettings>,
    /// With its generation.
    rules: Earlier<(RuleSpec, i64)>,
}

fn changed<'a, T: PartialEq, Kept, All: Iterator<Item = (&'a String, T)>>(
    sides: [&'a Snapshot; 2],
    all: impl Fn(&'a Snapshot) -> All,
    keep: impl Fn(&T) -> Kept,
) -> Earlier<Kept> {
    let [before, after] = sides.map(|side| BTreeMap::from_iter(all(side)));
    let ids = before.keys().chain(after.keys()).filter(|id| before.get(*id) != after.get(*id));
    ids.map(|id| ((*id).clone(), before.get(id).map(&keep))).collect()
}

fn undone<'a, T: Clone + 'a>(present: impl Iterator<Item = (&'a String, &'a T)>, earlier: Earlier<T>) -> Vec<T> {
    let mut all = Vec::from_iter(present.filter(|(id, _)| !earlier.contains_key(*id)).map(|(_, it)| it.clone()));
    all.extend(earlier.into_values().flatten());
    all
}

impl Undo {
    fn between(before: &Snapshot, after: &Snapshot, rule_ids: &[&str]) -> Self {
        let sides = [before, after];
        let earlier_rule = |id: &str| before.policy.rule(id).map(|it| (it.spec().clone(), it.generation));
        Self {
            roles: changed(sides, |side| side.directory().roles().map(|it| (&it.id, it)), |it| (*it).clone()),
            groups: changed(sides, |side| side.directory().groups().map(|it| (&it.id, it)), |it| (*it).clone()),
            orgs: changed(sides, |side| side.directory().orgs().map(|it| (&it.id, it)), |it| (*it).clone()),
            providers: changed(
                sides,
                |side| side.providers.iter().map(|(id, it)| (id, &it.settings)),
                |it| (*it).clone(),
            ),
            rules: rule_ids.iter().map(|id| ((*id).to_owned(), earlier_rule(id))).collect(),
        }
    }

    fn apply_to(self, later: &Snapshot, version: i64) -> Result<Snapshot> {
        let directory = Directory::new(
            undone(later.directory().roles().map(|it| (&it.id, it)), self.roles),
            undone(later.directory().groups().map(|it| (&it.id, it)), self.groups),
            undone(later.directory().orgs().map(|it| (&it.id, it)), self.orgs),
        );
        let providers = undone(later.providers.iter().map(|(id, it)| (id, &it.settings)), self.providers);
        let providers = providers.into_iter().map(|it| (it.id.clone(), Arc::new(Provider::new(it, Secret::new("")))));
        let mut rules =
            Vec::from_iter(later.policy.rules().iter().filter(|it| !self.rules.contains_key(&it.id)).cloned());
        for (id, (spec, generation)) in self.rules.into_iter().filter_map(|(id, rule)| Some((id, rule?))) {
            let mut rule = Rule::compile(id, spec)?;
            rule.generation = generation;
            rules.push(Arc::new(rule));
        }
        Ok(Snapshot { version, policy: Policy::new(directory, rules), providers: providers.collect(), ..later.clone() })
    }
}
