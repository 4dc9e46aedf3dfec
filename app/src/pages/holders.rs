//! Who holds a role or group: now, on its own page, and on any past day in the access review.

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::TargetType;
use rolecall_server::{
    Page, Result, Rolecall,
    access::{self, Holder, Holding, Period},
};

use super::{
    audit::PeriodQuery,
    rules::{Options, target_choices},
};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{
        Card, Date, Empty, Fields, Table, Target, Text, Tone, badge, day_bounds, form, local_day, muted, pager, person,
        reason, when,
    },
};

const SHOWN_ON_OWN_PAGE: usize = 25;

form! {
    struct ReviewQuery {
        target: Target = "targetId",
        date: Date = "date",
        after: Text = "after",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::REVIEW, get(review))
}

/// Loads the current holders, for a role's or group's own page.
pub async fn current(
    ctx: &PageContext,
    kind: TargetType,
    id: &str,
) -> Result<impl FnOnce(String) -> AnyView + Send + use<>> {
    let holders =
        access::holders(&ctx.app, &ctx.actor, (kind, id), Period::default(), None, Some(SHOWN_ON_OWN_PAGE)).await?;
    let review = ReviewQuery::default().link(routes::REVIEW, |query| query.target.set(kind, id));
    Ok(move |title: String| {
        let label = if holders.next.is_some() { "See all" } else { "Review a past day" };
        let list = table(&holders, "People appear here when a rule, a default role or an admin gives it to them.");
        view! {
            <Card title aside=view! { <a href=review>{label}</a> }.into_any()>
                {list}
            </Card>
        }
        .into_any()
    })
}

fn table(holders: &Page<Holder>, if_empty: &'static str) -> AnyView {
    if holders.items.is_empty() {
        return view! { <Empty title="Nobody">{if_empty}</Empty> }.into_any();
    }
    let row = |holder: &Holder| {
        let how = |holding: &Holding| {
            let org = holding
                .trace
                .org
                .as_ref()
                .filter(|_| holding.trace.via_group.is_none())
                .map(|org| badge(Tone::Neutral, format!("in {}", org.name)));
            view! { <div class="chips">{reason(&holding.trace)} {org}</div> }
        };
        let since = holder.reasons.iter().map(|holding| holding.since).min();
        let until = holder
            .reasons
            .iter()
            .map(|holding| holding.until)
            .collect::<Option<Vec<_>>>()
            .and_then(|ends| ends.into_iter().max());
        let handle = holder
            .user_name
            .strip_suffix(')')
            .and_then(|name| name.rsplit_once(" ("))
            .map(|(_, handle)| handle.to_owned());
        vec![
            view! { {person(Some(&holder.user_id), &holder.user_name)} <p class="hint">{handle}</p> }.into_any(),
            view! { <div class="reasons">{holder.reasons.iter().map(how).collect_view()}</div> }.into_any(),
            holder.confirmed_at.map_or_else(|| muted("Deleted"), when),
            since.map(when).into_any(),
            until.map_or_else(|| muted("Still held"), when),
        ]
    };
    view! {
        <Table
            columns=&["User", "Why", "=Last confirmed", "=Since", "=Until"]
            rows=holders.items.iter().map(row).collect()
        />
    }
    .into_any()
}

async fn review(ctx: PageContext) -> Result<Response> {
    let PageContext { app, actor, request } = &ctx;
    let query: ReviewQuery = request.query();
    if !query.target.is_filled() {
        query.target.set(TargetType::Role, "admin");
    }
    if !query.date.is_filled() {
        query.date.set(local_day(request.now, request.zone));
    }
    let loaded = async {
        let (kind, id) = query.target.get()?;
        let (from, to) = query.date.get()?.map(|day| day_bounds(day, request.zone)).unzip();
        let holders =
            access::holders(app, actor, (kind, &id), Period { from, to }, query.after.optional().as_deref(), None)
                .await?;

        let export = match kind {
            TargetType::Group => routes::GROUP_HOLDERS_CSV.url(&id),
            TargetType::Role => routes::ROLE_HOLDERS_CSV.url(&id),
        };
        Ok((holders, PeriodQuery::default().link(&export, |period| period.set(from, to))))
    };
    let (query, loaded) = match loaded.await {
        Ok(loaded) => (query, Some(loaded)),
        Err(error) => (query.failed(error)?, None),
    };
    let options = Options::load(&ctx).await?;
    let lead =
        format!("Everyone who held a role or group at any time on one day, and why. Days are in {}.", request.zone);
    let export = loaded.as_ref().map(|(_, export)| export.clone());
    let head = Head::new("Access review").lead(lead).needs_time_zone().status_of(&query).action(
        export.is_some(),
        "Export CSV",
        export.unwrap_or_default(),
        "",
    );
    let body = move || {
        let fields =
            (query.target.label("Role or group").select(target_choices(&options)), query.date.label("Day").date());
        let results = loaded.map(|(holders, _)| {
            let first = query.after.is_filled().then(|| query.link(routes::REVIEW, |query| query.after.clear()));
            let next =
                holders.next.as_deref().map(|cursor| query.link(routes::REVIEW, |query| query.after.set(cursor)));
            view! {
                <div class="card">
                    {table(&holders, "No one held it on that day.")}
                    {pager(String::new(), [("First page", first), ("Next", next)])}
                </div>
            }
        });
        (query.filters(routes::REVIEW, "Show", fields), results).into_any()
    };
    ctx.show(head, body).await
}
