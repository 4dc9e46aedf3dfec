//! The access check: can this person do that, and if not, what is the nearest way?

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::{
    TargetType,
    text::{count, list_some},
};
use rolecall_server::{
    Result, Rolecall,
    audit::{self, Event, EventType, Filter},
    explore::{self, AccessCheck, Answer, Hit, Kind, NearWay, Thing},
};

use super::{
    lookup::{Lookup, page_of},
    simulator::simulator_link,
    users::why_shut_out,
};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{
        Callout, Card, Empty, Fields, Text, Tone, badge, folded_rows, form, message, person, prose, prose_about,
        reason, source_trail, target_chip, trace_list, when,
    },
};

const WANTED: &[Kind] = &[Kind::Permission, Kind::Role, Kind::Application];
const WANTED_FIELD: (&str, &str) = ("Role, permission or application", "Such as deploy");
/// The ways in sight, and in all.
const WAYS_SHOWN: (usize, usize) = (3, 100);

form! {
    struct CheckQuery {
        user_id: Text = "userId",
        person: Text = "person",
        wanted: Text = "for",
        words: Text = "q",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::CHECK, get(page))
}

pub fn check_link(wanted: &Thing) -> String {
    CheckQuery::default().link(routes::CHECK, |query| query.wanted.set(&wanted.to_string()))
}

/// For a user's own page.
pub fn check_form(user_id: &str) -> AnyView {
    let query = CheckQuery::default();
    view! {
        <form class="filters wide" method="get" action=routes::CHECK>
            {query.user_id.hidden_with(user_id)}
            {Lookup::blank(WANTED).field((&query.wanted, &query.words), WANTED_FIELD, true)}
            <button class="button">"Check access"</button>
        </form>
    }
    .into_any()
}

async fn page(ctx: PageContext) -> Result<Response> {
    let query: CheckQuery = ctx.request.query();
    let who = Lookup::resolve(&ctx, &[Kind::User], (&query.user_id, &query.person)).await?;
    let what = Lookup::resolve(&ctx, WANTED, (&query.wanted, &query.words)).await?;
    let mut answer = None;
    if let (Some(Thing::User(id)), Some(wanted)) = (who.thing(), &what.chosen) {
        let check = explore::check(&ctx.app, &ctx.actor, id, &wanted.thing).await?;
        answer = Some((last_loss(&ctx, &check).await?, check, wanted.clone()));
    }
    let head =
        Head::new("Access check").lead("See whether a person has access, why, and what is missing if they do not.");
    let body = move || {
        let (user, wanted) = ((&query.user_id, &query.person), (&query.wanted, &query.words));
        let result = match answer {
            Some((loss, check, wanted)) => result(&check, &wanted, loss.as_ref()),
            None => view! {
                <div class="card">
                    <Empty title="Choose a person, and what they need">
                        "The answer goes by the claims that their provider last sent."
                    </Empty>
                </div>
            }
            .into_any(),
        };
        view! {
            <form class="filters wide" method="get" action=routes::CHECK>
                {who.field(user, ("Person", "Name or email"), what.chosen.is_some())}
                {what.field(wanted, WANTED_FIELD, true)}
                <button class="button primary">"Check"</button>
            </form>
            {(who.doubts(routes::CHECK, user), what.doubts(routes::CHECK, wanted), result)}
        }
        .into_any()
    };
    ctx.show(head, body).await
}

/// The latest event in which they lost a role that would do.
async fn last_loss(ctx: &PageContext, check: &AccessCheck) -> Result<Option<Event>> {
    let Some(roles) = check.roles.as_ref().filter(|_| check.held.is_empty()) else { return Ok(None) };
    let (kind, user_id) = (Some(EventType::AccessChanged.as_str().to_owned()), Some(check.user.id.clone()));
    let events = audit::list(&ctx.app, &ctx.actor, &Filter { kind, user_id, ..Filter::default() }).await?.items;
    Ok(events.into_iter().find_map(|mut event| {
        event
            .body
            .cause
            .lost
            .retain(|trace| trace.org.is_none() && roles.iter().any(|role| role.id == trace.target.id));
        (!event.cause.lost.is_empty()).then_some(event)
    }))
}

