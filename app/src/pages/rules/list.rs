//! The list of rules.

use axum::response::Response;
use futures_util::future::try_join;
use leptos::prelude::*;
use rolecall_engine::{
    Effect, Timestamp, permission,
    text::{count, thousands},
};
use rolecall_server::{
    Result, alerts,
    mappings::{self, Found, Health, Order, RuleView, Search, Status},
    providers::{self, ProviderView},
};

use super::{
    bulk::{BulkAction, BulkForm},
    health,
};
use crate::{
    pages::{
        alerts::{alert_notes, tidy_offers},
        providers::provider_choices,
    },
    routes::{self, RuleAction},
    shell::{Head, PageContext, Whereabouts},
    ui::{
        AnyField, Choice, Empty, Fields, Number, Sorting, Table, Text, Tone, badge, declared_badge, form, message,
        muted, pager, plain_text, prose_about, selectable, selection_bar, tabs, when,
    },
};

/// The overview has the rest.
const NOTES_SHOWN: usize = 3;

form! {
    pub struct RulesQuery {
        pub search: Text = "q",
        pub provider: Text = "provider",
        status: Choice<Status> = "status",
        effect: Choice<Effect> = "effect",
        sort: Choice<Order> = "sort",
        page: Number<usize> = "page",
    }
}

impl RulesQuery {
    pub(super) fn search(&self) -> Result<Search> {
        Ok(Search {
            q: self.search.get(),
            provider: self.provider.optional(),
            status: self.status.get()?,
            effect: self.effect.get()?,
            sort: self.sort.known(),
            page: self.page.get(),
        })
    }

    /// Passes the filters on.
    pub(super) fn hidden(&self) -> AnyView {
        [&*self.search, &self.provider, &self.status, &self.effect, &self.sort, &self.page]
            .map(AnyField::hidden)
            .into_any()
    }

    /// The list with these filters, out of a form that has other fields too.
    pub(super) fn list_link(&self) -> String {
        self.link(routes::RULES, |it| {
            it.keep_only(&[&it.search, &it.provider, &it.status, &it.effect, &it.sort, &it.page])
        })
    }
}

/// The list, with the filters that `fill` sets.
pub fn rules_link(fill: impl FnOnce(&RulesQuery)) -> String {
    RulesQuery::default().link(routes::RULES, fill)
}

fn section(ctx: &PageContext, unmapped: usize) -> (Head, impl FnOnce() -> AnyView + Send + use<>) {
    let head = Head::new("Rules").lead("Rules turn what a provider says about a person into groups and roles.");
    let editable = ctx.can(permission::MAPPINGS_WRITE);
    let head =
        head.action(true, "Export CSV", routes::RULES_CSV, "").action(editable, "Import", routes::RULE_IMPORT, "");
    (head.action(editable, "Add rule", routes::RULE_NEW, "primary"), section_tabs(ctx, unmapped))
}

pub(super) fn section_tabs(ctx: &PageContext, unmapped: usize) -> impl FnOnce() -> AnyView + Send + use<> {
    let links = [
        ("Rules".to_owned(), routes::RULES),
        (format!("Unmapped values ({})", thousands(unmapped as u64)), routes::INBOX),
        ("Labels".to_owned(), routes::LABELS),
    ];
    let current = links.iter().map(|(_, page)| *page).rfind(|page| ctx.request.path().starts_with(page));
    let links = links.map(|(label, page)| (label, page.to_owned(), Some(page) == current)).into();
    || tabs("Rules and values", links)
}

