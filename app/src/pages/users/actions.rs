//! What an admin can do to a user, each after a confirmation.

use axum::{extract::Path, response::Response};
use rolecall_engine::{permission, text::list_some};
use rolecall_server::{
    Error, Result, tokens,
    users::{self, UserDetail},
};

use super::detail::GrantForm;
use crate::{
    pages::changes::{PreviewFields, Proposal},
    routes::{self, UserAction},
    shell::PageContext,
    ui::{Confirmation, Done, Form},
};

fn confirmation(detail: &UserDetail, action: UserAction, query: &GrantForm) -> Result<Confirmation> {
    let name = detail.user.display_name();
    let (title, button, consequence) = match action {
        UserAction::SignOut => (
            format!("End all sessions of {name}?"),
            "End sessions",
            "They are signed out everywhere, and can sign in again at once.",
        ),
        UserAction::Reauthenticate => (
            format!("Force {name} to sign in afresh?"),
            "Force fresh sign-in",
            "They are signed out everywhere, and at their next sign-in the provider has to ask for their credentials again.",
        ),
        UserAction::Disable if detail.deactivated => (
            format!("Keep {name} disabled?"),
            "Keep disabled",
            "They stay disabled if the provider activates them again, until you enable them.",
        ),
        UserAction::Disable => (
            format!("Disable {name}?"),
            "Disable user",
            "They are signed out, cannot sign in and hold nothing, until you enable them again.",
        ),
        UserAction::Enable => (
            format!("Enable {name}?"),
            "Enable user",
            "They can sign in again, and get back what rules and admins gave them.",
        ),
        UserAction::Delete => (
            format!("Delete {name}?"),
            "Delete user",
            "Their claims, grants and sessions are erased; the audit log keeps their name. If the provider still lets them in, their next sign-in makes a new account. To keep them out, disable them instead.",
        ),
        UserAction::Revoke => {
            let (_, id) = query.target.get()?;
            let given =
                detail.traces.iter().map(|it| &it.trace).find(|trace| trace.source.is_admin() && trace.target.id == id);
            let given = given.ok_or_else(|| Error::NotFound("No admin has given that to this user.".into()))?;
            let title = format!("Take back the {} {} from {name}?", given.target_type, given.target.name);
            (title, "Take back", "They lose it at once, unless a rule or a group also gives it to them.")
        }
    };
    let back = routes::USER.url(&detail.user.id);
    Ok(Confirmation { title, consequence: consequence.into(), button, back, permission: permission::USERS_WRITE })
}

enum Question {
    /// It changes nobody's access, so it has no preview.
    AboutSessions(Confirmation),
    AboutAccess(Proposal),
}

async fn question(ctx: &PageContext, id: &str, action: UserAction) -> Result<Question> {
    let query: GrantForm = ctx.request.query();
    let mut confirmation = confirmation(&users::get(&ctx.app, &ctx.actor, id).await?, action, &query)?;
    let made = tokens::list(&ctx.app, &ctx.actor).await?.into_iter().filter(|token| token.created_by.id == id);
    let made: Vec<String> = made.map(|token| token.name).collect();
    if matches!(action, UserAction::Disable | UserAction::Delete) && !made.is_empty() {
        confirmation.consequence +=
            &format!(" The API tokens that they made go on working until you revoke them: {}.", list_some(&made));
    }
    Ok(Question::AboutAccess(match action {
        UserAction::SignOut | UserAction::Reauthenticate => return Ok(Question::AboutSessions(confirmation)),
        UserAction::Disable | UserAction::Enable => {
            Proposal::new(confirmation, users::disabling(id, action == UserAction::Disable))
        }
        UserAction::Delete => Proposal::deletion(confirmation, users::deleting(id), routes::USERS),
        UserAction::Revoke => {
            let (kind, target) = query.target.get()?;
            Proposal::new(confirmation, users::revoking(id, (kind, &target), query.org.optional().as_deref()))
        }
    }))
}

pub async fn ask(ctx: PageContext, Path((id, action)): Path<(String, UserAction)>) -> Result<Response> {
    match question(&ctx, &id, action).await? {
        Question::AboutSessions(confirmation) => confirmation.ask(&ctx, Form::default()).await,
        Question::AboutAccess(proposal) => proposal.ask(&ctx).await,
    }
}

pub async fn perform(ctx: PageContext, Path((id, action)): Path<(String, UserAction)>, form: Form) -> Result<Response> {
    let confirmation = match question(&ctx, &id, action).await? {
        Question::AboutSessions(confirmation) => confirmation,
        Question::AboutAccess(proposal) => return proposal.perform(&ctx, form.typed::<PreviewFields>()).await,
    };
    let outcome = match action {
        UserAction::Reauthenticate => users::require_fresh_sign_in(&ctx.app, &ctx.actor, &id).await,
        _ => users::end_sessions(&ctx.app, &ctx.actor, &id).await,
    };
    confirmation.redirect_or_ask_again(&ctx, form, outcome, (Done::SignedOut, &routes::USER.url(&id))).await
}

pub async fn end_session(ctx: PageContext, Path((id, session)): Path<(String, String)>) -> Result<Response> {
    users::end_session(&ctx.app, &ctx.actor, &id, &session).await.map(|()| Done::SignedOut.at(&routes::USER.url(&id)))
}
