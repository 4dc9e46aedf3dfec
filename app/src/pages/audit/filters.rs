//! The timeline's filters. They are in the query string, so a view can be bookmarked and shared.

use chrono_tz::Tz;
use leptos::prelude::*;
use rolecall_engine::Timestamp;
use rolecall_server::{
    ActorRef, Result,
    audit::{self, EventType, Filter},
    roles::{self, RoleView},
};

use crate::{
    pages::lookup::Lookup,
    routes,
    shell::PageContext,
    ui::{AnyField, Choices, Date, Fields, Flag, Number, Text, day_bounds, form, short_name},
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
        /// The words by which that rule is looked up.
        pub rule: Text = "rule",
        pub provider_id: Text = "providerId",
        pub application_id: Text = "applicationId",
        pub caused_by: Number<i64> = "causedBy",
        /// Lists routine events too, as any filter but the days does.
        pub everything: Flag = "everything",
        pub from: Date = "from",
        pub to: Date = "to",
        /// The pager's cursor.
        pub before: Text = "before",
        /// With any value, the whole hash chain is checked.
        pub verify: Text = "verify",
    }
}

impl AuditQuery {
    pub(super) fn shows_highlights(&self) -> bool {
        let Self { kind, user_id, person, actor_id, role, group, rule_id, provider_id, application_id, .. } = self;
        let filters = [kind, user_id, person, actor_id, role, group, rule_id, provider_id, application_id];
        !self.everything.get() && self.caused_by.get().is_none() && filters.iter().all(|it| it.optional().is_none())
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
        caused_by: query.caused_by.get(),
        from: query.from.get()?.map(|day| day_bounds(day, zone).0),
        to: query.to.get()?.map(|day| day_bounds(day, zone).1),
        before: query.before.optional().map(parse_seq).transpose()?,
        limit: None,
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
        if let Some(seq) = filter.caused_by {
            query.caused_by.set(seq);
        }
        query.typed::<PeriodQuery>().set(filter.from, filter.to);
    })
}

pub struct Options {
    actors: Vec<ActorRef>,
    roles: Vec<RoleView>,
}

impl Options {
    pub async fn load(PageContext { app, actor, .. }: &PageContext) -> Result<Self> {
        Ok(Self { actors: audit::recent_actors(app, actor).await?, roles: roles::list(app, actor).await? })
    }
}

pub fn bar(query: &AuditQuery, options: &Options, rule: &Lookup) -> AnyView {
    let any = || Choices::of([("", "Any")]);
    let types = any()
        .group("Kinds", FAMILIES)
        .group("Exact types", EventType::ALL.iter().map(|kind| (kind.as_str(), kind.as_str())));
    let actors = any().group("", options.actors.iter().map(|actor| (actor.id.clone(), short_name(&actor.name))));
    let roles = any().group("", options.roles.iter().map(|role| (role.id.clone(), role.name.clone())));
    // Other pages link with these filters, which have no input of their own.
    let chip = |field: &AnyField, label: &'static str| {
        field.is_filled().then(|| {
            let without = field.link(routes::AUDIT, "", &[]);
            view! {
                {field.hidden()}
                <a class="chip" href=without title="Remove this filter">
                    {label}
                    " ×"
                </a>
            }
        })
    };
    let linked = [
        chip(&query.user_id, "One user"),
        chip(&query.group, "One group"),
        chip(&query.provider_id, "One provider"),
        chip(&query.application_id, "One application"),
        chip(&query.caused_by, "Effects of one change"),
    ];
    let rule_fields = (&query.rule_id, &query.rule);
    let fields = (
        query.person.label("Person").placeholder("Name or email").search(),
        query.actor_id.label("Actor").select(actors),
        query.kind.label("Type").select(types),
        query.role.label("Role").select(roles),
        rule.field(rule_fields, ("Rule", "Any"), false),
        query.from.label("From").date(),
        query.to.label("To").date(),
        linked.into_iter().flatten().collect_view(),
        query.everything.hidden(),
    );
    // A rule that has been deleted cannot be looked up, but still has its events.
    let doubts = query.rule.is_sent().then(|| rule.doubts(routes::AUDIT, rule_fields));
    (query.filters(routes::AUDIT, "Filter", fields), doubts).into_any()
}
