//! The mapping editor: the list of rules, the inbox of unmapped values, and changing a rule with its impact in view.

mod editor;
mod fields;
mod impact;
mod import;
mod inbox;
mod list;
mod propose;
pub(super) mod rule_form;

use axum::{
    Router,
    routing::{get, post},
};
pub use editor::refresh;
pub use fields::{Hints, Options, rule_fields, target_choices};
pub use list::rule_link;
use rolecall_server::Rolecall;

const LIST: &str = "/admin/mappings";

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(LIST, get(list::page))
        .route("/admin/mappings/unmapped", get(inbox::page).post(inbox::dismiss))
        .route("/admin/mappings/unmapped/adopt", post(inbox::adopt))
        .route("/admin/mappings/import", get(import::open).post(import::submit_file).layer(import::body_limit()))
        .route("/admin/mappings/new", get(editor::blank).post(editor::submit))
        .route("/admin/mappings/{id}", get(editor::open).post(editor::submit))
        .route("/admin/mappings/{id}/{action}", get(propose::ask_about_rule).post(propose::change_rule))
        .route("/admin/audit/{seq}/revert", get(propose::ask_about_revert).post(propose::revert))
}
