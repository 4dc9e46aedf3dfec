//! Rules: the list, the inbox of unmapped values, and changing a rule with its impact in view.

mod actions;
mod bulk;
mod editor;
mod fields;
mod health;
mod import;
mod inbox;
mod labels;
mod list;
mod rule_form;
mod value;

use axum::{
    Router,
    routing::{get, post},
};
pub use bulk::refresh as refresh_selection;
pub use editor::{new_rule_link, refresh};
pub use fields::{Options, Suggestions, rule_fields, target_choices, target_choices_or};
pub use list::{rule_link, rules_link};
use rolecall_server::Rolecall;
pub use rule_form::{Intent, RuleForm};
pub use value::value_link;

use crate::routes;

pub fn routes() -> Router<Rolecall> {
    Router::new()
        .route(routes::RULES, get(list::page))
        .route(routes::INBOX, get(inbox::page).post(inbox::dismiss))
        .route(routes::INBOX_ADOPT, get(inbox::ask_to_adopt).post(inbox::adopt))
        .route(routes::INBOX_MAP, post(inbox::map_many))
        .route(routes::VALUE, get(value::page))
        .route(routes::RULE_IMPORT, get(import::open).post(import::submit_file).layer(import::body_limit()))
        .route(routes::LABELS, get(labels::list))
        .route(routes::LABEL_EDIT, get(labels::edit).post(labels::save))
        .route(routes::LABEL_IMPORT, get(labels::choose_file).post(labels::import).layer(import::body_limit()))
        .route(routes::RULE_NEW, get(editor::blank).post(editor::submit))
        .route(routes::RULE.pattern, get(editor::open).post(editor::submit))
        .route(routes::RULES_BULK, get(bulk::open).post(bulk::submit))
        .route(routes::RULE_ACTION.pattern, get(actions::ask).post(actions::perform))
}
