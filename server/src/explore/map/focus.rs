//! Narrowing the map to one thing: all that leads to it, and all that it leads to.

use std::collections::HashSet;

use rolecall_engine::permission;

use super::{
    Column,
    graph::{Graph, Link, Place},
};
use crate::{explore::Thing, runtime::Snapshot, support::Result};

/// Returns the places that stand for the thing. A person's graph is theirs already.
pub(super) fn narrow<'a>(
    graph: &mut Graph<'a>,
    snapshot: &'a Snapshot,
    thing: &'a Thing,
) -> Result<HashSet<Place<'a>>> {
    let directory = snapshot.directory();
    let mut keep_rules = |is_wanted: &dyn Fn(&rolecall_engine::Rule) -> bool| {
        let rules = Vec::from_iter(snapshot.policy.rules().iter().filter(|rule| is_wanted(rule)));
        let ids = HashSet::<_>::from_iter(rules.iter().map(|rule| rule.id.as_str()));
        graph.links.retain(|link| link.rule_id.is_none_or(|id| ids.contains(id)));
        rules.into_iter().map(|rule| Place::of_rule(rule, snapshot)).collect()
    };
    let centre: HashSet<Place> = match thing {
        Thing::User(_) => return Ok(HashSet::new()),
        Thing::Application(id) => [Place::Application(id)].into(),
        Thing::Role(id) => directory.role(id).map(|role| Place::Role(&role.id)).into_iter().collect(),
        Thing::Permission(name) => directory.roles_allowing(name).into_iter().map(|it| Place::Role(&it.id)).collect(),
        Thing::Group(id) => directory.group(id).map(|group| Place::Group(&group.id)).into_iter().collect(),
        Thing::Value(value) => {
            let path = value.path()?;
            keep_rules(&|rule| value.is_read_by(rule, snapshot, &path))
        }
        Thing::Rule(id) => keep_rules(&|rule| rule.id == *id),
    };
    // What is held inside an organisation opens neither an application nor the console.
    if matches!(thing, Thing::Application(_))
        || matches!(thing, Thing::Permission(name) if permission::is_console(name))
    {
        graph.links.retain(|link| !link.is_in_org);
    }
    let before = spread(&graph.links, &centre, |link| Some((link.to, link.from)));
    let after = spread(&graph.links, &centre, |link| (!link.is_deny).then_some((link.from, link.to)));
    let outside =
        spread(&graph.links, &centre, |link| (!link.is_deny && !link.is_in_org).then_some((link.from, link.to)));
    graph.links.retain(|link| {
        let onward = if link.to.column() == Column::Applications { &outside } else { &after };
        before.contains(&link.to) || onward.contains(&link.from)
    });
    let linked = HashSet::<_>::from_iter(graph.links.iter().flat_map(|link| [link.from, link.to]));
    graph.places.retain(|place, _| linked.contains(place) || centre.contains(place));
    Ok(centre)
}

/// The places that can be reached from `start`. `step` says from where to where a link leads, if it does.
fn spread<'a>(
    links: &[Link<'a>],
    start: &HashSet<Place<'a>>,
    step: impl Fn(&Link<'a>) -> Option<(Place<'a>, Place<'a>)>,
) -> HashSet<Place<'a>> {
    let mut reached = start.clone();
    loop {
        let next = links.iter().filter_map(&step).filter(|(from, to)| reached.contains(from) && !reached.contains(to));
        match Vec::from_iter(next.map(|(_, to)| to)) {
            none if none.is_empty() => return reached,
            next => reached.extend(next),
        }
    }
}