pub async fn page(ctx: PageContext) -> Result<Response> {
    let PageContext { app, actor, request } = &ctx;
    let (query, now) = (request.query::<RulesQuery>(), request.now);
    let search = query.search()?;
    let (found, inbox) = try_join(mappings::search(app, actor, &search), mappings::unmapped(app, actor)).await?;
    let (providers, unmapped) =
        (providers::list(app, actor).await?, inbox.iter().filter(|value| !value.dismissed).count());
    let (open, leftovers) = (alerts::about_providers(app, actor).await?, alerts::leftovers(app, actor).await?);
    let ((head, tabs), editable) = (section(&ctx, unmapped), ctx.can(permission::MAPPINGS_WRITE));
    let body = move || {
        if found.total == 0 {
            let advice = "Until a rule matches, people get only their provider’s default roles. A test sign-in in the simulator shows which claims there are to map.";
            return view! {
                {tabs()}
                <div class="card">
                    <Empty title="No rules yet">{advice}</Empty>
                </div>
            }
            .into_any();
        }
        let rows: Vec<_> =
            found.rules.iter().map(|(rule, _)| row(rule, &found.health[&rule.id], &providers, editable, now)).collect();
        let list = if rows.is_empty() {
            view! { <Empty title="No rule fits these filters">"Try fewer words, or clear the filters."</Empty> }
                .into_any()
        } else {
            let sorting = Sorting::new(routes::RULES, (&query.sort, ""), &query.page, &[("Rule", "value")]);
            let columns = &["Rule", "=Provider", "#Matches", "=Status", "_Actions"];
            view! { <Table class="steady rule-list" columns rows sorting /> }.into_any()
        };
        let selection = (editable && found.matching > 0).then(|| bulk_actions(&query, found.matching));
        let involving_rules = Vec::from_iter(open.iter().filter(|alert| alert.kind.is_drift()).take(NOTES_SHOWN));
        view! {
            {tabs()}
            {alert_notes(&involving_rules)}
            {tidy_offers(&leftovers[..leftovers.len().min(NOTES_SHOWN)], editable)}
            {filters(&query, &providers)}
            <form class="card" method="get" action=routes::RULES_BULK>
                {selection}
                {list}
                {paging(&query, &found)}
            </form>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

fn bulk_actions(query: &RulesQuery, matching: usize) -> AnyView {
    let form = BulkForm::default();
    let buttons = BulkAction::ALL.map(|action| form.action.button(action, "button small", action.verb()));
    selection_bar(&form.all, (matching, "rule"), (query.hidden(), buttons).into_any())
}

fn filters(query: &RulesQuery, providers: &[ProviderView]) -> AnyView {
    let statuses =
        [("active", "Active"), ("unused", "Matches nobody"), ("disabled", "Disabled"), ("expired", "Expired")];
    let fields = (
        query.search.label("Search").placeholder("Claim, value, label, target or note").search(),
        query.provider.label("Provider").select(provider_choices(providers)),
        query.status.label("Status").select_or_any(&statuses),
        query.effect.label("Effect").select_or_any(&[("grant", "Grant"), ("deny", "Deny")]),
        query.sort.hidden(),
    );
    query.filters(routes::RULES, "Filter", fields)
}

fn paging(query: &RulesQuery, found: &Found) -> AnyView {
    let link = |page: usize| {
        (1..=found.pages).contains(&page).then(|| query.link(routes::RULES, |query| query.page.set(page)))
    };
    let mut summary = count(found.total, "rule");
    if found.matching < found.total {
        summary = format!("{} of {summary}", thousands(found.matching as u64));
    }
    if found.pages > 1 {
        summary += &format!(", page {} of {}", found.page, found.pages);
    }
    pager(summary, [("Previous", link(found.page - 1)), ("Next", link(found.page + 1))])
}

pub fn rule_link(rule: &RuleView) -> AnyView {
    sentence_link(rule, routes::RULE.url(&rule.id))
}

fn sentence_link(rule: &RuleView, href: String) -> AnyView {
    view! {
        <a class="sentence" href=href>
            {prose_about(rule.spec.provider_id.as_deref(), None, &rule.sentence)}
        </a>
    }
    .into_any()
}

fn row(rule: &RuleView, health: &Health, providers: &[ProviderView], editable: bool, now: Timestamp) -> Vec<AnyView> {
    let spec = &rule.spec;
    let status = match (rule.status(now), spec.expires_at) {
        (Status::Disabled, _) => badge(Tone::Neutral, "Disabled"),
        (Status::Expired, _) => badge(Tone::Neutral, "Expired"),
        (_, Some(end)) => view! { <span class="badge warning">"Until " {when(end)}</span> }.into_any(),
        _ if health.users == 0 && health.decline.is_some() => badge(Tone::Warning, "Idle"),
        _ if health.overridden_by.is_some() => badge(Tone::Warning, "Overridden"),
        _ if spec.effect == Effect::Deny => badge(Tone::Bad, "Denying"),
        _ => badge(Tone::Good, "Active"),
    };
    let matches = if spec.is_active(now) { health::matches(health) } else { muted("–") };
    let findings = if spec.is_active(now) { health::findings(health) } else { Vec::new() };
    let findings = findings.into_iter().map(|finding| view! { <p class="hint caution">{finding}</p> }).collect_view();
    let provider = providers.iter().find(|it| spec.provider_id.as_ref() == Some(&it.settings.id));
    let notes = view! {
        {(!spec.description.is_empty()).then(|| view! { <p class="hint">{spec.description.clone()}</p> })}
        {findings}
        {rule
            .warnings
            .iter()
            .map(|warning| view! { <p class="hint caution">{message(&warning.message)}</p> })
            .collect_view()}
    };
    let whereabouts = Whereabouts::current();
    let link = |action, label: &'static str| {
        view! {
            <a
                class="button small quiet"
                href=whereabouts.keeping_filters(&routes::RULE_ACTION.url(&rule.id, &action))
            >
                {label}
            </a>
        }
    };
    let switch =
        || if spec.enabled { link(RuleAction::Disable, "Disable") } else { link(RuleAction::Enable, "Enable") };
    let sentence = sentence_link(rule, whereabouts.keeping_filters(&routes::RULE.url(&rule.id)));
    let about = (sentence, " ", declared_badge(rule.declared), notes).into_any();
    let name = plain_text(&rule.sentence);
    vec![
        if editable { selectable(&BulkForm::default().rules, &rule.id, &name, rule.declared, about) } else { about },
        provider.map_or_else(|| muted("Every provider"), |provider| provider.settings.name.clone().into_any()),
        matches,
        status,
        (editable && !rule.declared).then(|| (switch(), link(RuleAction::Delete, "Delete"))).into_any(),
    ]
}
