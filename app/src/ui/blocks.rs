//! Cards, badges, callouts and the like.

use leptos::prelude::*;
use rolecall_engine::text::count;
use rolecall_server::providers::{Check, Outcome};

use super::{Icon, icon, message};
use crate::islands::CopyButton;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    Neutral,
    Info,
    Good,
    Warning,
    Bad,
}

impl Tone {
    pub fn class(self) -> &'static str {
        match self {
            Self::Neutral => "neutral",
            Self::Info => "info",
            Self::Good => "good",
            Self::Warning => "warning",
            Self::Bad => "bad",
        }
    }

    /// A small round symbol, with `meaning` as its label for screen readers.
    pub fn mark(self, meaning: &'static str) -> AnyView {
        let symbol = match self {
            Self::Good => Icon::Tick,
            Self::Warning => Icon::Warning,
            Self::Bad => Icon::Cross,
            Self::Neutral | Self::Info => Icon::Dash,
        };
        view! {
            <span class=format!("mark {}", self.class()) role="img" aria-label=meaning>
                {icon(symbol)}
            </span>
        }
        .into_any()
    }
}

pub fn badge(tone: Tone, text: impl Into<String>) -> AnyView {
    view! { <span class=format!("badge {}", tone.class())>{text.into()}</span> }.into_any()
}

/// Marks what `rolecall.toml` declares.
pub fn declared_badge(declared: bool) -> Option<AnyView> {
    declared.then(|| badge(Tone::Neutral, "In rolecall.toml"))
}

#[component]
pub fn Callout(tone: Tone, children: Children) -> AnyView {
    view! { <div class=format!("callout {}", tone.class())>{children()}</div> }.into_any()
}

#[component]
pub fn Card(
    #[prop(into)] title: String,
    /// Goes at the far end of the title.
    #[prop(optional)]
    aside: Option<AnyView>,
    children: Children,
) -> AnyView {
    view! {
        <section class="card">
            <div class="card-title">
                <h2>{title}</h2>
                {aside}
            </div>
            {children()}
        </section>
    }
    .into_any()
}

/// The empty state of a list. Its text says how to add an item.
#[component]
pub fn Empty(title: &'static str, children: Children) -> AnyView {
    view! {
        <div class="empty">
            <strong>{title}</strong>
            <p>{children()}</p>
        </div>
    }
    .into_any()
}

#[component]
pub fn Facts(children: Children) -> AnyView {
    view! { <dl class="facts">{children()}</dl> }.into_any()
}

pub fn fact(name: &'static str, value: impl IntoAny) -> AnyView {
    view! {
        <dt>{name}</dt>
        <dd>{value.into_any()}</dd>
    }
    .into_any()
}

pub fn disclosure(summary: impl Into<String>, open: bool, content: impl IntoAny) -> AnyView {
    view! {
        <details open=open>
            <summary>{summary.into()}</summary>
            <div class="stack">{content.into_any()}</div>
        </details>
    }
    .into_any()
}

/// A list of `<li>`s, of which those past the first `shown` are folded away. `noun` is what one is.
pub fn folded_rows(class: &'static str, mut rows: Vec<AnyView>, (shown, noun): (usize, &str)) -> AnyView {
    // A fold takes as much room as one row does.
    let rest = if rows.len() > shown + 1 { rows.split_off(shown) } else { Vec::new() };
    let list = |rows: Vec<AnyView>| (!rows.is_empty()).then(|| view! { <ul class=format!("rows {class}")>{rows}</ul> });
    let summary = count(rest.len(), &if shown == 0 { noun.to_owned() } else { format!("more {noun}") });
    (list(rows), list(rest).map(|rest| disclosure(summary, false, rest))).into_any()
}

/// Label, address, and whether it is the current one.
pub fn tabs(name: &'static str, tabs: Vec<(String, String, bool)>) -> AnyView {
    let tabs = tabs.into_iter().map(|(label, href, current)| {
        view! {
            <a href=href aria-current=current.then_some("true")>
                {label}
            </a>
        }
    });
    view! {
        <nav class="tabs" aria-label=name>
            {tabs.collect_view()}
        </nav>
    }
    .into_any()
}

/// Renders nothing if there is one page and no summary.
pub fn pager(summary: String, links: [(&'static str, Option<String>); 2]) -> AnyView {
    let links: Vec<_> = links
        .into_iter()
        .filter_map(|(label, href)| {
            Some(view! {
                <a class="button small" href=href?>
                    {label}
                </a>
            })
        })
        .collect();
    (!links.is_empty() || !summary.is_empty())
        .then(|| {
            view! {
                <div class="pager">
                    <span class="muted">{summary}</span>
                    <span class="actions">{links}</span>
                </div>
            }
        })
        .into_any()
}

/// `id` must be unique on the page.
fn copyable(id: &'static str, what: &str, text: String) -> AnyView {
    view! {
        <span class="copyable">
            <code id=id>{text}</code>
            <CopyButton source_id=id.to_owned() label=format!("Copy the {what}") />
        </span>
    }
    .into_any()
}

/// Text to copy, under a label. `what` names it for the button.
pub fn copyable_field(id: &'static str, label: &'static str, what: &str, text: String) -> AnyView {
    view! {
        <div class="field">
            <span class="label">{label}</span>
            {copyable(id, what, text)}
        </div>
    }
    .into_any()
}

/// A secret, on the one page that ever shows it.
pub fn shown_once(id: &'static str, what: &'static str, secret: &rolecall_server::Secret) -> AnyView {
    let secret = copyable(id, what, secret.expose().to_owned());
    view! {
        <div role="status">
            <Callout tone=Tone::Good>
                <p>{format!("Copy the {what} now. It will not be shown again.")}</p>
                {secret}
            </Callout>
        </div>
    }
    .into_any()
}

/// The steps of a connection test or a simulation.
pub fn checks(checks: &[Check]) -> AnyView {
    let step = |check: &Check| {
        let mark = match check.outcome {
            Outcome::Passed => Tone::Good.mark("Passed"),
            Outcome::Warning => Tone::Warning.mark("Warning"),
            Outcome::Failed => Tone::Bad.mark("Failed"),
            Outcome::Skipped => Tone::Neutral.mark("Skipped"),
        };
        // The API keeps the name that it was released with.
        let name = if check.name == "Issue" { "Application" } else { check.name };
        view! { <li>{mark} <strong>{name}</strong> <span>{message(&check.detail)}</span></li> }
    };
    view! { <ol class="checks">{checks.iter().map(step).collect_view()}</ol> }.into_any()
}
