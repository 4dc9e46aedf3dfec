//! The demo provider's sign-in page: a list of sample people in place of a password.

use axum::response::Response;
use leptos::prelude::*;
use rolecall_app::Assets;

use super::sample::Realm;

/// `query` is the authorization request, which each link repeats with its person added.
pub fn page(assets: &Assets, realm: &Realm, query: &str) -> Response {
    let people = realm.people.iter().filter(|person| !person.note.is_empty()).map(|person| {
        view! {
            <a class="button person" href=format!("?{query}&person={}", person.login())>
                <span>{person.name.clone()}</span>
                <span class="hint">{person.note.clone()}</span>
            </a>
        }
    });
    let lead = "This page stands in for your identity provider. Choose a sample person to sign in as.";
    let content = view! { <div class="providers">{people.collect_view()}</div> };
    super::page::render(assets, &realm.name, lead, content.into_any())
}
