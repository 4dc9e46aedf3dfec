//! What a token endpoint answers: tokens or an OAuth error, read leniently, and what each error means for a session.

use std::time::Duration;

use openidconnect::{
    AccessToken, EmptyAdditionalClaims, HttpResponse, OAuth2TokenResponse, RefreshToken, RequestTokenError, Scope,
    StandardErrorResponse, TokenResponse, core,
};
use reqwest::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::transport::{Reply, text};
use crate::support::{Code, Refusal, Retry};

pub(super) const WHAT: &str = "The token endpoint";
const MAX_QUOTED_CHARS: usize = 400;

/// The ID token stays text, because the library's own type rejects a whole answer over one oddly typed claim;
/// `sign_in::verify` checks it. Fields that Rolecall does not use are not read.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TokenSet {
    /// Empty if there was none.
    pub access_token: AccessToken,
    pub refresh_token: Option<RefreshToken>,
    pub id_token: Option<String>,
    /// What was granted, if the provider said.
    #[serde(default)]
    pub scope: Option<String>,
}

impl TokenSet {
    pub fn usable_access_token(&self) -> Option<&AccessToken> {
        Some(&self.access_token).filter(|token| !token.secret().is_empty())
    }

    /// Whether a scope that could bring claims was not granted. Some providers list only an API's scopes, or give each
    /// one's full address, so a scope whose claims have come was granted, and an API's own brings none.
    pub fn lacks_any(&self, asked: &[String], has_claim: impl Fn(&str) -> bool) -> bool {
        let Some(granted) = &self.scope else { return false };
        let is_listed = |scope: &str| {
            let mut forms =
                granted.split([' ', ',']).flat_map(|it| [it, last_part(it, &['/']), last_part(it, &['/', '.'])]);
            forms.any(|form| form.eq_ignore_ascii_case(scope))
        };
        let is_withheld = |scope: &str| match scope {
            "openid" | "offline_access" => false,
            _ if is_listed(scope) || is_for_an_api(scope) => false,
            "profile" => !["name", "given_name", "family_name", "preferred_username"].into_iter().any(&has_claim),
            _ => !has_claim(scope),
        };
        asked.iter().any(|scope| is_withheld(scope))
    }
}

fn last_part<'s>(scope: &'s str, separators: &[char]) -> &'s str {
    scope.rsplit(separators).next().unwrap_or(scope)
}

/// An address, or one of Microsoft's, such as `User.Read`.
fn is_for_an_api(scope: &str) -> bool {
    scope.contains("://")
        || scope.ends_with(".default")
        || (scope.contains('.') && scope.starts_with(char::is_uppercase))
}

impl std::fmt::Debug for TokenSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("[tokens]")
    }
}

impl OAuth2TokenResponse for TokenSet {
    type TokenType = core::CoreTokenType;

    fn access_token(&self) -> &AccessToken {
        &self.access_token
    }

    fn token_type(&self) -> &Self::TokenType {
        &core::CoreTokenType::Bearer
    }

    fn expires_in(&self) -> Option<Duration> {
        None
    }

    fn refresh_token(&self) -> Option<&RefreshToken> {
        self.refresh_token.as_ref()
    }

    fn scopes(&self) -> Option<&Vec<Scope>> {
        None
    }
}

impl TokenResponse<EmptyAdditionalClaims, core::CoreGenderClaim, Encryption, core::CoreJwsSigningAlgorithm>
    for TokenSet
{
    fn id_token(&self) -> Option<&core::CoreIdToken> {
        None
    }
}

pub(super) type Encryption = core::CoreJweContentEncryptionAlgorithm;
pub(super) type ErrorAnswer = StandardErrorResponse<core::CoreErrorResponseType>;

fn neither() -> Refusal {
    Refusal::new(Code::ProviderUnavailable, format!("{WHAT}'s answer is neither tokens nor an OAuth error."))
}

/// Whether an OAuth error says that another try may do better.
pub(crate) fn is_temporary(error: &str) -> bool {
    ["server_error", "temporarily_unavailable", "slow_down"].iter().any(|it| it.eq_ignore_ascii_case(error.trim()))
}

