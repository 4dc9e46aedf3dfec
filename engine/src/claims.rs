//! A claims document that is known to be within the limits.

use std::collections::{BTreeSet, HashSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Authentication, ClaimValue, Doubts, Gap, SIGN_IN_CLAIMS, path::display_keys, values};

pub const MAX_CLAIMS_BYTES: usize = 1024 * 1024;
const MAX_DEPTH: usize = 32;
pub(crate) const MAX_VALUES: usize = 20_000;
const MAX_CATALOGUED_PATH_BYTES: usize = 256;
const MAX_EARLIER_SIGN_INS: usize = 4;

/// Claims that describe the token and its subject's identity. Only the ID token may supply them.
pub const PROTOCOL_CLAIMS: [&str; 19] = [
    "iss",
    "sub",
    "aud",
    "azp",
    "exp",
    "nbf",
    "iat",
    "jti",
    "nonce",
    "auth_time",
    "acr",
    "amr",
    "sid",
    "at_hash",
    "c_hash",
    "s_hash",
    "session_state",
    "tid",
    "oid",
];

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ClaimsError {
    #[error("the claims are larger than the limit of 1 MiB")]
    TooLarge,
    #[error("the claims are nested deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    #[error("the claim `{0}` has more than the limit of 20,000 values")]
    TooManyValues(String),
    #[error("the claims must be a JSON object, such as {{\"groups\": [\"engineering\"]}}")]
    NotAnObject,
    #[error("the claims are not valid JSON: {0}")]
    NotJson(String),
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[serde(transparent)]
pub struct Claims {
    pub(crate) confirmed: Map<String, Value>,
    #[serde(skip)]
    pub(crate) unconfirmed: Option<Box<Claims>>,
    #[serde(skip)]
    pub(crate) gaps: BTreeSet<Gap>,
    /// The other ways in which the person has lately signed in, newest first.
    #[serde(skip)]
    pub(crate) earlier_sign_ins: Vec<Authentication>,
    #[serde(skip)]
    pub(crate) pushed: Option<Pushed>,
}

/// The confirmed values that pushes vouch for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pushed {
    pub claim: String,
    /// `None` where they are all that the claim has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<Vec<String>>,
}

impl Claims {
    pub fn parse(json: &[u8]) -> Result<Self, ClaimsError> {
        if json.len() > MAX_CLAIMS_BYTES {
            return Err(ClaimsError::TooLarge);
        }
        let value = serde_json::from_slice(json).map_err(|error| match error.to_string() {
            message if message.starts_with("recursion limit") => ClaimsError::TooDeep,
            message => ClaimsError::NotJson(message),
        })?;
        Self::check_shape(value)
    }

    pub fn new(value: Value) -> Result<Self, ClaimsError> {
        let claims = Self::check_shape(value)?;
        if claims.to_json().len() > MAX_CLAIMS_BYTES {
            return Err(ClaimsError::TooLarge);
        }
        Ok(claims)
    }

    fn check_shape(value: Value) -> Result<Self, ClaimsError> {
        let Value::Object(claims) = value else { return Err(ClaimsError::NotAnObject) };
        for (name, claim) in &claims {
            if count_values(claim, 1)? > MAX_VALUES {
                return Err(ClaimsError::TooManyValues(name.clone()));
            }
        }
        Ok(Self::unchecked(claims))
    }

    pub(crate) fn unchecked(confirmed: Map<String, Value>) -> Self {
        Self { confirmed, ..Self::default() }
    }

    /// With these doubts in place of any that it had. The unconfirmed claims have limits of their own.
    pub fn with_doubts(self, Doubts { unconfirmed, gaps }: Doubts) -> Result<Self, ClaimsError> {
        let unconfirmed = (!unconfirmed.is_empty()).then(|| Self::new(unconfirmed.into()).map(Box::new)).transpose()?;
        Ok(Self { unconfirmed, gaps, ..self })
    }

    /// Only denies and `unless` conditions read these.
    pub fn unconfirmed(&self) -> Option<&Self> {
        self.unconfirmed.as_deref()
    }

    pub fn gaps(&self) -> &BTreeSet<Gap> {
        &self.gaps
    }

    /// As they are in a session that began in this way.
    pub fn in_session(&self, authentication: &Authentication) -> Self {
        let mut claims = self.clone();
        claims.confirmed.retain(|name, _| !SIGN_IN_CLAIMS.contains(&name.as_str()));
        claims.confirmed.extend(authentication.as_map().clone());
        claims
    }

    /// Remembers the ways in which the person signed in before these claims replaced `earlier`.
    pub fn after(self, earlier: &Self) -> Self {
        let (own, is_first) = (Authentication::of(&self), earlier.confirmed.is_empty());
        let others = earlier.sign_ins().filter(|other| *other != own && !is_first);
        Self { earlier_sign_ins: others.take(MAX_EARLIER_SIGN_INS).collect(), ..self }
    }

    /// Each way in which the person has lately signed in, newest first.
    pub fn sign_ins(&self) -> impl Iterator<Item = Authentication> {
        [Authentication::of(self)].into_iter().chain(self.earlier_sign_ins.iter().cloned())
    }

