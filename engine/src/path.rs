//! Claim paths as people type them, and the ways in which one can be read in a claims document.

use std::{
    collections::{BTreeMap, HashSet},
    fmt,
    str::FromStr,
};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::place::Place;

const MAX_PATH_BYTES: usize = 1024;
/// The path that stands for all of the `groupClaimPaths` of whichever provider a person comes from.
pub const PROVIDER_GROUPS: &str = "@groups";

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PathError {
    #[error("is empty; name a claim, such as `groups` or `realm_access.roles`")]
    Empty,
    #[error("is longer than the limit of 1 KiB")]
    TooLong,
    #[error("contains a control character")]
    Control,
    #[error("has a dot with nothing on one side; write such a key in brackets, as in `[\"a..b\"]`")]
    EmptyPart,
    #[error("has a bracket that does not hold a quoted key, as in `a[\"b.c\"].d`; arrays need no brackets")]
    Bracket,
    #[error("is a JSON Pointer in which `~` is not followed by 0 or 1")]
    Pointer,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Part {
    /// Typed between dots: a key, or a piece of a key that has dots in it.
    Loose(String),
    /// Typed in brackets: one whole key.
    Exact(String),
    /// From a JSON Pointer: one whole key, or an index into an array.
    Pointer(String),
    AnyKey,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ClaimPath {
    text: String,
    parts: Vec<Part>,
}

/// One way to divide a path into keys, and what lies at the end of it.
pub(crate) struct Reading<'a> {
    pub exact_form: String,
    pub nodes: Vec<(&'a Value, Place)>,
}

impl ClaimPath {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The paths that this one stands for: itself, unless it is [`PROVIDER_GROUPS`].
    pub fn under<'a>(&'a self, provider: &'a crate::ProviderPolicy) -> &'a [Self] {
        if self.text == PROVIDER_GROUPS { &provider.group_claim_paths } else { std::slice::from_ref(self) }
    }

    /// The claim's name, if the path is no more than that.
    pub fn top_level_name(&self) -> Option<&str> {
        match self.parts.as_slice() {
            [Part::Loose(name) | Part::Exact(name) | Part::Pointer(name)] => Some(name),
            _ => None,
        }
    }

    /// `None` for a wildcard.
    pub(crate) fn first_key(&self) -> Option<&str> {
        match self.parts.first()? {
            Part::Loose(key) | Part::Exact(key) | Part::Pointer(key) => Some(key),
            Part::AnyKey => None,
        }
    }

    /// Whether it names `amr` or `acr`.
    pub fn is_about_sign_in(&self) -> bool {
        self.first_key().is_some_and(|key| crate::SIGN_IN_CLAIMS.contains(&key))
    }

    /// Whether it names `amr` or `acr`, or starts with a wildcard, which takes them in.
    pub(crate) fn may_read_sign_in(&self) -> bool {
        self.is_about_sign_in() || self.first_key().is_none()
    }

    /// Identifiers are compared byte for byte, whatever the rule or the provider says.
    pub(crate) fn is_identifier(&self) -> bool {
        matches!(self.top_level_name(), Some("sub" | "oid" | "tid"))
    }

    /// Whether a provider's `stripPrefix` applies to the values here.
    pub fn takes_prefix(&self) -> bool {
        !self.is_identifier() && self.top_level_name() != Some("email")
    }

    /// The smallest claims object in which this path leads to `value`.
    pub fn wrap(&self, value: Value) -> Value {
        self.parts.iter().rev().fold(value, |inner, part| {
            let key = match part {
                Part::Loose(key) | Part::Exact(key) | Part::Pointer(key) => key.clone(),
                Part::AnyKey => "*".to_owned(),
            };
            Value::Object(Map::from_iter([(key, inner)]))
        })
    }

    /// Whether this path leads to the place that `exact`, a path from [`crate::Claims::catalogue`], names.
    pub fn reaches(&self, exact: &Self) -> bool {
        let Value::Object(claims) = exact.wrap(Value::Bool(true)) else { return false };
        self.readings(&claims).iter().any(|reading| reading.nodes.iter().any(|(node, _)| node.is_boolean()))
    }

    /// The path as people would type it: without the brackets that only guard against ambiguity.
    pub fn casual(&self) -> String {
        let loose = |part: &Part| match part {
            Part::Pointer(index) if index.bytes().all(|byte| byte.is_ascii_digit()) => None,
            Part::Loose(key) | Part::Exact(key) | Part::Pointer(key) if key.split('.').all(is_plain) => {
                Some(key.clone())
            }
            _ => None,
        };
        self.parts
            .iter()
            .map(loose)
            .collect::<Option<Vec<_>>>()
            .map_or_else(|| self.text.clone(), |keys| keys.join("."))
    }

    /// The exact form of each way in which the path reads in these claims, if there are several.
    pub fn ambiguity(&self, claims: &crate::Claims) -> Option<Vec<String>> {
        let readings = self.readings(claims.as_map());
        (readings.len() > 1).then(|| readings.into_iter().map(|reading| reading.exact_form).collect())
    }

    /// Every reading that leads somewhere. More than one means that the path is ambiguous in these claims.
    pub(crate) fn readings<'a>(&self, claims: &'a Map<String, Value>) -> Vec<Reading<'a>> {
        let mut walk = Walk::default();
        walk.object(claims, &self.parts, &mut Place::default());
        walk.found.into_iter().map(|(keys, nodes)| Reading { exact_form: exact_form(&keys), nodes }).collect()
    }
}

