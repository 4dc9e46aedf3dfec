//! The pages, one module for each entry in the navigation.

mod account;
mod alerts;
mod api_reference;
mod applications;
mod audit;
mod changes;
mod check;
mod groups;
mod guardrails;
mod holders;
mod lookup;
mod map;
mod orgs;
mod overview;
mod permissions;
mod providers;
mod review;
mod roles;
mod rules;
mod search;
mod sign_in;
mod simulator;
mod tokens;
mod users;
mod webhooks;

use axum::Router;
pub use lookup::suggest;
use rolecall_engine::permission;
use rolecall_server::{Result, Rolecall, http::guarded};
pub use search::jump_form;
pub use sign_in::{choose_provider_link, sign_in_link};

use crate::{
    islands::{LiveForm, Region},
    shell::PageContext,
    ui::Form,
};

pub fn routes(app: &Rolecall) -> Router<Rolecall> {
    // Each section with the permission that its forms take. Reading any of them takes `rolecall:read`.
    let console = [
        (permission::ALERTS_WRITE, overview::routes().merge(alerts::routes())),
        (permission::MAPPINGS_WRITE, rules::routes().merge(alerts::repair_routes()).merge(users::invitation_route())),
        (permission::MAPPINGS_WRITE, simulator::first_admin_route()),
        (permission::READ, simulator::routes()),
        (permission::READ, search::routes().merge(map::routes()).merge(check::routes()).merge(permissions::routes())),
        (permission::GUARDRAILS_WRITE, guardrails::routes().merge(simulator::guardrail_route())),
        // Undoing takes the permission of each area that it touches, which the service checks.
        (permission::READ, audit::routes().merge(review::routes()).merge(api_reference::routes())),
        (permission::USERS_WRITE, users::routes()),
        (permission::GROUPS_WRITE, groups::routes()),
        (permission::ROLES_WRITE, roles::routes()),
        (permission::ORGS_WRITE, orgs::routes()),
        (permission::PROVIDERS_WRITE, providers::routes()),
        (permission::APPLICATIONS_WRITE, applications::routes()),
        (permission::WEBHOOKS_WRITE, webhooks::routes()),
        (permission::TOKENS_WRITE, tokens::routes()),
    ];
    let open = sign_in::routes().merge(account::routes());
    console.into_iter().fold(open, |all, (to_write, section)| all.merge(guarded(app, to_write, section)))
}

/// The parts of a live form's page that depend on what has been typed.
pub async fn refresh(ctx: &PageContext, kind: LiveForm, form: Form) -> Result<Vec<Region>> {
    ctx.actor.require(permission::READ)?;
    match kind {
        LiveForm::Rule => rules::refresh(ctx, form.typed()).await,
        LiveForm::Simulator => simulator::refresh(ctx, form.typed()).await,
        LiveForm::Application => applications::refresh(ctx, form.typed()).await,
        LiveForm::Provider => providers::refresh(ctx, form.typed()).await,
        LiveForm::Rules => rules::refresh_selection(ctx, form.typed()).await,
        LiveForm::Role => roles::refresh(ctx, form.typed()).await,
        LiveForm::Group => groups::refresh(ctx, form.typed()).await,
        LiveForm::Org => orgs::refresh(ctx, form.typed()).await,
        LiveForm::Scim => providers::refresh_scim(ctx, form.typed()).await,
        LiveForm::Grant => users::refresh_grant(ctx, form.typed()).await,
        LiveForm::Invitation => users::refresh_invitation(ctx, form.typed()).await,
        LiveForm::Relink => users::refresh_relink(ctx, form.typed()).await,
    }
}
