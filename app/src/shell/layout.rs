//! The document around a page: head, navigation, title and notices.

use axum::http::{HeaderValue, Method, StatusCode, header};
use leptos::{nonce::use_nonce, prelude::*};
use leptos_axum::ResponseOptions;
use rolecall_engine::permission;
use rolecall_server::{Actor, ActorKind};

use super::{Assets, RequestContext};
use crate::{
    islands::ZoneReporter,
    routes,
    ui::{Callout, Form, Icon, Tone, icon, short_name},
};

/// The address, the label and the icon.
type Link = (&'static str, &'static str, Icon);

const NAVIGATION: [(&str, &[Link]); 4] = [
    (
        "",
        &[
            (routes::OVERVIEW, "Overview", Icon::Overview),
            (routes::RULES, "Mappings", Icon::Rules),
            (routes::SIMULATOR, "Simulator", Icon::Simulator),
            (routes::GUARDRAILS, "Guardrails", Icon::Guardrail),
        ],
    ),
    (
        "Directory",
        &[
            (routes::USERS, "Users", Icon::User),
            (routes::GROUPS, "Groups", Icon::Group),
            (routes::ROLES, "Roles", Icon::Role),
            (routes::ORGS, "Organisations", Icon::Org),
        ],
    ),
    ("Evidence", &[(routes::AUDIT, "Audit timeline", Icon::Audit), (routes::REVIEW, "Access review", Icon::Review)]),
    (
        "Connections",
        &[
            (routes::PROVIDERS, "Providers", Icon::Provider),
            (routes::APPLICATIONS, "Applications", Icon::Application),
            (routes::WEBHOOKS, "Webhooks", Icon::Webhook),
            (routes::TOKENS, "API tokens", Icon::Token),
        ],
    ),
];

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

fn brand(origin: &str) -> AnyView {
    view! {
        <a class="brand" href=format!("{origin}{}", routes::HOME)>
            {icon(Icon::Brand)}
            "Rolecall"
        </a>
    }
    .into_any()
}

fn sidebar(request: &RequestContext, actor: &Actor) -> AnyView {
    let (path, extra) = (request.path(), request.assets.as_ref().and_then(|assets| assets.extra_link));
    let link = |href: &'static str, label: &'static str, symbol| {
        let here = path == href || (href != routes::OVERVIEW && path.starts_with(href));
        view! {
            <a href=href aria-current=here.then_some("page")>
                {icon(symbol)}
                {label}
            </a>
        }
    };
    let sections = NAVIGATION.iter().filter(|_| actor.can(permission::READ)).map(|(title, links)| {
        let title = (!title.is_empty()).then(|| view! { <span class="nav-title">{*title}</span> });
        (title, links.iter().map(|(href, label, symbol)| link(href, label, *symbol)).collect_view())
    });
    view! {
        <header class="sidebar">
            <a class="skip" href="#main">
                "Skip to content"
            </a>
            {brand("")}
            <nav aria-label="Main">
                {sections.collect_view()} <span class="nav-title">"You"</span>
                {link(routes::ACCOUNT, "Your access", Icon::Account)}
                {extra.map(|(label, href)| link(href, label, Icon::Application))}
            </nav>
            <form class="whoami" method="post" action=routes::AUTH_LOGOUT>
                <span title=actor.who().name.clone()>{short_name(&actor.who().name)}</span>
                <button class="button small">"Sign out"</button>
            </form>
        </header>
    }
    .into_any()
}

fn notices(request: &RequestContext, actor: Option<&Actor>) -> AnyView {
    let recovery = actor.is_some_and(|actor| actor.who().kind == ActorKind::Recovery).then(|| {
        view! {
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
                    <Callout tone=Tone::Good>{done.message()}</Callout>
                </div>
            }
        }),
    )
        .into_any()
}

fn heading(head: Head) -> AnyView {
    let actions = head.actions.into_iter().map(|(label, href, style)| {
        view! {
            <a class=format!("button {style}") href=href>
                {label}
            </a>
        }
    });
    view! {
        <div class="heading">
            <div>
                {head
                    .parent
                    .map(|(label, href)| {
                        view! {
                            <a class="parent" href=href>
                                {label}
                            </a>
                        }
                    })} <h1>{head.title}</h1>
                {(!head.lead.is_empty())
                    .then(|| view! { <p class="lead">{crate::ui::prose(&head.lead)}</p> })}
            </div>
            <div class="actions">{actions.collect_view()}</div>
        </div>
    }
    .into_any()
}
