//! What goes into an application's tokens. The simulator shows the very same claims.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use rolecall_engine::{Access, Authentication, ClaimMapping, Fact, Profile, Timestamp, Visibility};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{issuer, keys};
use crate::{
    applications::values_of,
    model::Application,
    runtime::{Rolecall, Snapshot, UserAccess},
    sign_in,
    storage::{self, Conn, oauth::AuthorizationRow},
    support::{Result, new_id},
};

/// For how long a refresh token still works once it has been replaced. Two tabs, or two nodes, may refresh at once.
const REFRESH_GRACE: TimeDelta = TimeDelta::seconds(10);
/// `jti` and `authorization_id`.
const OWN_CLAIMS_BYTES: usize = 99;
const HEADER_AND_SIGNATURE_BYTES: usize = 444;
pub(super) const ID_TOKEN: &str = "JWT";
pub(super) const ACCESS_TOKEN: &str = "at+jwt";
const REFRESH_TOKEN: &str = "refresh token";

/// The person whom tokens are about.
pub(crate) struct Subject {
    /// With the `amr` and `acr` of the session.
    pub user_access: UserAccess,
    pub access: Access,
}

/// What an application is told about a person.
pub(crate) struct Statement {
    /// What userinfo answers, and what both tokens carry beside their protocol claims.
    pub claims: Map<String, Value>,
    /// What those say that the person holds.
    pub facts: BTreeSet<Fact>,
}

impl Subject {
    /// With their access at this moment. `None` if the session has ended, or they may not use the application.
    pub(super) async fn of_session(
        app: &Rolecall,
        application: &Application,
        session_id: &str,
    ) -> Result<Option<Self>> {
        let actor = Box::pin(sign_in::authenticate_session(app, session_id)).await?;
        let Some(actor) = actor.filter(|actor| application.admits(actor.access())) else { return Ok(None) };
        let mut conn = app.db.conn().await?;
        let Some(user) = storage::users::find(&mut conn, actor.user_id().unwrap_or_default()).await? else {
            return Ok(None);
        };
        let mut user_access = UserAccess::load(&mut conn, user).await?;
        user_access.claims = user_access.claims.in_session(actor.authentication());
        Ok(Some(Self { user_access, access: actor.access().clone() }))
    }

    pub async fn statement(&self, app: &Rolecall, application: &Application, scope: &str) -> Result<Statement> {
        let snapshot = app.snapshot().await?;
        self.statement_under(&mut app.db.conn().await?, &snapshot, (application, &application.visibility()?), scope)
            .await
    }

    pub async fn statement_under(
        &self,
        conn: &mut Conn,
        snapshot: &Snapshot,
        (application, visibility): (&Application, &Visibility),
        scope: &str,
    ) -> Result<Statement> {
        let (user, visible) = (&self.user_access.user, visibility.narrow(snapshot.directory(), &self.access));
        let values = match application.claim_mappings.iter().any(ClaimMapping::reads_values) {
            true => values_of(conn, snapshot, &application.id, (&user.id, &self.access)).await?,
            false => Default::default(),
        };
        let profile = Profile {
            id: &user.id,
            claims: &self.user_access.claims,
            email_verified: user.email_verified,
            access: &visible,
            values: &values,
        };
        let (scopes, mappings) = (application.grantable(scope), &application.claim_mappings);
        let mut claims = profile.claims_for(&scopes, mappings);
        claims.insert("sub".into(), user.id.as_str().into());
        let authentication = Authentication::of(&self.user_access.claims);
        let methods = Some(authentication.methods()).filter(|methods| !methods.is_empty());
        claims.extend(methods.map(|methods| ("amr".to_owned(), methods.into())));
        claims.extend(authentication.class().map(|class| ("acr".to_owned(), class.into())));
        Ok(Statement { claims, facts: profile.facts_for(&scopes, mappings) })
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TokenClaims {
    pub id_token: Map<String, Value>,
    pub access_token: Map<String, Value>,
    pub userinfo: Map<String, Value>,
}

impl TokenClaims {
    /// Without the claims that belong to one particular sign-in.
    pub(crate) fn new(app: &Rolecall, application: &Application, userinfo: Map<String, Value>, scope: &str) -> Self {
        let now = app.now();
        let mut id_token = userinfo.clone();
        let protocol = json!({"iss": issuer(&app.settings), "aud": application.client_id, "iat": now.timestamp(), "exp": (now + application.token_lifetime()).timestamp()});
        id_token.extend(protocol.as_object().cloned().unwrap_or_default());
        let mut access_token = id_token.clone();
        access_token.insert("client_id".into(), application.client_id.as_str().into());
        access_token.insert("scope".into(), application.grantable(scope).join(" ").into());
        Self { id_token, access_token, userinfo }
    }

    /// About how long the access token is, once it is signed.
    pub(crate) fn signed_bytes(&self) -> usize {
        (json!(self.access_token).to_string().len() + OWN_CLAIMS_BYTES) * 4 / 3 + HEADER_AND_SIGNATURE_BYTES
    }
}

/// Encrypted, this is the refresh token. Only the authorization's current generation is stored, which is enough to
/// detect the reuse of any earlier token.
#[derive(Serialize, Deserialize)]
pub(super) struct RefreshToken {
    pub authorization_id: String,
    pub generation: i64,
}

impl RefreshToken {
    pub fn open(app: &Rolecall, token: &str) -> Option<Self> {
        app.keys.open(REFRESH_TOKEN, token).ok()
    }

    pub fn is_current(&self, authorization: &AuthorizationRow, now: Timestamp) -> bool {
        let is_in_grace = authorization.refreshed_at.is_some_and(|at| now < at + REFRESH_GRACE);
        self.generation == authorization.generation || (self.generation + 1 == authorization.generation && is_in_grace)
    }
}

/// The token endpoint's answer. `scope` may be narrower than the authorization's.
pub(super) async fn tokens(
    app: &Rolecall,
    (application, authorization): (&Application, &AuthorizationRow),
    (claims, scope): (Map<String, Value>, &str),
    nonce: Option<String>,
    sid: Option<String>,
) -> Result<Value> {
    let TokenClaims { mut id_token, mut access_token, .. } = TokenClaims::new(app, application, claims, scope);
    for (name, value) in [("nonce", nonce), ("sid", sid)] {
        if let Some(value) = value {
            id_token.insert(name.to_owned(), value.into());
        }
    }
    if let Some(at) = authorization.authenticated_at {
        id_token.insert("auth_time".to_owned(), at.timestamp().into());
    }
    access_token.extend([
        ("jti".to_owned(), new_id().into()),
        ("authorization_id".to_owned(), authorization.id.as_str().into()),
    ]);
    let signed = keys::sign(app, [(ID_TOKEN, &id_token), (ACCESS_TOKEN, &access_token)]).await?;
    let refresh_token =
        RefreshToken { authorization_id: authorization.id.clone(), generation: authorization.generation };
    Ok(json!({
        "token_type": "Bearer",
        "id_token": signed[0],
        "access_token": signed[1],
        "expires_in": application.token_lifetime_seconds,
        "refresh_token": app.keys.seal(REFRESH_TOKEN, &refresh_token)?,
        "scope": access_token["scope"],
    }))
}
