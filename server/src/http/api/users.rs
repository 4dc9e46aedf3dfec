//! Users, an admin's grants, and sessions.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use rolecall_engine::{TargetType, permission};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Api, App, download, no_content, paged, submit::Submit};
use crate::{
    changes::Draft,
    directory::users::{self, GrantInput, Leavers, Relink, Search, SessionView, UserDetail, UserInput, UserView},
    http::{Body, Params},
    runtime::Actor,
    support::Result,
};

type Ids = Path<(String, String)>;

pub(super) fn add_to(api: &mut Api) {
    api.section("Users", "/api/v1/admin/users", permission::USERS_WRITE);
    api.get("", list, "list_the_users", "List the users").query::<Search>().pages::<UserView>();
    api.get("/export.csv", export, "export_the_users", "Export the users").query::<Search>().downloads("text/csv");
    api.post(
        "/disable-unconfirmed",
        disable_leavers,
        "disable_unconfirmed_users",
        "Disable those not confirmed since a time",
    )
    .takes::<Leavers>()
    .changes_access();
    api.get(
        "/{id}",
        read,
        "read_a_user_with_why_they_hold_what_they_do",
        "Read a user, with why they hold what they do",
    )
    .answers::<UserDetail>();
    api.put("/{id}", update, "disable_or_enable_a_user", "Disable or enable a user")
        .takes::<UserInput>()
        .changes_access()
        .answers::<UserView>();
    api.delete("/{id}", delete, "delete_a_user", "Delete a user").changes_access();
    add_grants(api, TargetType::Role, ["give_a_role", "take_a_role_back"]);
    add_grants(api, TargetType::Group, ["give_a_group", "take_a_group_back"]);
    api.get("/{id}/sessions", sessions, "list_the_sessions_of_a_user", "List the sessions of a user")
        .answers::<Vec<SessionView>>();
    api.delete("/{id}/sessions", end_sessions, "end_all_sessions_of_a_user", "End all sessions of a user");
    api.delete("/{id}/sessions/{session}", end_session, "end_one_session", "End one session");
    api.post("/{id}/reauthenticate", reauthenticate, "require_a_fresh_sign_in", "Require a fresh sign-in");
    api.post("/{id}/relink", relink, "point_a_user_at_another_identity", "Point a user at another identity")
        .takes::<Relink>()
        .changes_access()
        .answers::<UserView>();
}

async fn list(State(app): App, actor: Actor, uri: OriginalUri, Params(search): Params<Search>) -> Result<Response> {
    Ok(paged(&app, &uri, "after", users::list(&app, &actor, &search).await?))
}

async fn export(State(app): App, actor: Actor, Params(search): Params<Search>) -> Result<Response> {
    Ok(download("users.csv", users::export(&app, &actor, &search).await?))
}

async fn disable_leavers(submit: Submit, body: Body) -> Result<Response> {
    submit.no_content(users::disabling_leavers(body.json(&[])?)).await
}

async fn read(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    users::get(&app, &actor, &id).await.map(Json)
}

async fn answer_with_user(submit: Submit, draft: Draft<'_>) -> Result<Response> {
    submit.run(draft, |applied| async move { users::saved(&applied).await.map(Json) }).await
}

async fn update(Path(id): Path<String>, submit: Submit, body: Body) -> Result<Response> {
    let UserInput { disabled } = body.json(UserDetail::READ_ONLY)?;
    answer_with_user(submit, users::disabling(&id, disabled)).await
}

async fn delete(Path(id): Path<String>, submit: Submit) -> Result<Response> {
    submit.no_content(users::deleting(&id)).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RevokeParams {
    org: Option<String>,
}

/// `org` and `expiresAt` may come in the query or in a body.
fn add_grants(api: &mut Api, kind: TargetType, [grant_id, revoke_id]: [&'static str; 2]) {
    let grant = move |Path((id, target)): Ids, submit: Submit<GrantInput>, body: Body| async move {
        let sent: GrantInput = if body.0.is_empty() { GrantInput::default() } else { body.json(&[])? };
        let query = submit.params.clone();
        let input = GrantInput { org: sent.org.or(query.org), expires_at: sent.expires_at.or(query.expires_at) };
        submit.no_content(users::granting(&id, (kind, &target), input)).await
    };
    let revoke = move |Path((id, target)): Ids, submit: Submit<RevokeParams>| async move {
        let draft = users::revoking(&id, (kind, &target), submit.params.org.as_deref());
        submit.no_content(draft).await
    };
    let path = format!("/{{id}}/{kind}s/{{{kind}}}");
    api.put(&path, grant, grant_id, format!("Give a {kind}"))
        .query::<GrantInput>()
        .changes_access()
        .may_take::<GrantInput>();
    api.delete(&path, revoke, revoke_id, format!("Take a {kind} back")).query::<RevokeParams>().changes_access();
}

async fn sessions(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<impl IntoResponse> {
    users::get(&app, &actor, &id).await.map(|user| Json(user.sessions))
}

async fn end_sessions(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    users::end_sessions(&app, &actor, &id).await.map(no_content)
}

async fn end_session(State(app): App, actor: Actor, Path((id, session)): Ids) -> Result<StatusCode> {
    users::end_session(&app, &actor, &id, &session).await.map(no_content)
}

async fn reauthenticate(State(app): App, actor: Actor, Path(id): Path<String>) -> Result<StatusCode> {
    users::require_fresh_sign_in(&app, &actor, &id).await.map(no_content)
}

async fn relink(Path(id): Path<String>, submit: Submit, body: Body) -> Result<Response> {
    answer_with_user(submit, users::relinking(&id, body.json(&[])?)).await
}
