//! The applications that a user has signed in to, and whether each was told when they lost access.

use leptos::prelude::*;
use rolecall_engine::text::count;
use rolecall_server::applications::{ApplicationUse, LastLogout, LogoutStatus};

use crate::{
    routes,
    ui::{Table, Tone, badge, muted, prose, when},
};

fn last_logout(LastLogout { status, created_at, reason, result }: &LastLogout) -> AnyView {
    let (tone, label) = match status {
        LogoutStatus::Delivered => (Tone::Good, "Told"),
        LogoutStatus::Waiting => (Tone::Warning, "Not told yet"),
        LogoutStatus::Failed => (Tone::Bad, "Not told: gave up"),
        LogoutStatus::Unsupported => (Tone::Warning, "Could not be told"),
    };
    let failure = result.as_ref().filter(|_| *status != LogoutStatus::Delivered);
    view! {
        {badge(tone, label)}
        " "
        {when(*created_at)}
        <p class="hint">{prose(reason)} {failure.map(|result| format!(" Last attempt: {result}."))}</p>
    }
    .into_any()
}

pub fn applications(uses: &[ApplicationUse]) -> AnyView {
    if uses.is_empty() {
        return view! {
            <p class="hint">
                "Has not signed in to any lately. Those behind a proxy check are not listed: they follow at every request."
            </p>
        }.into_any();
    }
    let row = |it: &ApplicationUse| {
        let name = view! {
            <a class="name" href=routes::APPLICATION.url(&it.application_id)>
                <bdi>{it.name.clone()}</bdi>
            </a>
        };
        vec![
            name.into_any(),
            match &it.last_logout {
                _ if it.sessions > 0 => format!("In {}", count(it.sessions, "session")).into_any(),
                Some(last) if last.status != LogoutStatus::Delivered => "Perhaps still".into_any(),
                _ => muted("No"),
            },
            if it.can_be_told { "Within seconds".into_any() } else { muted("Only when it asks") },
            it.last_logout.as_ref().map_or_else(|| muted("None"), last_logout),
        ]
    };
    view! {
        <Table
            columns=&["Application", "=Signed in", "=Hears of a removal", "Last removal"]
            rows=uses.iter().map(row).collect()
        />
    }
    .into_any()
}
