//! Searching everything: the field that is on every page, and the page of results.

use axum::{Router, response::Response, routing::get};
use leptos::prelude::*;
use rolecall_server::{
    Result, Rolecall,
    explore::{self, Found, Hit, Kind},
};

use super::lookup::{nouns, page_of};
use crate::{
    islands::{Offers, Picker},
    routes,
    shell::{Head, PageContext},
    ui::{Card, Choice, Empty, Fields, Text, form},
};

/// Of each kind, and of the one that is asked for.
const SHOWN: (usize, usize) = (8, 100);

form! {
    struct SearchQuery {
        words: Text = "q",
        kind: Choice<Kind> = "kind",
    }
}

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::SEARCH, get(page))
}

pub fn jump_form() -> AnyView {
    view! {
        <form class="field jump" method="get" action=routes::SEARCH role="search" aria-label="Everything">
            <div class="picker">
                <input
                    type="text"
                    id="jump"
                    name=SearchQuery::default().words.name().to_owned()
                    placeholder="Search…"
                    aria-label="Search everything"
                    aria-keyshortcuts="/ Control+K"
                    autocomplete="off"
                    spellcheck="false"
                />
                <kbd aria-hidden="true">"/"</kbd>
                <Picker input_id="jump".to_owned() offers=Offers::Pages submits=false />
            </div>
        </form>
    }
    .into_any()
}

async fn page(ctx: PageContext) -> Result<Response> {
    let query: SearchQuery = ctx.request.query();
    let (kinds, limit) = query.kind.known().map_or((Kind::ALL.into(), SHOWN.0), |kind| (vec![kind], SHOWN.1));
    let found = explore::search(&ctx.app, &ctx.actor, &query.words.get(), &kinds, limit).await?;
    let head = Head::new("Search").lead("Words can come in any order, and accents do not matter.");
    let body = move || {
        let (title, advice) = match query.words.optional() {
            Some(_) => ("Nothing has those words", "Try fewer, or a shorter part of one."),
            None => {
                ("What are you looking for?", "A person, role, group, permission, claim value, rule or application.")
            }
        };
        let nothing = found.is_empty().then(|| {
            view! {
                <div class="card">
                    <Empty title>{advice}</Empty>
                </div>
            }
        });
        let cards = found.iter().map(|found| results(found, &query)).collect_view();
        (query.filters(routes::SEARCH, "Search", query.words.label("Words").search()), nothing, cards).into_any()
    };
    ctx.show(head, body).await
}

fn results(Found { kind, hits, has_more }: &Found, query: &SearchQuery) -> AnyView {
    let line = |(_, hit): &(u8, Hit)| {
        view! {
            <li>
                <a class=if *kind == Kind::Rule { "sentence" } else { "name" } href=page_of(&hit.thing)>
                    <bdi>{hit.name.clone()}</bdi>
                </a>
                <bdi class="hint aside">" " {hit.detail.clone()}</bdi>
            </li>
        }
    };
    let (title, lines) = (nouns(*kind).1, hits.iter().map(line).collect_view());
    let aside = match (has_more, query.kind.is_filled()) {
        (false, _) => ().into_any(),
        (true, false) => {
            let more = query.link(routes::SEARCH, |query| query.kind.set(*kind));
            view! { <a href=more>{format!("More {}", title.to_lowercase())}</a> }.into_any()
        }
        (true, true) => view! { <span class="hint">"More fit than these. Add a word."</span> }.into_any(),
    };
    view! {
        <Card title aside>
            <ul class="rows">{lines}</ul>
        </Card>
    }
    .into_any()
}
