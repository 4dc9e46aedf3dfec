//! Why a sign-in was refused: plain words for the person, the cause and the remedy for the admin.

use chrono::TimeDelta;
use rolecall_engine::{ClaimsError, Denial};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const NOT_TRUSTED: &str = "Your identity provider's answer could not be verified, so you were not signed in.";
const MISCONFIGURED: &str = "Rolecall and your identity provider are not set up to work together yet.";
const LOOKUP_FAILED: &str = "Your groups could not be looked up, so you were not signed in. Your access is unchanged.";
const START_AGAIN: &str = "Nothing to change: the person has to start again from the sign-in page.";

macro_rules! codes {
    ($($variant:ident = $name:literal, $status:literal, $message:expr, $remedy:expr;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        pub enum Code {
            $(#[serde(rename = $name)] $variant,)*
        }

        impl Code {
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The HTTP status of the page that reports it.
            pub fn status(self) -> u16 {
                match self { $(Self::$variant => $status,)* }
            }

            /// For the person.
            pub fn message(self) -> &'static str {
                match self { $(Self::$variant => $message,)* }
            }

            /// For the admin.
            pub fn remedy(self) -> &'static str {
                match self { $(Self::$variant => $remedy,)* }
            }
        }
    };
}

codes! {
    ProviderDisabled = "provider_disabled", 403, "This way of signing in has been turned off.",
        "Turn the provider's `enabled` setting on.";
    ProviderUnavailable = "provider_unavailable", 502, "Your identity provider is not answering. Try again in a moment.",
        "Check that the provider is up, that `issuer` is right, and that this server can reach it through any proxy and trusts its certificate.";
    BadDiscovery = "bad_discovery", 502, MISCONFIGURED,
        "Set `issuer` to exactly what the provider's discovery document says, including any final slash. If that document is not under the issuer, set `discoveryUrl`.";
    ClientRejected = "client_rejected", 502, MISCONFIGURED,
        "Check `clientId`, `clientSecret` or `clientKey`, and `clientAuth` against the client at the provider.";
    InvalidScope = "invalid_scope", 400, MISCONFIGURED,
        "Remove the scope that the provider does not know from the `scopes` setting, or allow it at the provider.";
    ProviderError = "provider_error", 400, "Your identity provider reported an error.",
        "Look the error up in the provider's log, and check the client's redirect address and grant types.";
    AccessDenied = "access_denied", 403, "The sign-in was cancelled, or your identity provider did not allow it.",
        "If the person did not cancel, assign them to this application at the provider.";
    GrantRejected = "grant_rejected", 400, "Your identity provider no longer accepts this sign-in. Please sign in again.",
        "The code or refresh token has expired or was revoked. If this happens to everyone, check the redirect address.";
    UnknownState = "unknown_state", 400, "This sign-in has expired or was already used. Please start again.", START_AGAIN;
    OtherBrowser = "other_browser", 400, "This sign-in was started in another browser, or cookies are blocked. Please start again.",
        "If this happens to everyone, check that ROLECALL_PUBLIC_URL is the address that people open.";
    MalformedToken = "malformed_token", 400, NOT_TRUSTED,
        "Check that the client is an OpenID Connect client and is allowed the `openid` scope.";
    EncryptedToken = "encrypted_token", 400, MISCONFIGURED,
        "Turn ID token encryption off for this client. In authentik, clear the provider's encryption key.";
    BadAlgorithm = "bad_algorithm", 400, NOT_TRUSTED,
        "Have the provider sign with a private key (in authentik, choose a signing key), and list that algorithm in `algorithms`.";
    BadSignature = "bad_signature", 400, NOT_TRUSTED, "Check that the provider publishes the key that it signs with.";
    WrongIssuer = "wrong_issuer", 400, NOT_TRUSTED, "Check `issuer` and `allowedTenants`, and that each provider has its own redirect address.";
    WrongAudience = "wrong_audience", 400, NOT_TRUSTED,
        "Check `clientId`. If the provider adds other audiences that you trust, list them in `extraAudiences`.";
    OutOfTime = "out_of_time", 400, NOT_TRUSTED, "If the token is new, compare the clocks of this server and the provider.";
    WrongNonce = "wrong_nonce", 400, NOT_TRUSTED, "The token belongs to another sign-in. If this repeats, the provider is dropping `nonce`.";
    WrongSubject = "wrong_subject", 400, NOT_TRUSTED, "The provider has to send the same `sub` everywhere. Check any mapper that overrides it.";
    OverLimit = "over_limit", 400, "Your identity provider sent more about you than Rolecall accepts.",
        "Have the provider send only the groups and claims that rules need.";
    UserinfoFailed = "userinfo_failed", 502, LOOKUP_FAILED,
        "Check the provider's userinfo endpoint. If the ID token has every claim that rules need, turn `userinfo` off.";
    AccessTokenRejected = "access_token_rejected", 502, LOOKUP_FAILED,
        "If sessions end early, have the provider issue refresh tokens; most do when `scopes` has `offline_access`, and Google when `authorizeParams` has `access_type=offline` and `prompt=consent`. If nobody can sign in, turn `userinfo` off.";
    GroupsUnknown = "groups_unknown", 403, "You are in more groups than your identity provider will list, so your access cannot be worked out.",
        "Set `graphUrl` and sign in through a browser, or have the provider send only the groups assigned to this application.";
    ClaimsUnknown = "claims_unknown", 403, "This token says too little about you for your access to be worked out.",
        "Have the provider put every claim that rules need in the ID token, or have the person sign in through a browser.";
    GraphFailed = "graph_failed", 502, LOOKUP_FAILED, "Check `graphUrl`, and that the application has the delegated `User.Read` permission.";
    CloudIdentityFailed = "cloud_identity_failed", 502, LOOKUP_FAILED,
        "Check `cloudIdentityUrl`, that the Cloud Identity API is enabled in the client's project, and that the person has a Workspace account and allowed the groups scope.";
    BadAccessToken = "bad_access_token", 400, NOT_TRUSTED,
        "Have the provider issue JWT access tokens for this client, with the ID token's `iss` and `sub`, or turn `accessTokenClaims` off.";
    UnverifiedEmail = "unverified_email", 403, "Your identity provider has not verified your email address.",
        "Have the address verified at the provider. If it never marks addresses as verified, turn `trustEmail` on where people cannot choose theirs, or else turn `requireVerifiedEmail` off.";
    NothingGranted = "nothing_granted", 403, "You have not been given access here.",
        "Add a rule that matches this person, or turn the provider's `strict` setting off.";
    UserDisabled = "user_disabled", 403, "Your account has been disabled.", "Enable the user if they should have access again.";
    UserDeactivated = "user_deactivated", 403, "Your account has been deactivated.", "Activate the user at the provider, and let it push that through SCIM.";
    StaleSignIn = "stale_sign_in", 403, "You have to sign in afresh at your identity provider.",
        "An admin ended this person's sessions or required a fresh sign-in. If this repeats, the provider ignores `prompt=login`.";
    RecoveryLinkSpent = "recovery_link_spent", 403, "This admin link has expired or was already used.", "Run `rolecall recover` for a new one.";
}

