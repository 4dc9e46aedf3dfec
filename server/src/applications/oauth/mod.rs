//! Rolecall as an OpenID provider to applications.
//!
//! An application's tokens are tied to the person's session here. Whatever ends that, or changes their access, reaches
//! the application at its next refresh, userinfo and introspection at once, and by back-channel logout if it takes that.

mod authorize;
mod inspect;
mod issue;
pub mod keys;
mod logout;
mod refusals;
mod request;
mod token;

pub(crate) use authorize::{Onward, authorize};
pub(crate) use inspect::{introspect, revoke, userinfo};
pub(crate) use issue::Subject;
pub use issue::TokenClaims;
pub use logout::after_sign_out;
pub(crate) use logout::{AFTER_SIGN_OUT_COOKIE, end_session};
pub(crate) use refusals::{Fault, OAuthError};
use serde_json::{Value, json};
pub(crate) use token::exchange;
use tracing::instrument;

use crate::{
    model::{ActorKind, ActorRef, Application, ApplicationSettings, Cause, CauseKind, EventType},
    runtime::Rolecall,
    storage::{self, oauth::AuthorizationRow},
    support::{Result, Secret, Settings},
};

/// The issuer: the public URL without a final slash.
pub fn issuer(settings: &Settings) -> String {
    settings.url("")
}

pub(crate) fn discovery(settings: &Settings) -> Value {
    let client_auth = ["client_secret_basic", "client_secret_post", "none"];
    json!({
        "issuer": issuer(settings),
        "authorization_endpoint": settings.url("/oauth/authorize"),
        "token_endpoint": settings.url("/oauth/token"),
        "userinfo_endpoint": settings.url("/oauth/userinfo"),
        "jwks_uri": settings.url("/oauth/jwks"),
        "revocation_endpoint": settings.url("/oauth/revoke"),
        "introspection_endpoint": settings.url("/oauth/introspect"),
        "end_session_endpoint": settings.url("/oauth/logout"),
        "scopes_supported": ApplicationSettings::default_scopes(),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "form_post"],
        "grant_types_supported": ["authorization_code", "refresh_token"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "code_challenge_methods_supported": ["S256"],
        "prompt_values_supported": ["none", "login"],
        "token_endpoint_auth_methods_supported": client_auth,
        "revocation_endpoint_auth_methods_supported": client_auth,
        "introspection_endpoint_auth_methods_supported": client_auth[..2],
        "claims_supported": [
            "iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "name", "given_name", "family_name",
            "preferred_username", "email", "email_verified", "groups", "roles", "orgs", "amr", "acr", "sid",
        ],
        "authorization_response_iss_parameter_supported": true,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
    })
}

/// The application that these credentials are of.
#[instrument(name = "oauth.authenticate_client", level = "debug", skip_all)]
pub(crate) async fn authenticate_client(
    app: &Rolecall,
    client_id: &str,
    secret: Option<&Secret>,
) -> Result<Application, OAuthError> {
    let application = storage::applications::by_client_id(&mut app.db.conn().await?, client_id).await?;
    let application = application.ok_or(Fault::BAD_CLIENT)?;
    let verdict = match secret {
        None if application.is_public() => Ok(()),
        Some(_) if application.is_public() => Err(Fault::NEEDLESS_SECRET.into()),
        // These are hashes of 256 random bits, so the comparison's timing reveals nothing about the secret.
        Some(secret) if secret.hash() == application.secret_hash => Ok(()),
        _ => Err(Fault::BAD_CLIENT.into()),
    };
    refusals::recorded(app, &application, verdict).await.map(|()| application)
}

/// One of this application's authorizations.
async fn find_authorization(app: &Rolecall, application: &Application, id: &str) -> Result<Option<AuthorizationRow>> {
    let row = storage::oauth::find(&mut app.db.conn().await?, id).await?;
    Ok(row.filter(|row| row.application_id == application.id && row.epoch == application.epoch))
}

/// Revokes every token of an authorization.
async fn revoke_authorization(
    app: &Rolecall,
    application: &Application,
    authorization: &AuthorizationRow,
    why: &str,
) -> Result<()> {
    let mut change = app.begin(ActorRef::new(ActorKind::Application, &application.id, &application.name)).await?;
    let session = storage::sessions::find(&mut change.conn, &authorization.session_id).await?;
    if let (true, Some(user_id)) =
        (storage::oauth::delete(&mut change.conn, &authorization.id).await?, session.and_then(|it| it.user_id))
    {
        let entry = application
            .event(EventType::AuthorizationRevoked)
            .user(&storage::users::get(&mut change.conn, &user_id).await?);
        change.record(entry.cause(Cause::because(CauseKind::Request, why))).await?;
    }
    change.commit().await.map(drop)
}
