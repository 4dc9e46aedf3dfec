//! Filters (RFC 7644, 3.4.2.2): reading one, and holding a resource against it.

use std::{cmp::Ordering, iter::Peekable};

use rolecall_engine::text::name_key;
use serde_json::Value;

use super::{
    ScimError, ScimResult, as_list,
    schema::{Attribute, Kind, Path, Type},
};
use crate::support::input::parse_time;

const MAX_TOKENS: usize = 400;
const MAX_DEPTH: usize = 20;
const OPERATORS: [&str; 9] = ["eq", "ne", "co", "sw", "ew", "gt", "ge", "lt", "le"];

#[derive(Debug, Clone)]
pub(super) enum Filter {
    Present(Path),
    Compare(Path, &'static str, Value),
    /// `emails[type eq "work"]`
    Within(Path, Box<Filter>),
    Not(Box<Filter>),
    All(Vec<Filter>),
    Any(Vec<Filter>),
}

fn bad(problem: impl std::fmt::Display) -> ScimError {
    ScimError::bad("invalidFilter", format!("The filter {problem}."))
}

/// Brackets, quoted strings with their quotes, and words.
fn tokens(text: &str) -> ScimResult<Vec<&str>> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '(' | ')' | '[' | ']' => 1,
            '"' => {
                let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
                strings
                    .next()
                    .and_then(Result::ok)
                    .ok_or_else(|| bad("has a string that is not closed or not valid"))?;
                strings.byte_offset()
            }
            _ => rest.find(|c: char| c.is_whitespace() || "()[]\"".contains(c)).unwrap_or(rest.len()),
        };
        tokens.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    if tokens.len() > MAX_TOKENS { Err(bad(format!("has more than {MAX_TOKENS} parts"))) } else { Ok(tokens) }
}

struct Parser<'t> {
    tokens: Peekable<std::vec::IntoIter<&'t str>>,
    kind: Kind,
    /// The attribute in whose brackets the parser is.
    inside: Option<&'static Attribute>,
}

impl<'t> Parser<'t> {
    fn take(&mut self, word: &str) -> bool {
        self.tokens.next_if(|token| token.eq_ignore_ascii_case(word)).is_some()
    }

    fn next(&mut self) -> ScimResult<&'t str> {
        self.tokens.next().ok_or_else(|| bad("ends too soon"))
    }

    fn alternatives(&mut self, depth: usize) -> ScimResult<Filter> {
        let mut any = Vec::new();
        while any.is_empty() || self.take("or") {
            let mut all = vec![self.term(depth)?];
            while self.take("and") {
                all.push(self.term(depth)?);
            }
            any.push(if all.len() == 1 { all.remove(0) } else { Filter::All(all) });
        }
        Ok(if any.len() == 1 { any.remove(0) } else { Filter::Any(any) })
    }

    fn enclosed(&mut self, closer: &str, depth: usize) -> ScimResult<Filter> {
        if depth == MAX_DEPTH {
            return Err(bad(format!("is nested more than {MAX_DEPTH} deep")));
        }
        let inner = self.alternatives(depth + 1)?;
        if self.take(closer) { Ok(inner) } else { Err(bad(format!("lacks a `{closer}`"))) }
    }

    fn term(&mut self, depth: usize) -> ScimResult<Filter> {
        if self.take("not") {
            return Ok(Filter::Not(self.term(depth)?.into()));
        }
        if self.take("(") {
            return self.enclosed(")", depth);
        }
        let name = self.next()?;
        let path = self.inside.map_or_else(|| self.kind.path(name), |outer| outer.part(name).map(|part| vec![part]));
        let path = path.ok_or_else(|| bad(format!("names `{name}`, which is not an attribute")))?;
        if self.inside.is_some() || !self.take("[") {
            return self.comparison(path);
        }
        self.inside = path.last().copied();
        let mut inner = self.enclosed("]", depth)?;
        // Entra goes on after the bracket: `emails[type eq "work"].value eq "…"`.
        if let Some(name) = self.tokens.next_if(|token| token.starts_with('.')) {
            let part = self.inside.and_then(|outer| outer.part(&name[1..]));
            let part = part.ok_or_else(|| bad(format!("names `{name}`, which is not an attribute")))?;
            inner = Filter::All(vec![inner, self.comparison(vec![part])?]);
        }
        self.inside = None;
        Ok(Filter::Within(path, inner.into()))
    }

    fn comparison(&mut self, mut path: Path) -> ScimResult<Filter> {
        if self.take("pr") {
            return Ok(Filter::Present(path));
        }
        let word = self.next()?;
        let operator = OPERATORS.into_iter().find(|known| known.eq_ignore_ascii_case(word));
        let operator = operator.ok_or_else(|| bad(format!("has `{word}` where an operator belongs")))?;
        let word = self.next()?;
        let value = serde_json::from_str(word).or_else(|_| serde_json::from_str(&word.to_ascii_lowercase()));
        let value: Value =
            value.map_err(|_| bad(format!("has `{word}` where a value belongs; put text in double quotes")))?;
        if value.is_null() && matches!(operator, "eq" | "ne") {
            return Ok(if operator == "ne" {
                Filter::Present(path)
            } else {
                Filter::Not(Filter::Present(path).into())
            });
        }
        if let Some(part) = path.last().and_then(|last| last.part("value")) {
            path.push(part);
        }
        let last = path[path.len() - 1];
        if matches!(last.kind, Type::Complex(_)) || matches!(last.kind, Type::Flag) && !matches!(operator, "eq" | "ne")
        {
            return Err(bad(format!("cannot compare `{}` with `{operator}`", last.name)));
        }
        let value = match last
            .normalise_item(&value)
            .map_err(|_| bad(format!("compares `{}` with the wrong type", last.name)))?
        {
            Value::Null => "".into(),
            value => value,
        };
        Ok(Filter::Compare(path, operator, value))
    }
}

