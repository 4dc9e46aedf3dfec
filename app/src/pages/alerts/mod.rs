//! Alerts: as rows on other pages, dismissing one, and repairing the rules after a rename.

mod detail;

use axum::{
    Router,
    extract::Path,
    response::Response,
    routing::{get, post},
};
use leptos::prelude::*;
use rolecall_engine::{permission, text::count};
use rolecall_server::{
    Result, Rolecall,
    alerts::{self, Alert, AlertKind, Leftover},
};

use super::changes::{PreviewFields, Proposal};
use crate::{
    routes,
    shell::PageContext,
    ui::{Callout, Confirmation, Done, Tone, code_or_label, label_of, prose_about, when},
};

pub fn routes() -> Router<Rolecall> {
    Router::new().route(routes::ALERT.pattern, get(detail::page)).route(routes::ALERT_CLOSE.pattern, post(close))
}

/// These edit rules, so they take that permission.
pub fn repair_routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::ALERT_REPAIR.pattern, get(ask_to_repair).post(repair))
        .route(routes::ALERT_TIDY.pattern, get(ask_to_tidy).post(tidy))
}

async fn close(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    alerts::close(&ctx.app, &ctx.actor, &id).await.map(|()| Done::Dismissed.at(routes::OVERVIEW))
}

fn repairing(id: &str) -> Proposal {
    let confirmation = Confirmation {
        title: "Update the rules for the new name?".into(),
        consequence: "Each rule will take both names, since people who have not been seen yet still carry the old one. Make sure that it is the same group: whoever has the new name gets what the old one gave.".into(),
        button: "Update rules",
        back: routes::ALERT.url(id),
        permission: permission::MAPPINGS_WRITE,
    };
    Proposal::new(confirmation, alerts::repairing(id)).constructive()
}

fn tidying(id: &str) -> Proposal {
    let confirmation = Confirmation {
        title: "Take the unused name out of the rules?".into(),
        consequence: "Each rule will take only the name that the provider sends now.".into(),
        button: "Tidy rules",
        back: routes::ALERT.url(id),
        permission: permission::MAPPINGS_WRITE,
    };
    Proposal::new(confirmation, alerts::tidying(id)).constructive().leading_to(routes::RULES)
}

async fn ask_to_repair(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    repairing(&id).ask(&ctx).await
}

async fn repair(ctx: PageContext, Path(id): Path<String>, form: PreviewFields) -> Result<Response> {
    repairing(&id).perform(&ctx, form).await
}

async fn ask_to_tidy(ctx: PageContext, Path(id): Path<String>) -> Result<Response> {
    tidying(&id).ask(&ctx).await
}

async fn tidy(ctx: PageContext, Path(id): Path<String>, form: PreviewFields) -> Result<Response> {
    tidying(&id).perform(&ctx, form).await
}

/// Its tone and title, and the page that says more.
fn heading(alert: &Alert) -> (Tone, &'static str, Option<String>) {
    let (event, own) = (alert.event_seq.map(|seq| routes::EVENT.url(&seq)), Some(routes::ALERT.url(&alert.id)));
    match alert.kind {
        AlertKind::UnmappedValue => (Tone::Info, "Unmapped value", Some(routes::INBOX.to_owned())),
        AlertKind::PrivilegedRoleGained => (Tone::Warning, "Privileged role gained", event),
        AlertKind::ManyUsersElevated => (Tone::Bad, "Many users elevated", event),
        AlertKind::GuardrailBroken => {
            (Tone::Bad, "Guardrail broken", alert.guardrail_id.as_ref().map(|id| routes::GUARDRAIL.url(id)))
        }
        AlertKind::ProviderFailing => {
            (Tone::Bad, "Provider failing", alert.provider_id.as_ref().map(|id| routes::PROVIDER.url(id)))
        }
        AlertKind::ClaimMissing => (Tone::Bad, "Claim missing", own),
        AlertKind::ValueRenamed => (Tone::Warning, "Value renamed", own),
        AlertKind::ValueMissing => (Tone::Warning, "Value missing", own),
        AlertKind::DenyLifted => (Tone::Bad, "Deny lifted", own),
    }
}

fn message(alert: &Alert) -> AnyView {
    let (provider_id, text) = (alert.provider_id.as_deref(), alert.about.wording.as_ref().unwrap_or(&alert.message));
    prose_about(provider_id, alert.about.claim_path.as_deref(), text)
}

fn dismiss_button(id: &str, class: &'static str) -> AnyView {
    view! {
        <form method="post" action=routes::ALERT_CLOSE.url(id)>
            <button class=class>"Dismiss"</button>
        </form>
    }
    .into_any()
}

/// The items of a `rows` list.
pub fn alert_rows(alerts: &[&Alert], can_close: bool) -> AnyView {
    let row = |alert: &&Alert| {
        let (tone, title, page) = heading(alert);
        let action = match alert.kind.is_drift() {
            true => Some(
                view! {
                    <a class="button small" href=page.clone()>
                        "Look into it"
                    </a>
                }
                .into_any(),
            ),
            false => can_close.then(|| dismiss_button(&alert.id, "button small quiet")),
        };
        view! {
            <li class="spread">
                <div>
                    <span class="chips">
                        <a class=format!("badge {}", tone.class()) href=page>
                            {title}
                        </a>
                        <span class="hint aside">{when(alert.raised_at)}</span>
                    </span>
                    <p>{message(alert)}</p>
                </div>
                {action}
            </li>
        }
    };
    alerts.iter().map(row).collect_view().into_any()
}

/// A note for each of these alerts, for a page about the rules that they involve.
pub fn alert_notes(alerts: &[&Alert]) -> AnyView {
    let note = |alert: &&Alert| {
        let ((tone, _, page), message) = (heading(alert), message(alert));
        view! { <Callout tone>{message} " " <a href=page>"Look into it"</a></Callout> }
    };
    alerts.iter().map(note).collect_view().into_any()
}

pub fn tidy_offers(leftovers: &[Leftover], can_repair: bool) -> AnyView {
    let offer = |Leftover { alert_id, provider_id, claim_path, value, rules, carriers }: &Leftover| {
        let value = code_or_label(value, label_of(Some(provider_id), claim_path, value));
        let (who, when, action) = match carriers {
            0 => ("Nobody carries ".to_owned(), " any more", "Tidy it away"),
            1 => ("1 user still carries ".to_owned(), "", "Take it out anyway"),
            _ => (format!("{} still carry ", count(*carriers, "user")), "", "Take it out anyway"),
        };
        let link = can_repair.then(|| view! { <a href=routes::ALERT_TIDY.url(alert_id)>{action}</a> });
        let rest = format!("{when}. That name is still in {}. ", count(*rules, "rule"));
        view! { <Callout tone=Tone::Info>{who} {value} {rest} {link}</Callout> }
    };
    leftovers.iter().map(offer).collect_view().into_any()
}
