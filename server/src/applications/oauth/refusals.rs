//! Why an application's request is refused: what the application is told, and what the audit log tells the admin.

use std::{convert::Infallible, sync::Arc};

use chrono::TimeDelta;

use crate::{
    model::{ActorRef, Application, Cause, CauseKind, EventType},
    runtime::Rolecall,
    storage,
    support::{Error, Result, rate_limit::Quota},
    upstream::quote_provider,
};

/// These only say that nobody is signed in, or no longer. They are no fault of any setting, and could use up the budget.
const ROUTINE: [Fault; 3] = [Fault::NOT_SIGNED_IN, Fault::ENDED, Fault::BAD_REFRESH];
/// For each application.
const ROUTINE_LOGGED: Quota = Quota { burst: 24, period: TimeDelta::days(1) };

/// Its words go into `error_description`, so they are ASCII, without quotation marks or backslashes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fault {
    /// OAuth's name for it.
    pub error: &'static str,
    cause: &'static str,
    remedy: &'static str,
}

macro_rules! faults {
    ($($name:ident = $error:literal, $cause:literal, $remedy:literal;)*) => {
        impl Fault {
            $(pub const $name: Self = Self { error: $error, cause: $cause, remedy: $remedy };)*
        }
    };
}

faults! {
    MALFORMED = "invalid_request", "The request is malformed.",
        "Check the application's OpenID Connect settings.";
    UNKNOWN_REDIRECT = "invalid_request", "The `redirect_uri` is not exactly one of the application's `redirect_uris`.",
        "If the address is the application's own, add it to its Redirect addresses in Rolecall. Otherwise correct the application's public address.";
    EXPIRED = "invalid_request", "This sign-in has expired.",
        "Go back to the application, and start again. Signing in may take 30 minutes.";
    UNKNOWN_RETURN = "invalid_request", "The browser is not sent back after signing out, since the `post_logout_redirect_uri` is not registered.",
        "If the address is the application's own, add it to its Addresses after sign-out (`post_logout_redirect_uris`).";
    LONG_RETURN = "invalid_request", "The browser is not sent back after signing out, since `post_logout_redirect_uri` and `state` are over the limit of 2,800 bytes.",
        "Have the application send a shorter `state`.";
    REQUEST_OBJECT = "request_not_supported", "Request objects are not supported.",
        "Turn signed requests off in the application.";
    REQUEST_URI = "request_uri_not_supported", "`request_uri` is not supported.",
        "Turn signed and pushed requests off in the application.";
    NO_RESPONSE_TYPE = "invalid_request", "`response_type` is missing.",
        "Set the application to the authorization code flow.";
    RESPONSE_TYPE = "unsupported_response_type", "`response_type` must be `code`.",
        "Set the application to the authorization code flow.";
    RESPONSE_MODE = "invalid_request", "`response_mode` must be `query`, or `form_post` for a web address.",
        "Change the application's response mode.";
    NO_OPENID = "invalid_scope", "`scope` must include `openid`.",
        "Add `openid` to the scopes that the application asks for.";
    NO_PKCE = "invalid_request", "`code_challenge` is missing: PKCE is required.",
        "Turn PKCE on in the application, with the method S256. If it has no PKCE, turn Require PKCE (`require_pkce`) off for it in Rolecall.";
    PUBLIC_WITHOUT_PKCE = "invalid_request", "`code_challenge` is missing: a public client or a native app always needs PKCE.",
        "Turn PKCE on in the application, with the method S256.";
    PKCE_METHOD = "invalid_request", "`code_challenge` must be made with the method S256.",
        "Set the application's PKCE method to S256.";
    PROMPT = "invalid_request", "`prompt=none` cannot be combined with another value.",
        "Change the `prompt` that the application sends.";
    MAX_AGE = "invalid_request", "`max_age` must be a number of seconds.",
        "Change the `max_age` that the application sends.";
    TOO_LONG = "invalid_request", "`state`, `nonce` and `scope` together are over the limit of 2,500 bytes.",
        "Have the application keep its state at its own side.";
    BAD_HINT = "invalid_request", "`id_token_hint` does not verify.",
        "Have the application leave it out, or send a recent ID token.";
    NOT_SIGNED_IN = "login_required", "The person has to sign in, and `prompt=none` forbids asking.",
        "The application can ask again without `prompt=none`.";
    NO_SESSION = "login_required", "The browser came back from signing in without a session.",
        "Check that it keeps Rolecall's cookies, and that nothing adds an `Authorization` header to its requests.";
    NOT_FRESH = "login_required", "The sign-in was not a fresh one, or was someone else's.",
        "Check that the provider honours `prompt=login`, or have the application leave out `prompt`, `max_age` and `id_token_hint`.";
    DECLINED = "access_denied", "The person cancelled at their provider, or the provider refused them.",
        "They can try again. The refused sign-in in Rolecall's audit log has the provider's words.";
    LACKS_ROLE = "access_denied", "This person does not have the role that the application requires.",
        "Give them the role, or change the application's Required role (`required_role`).";
    BAD_CLIENT = "invalid_client", "The client id or secret is missing or wrong.",
        "Give the application its secret, or replace it. If it cannot keep one, change its Kind of client (`token_endpoint_auth_method`).";
    NEEDLESS_SECRET = "invalid_client", "The application sent a secret, and is registered as a public client.",
        "Take the secret out of the application, or change its Kind of client (`token_endpoint_auth_method`).";
    PUBLIC_INTROSPECTS = "invalid_client", "A public client cannot introspect.",
        "Have it ask userinfo, or change its Kind of client (`token_endpoint_auth_method`).";
    GRANT_TYPE = "unsupported_grant_type", "`grant_type` must be `authorization_code` or `refresh_token`.",
        "Set the application to the authorization code flow. A script can use an API token.";
    BAD_CODE = "invalid_grant", "The code is unknown, used or expired.",
        "A code works once, within 60 seconds. The application has to start the sign-in again.";
    OTHER_REDIRECT = "invalid_grant", "`redirect_uri` is not the one that the code was issued for.",
        "Set the application's public address, so that it sends the same one both times.";
    BAD_VERIFIER = "invalid_grant", "`code_verifier` does not fit the `code_challenge`.",
        "Check that the application uses PKCE in both requests, and that its nodes share their sessions.";
    ENDED = "invalid_grant", "The person's session has ended, or they may no longer use this application.",
        "They have to sign in again, and hold any role that it requires.";
    BAD_REFRESH = "invalid_grant", "The refresh token is unknown, revoked or expired.",
        "Tokens end with the person's session, so they have to sign in again.";
    REUSED = "invalid_grant", "The refresh token was used before. Every token of this sign-in is now revoked.",
        "Check that the application keeps the new refresh token that each refresh gives, in one place for all its nodes.";
    WIDER_SCOPE = "invalid_scope", "A refresh cannot add a scope.",
        "Have the application ask for all its scopes at the sign-in.";
    BAD_TOKEN = "invalid_token", "The access token is missing, or not valid, or no longer is.",
        "Refresh it, or sign in again.";
}