impl Code {
    /// Whether the provider failed to give an answer, as opposed to giving one that says no.
    pub fn is_outage(self) -> bool {
        use Code::*;
        matches!(
            self,
            ProviderUnavailable | BadDiscovery | ClientRejected | UserinfoFailed | GraphFailed | CloudIdentityFailed
        )
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error, JsonSchema)]
#[error("{} {detail}", code.message())]
pub struct Refusal {
    pub code: Code,
    /// The cause, in whole sentences. Never holds a token.
    pub detail: String,
    #[serde(skip)]
    pub retry: Retry,
}

/// What the provider's answer says about trying again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Retry {
    #[default]
    Unsaid,
    /// Its `Retry-After`.
    After(TimeDelta),
    /// Only the token has run out. The person can get another by going back through the provider.
    AtProvider,
}

impl Refusal {
    pub(crate) fn new(code: Code, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into(), retry: Retry::Unsaid }
    }

    pub(crate) fn retry(self, retry: Retry) -> Self {
        Self { retry, ..self }
    }
}

impl From<Denial> for Refusal {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::NoProvider => Self::new(Code::ProviderDisabled, "The user's provider is gone."),
            Denial::UnverifiedEmail => {
                Self::new(Code::UnverifiedEmail, "The claims have no verified email, and `requireVerifiedEmail` is on.")
            }
            Denial::TooManyValues => {
                Self::new(Code::OverLimit, "A rule's `split` makes more than the limit of 20,000 values of one claim.")
            }
            Denial::NothingGranted => {
                Self::new(Code::NothingGranted, "The provider is `strict`, and no rule grants anything.")
            }
        }
    }
}

impl From<ClaimsError> for Refusal {
    fn from(error: ClaimsError) -> Self {
        match error {
            ClaimsError::NotAnObject | ClaimsError::NotJson(_) => {
                Self::new(Code::MalformedToken, "The claims are not a JSON object.")
            }
            limit => Self::new(Code::OverLimit, format!("Over a limit: {limit}.")),
        }
    }
}
