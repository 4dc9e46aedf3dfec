//! An audit event in words: what happened, and why.

use leptos::prelude::*;
use rolecall_server::{
    ActorKind, ActorRef,
    audit::{CauseKind, Event, EventType, ObjectKind, Subject},
};

use crate::{
    routes,
    ui::{Tone, code_or_label, console_link, label_of, message, past_difference, person, prose, when},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// Several rules are folded away.
    Brief,
    Full,
}

pub fn tone(event: &Event) -> Tone {
    match event.kind {
        kind if kind.is_refusal() => Tone::Bad,
        EventType::LogoutFailed => Tone::Bad,
        EventType::AccessChanged => Tone::Good,
        kind if kind.is_admin_change() => Tone::Warning,
        _ => Tone::Info,
    }
}

pub fn actor(actor: &ActorRef) -> AnyView {
    match actor.kind {
        ActorKind::User => person(Some(&actor.id), &actor.name),
        ActorKind::Token => view! {
            "API token "
            <bdi class="name">{actor.name.clone()}</bdi>
        }
        .into_any(),
        _ => view! { <span class="name">{actor.name.clone()}</span> }.into_any(),
    }
}

fn subject_page(kind: ObjectKind, id: &str) -> Option<String> {
    use ObjectKind::*;
    match kind {
        Rule => Some(routes::RULE.url(id)),
        Role => Some(routes::ROLE.url(id)),
        Group => Some(routes::GROUP.url(id)),
        Org => Some(routes::ORG.url(id)),
        Provider => Some(routes::PROVIDER.url(id)),
        Application => Some(routes::APPLICATION.url(id)),
        Webhook => Some(routes::WEBHOOK.url(id)),
        Guardrail => Some(routes::GUARDRAIL.url(id)),
        SigningKey | Token | UnmappedValue | Alert | ScimUser | ScimGroup | Label => None,
    }
}

fn subject(event: &Event, subject: &Subject) -> AnyView {
    use ObjectKind::*;
    let (kind, Subject { id, name, .. }) = (subject.object_kind(), subject);
    let is_deleted = event.kind.as_str().ends_with(".deleted")
        && !matches!(event.kind, EventType::GrantDeleted | EventType::AppMappingDeleted);
    let page = kind.filter(|_| !is_deleted).and_then(|kind| subject_page(kind, id)).unwrap_or_default();
    let pushed = |noun: &'static str| (noun, " ", view! { <bdi class="name">{name.clone()}</bdi> }).into_any();
    match kind {
        Some(Rule) => (console_link(page, "plain", "a rule"), ": ", prose(name)).into_any(),
        Some(Alert) => prose(name),
        Some(UnmappedValue) => code_or_label(name, label_of(None, id, name)),
        Some(Label) => code_or_label(name, None),
        Some(ScimUser) => pushed("user"),
        Some(ScimGroup) => pushed("group"),
        Some(Role | Group | Org | Provider | Application | Webhook | Guardrail) | Some(SigningKey | Token) | None => {
            console_link(page, "name", view! { <bdi>{name.clone()}</bdi> })
        }
    }
}

pub fn sentence(event: &Event) -> AnyView {
    use EventType::*;
    let (by, verb) = (actor(&event.actor), format!(" {} ", event.kind.verb()));
    let user = event.user_name.as_deref().map(|name| person(event.user_id.as_deref(), name));
    let target = event.target.as_ref().map(|target| subject(event, target));
    let kind = event.target.as_ref().map(|target| format!("the {} ", target.kind));
    match event.kind {
        LoginRefused if target.is_none() => (by, " was refused").into_any(),
        AuthorizationRefused if user.is_none() => ("A request from ", target, " was refused").into_any(),
        LoginSucceeded | LoginRefused | UserProvisioned | UserUpdated | AuthorizationGranted | AuthorizationRefused
        | AuthorizationRevoked => (user.unwrap_or(by), verb, target).into_any(),
        LogoutDelivered | LogoutFailed | LogoutUnsupported => (target, verb, user).into_any(),
        AccessChanged => ("Access changed for ", user).into_any(),
        SessionEnded if event.cause.kind == CauseKind::SignOut && event.actor.kind != ActorKind::Provider => {
            (by, " signed out").into_any()
        }
        SessionEnded if user.is_none() => (by, " ended the sessions of ", target).into_any(),
        GrantCreated => (by, verb, kind, target, " to ", user).into_any(),
        GrantDeleted => (by, verb, kind, target, " from ", user).into_any(),
        _ => (by, verb, target.or(user)).into_any(),
    }
}

/// What led to the event, with a link to the event or rule behind it. `provider` is the name of its issuer.
pub fn cause(event: &Event, provider: Option<&str>, detail: Detail) -> AnyView {
    let cause = &event.cause;
    let link = |text: &'static str| {
        console_link(cause.event_seq.map(|seq| routes::EVENT.url(&seq)).unwrap_or_default(), "", text)
    };
    let through = format!(" with {}.", provider.or(event.issuer.as_deref()).unwrap_or("the provider"));
    let occasion = match (event.kind, cause.kind) {
        (EventType::AccessChanged, CauseKind::SignIn) => Some(("At ", link("a sign-in"), through).into_any()),
        (EventType::AccessChanged, CauseKind::BearerToken) => {
            Some(("On ", link("a new bearer token"), through).into_any())
        }
        (EventType::AccessChanged, CauseKind::Recheck) => Some(("At a recheck", through).into_any()),
        (_, CauseKind::Scim) => Some(("After ", link("a change"), " that the provider pushed.").into_any()),
        (EventType::AccessChanged, CauseKind::Expiry) => {
            cause.reason.is_none().then(|| "An end date passed.".into_any())
        }
        (EventType::AccessChanged, _) => {
            Some(("After ", link("a change"), " by ", actor(cause.by.as_ref().unwrap_or(&event.actor)), ".").into_any())
        }
        (EventType::PolicyRestored, _) => Some(("To how it stood after ", link("an earlier event"), ".").into_any()),
        (EventType::GuardrailOverridden, _) => Some(("With ", link("a change"), " that was forced.").into_any()),
        (_, CauseKind::Restore) => Some(("As part of ", link("a restore"), ".").into_any()),
        (_, CauseKind::Request) if event.is_revertible() && cause.event_seq.is_some() => {
            Some(("It reverts ", link("an earlier change"), ".").into_any())
        }
        (_, CauseKind::BearerToken) => Some("With a bearer token.".into_any()),
        _ => None,
    };
    let rules = cause.rules.iter().map(|rule| {
        view! {
            <p class="hint">
                {console_link(routes::RULE.url(&rule.id), "", "Rule")} ": " {prose(&rule.name)}
            </p>
        }
    });
    let rules = match cause.rules.len() {
        several @ 2.. if detail == Detail::Brief => view! {
            <details class="more">
                <summary>{format!("{several} rules")}</summary>
                {rules.collect_view()}
            </details>
        }
        .into_any(),
        _ => rules.collect_view().into_any(),
    };
    view! {
        {(event.kind == EventType::AccessChanged).then(|| past_difference(&cause.gained, &cause.lost))}
        {occasion.map(|occasion| view! { <p class="hint">{occasion}</p> })}
        {cause.effective_at.map(|at| view! { <p class="hint">"In effect from " {when(at)} "."</p> })}
        {rules}
        {cause.reason.as_deref().map(|reason| view! { <p class="hint">{message(reason)}</p> })}
        {cause.remedy.as_deref().map(|remedy| view! { <p class="hint">"Remedy: " {message(remedy)}</p> })}
    }
    .into_any()
}
