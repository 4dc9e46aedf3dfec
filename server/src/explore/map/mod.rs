//! The access map: claim values, the groups and roles that they lead to, and the applications that those open.
//!
//! [`graph`] has all the links, [`focus`] keeps those about one thing, and [`select`] those that fit in a picture.

mod focus;
mod graph;
mod select;

use std::collections::HashMap;

use graph::{Graph, Link, Place, Source};
use rolecall_engine::{MatchKind, Occasion};
use tracing::instrument;

use super::{Hit, ProviderValue, Thing};
use crate::{
    model::Application,
    runtime::{
        Actor, Rolecall, Snapshot, UserAccess,
        labels::{self, Labels},
    },
    storage,
    support::Result,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Column {
    /// Also a provider's default, an admin's grant, and being signed in at all.
    Values,
    Groups,
    Roles,
    Applications,
}

impl Column {
    pub const ALL: [Self; 4] = [Self::Values, Self::Groups, Self::Roles, Self::Applications];
}

#[derive(Debug, Clone)]
pub struct Node {
    pub column: Column,
    /// What to focus on, for more about it.
    pub thing: Option<Thing>,
    pub name: String,
    pub detail: String,
    /// A person's map has no counts.
    pub people: Option<i64>,
    pub is_focus: bool,
}

#[derive(Debug, Clone)]
pub struct Edge {
    /// Positions among the nodes.
    pub from: usize,
    pub to: usize,
    /// Those whom the rule matches, or who hold the group or role that it starts from. A deny may hold some back.
    pub people: Option<i64>,
    pub is_deny: bool,
    /// On a person's map: they would have this, but for a deny or a suspension.
    pub is_held_back: bool,
    /// It gives, or denies, only inside an organisation.
    pub is_in_org: bool,
    pub rule_id: Option<String>,
}

#[derive(Debug, Clone)]
pub struct AccessMap {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// How many nodes of each of [`Column::ALL`] did not fit.
    pub left_out: [usize; 4],
    /// Templates or admins have made too many grants to count, so their lines may be too thin, or missing.
    pub is_sampled: bool,
}

/// With at most `limit` nodes in each column: denies first, and then the main ways to the most-held roles.
#[instrument(name = "explore.map", level = "debug", skip_all)]
pub async fn map(app: &Rolecall, actor: &Actor, focus: Option<&Thing>, limit: usize) -> Result<AccessMap> {
    let (snapshot, labels, now) = (app.read_as(actor).await?, labels::current(app).await?, app.now());
    let mut conn = app.db.conn().await?;
    let applications = storage::applications::all(&mut conn).await?;
    let person = match focus {
        Some(Thing::User(id)) => {
            let user = storage::users::get(&mut conn, id).await?;
            let user = UserAccess::load(&mut conn, user).await?;
            Some((user.access(&user.decide(&snapshot, Occasion::Review, now)), user.user.provider_id))
        }
        _ => None,
    };
    let mut graph = match &person {
        Some((access, provider_id)) => Graph::of_person(access, provider_id.as_deref(), &applications),
        None => Graph::of_everyone(&mut conn, &snapshot, &applications, now).await?,
    };
    let centre = match focus {
        Some(thing) => focus::narrow(&mut graph, &snapshot, thing)?,
        None => Default::default(),
    };
    let (places, left_out) = select::largest(&mut conn, &mut graph, &centre, limit).await?;

    let positions: HashMap<Place, usize> = places.iter().copied().zip(0..).collect();
    let edge = |link: &Link| {
        Some(Edge {
            from: *positions.get(&link.from)?,
            to: *positions.get(&link.to)?,
            people: link.people,
            is_deny: link.is_deny,
            is_held_back: link.is_held_back,
            is_in_org: link.is_in_org,
            rule_id: link.rule_id.map(str::to_owned),
        })
    };
    let node = |place: &Place| {
        let (thing, name, detail) = describe(*place, (&snapshot, &labels), &applications);
        let people = graph.places.get(place).copied().flatten();
        Node { column: place.column(), thing, name, detail, people, is_focus: centre.contains(place) }
    };
    let (nodes, edges) = (places.iter().map(node).collect(), graph.links.iter().filter_map(edge).collect());
    Ok(AccessMap { nodes, edges, left_out, is_sampled: graph.is_sampled })
}

fn describe(
    place: Place,
    (snapshot, labels): (&Snapshot, &Labels),
    applications: &[Application],
) -> (Option<Thing>, String, String) {
    let (directory, plain) = (snapshot.directory(), |name: &str, detail: &str| (None, name.into(), detail.into()));
    let hit = match place {
        Place::Value(source) => return describe_value(source, (snapshot, labels)),
        Place::Default(id) => {
            let provider = snapshot.providers.get(id).map_or(id, |provider| &provider.name);
            return plain(&format!("Default of {provider}"), "Everyone who signs in through this provider");
        }
        Place::Admins => return plain("Given by an admin", ""),
        Place::Everyone => return plain("Everyone", "Everyone who is signed in"),
        Place::Group(id) => directory.group_with_id(id).map(|group| Hit::of_group(group, snapshot)),
        Place::Role(id) => directory.role_with_id(id).map(Hit::of_role),
        Place::Application(id) => applications.iter().find(|it| it.id == id).map(|it| Hit {
            detail: if it.required_role.is_none() { "Open to everyone".into() } else { String::new() },
            ..Hit::of_application(it)
        }),
    };
    hit.map_or_else(|| plain("A new group", "A rule is about to create it"), |it| (Some(it.thing), it.name, it.detail))
}

/// A pattern, or a value that is not one provider's, stands for its rule.
fn describe_value(source: Source, (snapshot, labels): (&Snapshot, &Labels)) -> (Option<Thing>, String, String) {
    let Source { provider_id, path, value, pattern } = source;
    let only = snapshot.providers.keys().next().filter(|_| snapshot.providers.len() == 1).map(String::as_str);
    let rule = pattern.and_then(|id| snapshot.policy.rule(id));
    match (rule, provider_id.or(only)) {
        (None, Some(provider_id)) => {
            let [provider_id, value] = [provider_id, value].map(str::to_owned);
            let value = ProviderValue { provider_id, claim_path: labels::path_key(path), value };
            let Hit { thing, name, detail } = Hit::of_value(value, (snapshot, labels));
            (Some(thing), name, detail)
        }
        _ => {
            let name = match rule.map(|rule| rule.spec().match_kind) {
                Some(MatchKind::Exists) => format!("Any {path}"),
                Some(MatchKind::Glob | MatchKind::Regex) => format!("Like {value}"),
                Some(MatchKind::Equals) | None => labels.of(None, path, value).unwrap_or_else(|| value.to_owned()),
            };
            (pattern.map(|id| Thing::Rule(id.to_owned())), name, format!("In {path}"))
        }
    }
}
