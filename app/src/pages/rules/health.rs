//! Whether a rule still does anything, in words.

use leptos::prelude::*;
use rolecall_engine::text::{count, thousands};
use rolecall_server::mappings::{Health, Overlap};

use crate::{
    routes,
    ui::{Tone, badge, day, plain_text},
};

fn people(number: i64) -> String {
    if number == 1 { "1 person".to_owned() } else { format!("{} people", thousands(number.unsigned_abs())) }
}

/// Whom an active rule matches, for a narrow column.
pub fn matches(health: &Health) -> AnyView {
    match health.users {
        0 if health.never_matched => badge(Tone::Warning, "Never matched"),
        0 => badge(Tone::Warning, "Nobody"),
        users => count(users, "user").into_any(),
    }
}

/// One sentence for each thing that is amiss with an active rule.
pub fn findings(health: &Health) -> Vec<AnyView> {
    let decline = health.decline.as_ref().map(|decline| match health.users {
        0 => (format!("Matched {} until ", people(decline.users)), day(decline.until), ".").into_any(),
        users => {
            format!("Lately matched {}, and now {}.", people(decline.users), thousands(users.unsigned_abs())).into_any()
        }
    });
    let overlap = |overlap: &Option<Overlap>, [certain, today]: [[&'static str; 3]; 2]| {
        let Overlap { rule, for_any_claims } = overlap.as_ref()?;
        let [before, name, after] = if *for_any_claims { certain } else { today };
        let link = view! {
            <a href=routes::RULE.url(&rule.id) title=plain_text(&rule.name)>
                {name}
            </a>
        };
        Some((before, link, after).into_any())
    };
    let overridden =
        [["Always overridden by ", "a deny", "."], ["Overridden by ", "a deny", " for everyone it matches."]];
    let redundant = [
        ["Redundant beside ", "another rule", "."],
        ["Redundant today: ", "another rule", " gives this to everyone it matches."],
    ];
    [decline, overlap(&health.overridden_by, overridden), overlap(&health.redundant_beside, redundant)]
        .into_iter()
        .flatten()
        .collect()
}