#[derive(Debug)]
pub(crate) struct Refused {
    pub fault: Fault,
    /// For the audit log, and for the application if the request is malformed.
    detail: Option<String>,
}

/// A refusal, or a failure of Rolecall's.
#[derive(Debug)]
pub(crate) enum OAuthError {
    Refused(Refused),
    Other(Error),
}

impl From<Fault> for OAuthError {
    fn from(fault: Fault) -> Self {
        Self::Refused(fault.into())
    }
}

impl From<Fault> for Refused {
    fn from(fault: Fault) -> Self {
        Self { fault, detail: None }
    }
}

impl From<Error> for OAuthError {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(_) | Error::Malformed(_) => Self::Refused(Refused::malformed(&error)),
            other => Self::Other(other),
        }
    }
}

impl Fault {
    pub(super) fn with(self, detail: String) -> Refused {
        Refused { fault: self, detail: Some(detail) }
    }

    /// Quotes the address without its query, which could hold anything.
    pub(super) fn at(self, address: &str) -> Refused {
        let shown = address.split_once(['?', '#']).map_or(address.to_owned(), |(start, _)| format!("{start}?…"));
        self.with(match address {
            "" => "None was sent.".to_owned(),
            _ => format!("The request had `{}`.", quote_provider(&shown).replace('`', "'")),
        })
    }
}

impl Refused {
    pub(super) fn malformed(error: &Error) -> Self {
        Fault::MALFORMED.with(format!("{}.", error.to_string().trim_end_matches('.')))
    }

    pub fn description(&self) -> String {
        match &self.detail {
            Some(detail) if self.fault == Fault::MALFORMED => detail.clone(),
            _ => format!("{} {}", self.fault.cause, self.fault.remedy),
        }
    }

    /// Writes it to the audit log. Anyone can name an application, so that is within the budget for anonymous refusals;
    /// a person who is signed in and lacks the role is always logged.
    pub(super) async fn record(
        &self,
        app: &Rolecall,
        application: &Application,
        kind: CauseKind,
        user_id: Option<&str>,
    ) -> Result<()> {
        let Fault { error, cause, remedy } = self.fault;
        if ROUTINE.contains(&self.fault) {
            let Ok(limiter) =
                app.routine_refusals.get_or_insert_with(&application.id, || Ok::<_, Infallible>(Arc::default()));
            if !limiter.check(ROUTINE_LOGGED, app.now()) {
                return Ok(());
            }
        }
        if self.fault != Fault::LACKS_ROLE && !app.may_log_refusal() {
            return Ok(());
        }
        let reason = self.detail.as_ref().map_or(cause.to_owned(), |detail| format!("{cause} {detail}"));
        let cause =
            Cause { code: Some(error.to_owned()), remedy: Some(remedy.to_owned()), ..Cause::because(kind, reason) };
        let mut change = app.begin(ActorRef::anonymous()).await?;
        let mut entry = application.event(EventType::AuthorizationRefused).cause(cause);
        if let Some(id) = user_id
            && let Some(user) = storage::users::find(&mut change.conn, id).await?
        {
            entry = entry.by(ActorRef::of_user(&user)).user(&user);
        }
        change.record(entry).await?;
        change.commit().await.map(drop)
    }
}

/// Passes on the outcome of a request from the application's server, having recorded it if it is a refusal.
pub(super) async fn recorded<T>(
    app: &Rolecall,
    application: &Application,
    outcome: Result<T, OAuthError>,
) -> Result<T, OAuthError> {
    if let Err(OAuthError::Refused(refused)) = &outcome {
        refused.record(app, application, CauseKind::Request, None).await?;
    }
    outcome
}
