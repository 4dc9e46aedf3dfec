//! All the links between values, groups, roles and applications: the policy's, or one person's.

use std::collections::{BTreeSet, HashMap, HashSet};

use rolecall_engine::{
    self as engine, AUTHENTICATED, Access, Block, Directory, Effect, MatchKind, Rule, TargetType, Timestamp,
};

use super::Column;
use crate::{
    model::Application,
    runtime::Snapshot,
    storage::{self, Conn},
    support::Result,
};

/// Which targets a template or an admin has given is known only from the grants. At most so many are read.
const GRANTS_READ: usize = 20_000;

/// What a rule looks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Source<'a> {
    pub provider_id: Option<&'a str>,
    pub path: &'a str,
    pub value: &'a str,
    /// The rule's id, if it does not stand for just one value of one provider.
    pub pattern: Option<&'a str>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Place<'a> {
    Value(Source<'a>),
    /// A provider's default roles.
    Default(&'a str),
    Admins,
    Everyone,
    Group(&'a str),
    Role(&'a str),
    Application(&'a str),
}

impl<'a> Place<'a> {
    pub fn column(self) -> Column {
        match self {
            Self::Value(_) | Self::Default(_) | Self::Admins | Self::Everyone => Column::Values,
            Self::Group(_) => Column::Groups,
            Self::Role(_) => Column::Roles,
            Self::Application(_) => Column::Applications,
        }
    }

    pub fn of_rule(rule: &'a Rule, snapshot: &Snapshot) -> Self {
        let spec = rule.spec();
        let is_one =
            spec.match_kind == MatchKind::Equals && (spec.provider_id.is_some() || snapshot.providers.len() == 1);
        let (provider_id, pattern) = (spec.provider_id.as_deref(), (!is_one).then_some(rule.id.as_str()));
        Self::Value(Source { provider_id, path: &spec.claim_path, value: &spec.claim_value, pattern })
    }

    fn of_target(kind: TargetType, id: &'a str) -> Self {
        match kind {
            TargetType::Group => Self::Group(id),
            TargetType::Role => Self::Role(id),
        }
    }

    /// `None` if it has been deleted.
    fn in_directory(directory: &'a Directory, target: &engine::Target) -> Option<Self> {
        match target.kind {
            TargetType::Group => directory.group_with_id(&target.id).map(|group| Self::Group(&group.id)),
            TargetType::Role => directory.role_with_id(&target.id).map(|role| Self::Role(&role.id)),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link<'a> {
    pub from: Place<'a>,
    pub to: Place<'a>,
    /// For a rule with a fixed target, it is counted only once the link is likely to be shown.
    pub people: Option<i64>,
    pub is_deny: bool,
    pub is_held_back: bool,
    pub is_in_org: bool,
    pub rule_id: Option<&'a str>,
}

impl<'a> Link<'a> {
    fn new(from: Place<'a>, to: Place<'a>, people: Option<i64>) -> Self {
        Self { from, to, people, is_deny: false, is_held_back: false, is_in_org: false, rule_id: None }
    }

    fn of_rule(rule: &'a Rule, snapshot: &Snapshot, to: Place<'a>, people: Option<i64>) -> Self {
        let (is_deny, rule_id) = (rule.spec().effect == Effect::Deny, Some(rule.id.as_str()));
        let is_in_org = rule.spec().org.is_some() || rule.spec().takes_org_from_claims();
        Self { is_deny, is_in_org, rule_id, ..Self::new(Place::of_rule(rule, snapshot), to, people) }
    }
}

#[derive(Default)]
pub(super) struct Graph<'a> {
    /// Each with its number of people, where that is known.
    pub places: HashMap<Place<'a>, Option<i64>>,
    pub links: Vec<Link<'a>>,
    pub is_sampled: bool,
    pub is_of_person: bool,
}

impl<'a> Graph<'a> {
    fn add(&mut self, link: Link<'a>) {
        self.places.entry(link.from).or_default();
        self.places.entry(link.to).or_default();
        self.links.push(link);
    }

    pub async fn of_everyone(
        conn: &mut Conn,
        snapshot: &'a Snapshot,
        applications: &'a [Application],
        now: Timestamp,
    ) -> Result<Self> {
        let (directory, mut graph) = (snapshot.directory(), Self::default());
        let (holders, users) =
            (storage::counters::all_holder_counts(conn).await?, storage::users::count_by_provider(conn).await?);
        let held = |id: &str| Some(holders.get(id).copied().unwrap_or_default());
        graph.places.extend(directory.roles().map(|role| (Place::Role(&role.id), held(&role.id))));
        for group in directory.groups().filter(|group| group.id != AUTHENTICATED || !group.roles.is_empty()) {
            let place = Place::Group(&group.id);
            graph.places.insert(place, held(&group.id));
            for id in &group.roles {
                graph
                    .add(Link { is_in_org: group.org.is_some(), ..Link::new(place, Place::Role(id), held(&group.id)) });
            }
            if group.id == AUTHENTICATED {
                graph.add(Link::new(Place::Everyone, place, held(AUTHENTICATED)));
            }
        }
        for provider in snapshot.providers.values() {
            let people = Some(users.get(&Some(provider.id.clone())).copied().unwrap_or_default());
            for role in provider.default_roles.iter().filter_map(|id| directory.role_with_id(id)) {
                graph.add(Link::new(Place::Default(&provider.id), Place::Role(&role.id), people));
            }
        }

        let mut templated = Vec::new();
        for rule in snapshot.policy.rules().iter().filter(|rule| rule.spec().is_active(now)) {
            match rule.spec().target_id.as_deref().filter(|_| !rule.spec().names_org_group()) {
                Some(id) => {
                    graph.add(Link::of_rule(rule, snapshot, Place::of_target(rule.spec().target_type, id), None))
                }
                None => templated.push(rule.id.as_str()),
            }
        }
        for rule_ids in [Some(templated.as_slice()), None] {
            let counted = storage::grants::count_by_target(conn, rule_ids, GRANTS_READ).await?;
            graph.is_sampled |= counted.iter().map(|(.., people)| *people as usize).sum::<usize>() == GRANTS_READ;
            for (rule_id, target, is_in_org, people) in counted {
                let Some(to) = Place::in_directory(directory, &target) else { continue };
                graph.add(match rule_id.and_then(|id| snapshot.policy.rule(&id)) {
                    Some(rule) => Link::of_rule(rule, snapshot, to, Some(people)),
                    None => Link { is_in_org, ..Link::new(Place::Admins, to, Some(people)) },
                });
            }
        }
        graph.add_applications(directory, applications, held);
        Ok(graph)
    }

    /// A role that is held inside an organisation opens none. Its holders are counted with the others, so where there can
    /// be any, the application gets no number.
    fn add_applications(
        &mut self,
        directory: &'a Directory,
        all: &'a [Application],
        held: impl Fn(&str) -> Option<i64>,
    ) {
        let inside = self.links.iter().filter(|link| link.is_in_org && !link.is_deny && link.people != Some(0));
        let mut mixed = HashSet::<_>::from_iter(inside.map(|link| link.to));
        mixed.extend(Vec::from_iter(self.links.iter().filter(|link| mixed.contains(&link.from)).map(|link| link.to)));
        for application in all {
            let (place, role) = (Place::Application(&application.id), application.required_role.as_deref());
            let people =
                held(role.unwrap_or(AUTHENTICATED)).filter(|_| role.is_none_or(|id| !mixed.contains(&Place::Role(id))));
            self.places.insert(place, people);
            if let Some(role) = role.and_then(|id| directory.role_with_id(id)) {
                self.add(Link::new(Place::Role(&role.id), place, people));
            }
        }
    }

    pub fn of_person(access: &'a Access, provider_id: Option<&'a str>, applications: &'a [Application]) -> Self {
        let place_of = |source: &'a engine::Source| match source {
            engine::Source::Rule { claim_path, value, .. } => {
                Place::Value(Source { provider_id, path: claim_path, value, pattern: None })
            }
            engine::Source::Admin { .. } => Place::Admins,
            engine::Source::Default => Place::Default(provider_id.unwrap_or_default()),
            engine::Source::Everyone => Place::Everyone,
        };
        let (mut graph, mut links) = (Self { is_of_person: true, ..Self::default() }, BTreeSet::new());
        let gives_a_role =
            |id: &str| access.traces.iter().any(|it| it.via_group.as_ref().is_some_and(|it| it.id == id));
        for trace in access.traces.iter().filter(|it| it.target.id != AUTHENTICATED || gives_a_role(AUTHENTICATED)) {
            let to = Place::of_target(trace.target_type, &trace.target.id);
            let link = match &trace.via_group {
                Some(group) => Link::new(Place::Group(&group.id), to, None),
                None => Link { rule_id: trace.source.rule_id(), ..Link::new(place_of(&trace.source), to, None) },
            };
            let is_in_org = trace.org.is_some();
            links.insert(Link { is_held_back: trace.blocked.is_some(), is_in_org, ..link });
            // A role that is lost with its group has no deny of its own.
            let group = trace.via_group.as_ref();
            let is_inherited = access.traces.iter().any(|it| Some(&it.target) == group && it.blocked == trace.blocked);
            if let Some(Block::Denied { by }) = trace.blocked.as_ref().filter(|_| !is_inherited) {
                links.insert(Link {
                    is_deny: true,
                    is_in_org,
                    rule_id: by.rule_id(),
                    ..Link::new(place_of(by), to, None)
                });
            }
        }
        for application in applications.iter().filter(|_| !access.traces.is_empty()) {
            let place = Place::Application(&application.id);
            match application.required_role.as_deref() {
                None => _ = graph.places.insert(place, None),
                Some(id) if access.traces.iter().any(|it| it.holding() == (TargetType::Role, id, None)) => {
                    let is_held_back = !application.admits(access);
                    links.insert(Link { is_held_back, ..Link::new(Place::Role(id), place, None) });
                }
                Some(_) => {}
            }
        }
        links.into_iter().for_each(|link| graph.add(link));
        graph
    }
}
