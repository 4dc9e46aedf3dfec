//! What to paste into an application that was added from a recipe.

use leptos::prelude::*;
use rolecall_server::applications::{Blanks, Recipe, Snippet};

use super::add;
use crate::{islands::CopyButton, ui::prose};

pub fn instructions(recipe: &Recipe, blanks: &Blanks) -> AnyView {
    let snippet = |(index, Snippet { place, text, .. }): (usize, &Snippet)| {
        let (id, label) = (format!("snippet-{index}"), format!("Copy what goes here: {}", place.replace('`', "")));
        view! {
            <div class="field">
                <div class="card-title">
                    <span class="label">{prose(place)}</span>
                    <CopyButton source_id=id.clone() label />
                </div>
                <pre id=id>{blanks.fill(text.trim_end())}</pre>
            </div>
        }
        .into_any()
    };
    let note = |note: &String| view! { <p class="hint">{prose(&blanks.fill(note))}</p> }.into_any();
    let (snippets, notes) =
        (Vec::from_iter(recipe.paste.iter().enumerate().map(snippet)), Vec::from_iter(recipe.notes.iter().map(note)));
    view! {
        {snippets}
        {add::about(recipe)}
        {notes}
        <p class="hint">
            "This recipe was written from "
            <a href=recipe.docs.clone()>"the application’s own documentation"</a>
            " and source. It has not been run."
        </p>
    }
    .into_any()
}
