//! The edits that a draft makes to the policy.

use leptos::prelude::*;
use rolecall_engine::text::{count, thousands};
use rolecall_server::{audit::ObjectKind, changes::PolicyChange};

use crate::{
    pages::audit::edited_fields,
    ui::{Tone, badge, muted, prose},
};

const EDITS_SHOWN: usize = 200;

/// `edits` are the first of `total`.
pub fn edit_list(edits: &[PolicyChange], total: usize) -> AnyView {
    let line = |edit: &PolicyChange| {
        let action = match edit.action {
            "created" => badge(Tone::Good, "New"),
            "deleted" => badge(Tone::Bad, "Deleted"),
            _ => badge(Tone::Warning, "Changed"),
        };
        let name = match ObjectKind::from_name(&edit.kind) {
            Some(ObjectKind::Rule) | None => prose(&edit.name),
            Some(kind) => (format!("The {kind} "), view! { <bdi class="name">{edit.name.clone()}</bdi> }).into_any(),
        };
        let fields = (edit.action == "updated").then(|| edited_fields(&edit.before, &edit.after));
        view! {
            <li>
                <span>{action}</span>
                <div>
                    <p>{name}</p>
                    {fields}
                </div>
            </li>
        }
    };
    let unlisted = total - edits.len().min(EDITS_SHOWN);
    let more = (unlisted > 0).then(|| view! { <li>{muted(format!("and {} more", thousands(unlisted as u64)))}</li> });
    view! {
        {(total > 1).then(|| view! { <p class="label">{count(total, "edit")}</p> })}
        <ul class="rows edits" tabindex="0" aria-label="Edits">
            {edits.iter().take(EDITS_SHOWN).map(line).collect_view()}
            {more}
        </ul>
    }
    .into_any()
}
