//! One stage further: the tokens that an application would get. Nothing is signed.

use rolecall_engine::text::list_some;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::Simulation;
use crate::{
    applications::{
        oauth::{Subject, TokenClaims},
        token_size,
    },
    model::ObjectKind,
    providers::{Check, Outcome},
    runtime::{Rolecall, UserAccess},
    storage,
    support::{Error, Result},
};

pub struct ApplicationRequest {
    pub id: String,
    /// Separated by spaces. By default, all that the application is allowed.
    pub scope: Option<String>,
}

impl ApplicationRequest {
    pub(super) fn from_json(id: Option<String>, scopes: Option<Value>) -> Result<Option<Self>> {
        let joined = |list| serde_json::from_value::<Vec<String>>(list).map(|scopes| scopes.join(" "));
        let scope =
            scopes.map(|scopes| scopes.as_str().map(str::to_owned).map_or_else(|| joined(scopes), Ok)).transpose();
        match (id, scope.map_err(|_| Error::invalid("scopes", "must be a list of scopes"))?) {
            (None, Some(_)) => Err(Error::invalid("scopes", "needs an `applicationId`")),
            (id, scope) => Ok(id.map(|id| Self { id, scope })),
        }
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct ApplicationResult {
    pub id: String,
    pub name: String,
    /// Those that would be granted.
    pub scopes: Vec<String>,
    pub admitted: bool,
    /// Only if admitted.
    #[serde(flatten)]
    pub tokens: Option<TokenClaims>,
}

pub(super) async fn issue(
    app: &Rolecall,
    request: ApplicationRequest,
    mut user_access: UserAccess,
    simulation: &Simulation,
) -> Result<(ApplicationResult, Check)> {
    let application = storage::applications::find(&mut app.db.conn().await?, &request.id).await?;
    let application =
        application.ok_or_else(|| Error::unknown("applicationId", ObjectKind::Application, &request.id))?;
    let asked = request.scope.unwrap_or_else(|| application.allowed_scopes.join(" "));
    let scopes = application.grantable(&asked);
    let dropped: Vec<&str> = asked.split_whitespace().filter(|scope| !scopes.contains(scope)).collect();
    let name = &application.name;
    let (outcome, detail) = if !simulation.admitted {
        (Outcome::Failed, format!("{name} would get no tokens, since the person would not be signed in."))
    } else if !scopes.contains(&"openid") {
        (Outcome::Failed, format!("{name} would get no tokens: it has to ask for `openid`."))
    } else if !application.admits(&simulation.access) {
        let role = application.shown(app.snapshot().await?.directory()).required_role.unwrap_or_default();
        (Outcome::Failed, format!("{name} would get no tokens: it requires the role `{role}`."))
    } else if dropped.is_empty() {
        (Outcome::Passed, format!("{name} would get tokens for {}.", list_some(&scopes)))
    } else {
        (
            Outcome::Warning,
            format!("{name} would get tokens for {}. It is not allowed {}.", list_some(&scopes), list_some(&dropped)),
        )
    };
    if user_access.user.id.is_empty() {
        user_access.user.id = "(the new user's id)".into();
    }
    let (admitted, subject) = (outcome != Outcome::Failed, Subject { user_access, access: simulation.access.clone() });
    let claims = if admitted { Some(subject.statement(app, &application, &asked).await?.claims) } else { None };
    let tokens = claims.map(|claims| TokenClaims::new(app, &application, claims, &asked));
    let (outcome, detail) = match tokens.as_ref().and_then(|tokens| token_size::warning("Their", tokens)) {
        Some(warning) => (Outcome::Warning, format!("{detail} {warning}")),
        None => (outcome, detail),
    };
    let scopes = scopes.into_iter().map(str::to_owned).collect();
    Ok((
        ApplicationResult { id: application.id.clone(), name: name.clone(), scopes, admitted, tokens },
        Check::new("Issue", outcome, detail),
    ))
}