fn verdict(check: &AccessCheck, wanted: &Hit) -> AnyView {
    let (tone, word) = match check.answer {
        Answer::Yes => (Tone::Good, "Yes"),
        Answer::InSomeSessions => (Tone::Warning, "Sometimes"),
        Answer::No => (Tone::Bad, "No"),
    };
    let verb = match (wanted.thing.kind(), check.answer == Answer::No) {
        (Kind::Application, false) => " can open ",
        (Kind::Application, true) => " cannot open ",
        (Kind::Permission, false) => " has the permission ",
        (Kind::Permission, true) => " does not have the permission ",
        (_, false) => " holds the role ",
        (_, true) => " does not hold the role ",
    };
    let end = match check.answer {
        Answer::InSomeSessions => ", but only after signing in a certain way, such as with MFA.",
        Answer::No if !check.held_in_orgs.is_empty() && wanted.thing.kind() != Kind::Application => {
            ", except inside an organisation."
        }
        Answer::Yes | Answer::No => ".",
    };
    let names = check.roles.as_ref().map(|roles| Vec::from_iter(roles.iter().map(|role| &role.name)));
    let needs = match (wanted.thing.kind(), names.as_deref()) {
        (Kind::Role, _) => None,
        (_, None) => Some("It requires no role: anyone who can sign in can open it.".to_owned()),
        (_, Some([])) => Some("No role gives it. Add it to a role first.".to_owned()),
        _ if check.is_unnamed => {
            Some("No role names it, and only a wildcard covers it. Check its spelling.".to_owned())
        }
        (_, Some([only])) => Some(format!("That takes the role `{only}`.")),
        (_, Some(several)) => Some(format!("That takes one of these roles: {}.", list_some(several))),
    };
    view! {
        <div class="verdict" role="status">
            {tone.mark(word)}
            <div>
                <p class="headline">
                    {person(Some(&check.user.id), check.user.display_name())} {verb}
                    <a class="name" href=page_of(&wanted.thing)>
                        <bdi>{wanted.name.clone()}</bdi>
                    </a> {end}
                </p>
                {needs.map(|needs| view! { <p class="muted">{prose(&needs)}</p> })}
            </div>
        </div>
    }
    .into_any()
}

fn result(check: &AccessCheck, wanted: &Hit, loss: Option<&Event>) -> AnyView {
    let shut_out = why_shut_out(&check.user).map(|why| message(&why)).or_else(|| {
        let is_unexplained = check.answer == Answer::No && (check.roles.is_none() || !check.held.is_empty());
        is_unexplained.then(|| "Their provider is turned off, so they cannot sign in.".into_any())
    });
    let shut_out = shut_out.map(|why| view! { <Callout tone=Tone::Bad>{why}</Callout> });
    let loss = loss.and_then(|event| Some((event, event.cause.lost.first()?))).map(|(event, trace)| {
        view! {
            <div class="chips">
                <a href=routes::EVENT.url(&event.seq)>"They lost it"</a>
                {when(event.cause.effective_at.unwrap_or(event.at))}
                "after holding it through"
                {reason(trace)}
            </div>
        }
    });
    let traces = |title: &'static str, traces: &[_]| {
        (!traces.is_empty()).then(|| trace_list(traces)).map(|list| view! { <Card title>{list}</Card> })
    };
    let held = if check.answer == Answer::No { "What they would have otherwise" } else { "Through" };
    let is_lacking = check.held.is_empty() && check.roles.as_ref().is_some_and(|roles| !roles.is_empty());
    view! {
        <div class="card">{verdict(check, wanted)} {shut_out} {loss}</div>
        {traces(held, &check.held)}
        {traces("They would have it, but it is held back", &check.held_back)}
        {traces("Held inside an organisation", &check.held_in_orgs)}
        {is_lacking.then(|| ways(check))}
    }
    .into_any()
}

fn ways(check: &AccessCheck) -> AnyView {
    let lines = check.ways.iter().take(WAYS_SHOWN.1).map(|way| way_line(way, check.user.provider_id.as_deref()));
    let list = folded_rows("ways", lines.collect(), (WAYS_SHOWN.0, "way"));
    let note = match check.ways.len() {
        0 if !check.held_back.is_empty() => return ().into_any(),
        0 => "No rule gives it outside an organisation. Add one, or give it on their page.".to_owned(),
        all if all > WAYS_SHOWN.1 => format!("These are the nearest {} of {}.", WAYS_SHOWN.1, count(all, "way")),
        _ => "This goes by their stored claims, which each sign-in and recheck brings up to date.".to_owned(),
    };
    let title = if check.held_back.is_empty() { "The nearest ways to it" } else { "Other ways to it" };
    let what_if = simulator_link(|query| query.user.set(&check.user.id));
    let aside = check.user.provider_id.is_some().then(|| view! { <a href=what_if>"Try a change in the simulator"</a> });
    view! {
        <Card title aside=aside.into_any()>
            {list}
            <p class="hint">{note}</p>
        </Card>
    }
    .into_any()
}

fn way_line(NearWay { way, sentence }: &NearWay, provider_id: Option<&str>) -> AnyView {
    let about = |text: &str| prose_about(provider_id, None, text);
    let missing = way.missing.iter().map(|text| view! { <p>{badge(Tone::Warning, "Missing")} " " {about(text)}</p> });
    let denied = way.denied_by.as_ref().map(|by| {
        view! { <div class="trail">{badge(Tone::Bad, "Would still be denied by")} {source_trail(by)}</div> }
    });
    let group = way
        .via_group
        .as_ref()
        .map(|group| view! { <span class="step">{target_chip(TargetType::Group, group, None)}</span> });
    let more = (!way.also_gives.is_empty()).then(|| prose(&format!(" It also gives {}.", list_some(&way.also_gives))));
    view! {
        <li>
            {missing.collect_view()}
            {way.hint.as_deref().map(|hint| view! { <p class="hint caution">{message(hint)}</p> })}
            <div class="trail">
                <span class="step">
                    <a class="chip" href=routes::RULE.url(&way.rule_id)>
                        "rule"
                    </a>
                </span>
                {group}
                <span class="step">{target_chip(TargetType::Role, &way.role, None)}</span>
            </div> <p class="hint">{about(sentence)} "." {more}</p> {denied}
        </li>
    }
    .into_any()
}
