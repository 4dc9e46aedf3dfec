//! The access review: who held which roles over a range of days, and why.

use axum::{Router, response::Response, routing::get};
use chrono::{Datelike, Days, Months, NaiveDate};
use leptos::prelude::*;
use rolecall_engine::TargetType;
use rolecall_server::{
    Page, Result, Rolecall,
    access::{self, Holder, Period},
    overview,
};

use super::{
    audit::PeriodQuery,
    holders::{self, Shows},
    rules::{Options, target_choices_or},
};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Callout, Date, Fields, Listing, Table, Target, Text, Tone, day_bounds, form, local_day, pager, tabs},
};

const PAGE_SIZE: usize = 100;

form! {
    struct ReviewQuery {
        /// Every role, if it is empty.
        target: Target = "targetId",
        from: Date = "from",
        to: Date = "to",
        /// Stands for both.
        date: Date = "date",
        after: Text = "after",
        listing: Listing = "",
    }
}

form! {
    pub struct ExportQuery {
        role: Text = "role",
        group: Text = "group",
        pub permission: Text = "permission",
        period: PeriodQuery = "",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::REVIEW, get(page))
}

pub fn review_link(kind: TargetType, id: &str) -> String {
    ReviewQuery::default().link(routes::REVIEW, |query| query.target.set(kind, id))
}

/// The first and the last day. Either can be left out: the review then ends today, or is of one day.
fn days(query: &ReviewQuery, today: NaiveDate) -> Result<(NaiveDate, NaiveDate)> {
    let (from, one_day) = (query.from.get()?, query.date.get()?);
    let last = query.to.get()?.or(one_day).unwrap_or(today);
    let first = from.or(one_day).unwrap_or(last);
    query.from.set(first);
    query.to.set(last);
    query.date.clear();
    if first > today {
        return Err(query.from.invalid("is in the future"));
    }
    if last < first { Err(query.to.invalid("is before the first day")) } else { Ok((first, last)) }
}

struct Loaded {
    /// Of the one role or group that is chosen.
    holders: Option<Page<Holder>>,
    export: String,
}

async fn load(ctx: &PageContext, query: &ReviewQuery, today: NaiveDate) -> Result<Loaded> {
    let ((first, last), zone) = (days(query, today)?, ctx.request.zone);
    let period = Period { from: Some(day_bounds(first, zone).0), to: Some(day_bounds(last, zone).1) };
    let (export, after) = (ExportQuery::default(), query.after.optional());
    export.period.set(period.from, period.to);
    let holders = if query.target.is_filled() {
        let (kind, id) = query.target.get()?;
        if kind == TargetType::Role { &export.role } else { &export.group }.set(&id);
        Some(access::holders(&ctx.app, &ctx.actor, (kind, &id), period, after.as_deref(), None).await?)
    } else {
        // So that a period which is no longer kept is refused here, and not by the download.
        access::holders(&ctx.app, &ctx.actor, (TargetType::Role, "admin"), period, None, Some(1)).await?;
        None
    };
    Ok(Loaded { holders, export: export.url(routes::REVIEW_CSV) })
}

fn usual_periods(query: &ReviewQuery, today: NaiveDate) -> AnyView {
    let quarter = today.with_day(1).unwrap_or(today) - Months::new(today.month0() % 3);
    let periods = [
        ("Today", today, today),
        ("Last 30 days", today - Days::new(29), today),
        ("This quarter", quarter, today),
        ("Last quarter", quarter - Months::new(3), quarter - Days::new(1)),
    ];
    let chosen = (query.from.get().ok().flatten(), query.to.get().ok().flatten());
    let tab = |(label, first, last): (&str, NaiveDate, NaiveDate)| {
        let link = query.link(routes::REVIEW, |query| {
            query.from.set(first);
            query.to.set(last);
            query.after.clear();
        });
        (label.to_owned(), link, chosen == (Some(first), Some(last)))
    };
    tabs("Periods", periods.map(tab).into())
}

async fn page(ctx: PageContext) -> Result<Response> {
    let (query, today) = (ctx.request.query::<ReviewQuery>(), local_day(ctx.request.now, ctx.request.zone));
    let (query, loaded) = match load(&ctx, &query, today).await {
        Ok(loaded) => (query, Some(loaded)),
        Err(error) => (query.failed(error)?, None),
    };
    let options = Options::load(&ctx).await?;
    let role_ids = options.roles.iter().map(|role| role.id.as_str()).filter(|_| !query.target.is_filled());
    let counts = overview::holder_counts(&ctx.app, &ctx.actor, &Vec::from_iter(role_ids)).await?;
    let lead = format!(
        "Everyone who held a role or group at any time in a period, and why. Days are in {}.",
        ctx.request.zone
    );
    let export = loaded.as_ref().map(|loaded| loaded.export.clone());
    let head = Head::new("Access review").lead(lead).needs_time_zone().status_of(&query);
    let head = head.action(export.is_some(), "Export CSV", export.unwrap_or_default(), "primary");
    let body = move || {
        let fields = (
            query.target.label("Role or group").select(target_choices_or(&options, "Every role")),
            query.from.label("From").date(),
            query.to.label("To").date(),
        );
        let results = loaded.map(|loaded| match loaded.holders {
            Some(holders) => one_target(&query, &holders),
            None => every_role(&query, &options, |id| counts.get(id).copied().unwrap_or(0)),
        });
        (usual_periods(&query, today), query.filters(routes::REVIEW, "Show", fields), results).into_any()
    };
    ctx.show(head, body).await
}

fn one_target(query: &ReviewQuery, holders: &Page<Holder>) -> AnyView {
    let first = query.after.is_filled().then(|| query.link(routes::REVIEW, |query| query.after.clear()));
    let next = holders.next.as_deref().map(|cursor| query.after.link(routes::REVIEW, cursor, &[]));
    view! {
        <div class="card">
            {holders::table(holders, Shows::Period, "No one held it in that period.")}
            {pager(String::new(), [("First page", first), ("Next", next)])}
        </div>
    }
    .into_any()
}

fn every_role(query: &ReviewQuery, options: &Options, count: impl Fn(&str) -> i64) -> AnyView {
    let mut roles = Vec::from_iter(&options.roles);
    query.listing.order(&mut roles, "name", |role| (&role.name, count(&role.id)));
    let (shown, pager) = query.listing.page_of(routes::REVIEW, &roles, (PAGE_SIZE, "role"));
    let rows = Vec::from_iter(shown.iter().map(|role| {
        let link =
            query.target.link(routes::REVIEW, &Target::option(TargetType::Role, &role.id), &[&query.listing.page]);
        let name = view! {
            <a class="name" href=link>
                {role.name.clone()}
            </a>
        };
        vec![
            name.into_any(),
            view! { <span class="muted">{role.description.clone()}</span> }.into_any(),
            count(&role.id).into_any(),
        ]
    }));
    let sorting = query.listing.sorting(routes::REVIEW, "name", ["Role", "Holders now"]);
    view! {
        <Callout tone=Tone::Info>
            "The export has every role in one file, with a row for each person and reason. It includes people and roles that have since been deleted. Choose a role to see its part here."
        </Callout>
        <div class="card">
            <Table class="steady" columns=&["Role", "Description", "#Holders now"] rows sorting />
            {pager}
        </div>
    }
    .into_any()
}
