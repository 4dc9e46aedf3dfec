//! Userinfo, introspection and revocation. All three go by how things stand now, not by what a token says.

use serde::Deserialize;
use serde_json::{Map, Value, json};
use tracing::instrument;

use super::{
    Fault, OAuthError, find_authorization,
    issue::{ACCESS_TOKEN, RefreshToken, Statement, Subject},
    issuer, keys, refusals, revoke_authorization,
};
use crate::{
    applications::backchannel,
    model::Application,
    runtime::Rolecall,
    storage::{self, oauth::AuthorizationRow},
    support::{Result, Secret, clock::from_seconds, input},
};

#[derive(Deserialize)]
struct Params {
    token: Secret,
}

/// A token that Rolecall issued to this application, and whose authorization still exists.
struct Presented {
    authorization: AuthorizationRow,
    /// An access token's own claims.
    claims: Option<Value>,
    /// Not expired, and not rotated.
    current: bool,
}

impl Presented {
    async fn read(app: &Rolecall, application: &Application, token: &Secret) -> Result<Option<Self>> {
        if let Some(refresh) = RefreshToken::open(app, token.expose()) {
            let authorization = find_authorization(app, application, &refresh.authorization_id).await?;
            return Ok(authorization.map(|it| Self {
                current: refresh.is_current(&it, app.now()),
                authorization: it,
                claims: None,
            }));
        }
        match keys::verify(app, token.expose(), ACCESS_TOKEN).await? {
            Some(claims) => Self::of_access_token(app, application, claims).await,
            None => Ok(None),
        }
    }

    async fn of_access_token(app: &Rolecall, application: &Application, claims: Value) -> Result<Option<Self>> {
        let authorization =
            find_authorization(app, application, claims["authorization_id"].as_str().unwrap_or_default()).await?;
        let current = claims["exp"].as_i64().is_some_and(|end| app.now() < from_seconds(end));
        Ok(authorization.map(|authorization| Self { authorization, claims: Some(claims), current }))
    }

    fn scope(&self) -> &str {
        self.claims.as_ref().and_then(|claims| claims["scope"].as_str()).unwrap_or(&self.authorization.scope)
    }

    /// The person's claims as they are now, if the token still works.
    async fn current_claims(&self, app: &Rolecall, application: &Application) -> Result<Option<Map<String, Value>>> {
        if !self.current {
            return Ok(None);
        }
        let Some(subject) = Subject::of_session(app, application, &self.authorization.session_id).await? else {
            return Ok(None);
        };
        let Statement { claims, facts } = subject.statement(app, application, self.scope()).await?;
        Ok(backchannel::note_told(app, &self.authorization.application_session_id, facts).await?.map(|_| claims))
    }
}

#[instrument(name = "oauth.userinfo", level = "debug", skip_all)]
pub(crate) async fn userinfo(app: &Rolecall, token: &Secret) -> Result<Map<String, Value>, OAuthError> {
    let claims = keys::verify(app, token.expose(), ACCESS_TOKEN).await?.ok_or(Fault::BAD_TOKEN)?;
    let client_id = claims["client_id"].as_str().unwrap_or_default();
    let application =
        storage::applications::by_client_id(&mut app.db.conn().await?, client_id).await?.ok_or(Fault::BAD_TOKEN)?;
    let presented = Presented::of_access_token(app, &application, claims).await?.ok_or(Fault::BAD_TOKEN)?;
    Ok(presented.current_claims(app, &application).await?.ok_or(Fault::BAD_TOKEN)?)
}

/// RFC 7662. An application learns only about its own tokens.
#[instrument(name = "oauth.introspect", level = "debug", skip_all)]
pub(crate) async fn introspect(app: &Rolecall, application: &Application, form: &[u8]) -> Result<Value, OAuthError> {
    if application.is_public() {
        return refusals::recorded(app, application, Err(Fault::PUBLIC_INTROSPECTS.into())).await;
    }
    let inactive = json!({"active": false});
    let Some(presented) = Presented::read(app, application, &input::from_form::<Params>(form)?.token).await? else {
        return Ok(inactive);
    };
    let Some(claims) = presented.current_claims(app, application).await? else { return Ok(inactive) };
    let mut answer = Value::from(claims);
    answer["active"] = true.into();
    answer["iss"] = issuer(&app.settings).into();
    answer["client_id"] = application.client_id.as_str().into();
    answer["scope"] = application.grantable(presented.scope()).join(" ").into();
    if let Some(claims) = &presented.claims {
        answer["token_type"] = "Bearer".into();
        for name in ["aud", "exp", "iat", "jti"] {
            answer[name] = claims[name].clone();
        }
    }
    Ok(answer)
}

/// RFC 7009. Either kind of token revokes all those of its sign-in. A token that is unknown is no error.
#[instrument(name = "oauth.revoke", level = "debug", skip_all)]
pub(crate) async fn revoke(app: &Rolecall, application: &Application, form: &[u8]) -> Result<(), OAuthError> {
    if let Some(presented) = Presented::read(app, application, &input::from_form::<Params>(form)?.token).await? {
        revoke_authorization(app, application, &presented.authorization, "The application revoked a token.").await?;
    }
    Ok(())
}