/// The answer as the library can read it: only what Rolecall uses, and nothing that is blank or of the wrong type.
pub(super) fn tidy(mut reply: Reply) -> Result<HttpResponse, Refusal> {
    if !matches!(reply.status, StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
        reply = reply.require_ok(WHAT, Code::ProviderUnavailable)?;
    }
    let answer = reply.json();
    let [access_token, refresh_token, id_token, scope, error, description] =
        ["access_token", "refresh_token", "id_token", "scope", "error", "error_description"]
            .map(|name| text(&answer, name));
    let (status, body) = match (error, reply.status) {
        // The library would lose the header.
        (Some(error), _) if is_temporary(error) && reply.wait.is_some() => {
            let refusal = Refusal::new(Code::ProviderUnavailable, format!("{WHAT} answered `{error}`."));
            return Err(refusal.retry(reply.retry()));
        }
        // How Auth0 answers a wrong secret.
        (Some("access_denied"), StatusCode::UNAUTHORIZED) if description == Some("Unauthorized") => {
            return Err(Refusal::new(Code::ClientRejected, format!("{WHAT} answered {}.", reply.status)));
        }
        // Some providers send an error with 200.
        (Some(error), _) => {
            (StatusCode::BAD_REQUEST, json!({"error": error.to_ascii_lowercase(), "error_description": description}))
        }
        (None, StatusCode::OK) if access_token.or(id_token).is_some() => {
            let access_token = access_token.unwrap_or_default();
            (
                StatusCode::OK,
                json!({"access_token": access_token, "refresh_token": refresh_token, "id_token": id_token, "scope": scope}),
            )
        }
        (None, StatusCode::UNAUTHORIZED) => {
            return Err(Refusal::new(Code::ClientRejected, format!("{WHAT} answered {}.", reply.status)));
        }
        (None, _) => return Err(neither()),
    };
    let mut response = HttpResponse::new(body.to_string().into());
    *response.status_mut() = status;
    Ok(response)
}

/// The library's parse errors hold the whole answer, tokens included, so none of their text is passed on.
pub(super) fn refusal(error: RequestTokenError<Refusal, ErrorAnswer>, is_refresh: bool, secrets: &[&str]) -> Refusal {
    let answer = match error {
        RequestTokenError::Request(refusal) => return refusal,
        RequestTokenError::ServerResponse(answer) => answer,
        _ => return neither(),
    };
    let (code, retry) = match answer.error().as_ref() {
        "invalid_grant" | "interaction_required" | "login_required" | "consent_required" => {
            (Code::GrantRejected, Retry::AtProvider)
        }
        // How Dex and ZITADEL answer a refresh token that has run out or was revoked.
        "invalid_request" if is_refresh => (Code::GrantRejected, Retry::AtProvider),
        "invalid_client" | "unauthorized_client" => (Code::ClientRejected, Retry::Unsaid),
        other if is_temporary(other) => (Code::ProviderUnavailable, Retry::Unsaid),
        other if is_refresh || other == "access_denied" => (Code::GrantRejected, Retry::Unsaid),
        _ => (Code::ProviderError, Retry::Unsaid),
    };
    let said = format!("`{}`. {}", answer.error(), answer.error_description().map_or("", String::as_str));
    let said =
        secrets.iter().filter(|secret| !secret.is_empty()).fold(said, |said, secret| said.replace(secret, "[hidden]"));
    Refusal::new(code, format!("{WHAT} answered {}", quote_provider(&said))).retry(retry)
}

/// Sanitises text from a provider or a caller for a page or the audit log: short, on one line, and with any word that
/// could be a token redacted.
pub(crate) fn quote_provider(text: &str) -> String {
    let could_be_token = |word: &str| {
        let run = |run: &str| run.len() >= 20 && run.contains(|c: char| c.is_ascii_digit() || c.is_ascii_uppercase());
        word.split(|c: char| !c.is_ascii_alphanumeric()).any(run)
    };
    let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    let line = words.map(|word| if could_be_token(word) { "[hidden]" } else { word }).collect::<Vec<_>>().join(" ");
    match line.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}
