//! The audit timeline, and the page of one event.

mod changes;
mod event;
mod filters;
mod sentence;
mod undo;

use axum::{Router, response::Response, routing::get};
use chrono::Days;
use futures_util::future::try_join;
use leptos::prelude::*;
use rolecall_engine::text::count;
use rolecall_server::{
    Result, Rolecall,
    audit::{self, Event, EventType, Filter, Verification},
};

pub use changes::edited_fields;
use filters::AuditQuery;
pub use filters::{PeriodQuery, audit_link};
pub use sentence::actor;

use crate::{
    routes,
    shell::{Head, PageContext, Viewer},
    ui::{
        Callout, Empty, Fields, Series, Tone, activity_chart, day_bounds, day_heading, local_day, pager, prose,
        time_of_day,
    },
};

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

async fn page(ctx: PageContext) -> Result<Response> {
    let PageContext { app, actor, request } = &ctx;
    let (query, zone) = (request.query::<AuditQuery>(), request.zone);
    let loaded = async {
        let filter = filters::read(&query, zone)?;
        let last = query.to.get()?.unwrap_or(local_day(request.now, zone));
        let [usual, earliest] = [CHART_DAYS.0, CHART_DAYS.1].map(|days| last - Days::new(days - 1));
        let first = query.from.get()?.map_or(usual, |from| from.clamp(earliest, usual));
        let charted = Filter { from: filter.from.max(Some(day_bounds(first, zone).0)), ..filter.clone() };
        let (events, activity) =
            try_join(audit::list(app, actor, &filter), audit::activity(app, actor, &charted)).await?;
        Ok((events, activity, (first, last), filter))
    };
    let (query, loaded) = match loaded.await {
        Ok(loaded) => (query, Some(loaded)),
        Err(error) => (query.failed(error)?, None),
    };
    let chain =
        audit::verify_recent(app, actor, if query.verify.is_filled() { i64::MAX } else { RECENT_EVENTS }).await?;
    let options = filters::Options::load(&ctx, &query).await?;
    let mut head = Head::new("Audit timeline")
        .lead(format!("Every sign-in, refusal and change. Times are in {zone}."))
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
            view! {
                <div class="card">{activity_chart(&activity, days, &SERIES)}</div>
                <div class="card">
                    {timeline(&events.items)} {pager(String::new(), [("Newest", newest), ("Older", older)])}
                </div>
            }
        });
        (
            chain_status(&chain, query.link(routes::AUDIT, |query| query.verify.set("all"))),
            filters::bar(&query, &options),
            results,
        )
            .into_any()
    };
    ctx.show(head, body).await
}

fn chain_status(chain: &Verification, verify_all: String) -> AnyView {
    if let Some(problem) = &chain.problem {
        let message = prose(&format!(
            "{problem} Events from there on cannot be trusted. Keep a copy of the database, and compare it with a backup or an export."
        ));
        return view! {
            <div role="alert">
                <Callout tone=Tone::Bad>
                    <strong>"The audit chain is broken. "</strong>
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
            {Tone::Good.mark("Intact")} {format!("The hash chain holds for {scope}. ")}
            {(!whole).then(|| view! { <a href=verify_all>"Check the whole log"</a> })}
        </p>
    }
    .into_any()
}

/// Events, newest first, under a heading for each day.
pub fn timeline(events: &[Event]) -> AnyView {
    if events.is_empty() {
        return view! { <Empty title="No events">"Nothing that fits has happened. Try a wider filter."</Empty> }
            .into_any();
    }
    let Viewer { zone, undoes_changes, .. } = expect_context();
    let line = |event: &Event| {
        let revert = (undoes_changes && event.is_revertible()).then(|| {
            view! {
                <a
                    class="button small quiet"
                    href=routes::EVENT_REVERT.url(&event.seq)
                    aria-label=format!("Revert event {}", event.seq)
                >
                    "Revert"
                </a>
            }
        });
        view! {
            <li class=sentence::tone(event).class()>
                <a class="stamp" href=routes::EVENT.url(&event.seq) title=format!("Event {}", event.seq)>
                    {time_of_day(event.at)}
                </a>
                <div>
                    <p>{sentence::sentence(event)}</p>
                    {sentence::cause(event)}
                    {changes::brief(event)}
                </div>
                {revert}
            </li>
        }
    };
    let days = events.chunk_by(|a, b| local_day(a.at, zone) == local_day(b.at, zone)).map(|day| {
        view! {
            <h2 class="day">{day_heading(local_day(day[0].at, zone))}</h2>
            <ol class="timeline">{day.iter().map(line).collect_view()}</ol>
        }
    });
    view! { <div>{days.collect_view()}</div> }.into_any()
}
