//! One audit event in full.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::Trace;
use rolecall_server::{Result, audit, history, providers};

use super::{changes, sentence};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Card, Facts, Table, disclosure, fact, json_block, reason, target_chip, when},
};

pub async fn page(ctx: PageContext, Path(seq): Path<i64>) -> Result<Response> {
    let event = audit::get(&ctx.app, &ctx.actor, seq).await?;
    let mut providers = providers::list(&ctx.app, &ctx.actor).await?.into_iter().map(|it| it.settings);
    let provider = providers.find(|it| event.issuer.as_ref() == Some(&it.issuer)).map(|it| it.name);
    let undoes = history::is_open_to(&ctx.actor);
    let head = Head::new(format!("Event {seq}")).under("Audit timeline", routes::AUDIT).needs_time_zone();
    let head = head
        .action(undoes && event.is_revertible(), "Revert this change", routes::EVENT_REVERT.url(&seq), "")
        .action(undoes, "Restore to this point", routes::EVENT_RESTORE.url(&seq), "");
    let time = event.at.with_timezone(&ctx.request.zone).format("%A %-d %B %Y, %H:%M:%S %Z").to_string();
    let body = move || {
        let code = |text: &str| view! { <code>{text.to_owned()}</code> };
        let facts = (
            fact("Time", time),
            event.cause.effective_at.map(|at| fact("In effect from", when(at))),
            fact("Type", code(event.kind.as_str())),
            fact("Actor", sentence::actor(&event.actor)),
            event.user_name.clone().map(|name| fact("User", view! { <bdi>{name}</bdi> })),
            provider.clone().map(|name| fact("Provider", name)),
            event.issuer.as_deref().map(|issuer| fact("Issuer", code(issuer))),
            fact("Hash", code(&event.hash)),
        );
        let row = |change: &'static str| {
            move |trace: &Trace| {
                vec![
                    change.into_any(),
                    target_chip(trace.target_type, &trace.target, trace.org.as_ref()),
                    reason(trace),
                ]
            }
        };
        let rows: Vec<_> =
            event.cause.gained.iter().map(row("Gained")).chain(event.cause.lost.iter().map(row("Lost"))).collect();
        let reasons = (!rows.is_empty()).then(|| {
            view! {
                <Card title="What changed, and why">
                    <Table columns=&["Change", "What", "Held through"] rows />
                </Card>
            }
        });
        view! {
            <div class="card">
                <div class="story">
                    <p class="headline">{sentence::sentence(&event)}</p>
                    {sentence::cause(&event, provider.as_deref(), sentence::Detail::Full)}
                </div>
                <Facts>{facts}</Facts>
            </div>
            {changes::table(&event).map(|table| view! { <Card title="Before and after">{table}</Card> })}
            {reasons}
            <div class="card">{disclosure("As JSON", false, json_block(&event))}</div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}
