//! Cards, tables, badges, callouts and the like.

use leptos::prelude::*;
use rolecall_server::providers::{Check, Outcome};

use super::{Icon, icon, prose};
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

/// A column whose name starts with `#` holds numbers; with `=`, short text that is kept on one line; with `_`, actions.
/// On a phone each row becomes a block, in which the cells are labelled.
#[component]
pub fn Table(columns: &'static [&'static str], rows: Vec<Vec<AnyView>>) -> AnyView {
    let column = |name: &'static str| match name.split_at(1) {
        ("#", name) => ("number", name),
        ("=", name) => ("one-line", name),
        ("_", name) => ("row-actions", name),
        _ => ("", name),
    };
    let headings = columns.iter().map(|name| column(name)).map(|(class, name)| {
        view! {
            <th scope="col" class=class>
                <span>{name}</span>
            </th>
        }
    });
    let row = |cells: Vec<AnyView>| {
        let cells = columns.iter().map(|name| column(name)).zip(cells);
        view! {
            <tr>
                {cells
                    .map(|((class, name), cell)| {
                        view! {
                            <td class=class data-label=name>
                                {cell}
                            </td>
                        }
                    })
                    .collect_view()}
            </tr>
        }
    };
    view! {
        <div class="table">
            <table>
                <thead>
                    <tr>{headings.collect_view()}</tr>
                </thead>
                <tbody>{rows.into_iter().map(row).collect_view()}</tbody>
            </table>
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
        view! { <li>{mark} <strong>{check.name}</strong> <span>{prose(&check.detail)}</span></li> }
    };
    view! { <ol class="checks">{checks.iter().map(step).collect_view()}</ol> }.into_any()
}
