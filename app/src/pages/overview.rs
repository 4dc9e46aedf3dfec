//! The console's first page: what needs attention, and how sign-ins are going.

use axum::{Router, response::Response, routing::get};
use chrono::Days;
use futures_util::future::try_join;
use leptos::prelude::*;
use rolecall_engine::{
    permission,
    text::{count, thousands},
};
use rolecall_server::{
    Result, Rolecall,
    alerts::{self, Alert, AlertKind},
    audit::{self, EventType, Filter},
    overview::{self, ADMINS_COUNTED, Overview, ProviderHealth},
};

use super::{
    alerts::{alert_rows, tidy_offers},
    audit::audit_link,
};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{
        Callout, Card, Empty, Fields, Series, Table, Text, Tone, activity_chart, badge, bar_chart, day_bounds, form,
        local_day, muted, when,
    },
};

const CHART_DAYS: u64 = 14;
const ALERTS_SHOWN: usize = 8;
const ACCESS_SERIES: [(&str, Tone); 2] = [("Gains", Tone::Good), ("Losses", Tone::Bad)];
const SERIES: [Series; 2] = [
    Series { name: "Sign-ins", tone: Tone::Info, includes: |kind| kind == EventType::LoginSucceeded },
    Series { name: "Refusals", tone: Tone::Bad, includes: |kind| kind == EventType::LoginRefused },
];

form! {
    struct OverviewQuery {
        /// With any value, all alerts are listed.
        alerts: Text = "alerts",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::OVERVIEW, get(page))
}

async fn page(ctx: PageContext) -> Result<Response> {
    let PageContext { app, actor, request } = &ctx;
    let (stats, (open_alerts, inbox)) = try_join(overview::load(app, actor), alerts::with_inbox(app, actor)).await?;
    let unmapped = inbox.iter().filter(|value| !value.dismissed).count();
    let today = local_day(request.now, request.zone);
    let first = today - Days::new(CHART_DAYS - 1);
    let logins =
        Filter { kind: Some("login".into()), from: Some(day_bounds(first, request.zone).0), ..Filter::default() };
    let activity = audit::activity(app, actor, &logins).await?;
    let access = overview::access_changes(app, actor, day_bounds(first, request.zone).0).await?;
    let access = access.into_iter().flat_map(|(at, [gains, losses])| [(at, 0, gains), (at, 1, losses)]).collect();
    let (leftovers, can_repair) = (alerts::leftovers(app, actor).await?, ctx.can(permission::MAPPINGS_WRITE));
    let (can_close, all_alerts) =
        (ctx.can(permission::ALERTS_WRITE), request.query::<OverviewQuery>().alerts.is_filled());
    let body = move || {
        let behind = (stats.users_behind > 0).then(|| {
            let users = count(stats.users_behind, "user");
            view! {
                <Callout tone=Tone::Info>
                    {format!(
                        "The latest change has yet to be recorded for {users}. It applies to each at their next request.",
                    )}
                </Callout>
            }
        });
        let (chart, alerts) =
            (activity_chart(&activity, (first, today), &SERIES), alert_list(&open_alerts, can_close, all_alerts));
        let access = bar_chart(access, (first, today), &ACCESS_SERIES, None);
        let timeline =
            |kind: &str| view! { <a href=audit_link(|query| query.kind.set(kind))>"Timeline"</a> }.into_any();
        let (of_access, of_sign_ins) = (timeline("access"), timeline("login"));
        let health = (!stats.providers.is_empty()).then(|| provider_health(&stats.providers, &open_alerts));
        view! {
            {behind}
            {checklist(&stats)}
            {statistics(&stats, unmapped)}
            {tidy_offers(&leftovers, can_repair)}
            <div class="split">
                <div class="stack">
                    <Card title="Open alerts">{alerts}</Card>
                    {health.map(|health| view! { <Card title="Provider health">{health}</Card> })}
                </div>
                <div class="stack">
                    <Card title="Access gained and lost, last 14 days" aside=of_access>
                        {access}
                    </Card>
                    <Card title="Sign-ins, last 14 days" aside=of_sign_ins>
                        {chart}
                    </Card>
                </div>
            </div>
        }
        .into_any()
    };
    ctx.show(Head::new("Overview"), body).await
}

