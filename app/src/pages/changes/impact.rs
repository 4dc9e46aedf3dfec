//! The impact panel: who gains and who loses what.

use leptos::prelude::*;
use rolecall_engine::{
    TargetType, permission,
    text::{count, list_some, thousands},
};
use rolecall_server::changes::{Impact, Permission, UserImpact, Warning, WarningKind};

use super::PreviewFields;
use crate::{
    routes,
    shell::Viewer,
    ui::{Callout, Tone, badge, difference_with_permissions, disclosure, message, muted, prose},
};

/// How many people a page lists by name.
pub const PEOPLE_SHOWN: usize = 100;
/// Of roles, of groups and of permissions: how many totals are in sight, and how many more are folded away.
const TOTALS_SHOWN: usize = 6;
const TOTALS_FOLDED: usize = 200;

/// Goes inside the form: it submits the impact's digest, and saving fails if the impact has changed since.
pub fn impact_view(impact: &Impact, form: &PreviewFields) -> AnyView {
    let headline = match impact.users_changed {
        0 if impact.users_gaining_later > 0 => {
            format!("Access changes later for {}.", count(impact.users_gaining_later, "user"))
        }
        0 if impact.changes_some_sessions() => "Access changes in some sessions.".to_owned(),
        0 => "Nobody’s access changes.".to_owned(),
        changed => format!("Access changes for {}.", count(changed, "user")),
    };
    let new_groups = (!impact.groups_created.is_empty()).then(|| {
        let names = &impact.groups_created;
        let text = format!("It creates {}: {}.", count(names.len(), "group"), list_some(names));
        view! { <p class="hint">{prose(&text)}</p> }
    });
    view! {
        {form.previewed.hidden_with(&impact.digest)}
        <div>
            <p class="headline">{headline}</p>
            <p class="hint">{scope(impact)}</p>
            {new_groups}
        </div>
        {warnings(impact, form)}
        {totals(impact)}
        {people(impact)}
    }
    .into_any()
}

fn scope(impact: &Impact) -> String {
    let checked = format!("{} checked against stored claims", count(impact.users_evaluated, "user"));
    let [before, after] = [impact.users_matched_before, impact.users_matched].map(|users| thousands(users as u64));
    let matches = if impact.sentences.len() == 1 { "the rule matches" } else { "the rules match" };
    match impact.users_matched_before {
        _ if impact.sentences.is_empty() => format!("{checked}."),
        users if users == 0 || users == impact.users_matched => format!("{checked}; {matches} {after}."),
        _ if impact.users_matched == 0 => format!("{checked}; {matches} {before} until this is saved."),
        _ => format!("{checked}; {matches} {before} now, and would match {after}."),
    }
}

fn is_overridable(warning: &Warning) -> bool {
    matches!(warning.kind, WarningKind::Lockout | WarningKind::Drastic | WarningKind::Guardrail)
}

fn warnings(impact: &Impact, form: &PreviewFields) -> AnyView {
    let (blocking, others): (Vec<_>, Vec<_>) = impact.warnings.iter().partition(|warning| is_overridable(warning));
    let blocking = (!blocking.is_empty()).then(|| {
        let messages = blocking.iter().map(|warning| view! { <p>{message(&warning.message)}</p> }).collect_view();
        let override_box = (!form.is_read_only()).then(|| override_box(impact, form));
        view! { <Callout tone=Tone::Bad>{messages} {override_box}</Callout> }
    });
    let other = |warning: &Warning| {
        let tone = match warning.kind {
            WarningKind::NotAllowed | WarningKind::ManyElevated | WarningKind::MayWiden => Tone::Bad,
            WarningKind::Kept | WarningKind::Consequence => Tone::Info,
            _ => Tone::Warning,
        };
        let message = message(&warning.message);
        view! { <Callout tone>{message}</Callout> }
    };
    (blocking, others.into_iter().map(other).collect_view()).into_any()
}

/// A tick holds for this impact only: it is gone when the impact changes.
fn override_box(impact: &Impact, form: &PreviewFields) -> AnyView {
    let label = match (impact.lockout, impact.guardrails.len()) {
        (_, 1..) if !expect_context::<Viewer>().overrides_guardrails => {
            let who = format!("Only someone with `{}` can go ahead.", permission::GUARDRAILS_WRITE);
            return view! { <p>{prose(&who)}</p> }.into_any();
        }
        (true, 0) => "Go ahead, and leave no admin",
        (true, _) => "Go ahead despite all of this",
        (false, 0) => "Go ahead, and cut them off",
        (false, 1) => "Go ahead, and break the guardrail",
        (false, _) => "Go ahead, and break the guardrails",
    };
    view! {
        <label class="inline">
            <input
                type="checkbox"
                name=form.force.name().to_owned()
                value=impact.digest.clone()
                checked=form.force.get() == impact.digest
            />
            {label}
        </label>
    }
    .into_any()
}

