//! Tells the server the browser's time zone, so that it can render times and days in it.

use js_sys::{Array, Intl::DateTimeFormat, Object, Reflect};
use leptos::{prelude::*, task::spawn_local};

pub const ZONE_COOKIE: &str = "rolecall_zone";

/// `known` is the zone that the page was rendered in. With `reload`, the page is loaded again if that was wrong.
#[island]
pub fn ZoneReporter(known: String, reload: bool) -> impl IntoView {
    Effect::new(move || {
        let options = DateTimeFormat::new(&Array::new(), &Object::new()).resolved_options();
        let zone = Reflect::get(&options, &"timeZone".into()).ok().and_then(|zone| zone.as_string());
        if let Some(zone) = zone.filter(|zone| *zone != known) {
            spawn_local(async move {
                if remember_zone(zone).await == Ok(true) && reload {
                    _ = window().location().reload();
                }
            });
        }
    });
}

/// Whether the zone is one that the server knows.
#[server(prefix = "/live", endpoint = "zone")]
async fn remember_zone(zone: String) -> Result<bool, ServerFnError> {
    let Ok(zone) = zone.parse::<chrono_tz::Tz>() else { return Ok(false) };
    let secure = if expect_context::<crate::shell::PageContext>().app.settings.is_https() { "; Secure" } else { "" };
    let cookie = format!("{ZONE_COOKIE}={zone}; Path=/; Max-Age=31536000; HttpOnly; SameSite=Lax{secure}");
    expect_context::<leptos_axum::ResponseOptions>().append_header(axum::http::header::SET_COOKIE, cookie.parse()?);
    Ok(true)
}
