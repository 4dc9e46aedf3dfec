//! Making sense of what people paste: claims, a token, a header line, or a whole token response.

use rolecall_engine::{Claims, ClaimsError, MAX_CLAIMS_BYTES};
use serde_json::Value;

use crate::support::Secret;

const QUOTES: [char; 7] = ['"', '\'', '`', '“', '”', '‘', '’'];

/// What tools print before a token or its claims.
const LABELS: [&str; 7] = ["authorization", "token", "header", "payload", "claims", "signature", "userinfo"];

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
        return other_format(text).map_or_else(|| Ok(Pasted::Token(bare_token(text))), Err);
    }
    // A long token in a response is often wrapped across lines, which JSON does not allow.
    let unwrapped =
        || Claims::parse(text.replace(['\r', '\n'], "").as_bytes()).ok().filter(|claims| token_in(claims).is_some());
    let claims = match Claims::parse(text.as_bytes()).or_else(|error| unwrapped().ok_or(error)) {
        Ok(claims) => claims,
        Err(error @ ClaimsError::NotJson(_)) => match (&objects_in(text)[..], other_format(text)) {
            ([header, payload], _) if is_header(header) => payload.clone(),
            (_, Some(format)) => return Err(format),
            ([only], _) => only.clone(),
            ([_, _, ..], _) => return Err("has several JSON objects; paste one person's claims".into()),
            ([], _) => return Err(unusable(&error)),
        },
        Err(error) => return Err(unusable(&error)),
    };
    if is_header(&claims) {
        return Err("is a token's header; paste its payload, or the whole token".into());
    }
    let header = claims.get("header").and_then(|header| Claims::new(header.clone()).ok());
    if let Some(payload) = claims.get("payload").filter(|_| header.as_ref().is_some_and(is_header)) {
        return Claims::new(payload.clone()).map(Pasted::Claims).map_err(|error| unusable(&error));
    }
    Ok(token_in(&claims).map_or_else(|| Pasted::Claims(claims.clone()), |token| Pasted::Token(bare_token(token))))
}

fn is_header(object: &Claims) -> bool {
    const FIELDS: [&str; 8] = ["alg", "typ", "kid", "cty", "x5t", "x5c", "jku", "nonce"];
    object.get("alg").is_some() && object.as_map().keys().all(|name| FIELDS.iter().any(|field| name.starts_with(field)))
}

/// The JSON objects among the labels that a token decoder prints, or in a code fence. None if anything beside them
/// looks like JSON too, since that would be a broken object of which only a part was read.
fn objects_in(mut text: &str) -> Vec<Claims> {
    let mut objects = Vec::new();
    let is_label = |text: &str| !text.contains(['"', '}', ',']);
    while let Some(start) = text.find('{').filter(|start| is_label(&text[..*start])) {
        let mut values = serde_json::Deserializer::from_str(&text[start..]).into_iter::<Value>();
        let Some(object) = values.next().and_then(Result::ok).and_then(|value| Claims::new(value).ok()) else {
            return Vec::new();
        };
        objects.push(object);
        text = &text[start + values.byte_offset()..];
    }
    if is_label(text) && !text.contains('{') { objects } else { Vec::new() }
}

/// What the text is, if it is claims in something other than JSON.
fn other_format(text: &str) -> Option<String> {
    let first_key = text.strip_prefix('{').map(str::trim_start);
    let is_yaml_key = |line: &str| {
        let (key, rest) = line.split_once(':').unwrap_or_default();
        let is_label = LABELS.iter().any(|label| key.to_lowercase().ends_with(label));
        // Before JSON, a word with a capital is a tool's label. Claims are named in lower case.
        let is_label = is_label || (text.contains('{') && !key.starts_with(char::is_lowercase));
        !key.is_empty() && !key.contains([' ', '"', '{']) && !is_label && (rest.is_empty() || rest.starts_with(' '))
    };
    let (format, advice) = match first_key.and_then(|rest| rest.chars().next()) {
        Some('\'') => ("a Python dict", "print it with `json.dumps`"),
        Some('“' | '”' | '„' | '‘') => ("JSON with curly quotes", "replace them with straight ones"),
        Some(letter) if letter.is_alphabetic() => ("a JavaScript object", "print it with `JSON.stringify`"),
        Some(_) => return None,
        None if text.starts_with("@{") => ("a PowerShell object", "pipe it to `ConvertTo-Json`"),
        None if text.starts_with('<') => ("XML", "paste an OpenID Connect token, or its claims as JSON"),
        None if !text.starts_with("HTTP/") && !text.contains("eyJ") && text.lines().any(is_yaml_key) => {
            ("YAML", "convert it to JSON")
        }
        None => return None,
    };
    Some(format!("looks like {format}, which cannot be read; {advice}"))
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
