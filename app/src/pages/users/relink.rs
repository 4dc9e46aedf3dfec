//! Pointing an account at a new `sub`.

use axum::{extract::Path, response::Response};
use leptos::prelude::*;
use rolecall_engine::permission;
use rolecall_server::{
    Result, providers,
    users::{self, Relink, UserView},
};

use crate::{
    routes,
    shell::{Head, Screen},
    ui::{Choices, Done, Form, href, muted, submit, when},
};

pub async fn open(screen: Screen, Path(id): Path<String>) -> Result<Response> {
    show(&screen, &id, screen.frame.query()).await
}

pub async fn submit_form(screen: Screen, Path(id): Path<String>, form: Form) -> Result<Response> {
    let input = Relink {
        subject: form.get("subject").trim().to_owned(),
        provider_id: form.given("providerId"),
        replace: form.has("replace"),
    };
    match users::relink(&screen.app, &screen.actor, &id, input, form.lockout()).await {
        Ok(user) => Ok(Done::Applied.at(&routes::USER.url(&user.id))),
        Err(error) => show(&screen, &id, form.failed(error)?).await,
    }
}

async fn show(screen: &Screen, id: &str, mut form: Form) -> Result<Response> {
    let Screen { app, actor, .. } = screen;
    let (user, providers) = (users::get(app, actor, id).await?.user, providers::list(app, actor).await?);
    let lookalikes = users::lookalikes(app, actor, id).await?;
    if !form.has("providerId") {
        form.set("providerId", user.provider_id.as_deref().unwrap_or_default());
    }
    let form = form.editable_if(screen.can(permission::USERS_WRITE));
    let lead = "When the provider gives someone a new `sub`, they arrive as a new user. Relinking lets them keep this account, with its id, grants and history.";
    let head = Head::new(format!("Relink {}", user.display_name()))
        .under(user.display_name(), routes::USER.url(&user.id))
        .lead(lead)
        .answering(&form);
    let body = move || {
        let action = routes::USER_RELINK.url(&user.id);
        let candidate = |(other, why): &(UserView, &str)| {
            let filled = href(
                &action,
                [("subject", other.subject.as_str()), ("providerId", other.provider_id.as_deref().unwrap_or_default())],
            );
            view! {
                <li class="spread">
                    <div><code>{other.subject.clone()}</code> <p class="hint">{format!("{}: {why}, first seen ", other.display_name())} {when(other.created_at)}</p></div>
                    <a class="button small" href=filled>"Use this subject"</a>
                </li>
            }
        };
        let candidates = (!lookalikes.is_empty()).then(|| view! { <h2>"Accounts that may be the same person"</h2> <ul class="rows">{lookalikes.iter().map(candidate).collect_view()}</ul> });
        let providers = Choices::of(providers.iter().map(|it| (it.settings.id.as_str(), it.settings.name.as_str())));
        let fields = view! {
            <p>{muted("Subject now: ")} <code>{user.subject.clone()}</code></p>
            {candidates}
            {form.field("providerId", "Provider").select(providers)}
            {form.field("subject", "New subject").hint("Whoever signs in with it gets everything that this account holds, so be sure that it is the same person.").code().text()}
            {form.checkbox("replace", "Replace the account that already has it", "That account is deleted, and this one takes over its claims.")}
            {submit(&form, "Relink")}
        };
        view! { <div class="card narrow">{form.post(action.clone(), fields)}</div> }.into_any()
    };
    screen.show(head, body).await
}
