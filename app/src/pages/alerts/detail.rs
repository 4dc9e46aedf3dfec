//! One change at a provider: what changed and when, who lost or gained what, the rules involved, and the likely cause.

use axum::{
    extract::Path,
    response::{IntoResponse, Redirect, Response},
};
use leptos::prelude::*;
use rolecall_engine::{
    Named, permission,
    text::{count, name_key, thousands},
};
use rolecall_server::{
    Result,
    alerts::{self, Affected, Alert, AlertDetail, AlertKind, Standing},
    providers,
};

use super::{alert_notes, dismiss_button, heading, message, tidy_offers};
use crate::{
    pages::audit::audit_link,
    routes,
    shell::{Head, PageContext},
    ui::{
        self, Callout, Card, Facts, Fields, Number, Table, Tone, badge, code_or_label, console_link, fact, form,
        label_of, muted, pager, past_difference, person, prose_about, when,
    },
};

const PAGE_SIZE: usize = 50;
const TOTALS_SHOWN: usize = 12;

form! {
    struct PeopleQuery {
        page: Number<usize> = "page",
    }
}

pub async fn page(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    let detail = alerts::get(&ctx.app, &ctx.actor, &id).await?;
    if !detail.alert.kind.is_drift() {
        return Ok(Redirect::to(routes::OVERVIEW).into_response());
    }
    let provider =
        providers::get(&ctx.app, &ctx.actor, detail.alert.provider_id.as_deref().unwrap_or_default()).await?.settings;
    let (can_repair, can_close) = (ctx.can(permission::MAPPINGS_WRITE), ctx.can(permission::ALERTS_WRITE));
    let head =
        Head::new(format!("{} at {}", heading(&detail.alert).1, provider.name)).under("Overview", routes::OVERVIEW);
    // A deny is lifted at the first person, and what lifted it shows only at the fifth.
    let mut related = alerts::about_providers(&ctx.app, &ctx.actor).await?;
    related.retain(|other| other.id != id && has_same_cause(&detail.alert, other));
    let query: PeopleQuery = ctx.request.query();
    let body = move || {
        let history = audit_link(|query| {
            query.kind.set("provider");
            query.provider_id.set(&provider.id);
        });
        let cause = ui::message(&detail.likely_cause);
        let (summary, offers) =
            (summary(&detail, can_repair, can_close), tidy_offers(detail.leftover.as_slice(), can_repair));
        let (facts, rules, people) = (facts(&detail.alert, &provider.name), rules(&detail), people(&detail, &query));
        view! {
            {summary}
            {offers}
            {alert_notes(&Vec::from_iter(&related))}
            <div class="split even">
                <Card title="What changed">{facts}</Card>
                <Card title="Likely cause">
                    <p>{cause}</p>
                    <p>
                        <a href=history>"Edits to this provider in Rolecall"</a>
                    </p>
                </Card>
            </div>
            {rules}
            <Card title="Who lost or gained what">{people}</Card>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

fn has_same_cause(own: &Alert, other: &Alert) -> bool {
    let place = |alert: &Alert| (alert.provider_id.clone(), alert.about.claim_path.clone());
    let values = [own, other].map(|alert| alert.about.value.as_deref().map(name_key));
    place(own) == place(other) && (values[0] == values[1] || values.contains(&None))
}

fn summary(AlertDetail { alert, standing, cautions, .. }: &AlertDetail, can_repair: bool, can_close: bool) -> AnyView {
    let closed = match (standing, alert.kind) {
        (Standing::Open, _) => None,
        (Standing::Dismissed, _) => Some("An admin has dismissed this alert."),
        (Standing::Repaired, AlertKind::ValueRenamed) => Some("Closed: the rules work for the new name."),
        (Standing::Repaired, _) => Some("Closed: no rule depends on this any more."),
        (Standing::Recovered, AlertKind::DenyLifted) => Some("Closed: nobody holds any more what they gained."),
        (Standing::Recovered, _) => {
            Some("Closed: the provider sends it again. Each person gets their access back when they are next seen.")
        }
        (Standing::Withdrawn, _) => Some("Closed: most of those seen since still have it, or another alert covers it."),
    };
    let edits = alert.about.draft.as_ref().and_then(|draft| draft["update"].as_array()).map_or(0, Vec::len);
    let repair = (can_repair && edits > 0).then(|| {
        let class = if closed.is_none() { "button primary" } else { "button" };
        view! {
            <a class=class href=routes::ALERT_REPAIR.url(&alert.id)>
                {format!("Update {}…", count(edits, "rule"))}
            </a>
        }
    });
    let dismiss = (can_close && closed.is_none()).then(|| dismiss_button(&alert.id, "button"));
    let actions =
        (repair.is_some() || dismiss.is_some()).then(|| view! { <div class="actions">{repair} {dismiss}</div> });
    let cautions = Vec::from_iter(
        cautions.iter().map(|it| ui::message(it)).map(|it| view! { <Callout tone=Tone::Bad>{it}</Callout> }),
    );
    let tone = if *standing == Standing::Dismissed { Tone::Neutral } else { Tone::Good };
    view! {
        {closed.map(|closed| view! { <Callout tone>{closed}</Callout> })}
        <div class="card">
            <p class="headline">{message(alert)}</p>
            {cautions}
            {actions}
        </div>
    }
    .into_any()
}

fn facts(alert: &Alert, provider_name: &str) -> AnyView {
    let (about, provider_id) = (&alert.about, alert.provider_id.as_deref());
    let path = about.claim_path.clone().unwrap_or_default();
    // Here the whole value is shown beside its label, since this is what to look for at the provider.
    let value = |value: &String| {
        let label = label_of(provider_id, &path, value).map(|label| {
            view! {
                <bdi class="name">{label}</bdi>
                <br />
            }
        });
        (label, code_or_label(value, None)).into_any()
    };
    let provider = console_link(routes::PROVIDER.url(provider_id.unwrap_or_default()), "", provider_name.to_owned());
    let facts = (
        fact("Provider", provider),
        fact("Claim", code_or_label(&path, None)),
        about.value.as_ref().map(|old| fact(if about.to.is_some() { "Old name" } else { "Value" }, value(old))),
        about.to.as_ref().map(|new| fact("New name", value(new))),
        fact("Began", about.began_at.map(when)),
        fact("Noticed", when(alert.raised_at)),
    );
    view! { <Facts>{facts}</Facts> }.into_any()
}

fn rules(AlertDetail { alert, rule_count, .. }: &AlertDetail) -> Option<AnyView> {
    let about = &alert.about;
    let line = |rule: &Named| {
        let by_hand = about.manual_rules.contains(rule).then(|| badge(Tone::Warning, "Edit by hand"));
        let sentence = prose_about(alert.provider_id.as_deref(), None, &rule.name);
        view! { <li>{console_link(routes::RULE.url(&rule.id), "sentence", sentence)} " " {by_hand}</li> }
    };
    let listed = Vec::from_iter(
        about.manual_rules.iter().chain(about.rules.iter().filter(|it| !about.manual_rules.contains(it))),
    );
    let more = (*rule_count > listed.len())
        .then(|| view! { <li>{muted(format!("and {} more", thousands((rule_count - listed.len()) as u64)))}</li> });
    let why = (!about.manual_rules.is_empty()).then(|| {
        view! {
            <p class="hint">
                "Patterns, templates and rules in rolecall.toml are left to you: no edit of them is certain to be right."
            </p>
        }
    });
    let lines = listed.into_iter().map(line).collect_view();
    (*rule_count > 0).then(|| {
        view! {
            <Card title="Rules involved">
                {why} <ul class="rows people" tabindex="0" aria-label="Rules involved">
                    {lines}
                    {more}
                </ul>
            </Card>
        }
        .into_any()
    })
}

fn people(detail: &AlertDetail, query: &PeopleQuery) -> AnyView {
    if detail.people.is_empty() {
        return muted("They have been disabled or deleted since.");
    }
    let mut totals = Vec::new();
    for tally in &detail.totals {
        let org = tally.org.as_ref().map(|org| format!(" in {org}")).unwrap_or_default();
        let what = format!("{} {}{org}", tally.target_type, tally.name);
        totals.extend([
            (tally.gained, Tone::Good, format!("gained {what}")),
            (tally.lost, Tone::Bad, format!("lost {what}")),
        ]);
    }
    totals.retain(|(people, ..)| *people > 0);
    totals.sort_by_key(|(people, ..)| std::cmp::Reverse(*people));
    let more = (totals.len() > TOTALS_SHOWN).then(|| muted(format!("and {} more", totals.len() - TOTALS_SHOWN)));
    let totals = totals
        .into_iter()
        .take(TOTALS_SHOWN)
        .map(|(people, tone, what)| badge(tone, format!("{} {what}", thousands(people as u64))));

    let row = |Affected { user_id, user_name, at, event_seq, difference }: &Affected| {
        let change = if difference.is_empty() {
            muted("No change of access")
        } else {
            past_difference(&difference.gained, &difference.lost)
        };
        let event = event_seq.map(|seq| routes::EVENT.url(&seq)).unwrap_or_default();
        vec![person(Some(user_id), user_name), change, console_link(event, "", when(*at))]
    };
    let pages = detail.people.len().div_ceil(PAGE_SIZE);
    let page = query.page.get().unwrap_or(1).clamp(1, pages);
    let link = |page: usize| {
        (1..=pages).contains(&page).then(|| query.link(&routes::ALERT.url(&detail.alert.id), |it| it.page.set(page)))
    };
    let rows = detail.people.iter().skip((page - 1) * PAGE_SIZE).take(PAGE_SIZE).map(row).collect();
    let mut summary = count(detail.alert.count, "user");
    if detail.people.len() < detail.alert.count as usize {
        summary = format!("The first {} of {summary}", thousands(detail.people.len() as u64));
    }
    view! {
        <div class="chips">{totals.collect_view()} {more}</div>
        <Table columns=&["User", "At the time", "=When"] rows />
        {pager(summary, [("Previous", link(page - 1)), ("Next", link(page + 1))])}
    }
    .into_any()
}
