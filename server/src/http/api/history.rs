//! Restoring the policy, and reverting an event.

use axum::{Json, response::Response};
use rolecall_engine::permission;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{operation::Api, submit::Submit};
use crate::{history, http::Body, policy::Report, support::Result};

pub(super) fn add_to(api: &mut Api) {
    api.section("Undoing", "/api/v1/admin/policy", permission::READ);
    let summary =
        "Restore the policy to how it stood after an event, with the permission of each area that this touches";
    api.post("/restore", restore, "restore_the_policy", summary).takes::<Point>().changes_access().answers::<Report>();
    let summary = "Revert one event, with the permission of each area that this touches";
    api.post("/revert", revert, "revert_an_event", summary).takes::<Point>().changes_access().answers::<Report>();
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Point {
    /// The audit event's number.
    seq: i64,
}

async fn restore(submit: Submit, body: Body) -> Result<Response> {
    let Point { seq } = body.json(&[])?;
    submit.answer(history::restoring(seq), |applied| Report::of(applied).map(Json)).await
}

async fn revert(submit: Submit, body: Body) -> Result<Response> {
    let Point { seq } = body.json(&[])?;
    submit.answer(history::reverting(seq), |applied| Report::of(applied).map(Json)).await
}