/// The keys taken so far. `None` is the wildcard.
type Steps = Vec<Option<String>>;

/// The state of a search for a path's readings.
#[derive(Default)]
struct Walk<'a> {
    steps: Steps,
    found: BTreeMap<Steps, Vec<(&'a Value, Place)>>,
}

impl<'a> Walk<'a> {
    fn node(&mut self, node: &'a Value, parts: &[Part], place: &mut Place) {
        match (node, parts) {
            (_, []) => self.found.entry(self.steps.clone()).or_default().push((node, place.clone())),
            (Value::Object(members), _) => self.object(members, parts, place),
            (Value::Array(items), [Part::Pointer(index), rest @ ..]) if index.bytes().all(|b| b.is_ascii_digit()) => {
                if let Some(item) = index.parse().ok().and_then(|index: usize| items.get(index)) {
                    self.step(item, Some(index), rest, place);
                }
            }
            (Value::Array(items), _) => {
                items.iter().for_each(|item| place.down(item, true, |place| self.node(item, parts, place)))
            }
            _ => {}
        }
    }

    fn object(&mut self, members: &'a Map<String, Value>, parts: &[Part], place: &mut Place) {
        match parts {
            [] => {}
            [Part::AnyKey, rest @ ..] => members.values().for_each(|member| self.step(member, None, rest, place)),
            [Part::Exact(key) | Part::Pointer(key), rest @ ..] => {
                if let Some(member) = members.get(key) {
                    self.step(member, Some(key), rest, place);
                }
            }
            [Part::Loose(_), ..] => {
                let mut key = String::new();
                for (index, part) in parts.iter().enumerate() {
                    let Part::Loose(piece) = part else { break };
                    key.push_str(piece);
                    if let Some(member) = members.get(&key) {
                        self.step(member, Some(&key), &parts[index + 1..], place);
                    }
                    key.push('.');
                }
            }
        }
    }

    fn step(&mut self, node: &'a Value, key: Option<&String>, rest: &[Part], place: &mut Place) {
        self.steps.push(key.cloned());
        place.down(node, key.is_none(), |place| self.node(node, rest, place));
        self.steps.pop();
    }
}

/// A path that has this reading and no other. Two plain keys in a row could be read as one, so the second is quoted.
fn exact_form(steps: &[Option<String>]) -> String {
    let mut text = String::new();
    let mut after_plain_key = false;
    for step in steps {
        let plain = step.as_deref().is_some_and(is_plain) && !after_plain_key;
        push_part(&mut text, step.as_deref().unwrap_or("*"), plain || step.is_none());
        after_plain_key = plain;
    }
    text
}

