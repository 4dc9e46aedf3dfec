//! The four ways in which a rule can compare its value with a claim's.

use std::sync::Arc;

use regex_syntax::hir::{Hir, HirKind};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{ClaimPath, pattern::Pattern, text, values::Values};

const MAX_PATTERN_BYTES: usize = 1024;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MatchKind {
    #[default]
    Equals,
    Glob,
    Regex,
    Exists,
}

impl MatchKind {
    /// The words between path and value in a sentence: "`groups` has `ops`".
    pub fn verb(self) -> &'static str {
        match self {
            Self::Equals => "has",
            Self::Glob => "has a value like",
            Self::Regex => "has a value matching",
            Self::Exists => "has any value",
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Literal {
    pub folded: String,
    /// Set where case counts.
    exact: Option<String>,
}

#[derive(Debug, Clone)]
pub(crate) enum Matcher {
    /// Any one of them.
    Equals(Vec<Literal>),
    Pattern(Arc<Pattern>),
    Exists,
}

impl Matcher {
    /// The error completes a sentence that starts with the field's name.
    pub fn new(path: &ClaimPath, kind: MatchKind, value: &str, case_sensitive: bool) -> Result<Self, String> {
        let ignore_case = !case_sensitive && !path.is_identifier();
        let value = if path.is_identifier() { value.to_owned() } else { text::normalise(value) };
        match kind {
            MatchKind::Exists if value.is_empty() => Ok(Self::Exists),
            MatchKind::Exists => Err("must be left empty when the match is `exists`, which takes any value".into()),
            _ if value.is_empty() => Err("is empty; give the value to look for, or use the match `exists`".into()),
            _ if value.len() > MAX_PATTERN_BYTES => Err("is longer than the limit of 1 KiB".into()),
            _ if value.contains(char::is_control) => Err("contains a control character".into()),
            MatchKind::Equals => {
                Ok(Self::Equals(vec![Literal { folded: text::fold(&value), exact: (!ignore_case).then_some(value) }]))
            }
            MatchKind::Glob => Ok(Self::Pattern(Pattern::new(&glob_to_regex(&value), ignore_case)?.into())),
            MatchKind::Regex => Ok(Self::Pattern(Pattern::new(&value, ignore_case)?.into())),
        }
    }

    pub fn matching<'v>(&self, values: &'v Values) -> Vec<&'v str> {
        let all = values.all.iter().map(String::as_str);
        match self {
            Self::Equals(literals) => {
                let mut found = Vec::new();
                for Literal { folded, exact } in literals {
                    found.extend(
                        values.folding_to(folded).filter(|value| exact.as_deref().is_none_or(|it| it == *value)),
                    );
                }
                found
            }
            Self::Pattern(pattern) => all.filter(|value| pattern.is_match(value)).collect(),
            Self::Exists => all.collect(),
        }
    }

    /// Whether one value, as rules see it, passes.
    pub fn accepts(&self, value: &str) -> bool {
        match self {
            Self::Equals(literals) => (0..literals.len()).any(|index| self.accepts_as(index, value)),
            Self::Pattern(pattern) => pattern.is_match(value),
            Self::Exists => true,
        }
    }

    /// Whether the value is the one at this position among a rule's `claimValue` and `otherValues`.
    pub fn accepts_as(&self, index: usize, value: &str) -> bool {
        let Self::Equals(literals) = self else { return false };
        literals
            .get(index)
            .is_some_and(|it| it.exact.as_ref().map_or_else(|| it.folded == text::fold(value), |exact| exact == value))
    }

    /// Runs of plain ASCII, in lower case, of which every matching value has one.
    pub fn required_texts(&self) -> Option<Vec<String>> {
        match self {
            Self::Equals(literals) => literals.iter().map(|it| text::plain_run([it.folded.as_bytes()])).collect(),
            Self::Pattern(pattern) => {
                let literals = required_literals(&regex_syntax::parse(pattern.source()).ok()?);
                Some(vec![text::plain_run(literals.iter().map(Vec::as_slice))?])
            }
            Self::Exists => None,
        }
    }

    pub fn pattern(&self) -> Option<&Pattern> {
        match self {
            Self::Pattern(pattern) => Some(pattern),
            _ => None,
        }
    }

    /// The text of each capture group in a value that matches. A group that took no part is empty.
    pub fn captures<'v>(&self, value: &'v str) -> Vec<&'v str> {
        self.pattern().map_or_else(|| vec![value], |pattern| pattern.captures(value))
    }
}

fn required_literals(pattern: &Hir) -> Vec<Vec<u8>> {
    match pattern.kind() {
        HirKind::Literal(literal) => vec![literal.0.to_vec()],
        HirKind::Capture(capture) => required_literals(&capture.sub),
        HirKind::Repetition(repetition) if repetition.min > 0 => required_literals(&repetition.sub),
        HirKind::Concat(parts) => parts.iter().flat_map(required_literals).collect(),
        _ => Vec::new(),
    }
}

/// `*` and `?` are the only special characters, so that `EXAMPLE\*` means what it looks like.
pub(crate) fn glob_to_regex(glob: &str) -> String {
    glob.chars()
        .map(|letter| match letter {
            '*' => ".*".to_owned(),
            '?' => ".".to_owned(),
            _ => regex::escape(letter.encode_utf8(&mut [0; 4])),
        })
        .collect()
}
