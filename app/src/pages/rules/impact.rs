//! The impact preview: who gains and who loses what.

use leptos::prelude::*;
use rolecall_engine::text::{count, thousands};
use rolecall_server::mappings::{Impact, Safeguards, Tally, UserImpact, WarningKind};

use crate::{
    routes,
    ui::{Callout, Number, Text, Tone, badge, difference, form, muted, prose},
};

/// How many people a page lists by name.
pub const PEOPLE_SHOWN: usize = 100;

form! {
    /// What the person was looking at when they confirmed a change.
    pub struct PreviewFields {
        /// The rule's revision.
        pub revision: Number<i64> = "revision",
        /// The impact's digest.
        pub previewed: Text = "previewed",
    }
}

impl PreviewFields {
    pub fn safeguards(&self, reverts: Option<i64>) -> Safeguards {
        let revisions = self.revision.get().map_or_else(Vec::new, |revision| vec![revision]);
        Safeguards {
            lockout: self.lockout(),
            revisions: Some(revisions),
            previewed: Some(self.previewed.get()),
            reverts,
        }
    }
}

/// Goes inside the form: it submits the impact's digest, and saving fails if the impact has changed since.
pub fn impact_view(impact: &Impact, form: &PreviewFields) -> AnyView {
    let headline = match impact.users_changed {
        0 => "Nobody’s access changes.".to_owned(),
        changed => format!("Access changes for {}.", count(changed, "user")),
    };
    let scope = format!("{} checked against stored claims", count(impact.users_evaluated, "user"));
    let scope = if impact.sentences.is_empty() {
        format!("{scope}.")
    } else {
        format!("{scope}; the rule matches {}.", thousands(impact.users_matched as u64))
    };
    let warnings = impact.warnings.iter().map(|warning| {
        let tone = if matches!(warning.kind, WarningKind::Lockout | WarningKind::ManyElevated) {
            Tone::Bad
        } else {
            Tone::Warning
        };
        let force = (warning.kind == WarningKind::Lockout && !form.is_read_only()).then(|| {
            let force = form.common().force;
            view! {
                <label class="inline">
                    <input type="checkbox" name=force.name().to_owned() checked=force.get() />
                    "Go ahead, and leave no admin"
                </label>
            }
        });
        let message = prose(&warning.message);
        view! { <Callout tone>{message} {force}</Callout> }
    });
    let privileged = (impact.users_elevated > 0)
        .then(|| badge(Tone::Warning, format!("Privileged access for {}", count(impact.users_elevated, "user"))));
    let unlisted = impact.users_changed - impact.changes.len();
    view! {
        {form.previewed.hidden_with(&impact.digest)}
        {impact
            .sentences
            .iter()
            .map(|sentence| view! { <p class="sentence quote">{prose(sentence)}</p> })
            .collect_view()}
        <div>
            <p class="headline">{headline}</p>
            <p class="hint">{scope}</p>
        </div>
        {warnings.collect_view()}
        {(!impact.totals.is_empty())
            .then(|| {
                view! {
                    <div class="chips">
                        {impact.totals.iter().flat_map(totals).collect_view()} {privileged}
                    </div>
                }
            })}
        {(!impact.changes.is_empty())
            .then(|| {
                view! {
                    <ul class="rows people" tabindex="0" aria-label="People affected">
                        {impact.changes.iter().map(person).collect_view()}
                        {(unlisted > 0)
                            .then(|| {
                                view! {
                                    <li>
                                        {muted(
                                            format!(
                                                "and {} more, counted in the totals above",
                                                thousands(unlisted as u64),
                                            ),
                                        )}
                                    </li>
                                }
                            })}
                    </ul>
                }
            })}
    }
    .into_any()
}

fn totals(tally: &Tally) -> impl Iterator<Item = AnyView> {
    let what = format!(
        "{} {}{}",
        tally.target_type,
        tally.name,
        tally.org.as_ref().map(|org| format!(" in {org}")).unwrap_or_default()
    );
    let sides = [(Tone::Good, "gain", tally.gained), (Tone::Bad, "lose", tally.lost)];
    let line = move |(tone, verb, people): (Tone, &str, usize)| {
        badge(tone, format!("{} {verb}{} {what}", thousands(people as u64), if people == 1 { "s" } else { "" }))
    };
    sides.into_iter().filter(|(.., people)| *people > 0).map(line)
}

fn person(user: &UserImpact) -> AnyView {
    let handle = user.email.clone().unwrap_or_else(|| user.subject.clone());
    view! {
        <li>
            <div>
                <a class="name" href=routes::USER.url(&user.user_id)>
                    <bdi>{user.name.clone().unwrap_or_else(|| handle.clone())}</bdi>
                </a>
                " "
                {user.name.is_some().then(|| muted(handle))}
                " "
                {user.shut_out.then(|| badge(Tone::Bad, "Signed out and refused"))}
            </div>
            {difference(&user.difference.gained, &user.difference.lost)}
        </li>
    }
    .into_any()
}
