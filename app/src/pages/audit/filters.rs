//! The timeline's filters. They live in the address, so a view can be bookmarked and sent on.

use chrono_tz::Tz;
use leptos::prelude::*;
use rolecall_server::{
    ActorRef, Error, Result,
    audit::{self, EventType, Filter},
    mappings::{self, RuleView, Search},
    roles::{self, RoleView},
};

use crate::{
    routes,
    shell::Screen,
    ui::{Choices, Form, day_bounds, href, short_name},
};

const FAMILIES: [(&str, &str); 10] = [
    ("login", "Sign-ins and refusals"),
    ("access", "Access changes"),
    ("mapping", "Rule changes"),
    ("grant", "Admins’ grants"),
    ("user,session", "Users and sessions"),
    ("role,group,org", "Roles, groups and organisations"),
    ("provider", "Providers"),
    ("authorization", "Sign-ins to applications"),
    ("application,app_mapping,key", "Applications and signing keys"),
    ("token,recovery", "API tokens and recovery links"),
];
/// Filters that other pages link with, and that have no field of their own.
const FROM_LINKS: [(&str, &str); 4] = [
    ("userId", "One user"),
    ("group", "One group"),
    ("providerId", "One provider"),
    ("applicationId", "One application"),
];

pub fn read(query: &Form, zone: Tz) -> Result<Filter> {
    Ok(Filter {
        kind: query.given("type"),
        user_id: query.given("userId"),
        person: query.given("person"),
        actor_id: query.given("actorId"),
        role: query.given("role"),
        group: query.given("group"),
        rule_id: query.given("ruleId"),
        provider_id: query.given("providerId"),
        application_id: query.given("applicationId"),
        from: query.date("from")?.map(|day| day_bounds(day, zone).0),
        to: query.date("to")?.map(|day| day_bounds(day, zone).1),
        before: query
            .given("before")
            .map(|seq| seq.parse().map_err(|_| Error::invalid("before", "must be an event’s number")))
            .transpose()?,
        limit: Some(50),
    })
}

pub fn export_link(filter: &Filter, route: &str) -> String {
    let [from, to] = [filter.from, filter.to].map(|at| at.map(|at| at.to_rfc3339()));
    let fields = [
        ("type", &filter.kind),
        ("userId", &filter.user_id),
        ("person", &filter.person),
        ("actorId", &filter.actor_id),
        ("role", &filter.role),
        ("group", &filter.group),
        ("ruleId", &filter.rule_id),
        ("providerId", &filter.provider_id),
        ("applicationId", &filter.application_id),
        ("from", &from),
        ("to", &to),
    ];
    href(route, fields.map(|(name, value)| (name, value.as_deref().unwrap_or_default())))
}

pub struct Options {
    actors: Vec<ActorRef>,
    roles: Vec<RoleView>,
    rules: Vec<RuleView>,
}

impl Options {
    /// The newest rules are offered. Any other is reached through the history link on its own page.
    pub async fn load(Screen { app, actor, .. }: &Screen, query: &Form) -> Result<Self> {
        let mut rules: Vec<RuleView> =
            mappings::search(app, actor, &Search::default()).await?.rules.into_iter().map(|(rule, _)| rule).collect();
        if !rules.iter().any(|rule| rule.id == query.get("ruleId")) {
            rules.extend(mappings::get(app, actor, query.get("ruleId")).await);
        }
        Ok(Self { actors: audit::recent_actors(app, actor).await?, roles: roles::list(app, actor).await?, rules })
    }
}

pub fn bar(query: &Form, options: &Options) -> AnyView {
    let any = || Choices::of([("", "Any")]);
    let types = any()
        .group("Kinds", FAMILIES)
        .group("Exact types", EventType::ALL.iter().map(|kind| (kind.as_str(), kind.as_str())));
    let actors = any().group("", options.actors.iter().map(|actor| (actor.id.clone(), short_name(&actor.name))));
    let roles = any().group("", options.roles.iter().map(|role| (role.id.clone(), role.name.clone())));
    let rules = any().group("", options.rules.iter().map(|rule| (rule.id.clone(), rule.sentence.replace('`', ""))));
    let linked = FROM_LINKS.iter().filter(|(name, _)| query.has(name)).map(|(name, label)| {
        view! { {query.hidden(name)} <a class="chip" href=query.link(routes::AUDIT, &[(name, "")]) title="Remove this filter">{*label} " ×"</a> }
    });
    let fields = (
        query.field("person", "Person").placeholder("Name or email").input("search"),
        query.field("actorId", "Actor").select(actors),
        query.field("type", "Type").select(types),
        query.field("role", "Role").select(roles),
        query.field("ruleId", "Rule").select(rules),
        query.field("from", "From").input("date"),
        query.field("to", "To").input("date"),
        linked.collect_view(),
    );
    query.filters(routes::AUDIT, "Filter", fields)
}
