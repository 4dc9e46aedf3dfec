//! A field that names one thing among too many for a list, such as a person or a rule.
//!
//! It is a text input beside a hidden one. The picker fills in both; without JavaScript, the server looks the words up.

use leptos::prelude::*;
use rolecall_engine::TargetType;
use rolecall_server::{
    Result,
    explore::{self, Hit, Kind, Thing},
};

use super::{permissions::permission_link, rules::value_link};
use crate::{
    islands::Offer,
    routes,
    shell::PageContext,
    ui::{Callout, Text, Tone, muted, prose},
    wire,
};

const MAX_OFFERS: usize = 10;

pub fn page_of(thing: &Thing) -> String {
    match thing {
        Thing::User(id) => routes::USER.url(id),
        Thing::Application(id) => routes::APPLICATION.url(id),
        Thing::Role(id) => routes::target(TargetType::Role, id),
        Thing::Permission(name) => permission_link(name),
        Thing::Group(id) => routes::target(TargetType::Group, id),
        Thing::Value(value) => value_link(value),
        Thing::Rule(id) => routes::RULE.url(id),
    }
}

/// For one, and for several.
pub fn nouns(kind: Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::User => ("User", "Users"),
        Kind::Application => ("Application", "Applications"),
        Kind::Role => ("Role", "Roles"),
        Kind::Permission => ("Permission", "Permissions"),
        Kind::Group => ("Group", "Groups"),
        Kind::Value => ("Claim value", "Claim values"),
        Kind::Rule => ("Rule", "Rules"),
    }
}

/// The best of all kinds together. No kind crowds the others out.
async fn best(ctx: &PageContext, typed: &str, kinds: &[Kind]) -> Result<Vec<(u8, Hit)>> {
    let found = explore::search(&ctx.app, &ctx.actor, typed, kinds, MAX_OFFERS).await?;
    let mut hits = Vec::from_iter(found.into_iter().flat_map(|found| found.hits.into_iter().enumerate()));
    hits.sort_by_key(|(position, (rank, _))| (position / 3, *rank));
    hits.truncate(MAX_OFFERS);
    hits.sort_by_key(|(_, (rank, hit))| (*rank, hit.thing.kind()));
    Ok(hits.into_iter().map(|(_, hit)| hit).collect())
}

/// Where only one kind is on offer, the field holds a bare id.
fn value_of(thing: &Thing, kinds: &[Kind]) -> String {
    let text = thing.to_string();
    text.split_once(':').filter(|_| kinds.len() == 1).map_or(text.as_str(), |(_, id)| id).to_owned()
}

fn caption(hit: &Hit) -> String {
    let noun = nouns(hit.thing.kind()).0;
    if hit.detail.is_empty() { noun.to_owned() } else { format!("{noun} · {}", hit.detail) }
}

/// For the picker. See [`Offers`](crate::islands::Offers).
pub async fn suggest(ctx: &PageContext, kinds: &str, typed: &str) -> Result<Vec<Offer>> {
    let kinds =
        Vec::from_iter(Kind::ALL.into_iter().filter(|kind| kinds.split(',').any(|it| it == wire::to_text(kind))));
    let offer = |(_, hit): (u8, Hit)| {
        let value = if kinds.is_empty() { page_of(&hit.thing) } else { value_of(&hit.thing, &kinds) };
        Offer { detail: caption(&hit), text: hit.name, value }
    };
    Ok(best(ctx, typed, if kinds.is_empty() { &Kind::ALL } else { &kinds }).await?.into_iter().map(offer).collect())
}

pub struct Lookup {
    kinds: &'static [Kind],
    pub chosen: Option<Hit>,
    /// If the words fit several.
    candidates: Vec<Hit>,
    problem: Option<String>,
}

impl Lookup {
    /// Works out what the two fields name, and makes them agree. The words win if they are not the chosen thing's name.
    pub async fn resolve(ctx: &PageContext, kinds: &'static [Kind], (id, words): (&Text, &Text)) -> Result<Self> {
        let mut lookup = Self::blank(kinds);
        if let Some(text) = id.optional().filter(|_| !words.is_sent() || words.optional().is_some()) {
            let text = if let [only] = kinds { format!("{}:{text}", wire::to_text(only)) } else { text };
            match async { explore::describe(&ctx.app, &ctx.actor, &text.parse()?).await }.await {
                Ok(hit) if kinds.contains(&hit.thing.kind()) => lookup.chosen = Some(hit),
                Ok(hit) => lookup.problem = Some(format!("`{}` cannot be chosen here.", hit.name)),
                Err(error) if error.is_server_error() => return Err(error),
                Err(error) => lookup.problem = Some(error.to_string()),
            }
        }
        if let Some(typed) =
            words.optional().filter(|typed| lookup.chosen.as_ref().is_none_or(|it| it.name.trim() != typed))
        {
            let hits = best(ctx, &typed, kinds).await?;
            lookup.chosen = match hits.as_slice() {
                [(_, only)] | [(0, only), (1.., _), ..] | [(1, only), (2.., _), ..] => Some(only.clone()),
                _ => None,
            };
            lookup.problem = hits.is_empty().then(|| format!("Nothing has the words `{typed}`."));
            lookup.candidates = hits.into_iter().map(|(_, hit)| hit).filter(|_| lookup.chosen.is_none()).collect();
        }
        match &lookup.chosen {
            Some(hit) => {
                id.set(&value_of(&hit.thing, kinds));
                words.set(&hit.name);
            }
            None if words.is_sent() => id.clear(),
            None => {}
        }
        Ok(lookup)
    }

    pub fn blank(kinds: &'static [Kind]) -> Self {
        Self { kinds, chosen: None, candidates: Vec::new(), problem: None }
    }

    pub fn thing(&self) -> Option<&Thing> {
        self.chosen.as_ref().map(|hit| &hit.thing)
    }

    /// With `submits`, picking something submits the form.
    pub fn field(&self, (id, words): (&Text, &Text), (label, placeholder): (&str, &str), submits: bool) -> AnyView {
        let kinds = Vec::from_iter(self.kinds.iter().map(wire::to_text)).join(",");
        words.label(label).placeholder(placeholder).look_up(kinds, id, submits)
    }

    /// Says that the words fit nothing, or offers the things that they fit as links to `path`.
    pub fn doubts(&self, path: &str, (id, words): (&Text, &Text)) -> AnyView {
        let candidate = |hit: &Hit| {
            view! {
                <li>
                    <a class="name" href=id.link(path, &value_of(&hit.thing, self.kinds), &[words])>
                        <bdi>{hit.name.clone()}</bdi>
                    </a>
                    " "
                    {muted(caption(hit))}
                </li>
            }
        };
        let candidates = (!self.candidates.is_empty()).then(|| {
            view! {
                <div class="card">
                    <p>
                        {prose(&format!("Several fit `{}`. Choose one, or add a word.", words.trimmed()))}
                    </p>
                    <ul class="rows">{self.candidates.iter().map(candidate).collect_view()}</ul>
                </div>
            }
        });
        let problem =
            self.problem.as_deref().map(prose).map(|text| view! { <Callout tone=Tone::Warning>{text}</Callout> });
        (problem, candidates).into_any()
    }
}
