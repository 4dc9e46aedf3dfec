//! A user's sessions, on their page and on their own account's.

use leptos::prelude::*;
use rolecall_engine::text::list_some;
use rolecall_server::users::{SessionView, UserDetail};

use crate::{
    routes,
    ui::{Table, Tone, badge, muted, prose, when},
};

/// The browser and system out of a `User-Agent` header, which is all that helps to tell sessions apart.
fn device(user_agent: &str) -> String {
    const BROWSERS: [(&str, &str); 4] =
        [("Edg", "Edge"), ("Firefox", "Firefox"), ("Chrome", "Chrome"), ("Safari", "Safari")];
    const SYSTEMS: [(&str, &str); 5] = [
        ("Android", "Android"),
        ("like Mac OS X", "iOS"),
        ("Mac OS X", "macOS"),
        ("Windows", "Windows"),
        ("Linux", "Linux"),
    ];
    let find = |known: &[(&str, &'static str)]| {
        known.iter().find(|(mark, _)| user_agent.contains(mark)).map(|(_, name)| *name)
    };
    match (find(&BROWSERS), find(&SYSTEMS)) {
        (Some(browser), Some(system)) => format!("{browser} on {system}"),
        _ => user_agent.split(' ').next().filter(|product| !product.is_empty()).unwrap_or("Unknown").to_owned(),
    }
}

fn sign_in(session: &SessionView) -> AnyView {
    let said = Vec::from_iter(session.amr.iter().chain(&session.acr).map(String::as_str)).join(", ");
    let said = if said.is_empty() { muted("Not said") } else { view! { <bdi>{said}</bdi> }.into_any() };
    let lacks = (!session.lacks.is_empty()).then(|| {
        view! {
            <p class="hint">
                {prose(&format!("Does not hold {}", list_some(&Vec::from_iter(&session.lacks))))}
            </p>
        }
    });
    (said, lacks).into_any()
}

pub fn sessions(detail: &UserDetail, editable: bool) -> AnyView {
    if detail.sessions.is_empty() && detail.lapsed_sessions.is_empty() {
        return view! { <p class="hint">"Not signed in anywhere."</p> }.into_any();
    }
    let row = |session: &SessionView, is_lapsed: bool| {
        let end = editable.then(|| {
            let action = routes::USER_SESSION_END.url(&detail.user.id, &session.id);
            view! {
                <form method="post" action=action>
                    <button class="button small quiet">"End"</button>
                </form>
            }
        });
        let confirmed = match session.failing_since {
            _ if is_lapsed => badge(Tone::Warning, "Lapsed"),
            Some(since) => view! { <span class="badge bad">"Failing since " {when(since)}</span> }.into_any(),
            None => session.checked_at.map_or_else(|| badge(Tone::Warning, "Not possible: no refresh token"), when),
        };
        let name = view! {
            <span title=session.user_agent.clone()>{device(&session.user_agent)}</span>
            " "
            {session.current.then(|| badge(Tone::Info, "This one"))}
        };
        vec![
            name.into_any(),
            sign_in(session),
            when(session.created_at),
            when(session.last_seen_at),
            confirmed,
            end.into_any(),
        ]
    };
    let (live, lapsed) = (detail.sessions.iter(), detail.lapsed_sessions.iter());
    let rows = live.map(|it| row(it, false)).chain(lapsed.map(|it| row(it, true))).collect();
    let note = (!detail.lapsed_sessions.is_empty()).then(|| {
        view! {
            <p class="hint">
                "A lapsed session gives no access. It goes on if the provider lets the person back in."
            </p>
        }
    });
    view! {
        <Table
            columns=&["Device", "Signed in with", "Started", "Last active", "Last recheck", "_Actions"]
            rows=rows
        />
        {note}
    }
    .into_any()
}
