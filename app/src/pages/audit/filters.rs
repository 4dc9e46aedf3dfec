//! The timeline's filters. They are in the query string, so a view can be bookmarked and shared.

use chrono_tz::Tz;
use leptos::prelude::*;
use rolecall_engine::Timestamp;
use rolecall_server::{
    ActorRef, Result,
    audit::{self, EventType, Filter},
    mappings::{self, RuleView, Search},
    roles::{self, RoleView},
};

use crate::{
    routes,
    shell::PageContext,
    ui::{Choices, Date, Fields, Text, day_bounds, form, plain_text, short_name},
};

const FAMILIES: [(&str, &str); 12] = [
    ("login", "Sign-ins and refusals"),
    ("access", "Access changes"),
    ("mapping", "Rule changes"),
    ("grant", "Admins’ grants"),
    ("user,session", "Users and sessions"),
    ("role,group,org", "Roles, groups and organisations"),
    ("provider", "Providers"),
    ("guardrail,policy", "Guardrails and restores"),
    ("authorization", "Sign-ins to applications"),
    ("logout", "Back-channel logouts"),
    ("application,app_mapping,key", "Applications and signing keys"),
    ("token,recovery", "API tokens and recovery links"),
];

form! {
    pub struct AuditQuery {
        pub kind: Text = "type",
        pub user_id: Text = "userId",
        person: Text = "person",
        actor_id: Text = "actorId",
        pub role: Text = "role",
        pub group: Text = "group",
        pub rule_id: Text = "ruleId",
        pub provider_id: Text = "providerId",
        pub application_id: Text = "applicationId",
        pub from: Date = "from",
        pub to: Date = "to",
        /// The pager's cursor.
        pub before: Text = "before",
        /// With any value, the whole hash chain is checked.
        pub verify: Text = "verify",
    }
}

form! {
    /// The API's exports take exact times where the pages take days.
    pub struct PeriodQuery {
        from: Text = "from",
        to: Text = "to",
    }
}

impl PeriodQuery {
    pub fn set(&self, from: Option<Timestamp>, to: Option<Timestamp>) {
        self.from.set_optional(from.map(|at| at.to_rfc3339()).as_deref());
        self.to.set_optional(to.map(|at| at.to_rfc3339()).as_deref());
    }
}

/// The timeline, with the filters that `fill` sets.
pub fn audit_link(fill: impl FnOnce(&AuditQuery)) -> String {
    AuditQuery::default().link(routes::AUDIT, fill)
}

pub fn read(query: &AuditQuery, zone: Tz) -> Result<Filter> {
    let parse_seq = |seq: String| seq.parse().map_err(|_| query.before.invalid("must be an event’s number"));
    Ok(Filter {
        kind: query.kind.optional(),
        user_id: query.user_id.optional(),
        person: query.person.optional(),
        actor_id: query.actor_id.optional(),
        role: query.role.optional(),
        group: query.group.optional(),
        rule_id: query.rule_id.optional(),
        provider_id: query.provider_id.optional(),
        application_id: query.application_id.optional(),
        from: query.from.get()?.map(|day| day_bounds(day, zone).0),
        to: query.to.get()?.map(|day| day_bounds(day, zone).1),
        before: query.before.optional().map(parse_seq).transpose()?,
        limit: Some(50),
    })
}

/// The API names its filters as the page does.
pub fn export_link(filter: &Filter, route: &str) -> String {
    AuditQuery::default().link(route, |query| {
        query.kind.set_optional(filter.kind.as_deref());
        query.user_id.set_optional(filter.user_id.as_deref());
        query.person.set_optional(filter.person.as_deref());
        query.actor_id.set_optional(filter.actor_id.as_deref());
        query.role.set_optional(filter.role.as_deref());
        query.group.set_optional(filter.group.as_deref());
        query.rule_id.set_optional(filter.rule_id.as_deref());
        query.provider_id.set_optional(filter.provider_id.as_deref());
        query.application_id.set_optional(filter.application_id.as_deref());
        query.typed::<PeriodQuery>().set(filter.from, filter.to);
    })
}

pub struct Options {
    actors: Vec<ActorRef>,
    roles: Vec<RoleView>,
    rules: Vec<RuleView>,
}

impl Options {
    /// The newest rules are offered. Any other is reached through the history link on its own page.
    pub async fn load(PageContext { app, actor, .. }: &PageContext, query: &AuditQuery) -> Result<Self> {
        let mut rules: Vec<RuleView> =
            mappings::search(app, actor, &Search::default()).await?.rules.into_iter().map(|(rule, _)| rule).collect();
        let chosen = query.rule_id.get();
        if !rules.iter().any(|rule| rule.id == chosen)
            && let Ok(rule) = mappings::get(app, actor, &chosen).await
        {
            rules.push(rule);
        }
        Ok(Self { actors: audit::recent_actors(app, actor).await?, roles: roles::list(app, actor).await?, rules })
    }
}

pub fn bar(query: &AuditQuery, options: &Options) -> AnyView {
    let any = || Choices::of([("", "Any")]);
    let types = any()
        .group("Kinds", FAMILIES)
        .group("Exact types", EventType::ALL.iter().map(|kind| (kind.as_str(), kind.as_str())));
    let actors = any().group("", options.actors.iter().map(|actor| (actor.id.clone(), short_name(&actor.name))));
    let roles = any().group("", options.roles.iter().map(|role| (role.id.clone(), role.name.clone())));
    let rules = any().group("", options.rules.iter().map(|rule| (rule.id.clone(), plain_text(&rule.sentence))));
    // Other pages link with these filters, which have no input of their own.
    let chip = |field: fn(&AuditQuery) -> &Text, label: &'static str| {
        field(query).is_filled().then(|| {
            let without = query.link(routes::AUDIT, |query| field(query).clear());
            view! {
                {field(query).hidden()}
                <a class="chip" href=without title="Remove this filter">
                    {label}
                    " ×"
                </a>
            }
        })
    };
    let linked = [
        chip(|query| &query.user_id, "One user"),
        chip(|query| &query.group, "One group"),
        chip(|query| &query.provider_id, "One provider"),
        chip(|query| &query.application_id, "One application"),
    ];
    let fields = (
        query.person.label("Person").placeholder("Name or email").search(),
        query.actor_id.label("Actor").select(actors),
        query.kind.label("Type").select(types),
        query.role.label("Role").select(roles),
        query.rule_id.label("Rule").select(rules),
        query.from.label("From").date(),
        query.to.label("To").date(),
        linked.into_iter().flatten().collect_view(),
    );
    query.filters(routes::AUDIT, "Filter", fields)
}