/// The path to these keys as a person would write it, with brackets only where they are needed. `dotted_keys` are
/// the keys anywhere in the document that have a dot in them: only such a key can make a second reading.
pub(crate) fn display_keys(keys: &[&str], dotted_keys: &HashSet<&str>) -> String {
    let mut text = String::new();
    keys.iter().for_each(|key| push_part(&mut text, key, is_plain(key)));
    let mut runs =
        (0..keys.len()).flat_map(|start| (start + 2..=keys.len()).map(move |end| keys[start..end].join(".")));
    if !dotted_keys.is_empty() && runs.any(|run| dotted_keys.contains(run.as_str())) {
        exact_form(&Vec::from_iter(keys.iter().map(|key| Some((*key).to_owned()))))
    } else {
        text
    }
}

fn is_plain(key: &str) -> bool {
    !matches!(key, "" | "*" | "$" | PROVIDER_GROUPS)
        && key == key.trim()
        && !key.starts_with('/')
        && !key.contains(|c: char| matches!(c, '.' | '[' | ']') || c.is_control())
}

fn push_part(text: &mut String, key: &str, plain: bool) {
    if !plain {
        return text.push_str(&format!("[{}]", Value::from(key)));
    }
    if !text.is_empty() {
        text.push('.');
    }
    text.push_str(key);
}

impl FromStr for ClaimPath {
    type Err = PathError;

    fn from_str(text: &str) -> Result<Self, PathError> {
        let text = text.trim();
        let parts = match text {
            "" => return Err(PathError::Empty),
            _ if text.len() > MAX_PATH_BYTES => return Err(PathError::TooLong),
            _ if text.contains(|c: char| c < ' ') => return Err(PathError::Control),
            _ => match text.strip_prefix('/') {
                Some(pointer) => pointer.split('/').map(parse_pointer_part).collect::<Result<_, _>>()?,
                // People who know JSONPath start with `$.`.
                None => parse_dotted(text.strip_prefix("$.").unwrap_or(text))?,
            },
        };
        Ok(Self { text: text.to_owned(), parts })
    }
}

fn parse_pointer_part(token: &str) -> Result<Part, PathError> {
    if token.split('~').skip(1).any(|after| !after.starts_with(['0', '1'])) {
        return Err(PathError::Pointer);
    }
    Ok(Part::Pointer(token.replace("~1", "/").replace("~0", "~")))
}

fn parse_dotted(mut rest: &str) -> Result<Vec<Part>, PathError> {
    let mut parts = Vec::new();
    loop {
        if let Some(inside) = rest.strip_prefix('[') {
            let (key, after) = parse_quoted(inside).ok_or(PathError::Bracket)?;
            rest = after.strip_prefix(']').ok_or(PathError::Bracket)?;
            parts.push(Part::Exact(key));
        } else {
            let (piece, after) = rest.split_at(rest.find(['.', '[']).unwrap_or(rest.len()));
            parts.push(match piece {
                "" => return Err(PathError::EmptyPart),
                "*" => Part::AnyKey,
                _ => Part::Loose(piece.to_owned()),
            });
            rest = after;
        }
        match rest.chars().next() {
            None => return Ok(parts),
            Some('.') => rest = &rest[1..],
            Some('[') => {}
            Some(_) => return Err(PathError::Bracket),
        }
    }
}

/// Reads a JSON string, or text in single quotes, and returns what follows it.
fn parse_quoted(text: &str) -> Option<(String, &str)> {
    if let Some(quoted) = text.strip_prefix('\'') {
        return quoted.split_once('\'').map(|(key, after)| (key.to_owned(), after));
    }
    let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
    let key = strings.next()?.ok()?;
    Some((key, &text[strings.byte_offset()..]))
}

impl TryFrom<String> for ClaimPath {
    type Error = PathError;

    fn try_from(text: String) -> Result<Self, PathError> {
        text.parse()
    }
}

impl From<ClaimPath> for String {
    fn from(path: ClaimPath) -> Self {
        path.text
    }
}

impl fmt::Display for ClaimPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
