//! The server answers every error as problem JSON. Outside the API, this turns it into a page.

use axum::{
    extract::{Request, State},
    http::{HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Redirect, Response},
};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Actor, Rolecall,
    http::{AtApplication, Continue, Problem, RefusedAs},
};

use super::{Head, RequestContext};
use crate::{
    pages::{choose_provider_link, sign_in_link},
    routes,
    ui::{Facts, fact, message, prose, whom_to_ask},
};

const NON_PAGE_PREFIXES: &[&str] = &[
    "/metrics",
    "/v1/",
    "/scim/",
    "/auth/check",
    "/auth/forward/",
    "/.well-known/",
    "/oauth/jwks",
    "/oauth/token",
    "/oauth/userinfo",
    "/oauth/introspect",
    "/oauth/revoke",
    "/api/",
    "/live/",
    "/assets/",
    "/auth/backchannel-logout/",
    "/healthz",
    "/readyz",
];

pub(super) async fn as_pages(
    State(app): State<Rolecall>,
    request: RequestContext,
    incoming: Request,
    next: Next,
) -> Response {
    let mut response = next.run(incoming).await;
    let at_application = response.extensions_mut().remove::<AtApplication>();
    if at_application.is_none() && NON_PAGE_PREFIXES.iter().any(|prefix| request.path().starts_with(prefix)) {
        return response;
    }
    let is_browser =
        request.parts.headers.get(header::ACCEPT).is_some_and(|accept| accept.as_bytes().starts_with(b"text/html"));
    let actor = response.extensions_mut().remove::<Actor>();
    let refused_as = response.extensions_mut().remove::<RefusedAs>().map(|RefusedAs(name)| name);
    let page = match (response.extensions_mut().remove::<Problem>(), response.extensions_mut().remove::<Continue>()) {
        (Some(problem), _) if problem.status_code() == StatusCode::UNAUTHORIZED => redirect_to_sign_in(&request),
        (Some(problem), _) => match at_application {
            Some(AtApplication { signed_in_as }) => application_page(&app, request, problem, signed_in_as).await,
            None => error_page(&app, request, (actor, refused_as), problem).await,
        },
        (None, Some(Continue(destination))) if is_browser => redirect_page(request, destination).await,
        _ => return response,
    };
    // The page takes the place of the body, and keeps the cookies and security headers that came with it.
    let ((mut parts, _), (page_parts, body)) = (response.into_parts(), page.into_parts());
    for name in [header::CONTENT_LENGTH, header::CONTENT_TYPE, header::LOCATION, header::WWW_AUTHENTICATE] {
        parts.headers.remove(name);
    }
    parts.headers.extend(page_parts.headers);
    parts.status = page_parts.status;
    Response::from_parts(parts, body)
}

fn redirect_to_sign_in(request: &RequestContext) -> Response {
    let here = request.parts.uri.path_and_query().filter(|_| request.parts.method == Method::GET);
    Redirect::to(&sign_in_link(here.map(|here| here.as_str()))).into_response()
}

async fn error_page(
    app: &Rolecall,
    request: RequestContext,
    (actor, refused_as): (Option<Actor>, Option<String>),
    problem: Problem,
) -> Response {
    let refused = problem.remedy.is_some();
    let title = match problem.status_code() {
        _ if refused => "You were not signed in",
        StatusCode::FORBIDDEN => "Not allowed",
        StatusCode::NOT_FOUND => "Not found",
        _ => "That did not work",
    };
    let head = Head::new(title).lead(problem.detail.clone()).status(problem.status_code());
    let is_forbidden = problem.status_code() == StatusCode::FORBIDDEN;
    let is_outside_console = is_forbidden && actor.as_ref().is_some_and(|actor| !actor.can(permission::READ));
    let who = match &actor {
        Some(actor) if is_forbidden => Some(("You are signed in as ", actor.who().name.clone())),
        _ => refused_as.map(|name| ("You tried to sign in as ", name)),
    };
    let contact = app.settings.help_contact.clone();
    let body = move || {
        let advice = (refused || who.is_some()).then(|| advice(who, contact.as_deref()));
        let recovery = is_outside_console.then(|| {
            let how = "If you run Rolecall and nobody is an admin, `rolecall recover` on the server prints a link that opens the console.";
            view! { <p class="hint">{prose(how)}</p> }
        });
        let facts = refused.then(|| {
            view! {
                <h2>"For your administrator"</h2>
                <Facts>
                    {problem.cause.map(|cause| fact("Cause", message(&cause)))}
                    {problem.remedy.map(|remedy| fact("Remedy", message(remedy)))}
                    {problem.reference.map(|seq| fact("Reference", format!("Audit event {seq}")))}
                </Facts>
            }
        });
        let (link, label) = if refused {
            (choose_provider_link(), "Back to sign-in")
        } else {
            (routes::HOME.to_owned(), "Go to the start page")
        };
        view! {
            {advice}
            {recovery}
            {facts}
            <p>
                <a class="button" href=link>
                    {label}
                </a>
            </p>
        }
        .into_any()
    };
    request.render(actor, head, body).await
}

/// `who` is the start of a sentence, and the name that ends it.
fn advice(who: Option<(&'static str, String)>, contact: Option<&str>) -> AnyView {
    let who = who.map(|(start, name)| (start, view! { <bdi class="name">{name}</bdi> }, ". "));
    view! { <p>{who} "If you should have access, ask " {whom_to_ask(contact)}</p> }.into_any()
}

/// A proxy shows it in place of the application, so its links have to name Rolecall's host.
async fn application_page(
    app: &Rolecall,
    request: RequestContext,
    problem: Problem,
    person: Option<String>,
) -> Response {
    let (status, origin) = (problem.status_code(), app.settings.url(""));
    let head = match status {
        StatusCode::FORBIDDEN => Head::new("You do not have access"),
        _ => Head::new("Your access could not be checked"),
    };
    let head = head.lead(problem.detail).status(status).under_another_host(origin.clone());
    let contact = app.settings.help_contact.clone();
    let body = move || {
        let advice = |person: String| {
            view! {
                {advice(Some(("You are signed in as ", person)), contact.as_deref())}
                <div class="actions">
                    <a class="button" href=format!("{origin}{}", routes::ACCOUNT)>
                        "See your access, or sign out"
                    </a>
                </div>
            }
        };
        person.filter(|_| status == StatusCode::FORBIDDEN).map(advice).into_any()
    };
    request.render(None, head, body).await
}

async fn redirect_page(request: RequestContext, destination: String) -> Response {
    let refresh = HeaderValue::try_from(format!("0; url={destination}"));
    let head = Head::new("Signing out").lead("You are signed out of Rolecall, and are being taken onward.");
    // The URL can hold an `id_token_hint`, so it goes only in the `Refresh` header and not in the page.
    let mut page = request
        .render(None, head, || {
            view! {
                <p>
                    <a class="button" href=routes::SIGNED_OUT>
                        "Stay here"
                    </a>
                </p>
            }
            .into_any()
        })
        .await;
    if let Ok(refresh) = refresh {
        page.headers_mut().insert(header::REFRESH, refresh);
    }
    page
}
