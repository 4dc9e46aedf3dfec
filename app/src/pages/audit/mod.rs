//! The audit timeline, and the page of one event.

mod changes;
mod event;
mod filters;
mod sentence;
mod timeline;
mod undo;

use axum::{Router, response::Response, routing::get};
use chrono::{Days, TimeDelta};
use futures_util::future::try_join;
use leptos::prelude::*;
use rolecall_engine::text::count;
use rolecall_server::{
    Result, Rolecall,
    audit::{self, EventType, Filter, Period, Verification},
    explore::Kind,
    providers,
};

pub use changes::edited_fields;
use filters::AuditQuery;
pub use filters::{PeriodQuery, audit_link};
pub use sentence::actor;
pub use timeline::Timeline;

use super::lookup::Lookup;
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Callout, Fields, Series, Tone, activity_chart, day_bounds, local_day, pager, prose, tabs},
};

const LINES_SHOWN: usize = 50;
/// Where runs are folded, so many events are read to fill the lines.
const EVENTS_READ: usize = 200;
/// For how many days of a page the routine events are counted.
const DAYS_COUNTED: i64 = 45;
/// How many days the chart shows by default, and at most.
const CHART_DAYS: (u64, u64) = (14, 92);
/// How much of the chain each visit checks.
const RECENT_EVENTS: i64 = 1000;
const SERIES: [Series; 4] = [
    Series { name: "Admin changes", tone: Tone::Warning, includes: EventType::is_admin_change },
    Series { name: "Access changes", tone: Tone::Good, includes: |kind| kind == EventType::AccessChanged },
    Series { name: "Refusals", tone: Tone::Bad, includes: EventType::is_refusal },
    Series { name: "Sign-ins and sessions", tone: Tone::Info, includes: |_| true },
];

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::AUDIT, get(page))
        .route(routes::EVENT.pattern, get(event::page))
        .route(routes::EVENT_REVERT.pattern, get(undo::ask_to_revert).post(undo::revert))
        .route(routes::EVENT_RESTORE.pattern, get(undo::ask_to_restore).post(undo::restore))
}

async fn load(ctx: &PageContext, query: &AuditQuery, filter: &Filter) -> Result<Timeline> {
    let PageContext { app, actor, request } = ctx;
    let providers = providers::list(app, actor).await?;
    if filter.kind.is_some() || filter.caused_by.is_some() {
        let events = audit::list(app, actor, &Filter { limit: Some(LINES_SHOWN), ..filter.clone() }).await?;
        return Ok(Timeline::plain(events, &providers));
    }
    if !query.shows_highlights() {
        let events = audit::list(app, actor, &Filter { limit: Some(EVENTS_READ), ..filter.clone() }).await?;
        return Ok(Timeline::folded(events, LINES_SHOWN, &providers));
    }
    let period = Period { from: filter.from, to: filter.to };
    let highlights = audit::highlights(app, actor, period, filter.before, Some(LINES_SHOWN)).await?;
    // The days that this page covers. The one on which the last page ended was counted there.
    let newest = match filter.before {
        Some(seq) => {
            audit::get(app, actor, seq).await.map(|it| day_bounds(local_day(it.at, request.zone), request.zone).0).ok()
        }
        None => None,
    };
    let to = newest
        .into_iter()
        .chain(filter.to)
        .min()
        .unwrap_or(day_bounds(local_day(request.now, request.zone), request.zone).1);
    let oldest = highlights.items.last().filter(|_| highlights.next.is_some()).map(|it| it.event.at).or(filter.from);
    let from = oldest.into_iter().chain([to - TimeDelta::days(DAYS_COUNTED)]).max().unwrap_or(to);
    let first_day = local_day(from, request.zone);
    let days = Filter { from: Some(day_bounds(first_day, request.zone).0), to: Some(to), ..Filter::default() };
    let activity = audit::activity(app, actor, &days).await?;
    Ok(Timeline::of_highlights(highlights, (&activity, first_day), request.zone, &providers))
}

