//! Roles, groups and organisations, and who holds them.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
};
use rolecall_engine::{TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Api, App, created, download, no_content, paged};
use crate::{
    audit::{self, Holder, Period},
    directory::{
        groups::{self, GroupInput},
        orgs::{self, OrgInput, OrgView},
        roles::{self, RoleInput, RoleView},
    },
    http::{Body, Params},
    model::GroupView,
    runtime::{Actor, Lockout},
    support::Error,
};

/// The five routes of a collection whose service has `list`, `create`, `get`, `update` and `delete`.
macro_rules! collection {
    ($api:ident, $noun:literal, $service:ident, $input:ident, $view:ident) => {{
        let list = async |State(app): App, actor: Actor| $service::list(&app, &actor).await.map(Json);
        let create = async |State(app): App, actor: Actor, uri: OriginalUri, body: Body| {
            let made = $service::create(&app, &actor, body.json($view::READ_ONLY)?).await?;
            Ok::<_, Error>(created(&uri, &made.id, &made))
        };
        let read = async |State(app): App, actor: Actor, Path(id): Path<String>| {
            $service::get(&app, &actor, &id).await.map(Json)
        };
        let update = async |State(app): App, actor: Actor, Path(id): Path<String>, lockout: Lockout, body: Body| {
            $service::update(&app, &actor, &id, body.json($view::READ_ONLY)?, lockout).await.map(Json)
        };
        let delete = async |State(app): App, actor: Actor, Path(id): Path<String>, lockout: Lockout| {
            $service::delete(&app, &actor, &id, lockout).await.map(no_content)
        };
        $api.get("", list, concat!("List the ", $noun, "s")).answers::<Vec<$view>>();
        $api.post("", create, concat!("Create a new ", $noun)).takes::<$input>().creates::<$view>();
        $api.get("/{id}", read, concat!("Read one ", $noun)).answers::<$view>();
        $api.put("/{id}", update, concat!("Replace one ", $noun)).takes::<$input>().forceable().answers::<$view>();
        $api.delete("/{id}", delete, concat!("Delete one ", $noun)).forceable();
    }};
}

pub(super) fn add_to(api: &mut Api) {
    api.section("Roles", "/api/v1/admin/roles", permission::ROLES_WRITE);
    collection!(api, "role", roles, RoleInput, RoleView);
    add_holders(api, TargetType::Role);
    api.section("Groups", "/api/v1/admin/groups", permission::GROUPS_WRITE);
    collection!(api, "group", groups, GroupInput, GroupView);
    add_holders(api, TargetType::Group);
    api.section("Organisations", "/api/v1/admin/orgs", permission::ORGS_WRITE);
    collection!(api, "organisation", orgs, OrgInput, OrgView);
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Review {
    #[serde(alias = "at")]
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    after: Option<String>,
    limit: Option<usize>,
}

fn add_holders(api: &mut Api, kind: TargetType) {
    let list = move |State(app): App,
                     actor: Actor,
                     Path(id): Path<String>,
                     uri: OriginalUri,
                     Params(review): Params<Review>| async move {
        let page = audit::holders(
            &app,
            &actor,
            (kind, &id),
            Period { from: review.from, to: review.to },
            review.after.as_deref(),
            review.limit,
        )
        .await?;
        Ok::<_, Error>(paged(&app, &uri, "after", page))
    };
    let export = move |State(app): App, actor: Actor, Path(id): Path<String>, Params(review): Params<Review>| async move {
        Ok::<_, Error>(download(
            "access-review.csv",
            audit::export_holders(&app, &actor, (kind, &id), Period { from: review.from, to: review.to }).await?,
        ))
    };
    api.get("/{id}/holders", list, format!("List who holds or held a {kind}")).query::<Review>().pages::<Holder>();
    api.get("/{id}/holders.csv", export, format!("Export who holds or held a {kind}"))
        .query::<Review>()
        .downloads("text/csv");
}