fn with_org(name: &str, org: Option<&String>) -> String {
    org.map_or_else(|| name.to_owned(), |org| format!("{name} in {org}"))
}

/// Takes what each total is of, with how many gain it and how many lose it. The largest come first.
fn total_badges(totals: impl Iterator<Item = (String, usize, usize)>) -> Option<AnyView> {
    let sides = |(what, gained, lost): (String, usize, usize)| {
        [(gained, Tone::Good, "gain", what.clone()), (lost, Tone::Bad, "lose", what)]
    };
    let mut totals = Vec::from_iter(totals.flat_map(sides).filter(|(people, ..)| *people > 0));
    totals.sort_by_key(|(people, ..)| std::cmp::Reverse(*people));
    let line = |(people, tone, verb, what): (usize, Tone, &str, String)| {
        badge(tone, format!("{} {verb}{} {what}", thousands(people as u64), if people == 1 { "s" } else { "" }))
    };
    let more = totals.len().saturating_sub(TOTALS_SHOWN);
    let mut lines = totals.into_iter().map(line);
    let shown = Vec::from_iter(lines.by_ref().take(TOTALS_SHOWN));
    let unlisted =
        more.checked_sub(TOTALS_FOLDED + 1).map(|rest| muted(format!("and {} more", thousands(rest as u64 + 1))));
    let folded = Vec::from_iter(lines.take(TOTALS_FOLDED).chain(unlisted));
    let folded = (more > 0).then(|| {
        disclosure(format!("{} more", thousands(more as u64)), false, view! { <div class="chips">{folded}</div> })
    });
    (!shown.is_empty()).then(|| (view! { <div class="chips">{shown}</div> }, folded).into_any())
}

fn totals(impact: &Impact) -> AnyView {
    let counted =
        |users: usize, tone, what: &str| (users > 0).then(|| badge(tone, format!("{what} {}", count(users, "user"))));
    let admission = [
        counted(impact.users_elevated, Tone::Warning, "Privileged access for"),
        counted(impact.users_shut_out, Tone::Bad, "Shuts out"),
        counted(impact.users_let_in, Tone::Warning, "Lets in"),
    ];
    let of_kind = |kind: TargetType| {
        let totals = impact.totals.iter().filter(move |it| it.target_type == kind);
        total_badges(totals.map(|it| (format!("{kind} {}", with_org(&it.name, it.org.as_ref())), it.gained, it.lost)))
    };
    let permissions = impact.permission_totals.iter();
    let permissions =
        permissions.map(|it| (format!("permission {}", with_org(&it.name, it.org.as_ref())), it.gained, it.lost));
    let admission = Vec::from_iter(admission.into_iter().flatten());
    let admission = (!admission.is_empty()).then(|| view! { <div class="chips">{admission}</div> }.into_any());
    let rows = [admission, of_kind(TargetType::Role), of_kind(TargetType::Group), total_badges(permissions)];
    let rows = Vec::from_iter(rows.into_iter().flatten());
    (!rows.is_empty()).then(|| view! { <div class="totals">{rows}</div> }).into_any()
}

fn people(impact: &Impact) -> AnyView {
    if impact.changes.is_empty() {
        return ().into_any();
    }
    let unlisted = impact.users_changed - impact.changes.len();
    let more = format!("and {} more, counted in the totals above", thousands(unlisted as u64));
    view! {
        <ul class="rows people" tabindex="0" aria-label="People affected">
            {impact.changes.iter().map(person).collect_view()}
            {(unlisted > 0).then(|| view! { <li>{muted(more)}</li> })}
        </ul>
    }
    .into_any()
}

fn person(user: &UserImpact) -> AnyView {
    let handle = user.email.clone().unwrap_or_else(|| user.subject.clone());
    let names =
        |permissions: &[Permission]| Vec::from_iter(permissions.iter().map(|it| with_org(&it.name, it.org.as_ref())));
    let difference = difference_with_permissions(
        (&user.difference.gained, &names(&user.permissions_gained)),
        (&user.difference.lost, &names(&user.permissions_lost)),
    );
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
                {user.let_in.then(|| badge(Tone::Warning, "Let in again"))}
            </div>
            {difference}
        </li>
    }
    .into_any()
}