async fn page(ctx: PageContext) -> Result<Response> {
    let PageContext { app, actor, request } = &ctx;
    let (query, zone) = (request.query::<AuditQuery>(), request.zone);
    let rule = Lookup::resolve(&ctx, &[Kind::Rule], (&query.rule_id, &query.rule)).await?;
    let loaded = async {
        let filter = filters::read(&query, zone)?;
        let last = query.to.get()?.unwrap_or(local_day(request.now, zone));
        let [usual, earliest] = [CHART_DAYS.0, CHART_DAYS.1].map(|days| last - Days::new(days - 1));
        let first = query.from.get()?.map_or(usual, |from| from.clamp(earliest, usual));
        let charted = Filter { from: filter.from.max(Some(day_bounds(first, zone).0)), ..filter.clone() };
        let (events, activity) = try_join(load(&ctx, &query, &filter), audit::activity(app, actor, &charted)).await?;
        Ok((events, activity, (first, last), filter))
    };
    let (query, loaded) = match loaded.await {
        Ok(loaded) => (query, Some(loaded)),
        Err(error) => (query.failed(error)?, None),
    };
    let chain =
        audit::verify_recent(app, actor, if query.verify.is_filled() { i64::MAX } else { RECENT_EVENTS }).await?;
    let options = filters::Options::load(&ctx).await?;
    let mut head = Head::new("Audit timeline")
        .lead(format!("Every change, refusal and sign-in. Times are in {zone}."))
        .needs_time_zone()
        .status_of(&query);
    if let Some((.., filter)) = &loaded {
        head = head.action(true, "Export CSV", filters::export_link(filter, routes::AUDIT_CSV), "").action(
            true,
            "Export JSON Lines",
            filters::export_link(filter, routes::AUDIT_JSONL),
            "",
        );
    }
    let body = move || {
        let results = loaded.map(|(events, activity, days, _)| {
            let page_before = |cursor: &str| {
                query.link(routes::AUDIT, |query| {
                    query.before.set(cursor);
                    query.verify.clear();
                })
            };
            let newest = query.before.is_filled().then(|| page_before(""));
            let older = events.next.as_deref().map(page_before);
            let series = if query.shows_highlights() { &SERIES[..SERIES.len() - 1] } else { &SERIES };
            view! {
                <div class="card">{activity_chart(&activity, days, series)}</div>
                <div class="card">
                    {events.view()} {pager(String::new(), [("Newest", newest), ("Older", older)])}
                </div>
            }
        });
        (
            chain_status(&chain, query.link(routes::AUDIT, |query| query.verify.set("all"))),
            views(&query),
            filters::bar(&query, &options, &rule),
            results,
        )
            .into_any()
    };
    ctx.show(head, body).await
}

fn views(query: &AuditQuery) -> AnyView {
    let dated = |everything: bool| {
        query.link(routes::AUDIT, |query| {
            query.keep_only(&[&query.from, &query.to]);
            query.everything.set(everything);
        })
    };
    let is_first = query.shows_highlights();
    tabs(
        "Views",
        vec![("Changes and refusals".into(), dated(false), is_first), ("Everything".into(), dated(true), !is_first)],
    )
}

fn chain_status(chain: &Verification, verify_all: String) -> AnyView {
    if let Some(problem) = &chain.problem {
        let message = prose(&format!(
            "{problem} Events from there on cannot be trusted. Keep a copy of the database, and compare it with a backup or an export."
        ));
        return view! {
            <div role="alert">
                <Callout tone=Tone::Bad>
                    <strong>"The audit log has been tampered with. "</strong>
                    {message}
                </Callout>
            </div>
        }
        .into_any();
    }
    let whole = chain.checked > chain.head_seq - chain.first_seq;
    let scope = format!("{} {}", if whole { "all" } else { "the last" }, count(chain.checked, "event"));
    view! {
        <p class="chain">
            {Tone::Good.mark("Intact")} {format!("No sign of tampering in {scope}. ")}
            {(!whole).then(|| view! { <a href=verify_all>"Check the whole log"</a> })}
        </p>
    }
    .into_any()
}
