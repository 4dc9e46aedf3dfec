//! Permissions: all that roles name, and for each one who has it and through what.

use std::collections::BTreeSet;

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::{Named, TargetType, permission};
use rolecall_server::{
    Result, Rolecall, access,
    explore::Thing,
    overview,
    roles::{self, RoleView},
    tokens,
};

use super::{check::check_link, holders, map, review::ExportQuery, roles::section_tabs};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Card, Empty, Fields, Listing, Table, Text, chips, download, form, muted, names, pager, target_chip},
};

const PAGE_SIZE: usize = 100;
const HOLDERS_SHOWN: usize = 50;

form! {
    struct PermissionsQuery {
        /// Not in the path, since a permission can have any sign in it.
        name: Text = "name",
        after: Text = "after",
        listing: Listing = "",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::PERMISSIONS, get(page))
}

pub fn permission_link(name: &str) -> String {
    PermissionsQuery::default().link(routes::PERMISSIONS, |query| query.name.set(name))
}

/// As links.
pub fn permission_chips<'a>(names: impl IntoIterator<Item = &'a String>, limit: usize) -> AnyView {
    let chip = |name: &String| {
        view! {
            <a class="chip permission" href=permission_link(name)>
                {name.clone()}
            </a>
        }
        .into_any()
    };
    match Vec::from_iter(names.into_iter().map(chip)) {
        none if none.is_empty() => muted("None"),
        all => chips(all, limit),
    }
}

async fn page(ctx: PageContext) -> Result<Response> {
    let (query, roles) = (ctx.request.query::<PermissionsQuery>(), roles::list(&ctx.app, &ctx.actor).await?);
    match query.name.optional() {
        Some(name) => one(&ctx, query, name, roles).await,
        None => list(&ctx, query.listing, roles).await,
    }
}

/// What the role has that gives the permission.
fn covering<'r>(role: &'r RoleView, wanted: &'r str) -> impl Iterator<Item = &'r String> {
    role.permissions.iter().filter(move |held| permission::covers(held, wanted))
}

fn role_chip(role: &RoleView) -> AnyView {
    target_chip(TargetType::Role, &Named { id: role.id.clone(), name: role.name.clone() }, None)
}

async fn list(ctx: &PageContext, query: Listing, roles: Vec<RoleView>) -> Result<Response> {
    let (words, all) = (query.words(), BTreeSet::from_iter(roles.iter().flat_map(|role| role.permissions.clone())));
    let found = Vec::from_iter(all.into_iter().filter(|name| words.are_in(name)));
    let allowing =
        move |name: &str| Vec::from_iter(roles.iter().filter(|it| covering(it, name).next().is_some()).cloned());
    if query.export.get() {
        let row = |name: String| {
            let roles = Vec::from_iter(allowing(&name).into_iter().map(|role| role.name));
            vec![name, roles.join(", ")]
        };
        return download("permissions.csv", &["Permission", "Roles"], found.into_iter().map(row).collect());
    }
    let head = Head::new("Roles").lead("Choose a permission to see who has it, and through what. Wildcards count.");
    let head = head.action(true, "Export CSV", query.export_link(routes::PERMISSIONS), "");
    let body = move || {
        let (shown, pager) = query.page_of(routes::PERMISSIONS, &found, (PAGE_SIZE, "permission"));
        let row = |name: &String| {
            let link = view! {
                <a class="name" href=permission_link(name)>
                    {name.clone()}
                </a>
            };
            vec![link.into_any(), chips(allowing(name).iter().map(role_chip).collect(), 4)]
        };
        let list = match shown {
            [] => view! { <Empty title="No permission has those words">"Try a shorter part of it."</Empty> }.into_any(),
            _ => (
                view! {
                    <Table
                        class="steady"
                        columns=&["Permission", "Roles that give it"]
                        rows=shown.iter().map(row).collect()
                    />
                },
                pager,
            )
                .into_any(),
        };
        let filters = query.filters(routes::PERMISSIONS, "Search", query.field("Such as approve payments"));
        (section_tabs(routes::PERMISSIONS), filters, view! { <div class="card">{list}</div> }).into_any()
    };
    ctx.show(head, body).await
}

async fn one(ctx: &PageContext, query: PermissionsQuery, name: String, mut roles: Vec<RoleView>) -> Result<Response> {
    let (PageContext { app, actor, .. }, thing) = (ctx, Thing::Permission(name.clone()));
    let holders =
        access::permission_holders(app, actor, &name, query.after.optional().as_deref(), Some(HOLDERS_SHOWN)).await?;
    roles.retain(|role| covering(role, &name).next().is_some());
    let counts =
        overview::holder_counts(app, actor, &Vec::from_iter(roles.iter().map(|role| role.id.as_str()))).await?;
    let mut api_tokens = tokens::list(app, actor).await?;
    api_tokens.retain(|token| roles.iter().any(|role| token.roles.contains(&role.name)));
    let map = map::card(ctx, &thing).await?;
    let head = Head::new(&name)
        .under("Permissions", routes::PERMISSIONS)
        .lead("Who has this permission now, and through what. Wildcards count.")
        .action(true, "Check a person", check_link(&thing), "")
        .action(true, "Export CSV", ExportQuery::default().link(routes::REVIEW_CSV, |it| it.permission.set(&name)), "");
    let body = move || {
        let row = |role: &RoleView| {
            vec![
                role_chip(role),
                names("permission", covering(role, &name), 3),
                counts.get(&role.id).copied().unwrap_or(0).into_any(),
            ]
        };
        let through = match roles.as_slice() {
            [] => view! { <Empty title="No role gives it">"Add it to a role, and its holders have it."</Empty> }
                .into_any(),
            _ => view! {
                <Table
                    class="steady"
                    columns=&["Role", "Because it has", "#Holders"]
                    rows=roles.iter().map(row).collect()
                />
            }
            .into_any(),
        };
        let api_tokens = (!api_tokens.is_empty()).then(|| {
            view! {
                <div class="chips">
                    <a href=routes::TOKENS>"API tokens"</a>
                    "with one of these roles:"
                    {names("", api_tokens.iter().map(|token| &token.name), 6)}
                </div>
            }
        });
        let first = query.after.is_filled().then(|| permission_link(&name));
        let next = holders.next.as_deref().map(|cursor| query.after.link(routes::PERMISSIONS, cursor, &[]));
        let people = holders::table(&holders, holders::Shows::Roles, "Nobody holds a role that gives it.");
        let (map, pager) = (map(), pager(String::new(), [("First page", first), ("Next", next)]));
        view! {
            <Card title="Roles that give it">{through} {api_tokens}</Card>
            {map}
            <Card title="People who have it">{people} {pager}</Card>
        }
        .into_any()
    };
    ctx.show(head, body).await
}
