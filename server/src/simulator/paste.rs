//! Making sense of what people paste: claims, a token, a header line, or a whole token response.

use rolecall_engine::{Claims, ClaimsError, MAX_CLAIMS_BYTES};
use serde_json::Value;

use crate::support::Secret;

const QUOTES: [char; 7] = ['"', '\'', '`', '“', '”', '‘', '’'];

pub(super) enum Pasted {
    Claims(Claims),
    Token(Secret),
}

/// The error completes a sentence that starts with the field's name.
pub(super) fn read(text: &str) -> Result<Pasted, String> {
    let text = text.trim_start_matches('\u{FEFF}').trim();
    if text.is_empty() {
        return Err("is empty; paste claims as JSON, or a token".into());
    }
    if text.len() > MAX_CLAIMS_BYTES {
        return Err("is larger than the limit of 1 MiB".into());
    }
    if !text.starts_with('[') && !text.contains('{') {
        return Ok(Pasted::Token(bare_token(text)));
    }
    // A long token in a response is often wrapped across lines, which JSON does not allow.
    let unwrapped =
        || Claims::parse(text.replace(['\r', '\n'], "").as_bytes()).ok().filter(|claims| token_in(claims).is_some());
    let claims =
        Claims::parse(text.as_bytes()).or_else(|error| unwrapped().ok_or(error)).map_err(|error| unusable(&error))?;
    Ok(token_in(&claims).map_or_else(|| Pasted::Claims(claims.clone()), |token| Pasted::Token(bare_token(token))))
}

pub(super) fn unusable(error: &ClaimsError) -> String {
    format!("cannot be used: {error}")
}

/// The token in a token endpoint's response.
fn token_in(response: &Claims) -> Option<&str> {
    ["id_token", "idToken", "IdToken", "access_token", "accessToken", "refresh_token", "refreshToken"]
        .iter()
        .find_map(|name| response.get(name).and_then(Value::as_str))
}

fn bare_token(text: &str) -> Secret {
    let mut rest = text.trim_end_matches(|c: char| c.is_whitespace() || QUOTES.contains(&c) || matches!(c, ',' | ';'));
    // An implicit flow's address, or one line cut out of a response.
    if let Some((_, after)) = rest.split_once("id_token").filter(|(_, after)| after.starts_with(['=', '"', ':'])) {
        rest = after.trim_start_matches(['=', '"', ':', ' ']).split('&').next().unwrap_or_default();
    }
    for label in ["", "authorization:", "bearer"] {
        if rest.get(..label.len()).is_some_and(|start| start.eq_ignore_ascii_case(label)) {
            rest = rest[label.len()..].trim_start_matches(|c: char| c.is_whitespace() || QUOTES.contains(&c));
        }
    }
    Secret::new(rest.replace("\\n", "").replace(|c: char| c.is_whitespace() || matches!(c, '\\' | '\u{200B}'), ""))
}