/// Shown until every step is done.
fn checklist(stats: &Overview) -> Option<AnyView> {
    let test_sign_in =
        stats.providers.first().map_or(routes::PROVIDER_NEW.to_owned(), |it| routes::AUTH_TEST.url(&it.id));
    let steps = [
        (
            !stats.providers.is_empty(),
            "Add a provider",
            "Choose its preset, and register the redirect address there.",
            routes::PROVIDER_NEW.to_owned(),
        ),
        (
            stats.admins > 0,
            "Make yourself an admin",
            "A test sign-in shows your claims, and offers “Make me an admin”. Until then, only the admin link opens the console.",
            test_sign_in,
        ),
    ];
    if steps.iter().all(|(done, ..)| *done) {
        return None;
    }
    let steps = steps.into_iter().map(|(done, title, how, page)| {
        let mark = if done { Tone::Good.mark("Done") } else { Tone::Neutral.mark("To do") };
        view! {
            <li>
                {mark} <a class="name" href=page>
                    {title}
                </a> {muted(how)}
            </li>
        }
    });
    let steps = steps.collect_view();
    Some(
        view! {
            <Card title="Get started">
                <ol class="checks wide">{steps}</ol>
            </Card>
        }
        .into_any(),
    )
}

fn statistics(stats: &Overview, unmapped: usize) -> AnyView {
    let admins = format!("{}{}", stats.admins, if stats.admins == ADMINS_COUNTED { "+" } else { "" });
    let tiles = [
        ("Users", thousands(stats.users.unsigned_abs()), routes::USERS.to_owned()),
        ("Admins", admins, routes::ROLE.url("admin")),
        ("Rules", thousands(stats.rules as u64), routes::RULES.to_owned()),
        ("Unmapped values", thousands(unmapped as u64), routes::INBOX.to_owned()),
    ];
    let tiles = tiles.into_iter().map(|(name, figure, page)| {
        view! {
            <a class="card" href=page>
                <span>{name}</span>
                <strong>{figure}</strong>
            </a>
        }
    });
    view! { <div class="tiles">{tiles.collect_view()}</div> }.into_any()
}

fn alert_list(alerts: &[Alert], can_close: bool, all: bool) -> AnyView {
    if alerts.is_empty() {
        let about = "Changes in what a provider sends, privileged roles gained and failing providers show up here.";
        return view! { <Empty title="Nothing needs attention">{about}</Empty> }.into_any();
    }
    // Those about a provider come first, so that a flood of others cannot push them out of sight.
    let mut alerts = Vec::from_iter(alerts);
    alerts.sort_by_key(|alert| !alert.kind.is_drift() && alert.kind != AlertKind::ProviderFailing);
    let shown = if all { alerts.len() } else { ALERTS_SHOWN.min(alerts.len()) };
    let more = (alerts.len() > shown).then(|| {
        let all = OverviewQuery::default().link(routes::OVERVIEW, |query| query.alerts.set("all"));
        view! {
            <li>
                <a href=all>{format!("Show all {}", alerts.len())}</a>
            </li>
        }
    });
    view! { <ul class="rows">{alert_rows(&alerts[..shown], can_close)} {more}</ul> }.into_any()
}

pub(super) fn provider_status(provider: &ProviderHealth, alerts: &[Alert]) -> AnyView {
    let own = || alerts.iter().filter(|alert| alert.provider_id.as_ref() == Some(&provider.id));
    match provider.last_sign_in {
        _ if !provider.enabled => badge(Tone::Neutral, "Disabled"),
        _ if own().any(|alert| alert.kind == AlertKind::ProviderFailing) => badge(Tone::Bad, "Failing"),
        _ if own().any(|alert| alert.kind.is_drift()) => badge(Tone::Warning, "Claims changed"),
        Some(_) => badge(Tone::Good, "Working"),
        None => badge(Tone::Neutral, "No sign-in yet"),
    }
}

fn provider_health(providers: &[ProviderHealth], alerts: &[Alert]) -> AnyView {
    let row = |provider: &ProviderHealth| {
        let refusal = provider.last_refusal.as_ref().map(|event| {
            let code = event.cause.code.clone().unwrap_or_default().replace('_', " ");
            view! {
                <a href=routes::EVENT.url(&event.seq)>{code}</a>
                <p class="hint">{when(event.at)}</p>
            }
            .into_any()
        });
        vec![
            view! { <a class="name" href=routes::PROVIDER.url(&provider.id)>{provider.name.clone()}</a> }.into_any(),
            provider_status(provider, alerts),
            provider.last_sign_in.map_or_else(|| muted("Never"), when),
            refusal.unwrap_or_else(|| muted("None")),
        ]
    };
    view! {
        <Table
            columns=&["Provider", "Status", "Last sign-in", "Last refusal"]
            rows=providers.iter().map(row).collect()
        />
    }
    .into_any()
}
