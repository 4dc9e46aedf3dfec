//! Text, names and links. Whatever comes from claims or admins is rendered as a text node, never as markup.

use std::sync::Arc;

use leptos::prelude::*;
use rolecall_engine::{Named, TargetType, text::thousands};
use rolecall_server::labels::Labels;

use crate::{routes, shell::Viewer};

/// A message in which backticks mark names and values. A value that has a label is shown by that.
pub fn prose(text: &str) -> AnyView {
    prose_about(None, None, text)
}

/// As [`prose`], with only this provider's labels. `path` is for a message that does not say where its values are.
pub fn prose_about(provider_id: Option<&str>, path: Option<&str>, text: &str) -> AnyView {
    let labels = use_context::<Arc<Labels>>().unwrap_or_default();
    let piece = |(index, piece): (usize, &str)| match index % 2 {
        0 => piece.to_owned().into_any(),
        _ => code_or_label(
            piece,
            path.map_or_else(
                || labels.in_message(provider_id, text, piece),
                |path| labels.of(provider_id, path, piece),
            ),
        ),
    };
    text.split('`').enumerate().filter(|(_, piece)| !piece.is_empty()).map(piece).collect_view().into_any()
}

/// As [`prose`], for an attribute or an option, which can hold only text.
pub fn plain_text(text: &str) -> String {
    let labels = use_context::<Arc<Labels>>().unwrap_or_default();
    let piece = |(index, piece): (usize, &str)| {
        (index % 2 == 1).then(|| labels.in_message(None, text, piece)).flatten().unwrap_or_else(|| piece.to_owned())
    };
    text.split('`').enumerate().map(piece).collect()
}

pub fn label_of(provider_id: Option<&str>, path: &str, value: &str) -> Option<String> {
    use_context::<Arc<Labels>>()?.of(provider_id, path, value)
}

/// A claim's value, inside something that is styled already. Beside a label, its start tells two of one name apart.
pub fn claim_value(value: &str, label: Option<String>) -> AnyView {
    const SHOWN: usize = 8;
    let Some(label) = label else { return view! { <bdi>{value.to_owned()}</bdi> }.into_any() };
    let short = match value.char_indices().nth(SHOWN).filter(|_| value.chars().count() > 2 * SHOWN) {
        Some((end, _)) => format!(" {}…", &value[..end]),
        None => format!(" {value}"),
    };
    view! {
        <span class="labelled" title=value.to_owned()>
            <bdi>{label}</bdi>
            <bdi class="raw">{short}</bdi>
        </span>
    }
    .into_any()
}

pub fn code_or_label(value: &str, label: Option<String>) -> AnyView {
    let content = if label.is_some() { claim_value(value, label) } else { value.to_owned().into_any() };
    view! { <code>{content}</code> }.into_any()
}

pub fn muted(text: impl Into<String>) -> AnyView {
    view! { <span class="muted">{text.into()}</span> }.into_any()
}

/// A link into the console. It is plain text if `href` is empty or the viewer has no console access.
pub fn console_link(href: String, class: &'static str, content: impl IntoAny) -> AnyView {
    if expect_context::<Viewer>().sees_console && !href.is_empty() {
        view! {
            <a class=class href=href>
                {content.into_any()}
            </a>
        }
        .into_any()
    } else {
        view! { <span class=class>{content.into_any()}</span> }.into_any()
    }
}

/// The name out of a label such as "Sample Person (sample@example.com)".
pub fn short_name(label: &str) -> String {
    label.strip_suffix(')').and_then(|label| label.rsplit_once(" (")).map_or(label, |(name, _)| name).to_owned()
}

/// A link to a user, with their email or subject in its tooltip.
pub fn person(id: Option<&str>, label: &str) -> AnyView {
    let name = view! { <bdi title=label.to_owned()>{short_name(label)}</bdi> };
    console_link(id.map(|id| routes::USER.url(id)).unwrap_or_default(), "name", name)
}

fn target_href(kind: TargetType, id: &str) -> String {
    // A group that a rule has yet to create has no page.
    if id.contains(':') { String::new() } else { routes::target(kind, id) }
}

pub fn target_chip(kind: TargetType, target: &Named, org: Option<&Named>) -> AnyView {
    let (class, word) = if kind == TargetType::Role { ("chip role", "role ") } else { ("chip group", "group ") };
    let content = view! {
        <span class="kind">{word}</span>
        <bdi>{target.name.clone()}</bdi>
        {org.map(|org| view! { <span class="kind">{format!(" in {}", org.name)}</span> })}
    };
    console_link(target_href(kind, &target.id), class, content)
}

pub fn names<'a>(class: &'static str, names: impl IntoIterator<Item = &'a String>, limit: usize) -> AnyView {
    let chip = |name: &String| view! { <bdi class=format!("chip {class}")>{name.clone()}</bdi> }.into_any();
    match Vec::from_iter(names.into_iter().map(chip)) {
        none if none.is_empty() => muted("None"),
        all => chips(all, limit),
    }
}

/// Those past the first `limit` are folded away.
pub fn chips(mut all: Vec<AnyView>, limit: usize) -> AnyView {
    let rest = if all.len() > limit + 1 { all.split_off(limit) } else { Vec::new() };
    let more = (!rest.is_empty()).then(|| {
        view! {
            <details class="more">
                <summary>{format!("{} more", thousands(rest.len() as u64))}</summary>
                <div class="chips">{rest}</div>
            </details>
        }
    });
    view! { <div class="chips">{all} {more}</div> }.into_any()
}

/// The end of a sentence that starts "ask": the setting `help_contact`, with its addresses as links.
pub fn whom_to_ask(contact: Option<&str>) -> AnyView {
    let word = |word: &str| {
        let address = word.trim_start_matches(['(', '<']).trim_end_matches([' ', '.', ',', ';', ')', '>']);
        let href = match address.split_once('@') {
            _ if address.starts_with("https://") || address.starts_with("http://") => address.to_owned(),
            Some((name, domain)) if !name.is_empty() && domain.contains('.') => format!("mailto:{address}"),
            _ => return word.to_owned().into_any(),
        };
        let (before, after) = word.split_once(address).unwrap_or_default();
        // An empty text would be rendered as a space.
        let [before, after] = [before, after].map(|text| (!text.is_empty()).then(|| text.to_owned()));
        (before, view! { <a href=href>{address.to_owned()}</a> }, after).into_any()
    };
    let words = contact.unwrap_or("your administrator").trim_end_matches('.').split_inclusive(' ');
    (words.map(word).collect_view(), ".").into_any()
}

pub fn json_block(value: &impl serde::Serialize) -> AnyView {
    view! { <pre>{serde_json::to_string_pretty(value).unwrap_or_default()}</pre> }.into_any()
}
