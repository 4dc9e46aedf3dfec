//! Roles, groups and organisations, and who holds them.

use axum::{
    Json,
    extract::{OriginalUri, Path, State},
    response::Response,
};
use rolecall_engine::{TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Api, App, created, download, paged, submit::Submit};
use crate::{
    audit::{self, Holder, Period},
    directory::{
        groups::{self, GroupInput},
        orgs::{self, OrgInput, OrgView},
        roles::{self, RoleInput, RoleView},
    },
    http::{Body, Params},
    model::GroupView,
    runtime::Actor,
    support::{Error, Result},
};

/// The five routes of a collection whose service has `list`, `get`, `saving`, `saved` and `deleting`. `$ids` are
/// their operation ids, in that order.
macro_rules! collection {
    ($api:ident, $noun:literal, $service:ident, $input:ident, $view:ident, $ids:expr) => {{
        let [list_id, create_id, read_id, update_id, delete_id] = $ids;
        let list = async |State(app): App, actor: Actor| $service::list(&app, &actor).await.map(Json);
        let create = async |uri: OriginalUri, submit: Submit, body: Body| {
            let draft = $service::saving(None, body.json($view::READ_ONLY)?);
            submit.answer(draft, |applied| Ok(created(&uri, applied.id(), $service::saved(applied)?))).await
        };
        let read = async |State(app): App, actor: Actor, Path(id): Path<String>| {
            $service::get(&app, &actor, &id).await.map(Json)
        };
        let update = async |Path(id): Path<String>, submit: Submit, body: Body| {
            let draft = $service::saving(Some(&id), body.json($view::READ_ONLY)?);
            submit.answer(draft, |applied| $service::saved(applied).map(Json)).await
        };
        let delete = async |Path(id): Path<String>, submit: Submit<Deletion>| {
            let draft = $service::deleting(&id, submit.params.delete_rules);
            submit.no_content(draft).await
        };
        $api.get("", list, list_id, concat!("List the ", $noun, "s")).answers::<Vec<$view>>();
        $api.post("", create, create_id, concat!("Create a new ", $noun))
            .takes::<$input>()
            .changes_access()
            .creates::<$view>();
        $api.get("/{id}", read, read_id, concat!("Read one ", $noun)).answers::<$view>();
        $api.put("/{id}", update, update_id, concat!("Replace one ", $noun))
            .takes::<$input>()
            .changes_access()
            .answers::<$view>();
        $api.delete("/{id}", delete, delete_id, concat!("Delete one ", $noun)).query::<Deletion>().changes_access();
    }};
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Deletion {
    /// Delete the rules that name it too, which takes `rolecall:mappings:write`.
    #[serde(default)]
    delete_rules: bool,
}

pub(super) fn add_to(api: &mut Api) {
    api.section("Roles", "/api/v1/admin/roles", permission::ROLES_WRITE);
    let ids = ["list_the_roles", "create_a_new_role", "read_one_role", "replace_one_role", "delete_one_role"];
    collection!(api, "role", roles, RoleInput, RoleView, ids);
    add_holders(api, TargetType::Role, ["list_who_holds_or_held_a_role", "export_who_holds_or_held_a_role"]);
    api.section("Groups", "/api/v1/admin/groups", permission::GROUPS_WRITE);
    let ids = ["list_the_groups", "create_a_new_group", "read_one_group", "replace_one_group", "delete_one_group"];
    collection!(api, "group", groups, GroupInput, GroupView, ids);
    add_holders(api, TargetType::Group, ["list_who_holds_or_held_a_group", "export_who_holds_or_held_a_group"]);
    api.section("Organisations", "/api/v1/admin/orgs", permission::ORGS_WRITE);
    let ids = [
        "list_the_organisations",
        "create_a_new_organisation",
        "read_one_organisation",
        "replace_one_organisation",
        "delete_one_organisation",
    ];
    collection!(api, "organisation", orgs, OrgInput, OrgView, ids);
    api.section("Access review", "/api/v1/admin", permission::READ);
    api.get(
        "/permissions/{permission}/holders",
        permission_holders,
        "list_who_has_a_permission",
        "List who has a permission",
    )
    .query::<Paging>()
    .pages::<Holder>();
    api.get("/access-review.csv", export_review, "export_an_access_review", "Export who held which roles, and why")
        .query::<audit::Review>()
        .downloads("text/csv");
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Paging {
    after: Option<String>,
    limit: Option<usize>,
}

async fn permission_holders(
    State(app): App,
    actor: Actor,
    Path(wanted): Path<String>,
    uri: OriginalUri,
    Params(Paging { after, limit }): Params<Paging>,
) -> Result<Response> {
    Ok(paged(&app, &uri, "after", audit::permission_holders(&app, &actor, &wanted, after.as_deref(), limit).await?))
}

async fn export_review(State(app): App, actor: Actor, Params(review): Params<audit::Review>) -> Result<Response> {
    Ok(download("access-review.csv", audit::export_review(&app, &actor, &review).await?))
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

fn add_holders(api: &mut Api, kind: TargetType, [list_id, export_id]: [&'static str; 2]) {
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
    api.get("/{id}/holders", list, list_id, format!("List who holds or held a {kind}"))
        .query::<Review>()
        .pages::<Holder>();
    api.get("/{id}/holders.csv", export, export_id, format!("Export who holds or held a {kind}"))
        .query::<Review>()
        .downloads("text/csv");
}
