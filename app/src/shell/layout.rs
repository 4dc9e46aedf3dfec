//! The document around a page: head, title and notices.

use axum::http::{HeaderValue, Method, StatusCode, header};
use leptos::{nonce::use_nonce, prelude::*};
use leptos_axum::ResponseOptions;
use rolecall_server::{Actor, ActorKind};

use super::{
    Assets, RequestContext, Whereabouts,
    navigation::{brand, sidebar},
};
use crate::{
    islands::ZoneReporter,
    ui::{Callout, Form, Tone, message, prose},
};

/// What goes above a page's content.
#[derive(Debug, Clone, Default)]
pub struct Head {
    pub(super) status: StatusCode,
    title: String,
    lead: String,
    parent: Option<(String, String)>,
    actions: Vec<(String, String, &'static str)>,
    shows_times: bool,
    /// Rolecall's own, for a page that is shown under another. Otherwise empty.
    origin: String,
}

impl Head {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    pub fn lead(self, lead: impl Into<String>) -> Self {
        Self { lead: lead.into(), ..self }
    }

    /// Says so if the thing is declared in `rolecall.toml`.
    pub fn declared(self, declared: bool) -> Self {
        if declared {
            self.lead("This is declared in `rolecall.toml`, so it is read-only here. Change it there, and restart.")
        } else {
            self
        }
    }

    pub fn under(self, label: impl Into<String>, href: impl Into<String>) -> Self {
        Self { parent: Some((label.into(), href.into())), ..self }
    }

    pub fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// Takes the status of the form's error, if it has one.
    pub fn status_of(self, form: &Form) -> Self {
        self.status(form.status())
    }

    /// A link beside the title, if `shown`. `style` is `primary`, `danger` or empty.
    pub fn action(mut self, shown: bool, label: &str, href: impl Into<String>, style: &'static str) -> Self {
        if shown {
            self.actions.push((label.to_owned(), href.into(), style));
        }
        self
    }

    /// For a page that a proxy passes on. `origin` is Rolecall's.
    pub(super) fn under_another_host(self, origin: String) -> Self {
        Self { origin, ..self }
    }

    /// Reloads the page if it was rendered in a time zone other than the browser's.
    pub fn needs_time_zone(self) -> Self {
        Self { shows_times: true, ..self }
    }
}

pub(super) fn document(
    request: &RequestContext,
    actor: Option<&Actor>,
    head: Head,
    body: impl FnOnce() -> AnyView,
) -> AnyView {
    let origin = head.origin.clone();
    set_content_security_policy(&origin);
    let asset = |name: &str| request.assets.as_ref().map(|assets| format!("{origin}/{}/{name}", assets.folder));
    let scripts = request.assets.as_ref().filter(|assets| assets.has_islands && actor.is_some()).map(island_scripts);
    let reload = head.shows_times && request.parts.method == Method::GET;
    let zone = actor.map(|_| view! { <ZoneReporter known=request.zone.to_string() reload /> });
    let title = format!("{} · Rolecall", head.title);
    let main = view! {
        <main id="main" tabindex="-1">
            {origin.is_empty().then(|| notices(request, actor))}
            {heading(head)}
            {body()}
        </main>
    }
    .into_any();
    let (class, navigation) = match actor {
        Some(actor) => ("console", sidebar(request, actor)),
        None => ("doorway", view! { <header>{brand(&origin)}</header> }.into_any()),
    };
    view! {
        <!DOCTYPE html>
        <html lang="en">
            <head>
                <meta charset="utf-8" />
                <meta name="viewport" content="width=device-width, initial-scale=1" />
                <title>{title}</title>
                <link rel="icon" href=asset("icon.svg") />
                <link rel="stylesheet" href=asset("app.css") />
                {scripts}
            </head>
            <body class=class>{navigation} {main} {zone}</body>
        </html>
    }
    .into_any()
}

fn set_content_security_policy(origin: &str) {
    let assets = if origin.is_empty() { "'self'" } else { origin };
    let nonce = use_nonce().map(|nonce| format!(" 'nonce-{nonce}'")).unwrap_or_default();
    let policy = format!(
        "default-src 'none'; script-src 'self'{nonce} 'wasm-unsafe-eval'; style-src {assets}; img-src {assets}; \
         connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    );
    if let (Some(response), Ok(policy)) = (use_context::<ResponseOptions>(), HeaderValue::try_from(policy)) {
        response.insert_header(header::CONTENT_SECURITY_POLICY, policy);
    }
}

fn island_scripts(assets: &Assets) -> AnyView {
    let options = LeptosOptions::builder().output_name("islands").site_pkg_dir(assets.folder.as_str()).build();
    view! { <HydrationScripts options islands=true /> }.into_any()
}

fn notices(request: &RequestContext, actor: Option<&Actor>) -> AnyView {
    let recovery = actor.is_some_and(|actor| actor.who().kind == ActorKind::Recovery).then(|| {
        let elsewhere = other_host(request).map(|host| {
            let public = request.public_url.origin().ascii_serialization();
            let text = prose(&format!(
                "You opened Rolecall at `{host}`, but its public address is `{public}`. Providers send people back to that one, so signing in will not work from here. Set `ROLECALL_PUBLIC_URL` to the address that people open, restart, and use the new admin link."
            ));
            view! { <Callout tone=Tone::Bad>{text}</Callout> }
        });
        view! {
            {elsewhere}
            <Callout tone=Tone::Warning>
                "You are here through a one-time admin link, for up to an hour. Make a person an admin before it ends."
            </Callout>
        }
    });
    let done = request.query::<Form>().common().done.known().filter(|_| request.parts.method == Method::GET);
    (
        recovery,
        done.map(|done| {
            view! {
                <div role="status">
                    <Callout tone=done.tone()>{done.message()}</Callout>
                </div>
            }
        }),
    )
        .into_any()
}

/// The host that the browser asked for, if it is not that of the public address. A proxy may pass it on in a header.
fn other_host(request: &RequestContext) -> Option<&str> {
    let header = |name| request.parts.headers.get(name)?.to_str().ok();
    let host = header("x-forwarded-host").or_else(|| header("host"))?.split(',').next()?.trim();
    let asked = url::Url::parse(&format!("{}://{host}", request.public_url.scheme())).ok()?;
    // nginx's `$host` has no port.
    let is_same = asked.host() == request.public_url.host()
        && (asked.port().is_none() || asked.port() == request.public_url.port());
    (!is_same).then_some(host)
}

fn heading(head: Head) -> AnyView {
    let whereabouts = Whereabouts::current();
    let actions = head.actions.into_iter().map(|(label, href, style)| {
        view! {
            <a class=format!("button {style}") href=whereabouts.onward(&href)>
                {label}
            </a>
        }
    });
    let parent = head.parent.map(|(label, href)| {
        let label = if whereabouts.leads_back_to(&href) { label } else { "Back".to_owned() };
        view! {
            <a class="parent" href=whereabouts.back.clone().unwrap_or(href)>
                {label}
            </a>
        }
    });
    let lead = (!head.lead.is_empty()).then(|| view! { <p class="lead">{message(&head.lead)}</p> });
    view! {
        <div class="heading">
            <div>{parent} <h1>{head.title}</h1> {lead}</div>
            <div class="actions">{actions.collect_view()}</div>
        </div>
    }
    .into_any()
}