    pub fn as_map(&self) -> &Map<String, Value> {
        &self.confirmed
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(&self.confirmed).expect("a JSON map always serialises")
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        self.confirmed.get(name)
    }

    /// A top-level claim, if it is text that is not blank.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str().filter(|text| !text.trim().is_empty())
    }

    /// Whether a top-level claim is `true`, or that word in any case.
    pub fn is_true(&self, name: &str) -> bool {
        is_true(&self.confirmed, name)
    }

    pub fn email(&self) -> Option<&str> {
        self.text("email").map(str::trim_ascii)
    }

    /// The best name to show for the person.
    pub fn display_name(&self) -> Option<String> {
        let parts: Vec<&str> = ["given_name", "family_name"].iter().filter_map(|part| self.text(part)).collect();
        self.text("name")
            .map(str::to_owned)
            .or_else(|| (!parts.is_empty()).then(|| parts.join(" ")))
            .or_else(|| self.text("preferred_username").or(self.account_names().next()).map(str::to_owned))
    }

    /// What Active Directory calls the person. AD FS sends these, and by default no other name.
    pub fn account_names(&self) -> impl Iterator<Item = &str> {
        ["upn", "unique_name"].into_iter().filter_map(|name| self.text(name))
    }

    /// Whether the provider left the groups out because there are too many. They are then unknown, not none.
    pub fn has_group_overage(&self) -> bool {
        has_group_overage(&self.confirmed)
    }

    fn dotted_keys(&self) -> HashSet<&str> {
        let (mut keys, mut nodes): (Vec<&String>, Vec<&Value>) = self.confirmed.iter().unzip();
        while let Some(node) = nodes.pop() {
            nodes.extend(node.as_array().into_iter().flatten());
            for (key, member) in node.as_object().into_iter().flatten() {
                keys.push(key);
                nodes.push(member);
            }
        }
        keys.into_iter().map(String::as_str).filter(|key| key.contains('.')).collect()
    }

    /// Without those that differ from one token to the next.
    pub fn lasting(&self) -> Map<String, Value> {
        self.confirmed.clone().into_iter().filter(|(name, _)| is_lasting(name)).collect()
    }

    /// Every value that a rule could usefully match, with the exact path to it, sorted.
    pub fn catalogue(&self) -> Vec<ClaimValue> {
        let (mut found, dotted_keys) = (Vec::new(), self.dotted_keys());
        for (name, claim) in self.confirmed.iter().filter(|(name, _)| is_lasting(name)) {
            catalogue(&dotted_keys, claim, &mut vec![name], &mut found);
        }
        found.sort();
        found.dedup();
        found
    }
}

fn is_true(claims: &Map<String, Value>, name: &str) -> bool {
    let is_word = |text: &str| text.trim_ascii().eq_ignore_ascii_case("true");
    claims.get(name).is_some_and(|flag| flag == true || flag.as_str().is_some_and(is_word))
}

pub(crate) fn has_group_overage(claims: &Map<String, Value>) -> bool {
    is_true(claims, "hasgroups") || claims.get("_claim_names").is_some_and(|names| names.get("groups").is_some())
}

pub(crate) fn is_lasting(name: &str) -> bool {
    const PER_TOKEN: [&str; 5] = ["uti", "rh", "aio", "origin_jti", "event_id"];
    const STABLE: [&str; 5] = ["sub", "tid", "oid", "acr", "amr"];
    STABLE.contains(&name) || !(PROTOCOL_CLAIMS.contains(&name) || PER_TOKEN.contains(&name))
}

fn count_values(value: &Value, depth: usize) -> Result<usize, ClaimsError> {
    match value {
        Value::Array(_) | Value::Object(_) if depth >= MAX_DEPTH => Err(ClaimsError::TooDeep),
        Value::Array(items) => items.iter().map(|item| count_values(item, depth + 1)).sum(),
        Value::Object(members) => members.values().map(|member| Ok(count_values(member, depth + 1)?.max(1))).sum(),
        _ => Ok(1),
    }
}

fn catalogue<'a>(dotted_keys: &HashSet<&str>, node: &'a Value, keys: &mut Vec<&'a str>, found: &mut Vec<ClaimValue>) {
    // Each value gets a copy of its path, so a long one with many values would take far more memory than the claims.
    if keys.iter().map(|key| key.len() + 1).sum::<usize>() > MAX_CATALOGUED_PATH_BYTES {
        return;
    }
    let claim_path = display_keys(keys, dotted_keys);
    // Escapes can make it six times as long, and so too long to be a rule's path.
    if claim_path.len() > MAX_CATALOGUED_PATH_BYTES {
        return;
    }
    values::each_raw(node, &mut |raw| {
        let value = crate::text::normalise(raw);
        if !value.is_empty() {
            found.push(ClaimValue { claim_path: claim_path.clone(), value });
        }
    });
    let mut objects = vec![node];
    while let Some(node) = objects.pop() {
        objects.extend(node.as_array().into_iter().flatten());
        for (key, member) in node.as_object().into_iter().flatten() {
            keys.push(key);
            catalogue(dotted_keys, member, keys, found);
            keys.pop();
        }
    }
}
