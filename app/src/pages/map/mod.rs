//! The access map: its own page, and the part of it that other pages show.

mod drawing;
mod layout;

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_engine::text::{count, thousands};
use rolecall_server::{
    Result, Rolecall,
    explore::{self, AccessMap, Column, Edge, Kind, Node, Thing},
};
use serde::{Deserialize, Serialize};

use super::lookup::{Lookup, nouns, page_of};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Card, Choice, Empty, Fields, Table, Text, Tone, badge, form, muted, tabs},
};

/// The most nodes in a column: on another thing's page, at a glance, and otherwise.
const IN_A_CARD: usize = 10;
const AT_A_GLANCE: usize = 22;
const AT_MOST: usize = 200;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Show {
    #[default]
    #[serde(rename = "")]
    Main,
    All,
    Table,
}

form! {
    struct MapQuery {
        focus: Text = "focus",
        words: Text = "q",
        show: Choice<Show> = "show",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::MAP, get(page))
}

pub fn map_link(focus: &Thing) -> String {
    MapQuery::default().link(routes::MAP, |query| query.focus.set(&focus.to_string()))
}

/// Loads one thing's part of the map, for its own page. If nothing connects to it, there is no card.
pub async fn card(ctx: &PageContext, focus: &Thing) -> Result<impl FnOnce() -> AnyView + Send + use<>> {
    let (map, link) = (explore::map(&ctx.app, &ctx.actor, Some(focus), IN_A_CARD).await?, map_link(focus));
    Ok(move || {
        if map.edges.is_empty() {
            return ().into_any();
        }
        let (aside, drawing) = (view! { <a href=link>"Open the map"</a> }.into_any(), drawing::draw(&map, page_of));
        view! {
            <Card title="Access map" aside>
                {drawing}
            </Card>
        }
        .into_any()
    })
}

async fn page(ctx: PageContext) -> Result<Response> {
    let query: MapQuery = ctx.request.query();
    let focus = Lookup::resolve(&ctx, &Kind::ALL, (&query.focus, &query.words)).await?;
    let show = query.show.known().unwrap_or_default();
    let limit = if show == Show::Main { AT_A_GLANCE } else { AT_MOST };
    let map = explore::map(&ctx.app, &ctx.actor, focus.thing(), limit).await?;
    let head = match &focus.chosen {
        None => Head::new("Access map").lead(
            "How claim values lead to groups, roles and applications. Choose anything in it to see only its paths.",
        ),
        Some(hit) => {
            let noun = nouns(hit.thing.kind()).0.to_lowercase();
            let lead = if hit.thing.kind() == Kind::User {
                "All that this person holds, and through what."
            } else {
                "All that leads to it, and all that it leads to."
            };
            let head = Head::new(format!("Access map: {}", hit.name)).under("The whole map", routes::MAP).lead(lead);
            head.action(true, &format!("Open the {noun}"), page_of(&hit.thing), "")
        }
    };
    let body = move || {
        let fields = (&query.focus, &query.words);
        let tab = |(label, tab): (&str, Show)| {
            let link = query.link(routes::MAP, |query| {
                query.show.set(tab);
                query.words.clear();
            });
            (label.to_owned(), link, tab == show)
        };
        let views = [("Main paths", Show::Main), ("Everything", Show::All), ("As a table", Show::Table)];
        let field = focus.field(fields, ("Focus on", "A person, value, group, role or application"), true);
        let content = match show {
            _ if map.nodes.is_empty() => {
                view! { <Empty title="Nothing to draw">"No rule, group or role leads anywhere from here."</Empty> }
                    .into_any()
            }
            Show::Main | Show::All => drawing::draw(&map, map_link),
            Show::Table => table(&map),
        };
        view! {
            <form class="filters wide" method="get" action=routes::MAP>
                {field}
                {query.show.hidden()}
                <button class="button">"Focus"</button>
            </form>
            {focus.doubts(routes::MAP, fields)}
            {tabs("Views", views.map(tab).into())}
            <div class="card">{content} {limits(&map, show)}</div>
        }
        .into_any()
    };
    ctx.show(head, body).await
}

fn noun(column: Column) -> &'static str {
    match column {
        Column::Values => "claim value",
        Column::Groups => "group",
        Column::Roles => "role",
        Column::Applications => "application",
    }
}

fn limits(map: &AccessMap, show: Show) -> AnyView {
    let left_out = Column::ALL.into_iter().zip(map.left_out).filter(|(_, more)| *more > 0);
    let left_out = Vec::from_iter(left_out.map(|(column, more)| count(more, noun(column)))).join(", ");
    let remedy =
        if show == Show::Main { "Choose “Everything”, or focus on one." } else { "Focus on one to see it." };
    let left_out = (!left_out.is_empty()).then(|| format!("Not shown: {left_out}. {remedy} "));
    let sampled =
        map.is_sampled.then_some("What templates and admins have given is counted from part of their grants.");
    (left_out.is_some() || sampled.is_some()).then(|| view! { <p class="hint">{left_out} {sampled}</p> }).into_any()
}

/// A row for each line of the picture, and for each thing that has none.
fn table(map: &AccessMap) -> AnyView {
    let name = |node: &Node| {
        let name = view! { <bdi title=node.detail.clone()>{node.name.clone()}</bdi> };
        let kind = node.thing.as_ref().map(|thing| if thing.kind() == Kind::Rule { Kind::Value } else { thing.kind() });
        let kind = kind.map(|kind| muted(format!("{} ", nouns(kind).0)));
        match &node.thing {
            Some(thing) => (
                kind,
                view! {
                    <a class="name" href=page_of(thing)>
                        {name}
                    </a>
                },
            )
                .into_any(),
            None => name.into_any(),
        }
    };
    let people =
        |people: Option<i64>| people.map_or_else(|| muted("–"), |people| thousands(people.unsigned_abs()).into_any());
    let row = |edge: &Edge| {
        let effect = match edge.rule_id.as_deref() {
            Some(id) if edge.is_deny => view! {
                <a class="badge bad" href=routes::RULE.url(id)>
                    "Denies"
                </a>
            }
            .into_any(),
            _ if edge.is_held_back => badge(Tone::Warning, "Held back"),
            Some(id) => view! { <a href=routes::RULE.url(id)>"Gives"</a> }.into_any(),
            None if map.nodes[edge.to].column == Column::Applications => "Opens".into_any(),
            None => "Gives".into_any(),
        };
        let scope = edge.is_in_org.then(|| muted(" inside an organisation"));
        vec![name(&map.nodes[edge.from]), effect, (name(&map.nodes[edge.to]), scope).into_any(), people(edge.people)]
    };
    let mut edges = Vec::from_iter(&map.edges);
    edges.sort_by_cached_key(|edge| {
        [edge.from, edge.to].map(|at| (map.nodes[at].column, map.nodes[at].name.to_lowercase()))
    });
    let is_alone = |at: &usize| !map.edges.iter().any(|edge| edge.from == *at || edge.to == *at);
    let alone = (0..map.nodes.len()).filter(is_alone).map(|at| &map.nodes[at]).map(|node| {
        let note = if node.column == Column::Applications { node.detail.clone() } else { String::new() };
        vec![name(node), muted("–"), muted(if note.is_empty() { "Nothing".into() } else { note }), people(node.people)]
    });
    let rows = Vec::from_iter(edges.into_iter().map(row).chain(alone));
    view! { <Table class="steady links" columns=&["From", "=Effect", "To", "#People"] rows /> }.into_any()
}
