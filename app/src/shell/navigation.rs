//! The sidebar: search, the console's sections, and who is signed in. On a phone it is a bar with a menu.

use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::Actor;

use super::RequestContext;
use crate::{
    pages::jump_form,
    routes,
    ui::{Icon, icon, short_name},
};

/// The address, the label and the icon.
type Link = (&'static str, &'static str, Icon);

const NAVIGATION: [(&str, &[Link]); 4] = [
    (
        "",
        &[
            (routes::OVERVIEW, "Overview", Icon::Overview),
            (routes::MAP, "Access map", Icon::Map),
            (routes::CHECK, "Access check", Icon::Check),
            (routes::RULES, "Rules", Icon::Rules),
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

pub(super) fn brand(origin: &str) -> AnyView {
    view! {
        <a class="brand" href=format!("{origin}{}", routes::HOME)>
            {icon(Icon::Brand)}
            "Rolecall"
        </a>
    }
    .into_any()
}

pub(super) fn sidebar(request: &RequestContext, actor: &Actor) -> AnyView {
    let (path, extra) = (request.path(), request.assets.as_ref().and_then(|assets| assets.extra_link));
    let link = |href: &'static str, label: &'static str, symbol| {
        let is_below = href != routes::OVERVIEW && path.strip_prefix(href).is_some_and(|rest| rest.starts_with('/'));
        view! {
            <a href=href aria-current=(path == href || is_below).then_some("page")>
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
            {actor.can(permission::READ).then(jump_form)}
            <button class="button menu-button" type="button" popovertarget="menu">
                "Menu"
            </button>
            <div id="menu" popover="auto">
                <nav aria-label="Main">
                    {sections.collect_view()} <span class="nav-title">"You"</span>
                    {link(routes::ACCOUNT, "Your access", Icon::Account)}
                    {extra.map(|(label, href)| link(href, label, Icon::Application))}
                </nav>
                <form class="whoami" method="post" action=routes::AUTH_LOGOUT>
                    <span title=actor.who().name.clone()>{short_name(&actor.who().name)}</span>
                    <button class="button small">"Sign out"</button>
                </form>
            </div>
        </header>
    }
    .into_any()
}
