//! The pages that need no sign-in.

use axum::{
    Router,
    extract::State,
    http::{HeaderMap, header},
    response::{AppendHeaders, IntoResponse, Redirect, Response},
    routing::get,
};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result, Rolecall,
    http::{Visitor, WayBack, onward_from_sign_out},
    providers,
    sign_in::safe_return_to,
};
use serde::{Deserialize, Serialize};

use crate::{
    routes,
    shell::{Head, RequestContext},
    ui::{Choice, Empty, Fields, Flag, Number, Text, form, prose},
};

form! {
    /// The server's route that starts a sign-in takes the same query.
    struct SignInQuery {
        return_to: Text = "return_to",
        /// ingress-nginx's name for the same.
        rd: Text = "rd",
        prompt: Choice<Prompt> = "prompt",
        max_age: Number<u32> = "max_age",
        /// Offer the providers even to someone whose session could be renewed.
        choose: Flag = "choose",
    }
}

/// The values of OpenID Connect's `prompt` that are passed on.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Prompt {
    Login,
}

form! {
    struct SignOutForm {
        then: Text = "then",
    }
}

pub fn sign_in_link(return_to: Option<&str>) -> String {
    SignInQuery::default().link(routes::SIGN_IN, |query| query.return_to.set_optional(return_to))
}

pub fn choose_provider_link() -> String {
    SignInQuery::default().link(routes::SIGN_IN, |query| query.choose.set(true))
}

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::HOME, get(home))
        .route(routes::SIGN_IN, get(sign_in))
        .route(routes::SIGN_OUT, get(ask_to_sign_out))
        .route(routes::SIGNED_OUT, get(signed_out))
}

async fn home(Visitor(actor): Visitor) -> Redirect {
    Redirect::to(match actor {
        Some(actor) if actor.can(permission::READ) => routes::OVERVIEW,
        Some(_) => routes::ACCOUNT,
        None => routes::SIGN_IN,
    })
}

async fn sign_in(
    State(app): State<Rolecall>,
    WayBack(way_back): WayBack,
    headers: HeaderMap,
    request: RequestContext,
) -> Result<Response> {
    let choices = providers::choices(&app).await?;
    let (query, onward) = (request.query::<SignInQuery>(), SignInQuery::default());
    onward.return_to.set(&safe_return_to(&app.settings, query.return_to.optional().or(query.rd.optional()).as_deref()));
    if let Some(prompt) = query.prompt.known() {
        onward.prompt.set(prompt);
    }
    if let Some(seconds) = query.max_age.get() {
        onward.max_age.set(seconds);
    }
    let way_back = way_back.filter(|_| !query.choose.get()).map(|id| onward.url(&routes::AUTH_LOGIN.url(&id)));
    // If one of our own forms led here, `form-action` stops a redirect from leaving the site. A page can move on by itself.
    let may_be_from_a_form = headers.get("sec-fetch-site").is_some_and(|site| site == "same-origin");
    let head = Head::new("Sign in").lead(match &way_back {
        Some(start) if !may_be_from_a_form => return Ok(Redirect::to(start).into_response()),
        Some(_) => "Your sign-in is being renewed.",
        None if choices.is_empty() => "",
        None => "Choose where your account is.",
    });
    let body = move || {
        if choices.is_empty() {
            let advice = "Open the admin link that `rolecall serve` printed, and add a provider. `rolecall recover` prints a new link.";
            return view! { <Empty title="No provider is set up">{prose(advice)}</Empty> }.into_any();
        }
        let links = choices.into_iter().map(|provider| {
            let start = onward.url(&routes::AUTH_LOGIN.url(&provider.id));
            view! {
                <a class="button" href=start>
                    {format!("Continue with {}", provider.name)}
                </a>
            }
        });
        view! { <div class="providers">{links.collect_view()}</div> }.into_any()
    };
    let refresh = way_back.map(|start| (header::REFRESH, format!("0; url={start}")));
    Ok((AppendHeaders(refresh), request.render(None, head, body).await).into_response())
}

/// Asks for confirmation when an application requests a sign-out without identifying the user.
async fn ask_to_sign_out(request: RequestContext) -> Response {
    let form: SignOutForm = request.query();
    let head = Head::new("Sign out?")
        .lead("An application asked to sign you out of Rolecall, and so of every application that uses it.");
    let body = move || {
        let buttons = view! {
            <div class="actions">
                <button class="button primary">"Sign out"</button>
                <a class="button" href=routes::HOME>
                    "Stay signed in"
                </a>
            </div>
        };
        form.post(routes::AUTH_LOGOUT, (form.then.hidden(), buttons))
    };
    request.render(None, head, body).await
}

async fn signed_out(State(app): State<Rolecall>, request: RequestContext, headers: HeaderMap) -> Response {
    if let Some(onward) = onward_from_sign_out(&app, &headers) {
        return onward;
    }
    let body = || {
        view! {
            <p>
                <a class="button primary" href=routes::SIGN_IN>
                    "Sign in again"
                </a>
            </p>
        }
        .into_any()
    };
    request.render(None, Head::new("You are signed out"), body).await
}