/// Every value at the path, with lists opened up.
fn values<'v>(resource: &'v Value, path: &Path) -> Vec<&'v Value> {
    path.iter().fold(vec![resource], |nodes, attribute| {
        let found = nodes.into_iter().filter_map(|node| node.get(attribute.name));
        found.flat_map(as_list).collect()
    })
}

fn compare(kind: Type, held: &Value, operator: &str, wanted: &Value) -> bool {
    let (Some(held), Some(wanted)) = (held.as_str(), wanted.as_str()) else { return held == wanted };
    let [held, wanted] =
        [held, wanted].map(|text| if matches!(kind, Type::Text) { name_key(text) } else { text.to_owned() });
    let order = match kind {
        Type::Time => parse_time(&held).zip(parse_time(&wanted)).map(|(held, wanted)| held.cmp(&wanted)),
        _ => Some(held.cmp(&wanted)),
    };
    match operator {
        "co" => held.contains(&wanted),
        "sw" => held.starts_with(&wanted),
        "ew" => held.ends_with(&wanted),
        "gt" => order.is_some_and(Ordering::is_gt),
        "ge" => order.is_some_and(Ordering::is_ge),
        "lt" => order.is_some_and(Ordering::is_lt),
        "le" => order.is_some_and(Ordering::is_le),
        _ => order.is_some_and(Ordering::is_eq),
    }
}

impl Filter {
    /// With `inside`, it is about the items of that attribute.
    pub fn parse(kind: Kind, inside: Option<&'static Attribute>, text: &str) -> ScimResult<Self> {
        let mut parser = Parser { tokens: tokens(text)?.into_iter().peekable(), kind, inside };
        let filter = parser.alternatives(0)?;
        parser.tokens.next().map_or(Ok(filter), |extra| Err(bad(format!("goes on with `{extra}` after its end"))))
    }

    pub fn holds(&self, resource: &Value) -> bool {
        match self {
            Self::Present(path) => !values(resource, path).is_empty(),
            Self::Compare(path, operator, wanted) => {
                let kind = path[path.len() - 1].kind;
                values(resource, path).into_iter().any(|held| compare(kind, held, operator, wanted))
                    != (*operator == "ne")
            }
            Self::Within(path, inner) => values(resource, path).into_iter().any(|item| inner.holds(item)),
            Self::Not(inner) => !inner.holds(resource),
            Self::All(all) => all.iter().all(|filter| filter.holds(resource)),
            Self::Any(any) => any.iter().any(|filter| filter.holds(resource)),
        }
    }

    pub fn mentions(&self, name: &str) -> bool {
        match self {
            Self::Present(path) | Self::Compare(path, ..) | Self::Within(path, _) => path[0].name == name,
            Self::Not(inner) => inner.mentions(name),
            Self::All(filters) | Self::Any(filters) => filters.iter().any(|filter| filter.mentions(name)),
        }
    }

    /// The attributes that must equal a value for the filter to hold.
    pub fn equalities(&self) -> Vec<(&'static str, &Value)> {
        match self {
            Self::Compare(path, "eq", value) if path.len() == 1 => vec![(path[0].name, value)],
            Self::All(all) => all.iter().flat_map(Self::equalities).collect(),
            _ => Vec::new(),
        }
    }
}
