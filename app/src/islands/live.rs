//! Makes a form live: as it is filled in, the server renders the parts of the page that depend on it.
//!
//! The same server code renders those parts when the form is submitted without JavaScript, so the two cannot differ.

use std::time::Duration;

use leptos::{html::Span, prelude::*, task::spawn_local};
use serde::{Deserialize, Serialize};
use wasm_bindgen::JsCast;
use web_sys::{Element, Event, FormData, HtmlFormElement, HtmlInputElement, UrlSearchParams};

use super::dom::listen;

const DEBOUNCE: Duration = Duration::from_millis(150);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum LiveForm {
    Rule,
    Simulator,
    Provider,
    Application,
    /// Many rules at once.
    Rules,
    Role,
    Group,
    Org,
    Scim,
    Grant,
    Relink,
    Invitation,
}

/// New content for the element with this id. Leptos rendered it, so any text from claims in it is escaped.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Region {
    pub id: String,
    pub html: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    NotStarted,
    Current,
    Updating,
    Failed,
}

/// Goes inside the form, and shows whether what is on the page is current. `eager` also updates the page once at the
/// start: the person may have typed, or the browser restored the form, before this code had loaded.
#[island]
pub fn Live(kind: LiveForm, eager: bool) -> impl IntoView {
    let (anchor, status) = (NodeRef::<Span>::new(), RwSignal::new(Status::NotStarted));
    Effect::new(move || {
        let form = anchor.get().and_then(|anchor| anchor.closest("form").ok()?);
        if let Some(form) = form.and_then(|form| form.dyn_into().ok()) {
            watch(form, kind, eager, status);
        }
    });
    let text = move || match status.get() {
        Status::NotStarted => "",
        Status::Current => "Live",
        Status::Updating => "Updating…",
        Status::Failed => "Out of date: the server did not answer",
    };
    view! {
        <span
            node_ref=anchor
            class="live"
            class:failed=move || status.get() == Status::Failed
            hidden=move || status.get() == Status::NotStarted
        >
            {text}
        </span>
    }
}

fn watch(form: HtmlFormElement, kind: LiveForm, eager: bool, status: RwSignal<Status>) {
    // Counts edits, so that a stale response is dropped.
    let edits = StoredValue::new(0_u32);
    let watched = form.clone();
    let changed = move || {
        let (form, edit) = (watched.clone(), edits.get_value() + 1);
        edits.set_value(edit);
        status.set(Status::Updating);
        let update = async move {
            if edits.get_value() != edit {
                return;
            }
            let response = refresh(kind, encode(&form)).await;
            if edits.get_value() == edit {
                status.set(if response.is_ok() { Status::Current } else { Status::Failed });
                for region in response.unwrap_or_default() {
                    replace_region(&region);
                }
            }
        };
        set_timeout(move || spawn_local(update), DEBOUNCE);
    };
    let (on_input, on_pick, picked_in) = (changed.clone(), changed.clone(), form.clone());
    listen(&form, "input", move |_| on_input());
    listen(&form, "click", move |event| {
        if pick(&picked_in, &event).is_some() {
            event.prevent_default();
            on_pick();
        }
    });
    if eager { changed() } else { status.set(Status::Current) }
}

fn encode(form: &HtmlFormElement) -> String {
    let Ok(fields) = FormData::new_with_form(form) else { return String::new() };
    // A certificate is often pasted together with its key.
    ["clientSecret", "clientKey", "clientCertificate"].into_iter().for_each(|name| fields.delete(name));
    UrlSearchParams::new_with_str_sequence_sequence(&fields).map(|query| query.to_string().into()).unwrap_or_default()
}

/// Leaves a region alone if it has not changed, so that a click or the focus inside it is not lost.
fn replace_region(region: &Region) {
    let (Some(target), Ok(scratch)) = (document().get_element_by_id(&region.id), document().create_element("div"))
    else {
        return;
    };
    scratch.set_inner_html(&region.html);
    if scratch.inner_html() != target.inner_html() {
        target.set_inner_html(&region.html);
    }
}

/// A suggestion is a submit button named `pick` with the value `field=text`. Here it fills the field in place.
fn pick(form: &HtmlFormElement, event: &Event) -> Option<()> {
    let button = event.target()?.dyn_into::<Element>().ok()?.closest("button[name=pick]").ok()??;
    let choice = button.get_attribute("value")?;
    let (name, text) = choice.split_once('=')?;
    let field: HtmlInputElement = form.query_selector(&format!("input[name={name}]")).ok()??.dyn_into().ok()?;
    field.set_value(text);
    field.focus().ok()
}

#[server(prefix = "/live", endpoint = "refresh")]
async fn refresh(kind: LiveForm, fields: String) -> Result<Vec<Region>, ServerFnError> {
    let ctx = expect_context::<crate::shell::PageContext>();
    let regions = crate::pages::refresh(&ctx, kind, crate::ui::Form::parse(fields.as_bytes())).await;
    regions.map_err(super::failure)
}
