//! Names made from a regex's captures, such as `team-$1`.

use std::sync::OnceLock;

use regex::Regex;
use regex_syntax::hir::{Hir, HirKind};

use crate::pattern::Pattern;

#[derive(Debug, Clone)]
enum Piece {
    Text(String),
    Capture(usize),
}

#[derive(Debug, Clone)]
pub(crate) struct Template {
    pieces: Vec<Piece>,
    /// The pattern whose captures fill it in.
    source: String,
    /// Matches at least every ASCII name that it can make. Few rules ever need it.
    reach: OnceLock<Option<Regex>>,
}

impl Template {
    /// Takes `$1`, `${1}`, `${name}` and `$$`. Unlike the regex crate's own syntax, `$1_admins` is capture 1 and then
    /// text, and a capture that the pattern lacks is an error instead of nothing.
    pub fn parse(template: &str, pattern: &Pattern) -> Result<Self, String> {
        let mut pieces = Vec::new();
        let mut rest = template;
        while let Some((before, after)) = rest.split_once('$') {
            pieces.push(Piece::Text(before.to_owned()));
            if let Some(after) = after.strip_prefix('$') {
                pieces.push(Piece::Text("$".to_owned()));
                rest = after;
                continue;
            }
            let (name, after) = match after.strip_prefix('{') {
                Some(braced) => braced.split_once('}').unwrap_or(("", after)),
                None => after.split_at(after.find(|c: char| !c.is_ascii_digit()).unwrap_or(after.len())),
            };
            if name.is_empty() {
                return Err("has a `$` that names no capture; write `$1`, `${name}`, or `$$` for the sign".into());
            }
            let index = pattern
                .group(name)
                .ok_or_else(|| format!("uses the capture `{name}`, which the pattern does not have"))?;
            pieces.push(Piece::Capture(index));
            rest = after;
        }
        pieces.push(Piece::Text(rest.to_owned()));
        if !pieces.iter().any(|piece| matches!(piece, Piece::Capture(_))) {
            return Err("uses no capture; write one such as `team-$1`, or name the target itself".into());
        }
        Ok(Self { pieces, source: pattern.source().to_owned(), reach: OnceLock::new() })
    }

    /// `None` when a capture that the template uses is empty.
    pub fn render(&self, captures: &[&str]) -> Option<String> {
        (self.pieces.iter())
            .map(|piece| match piece {
                Piece::Text(text) => Some(text.as_str()),
                Piece::Capture(index) => captures.get(*index).copied().filter(|capture| !capture.is_empty()),
            })
            .collect()
    }

    /// Whether some value might lead to this name. It may say so wrongly, and never says no wrongly.
    pub fn could_render(&self, name: &str) -> bool {
        let reach = || {
            let whole = regex_syntax::parse(&self.source).ok()?;
            let of_piece = |piece: &Piece| match piece {
                Piece::Text(text) => Some(loose_text(text)),
                Piece::Capture(index) => capture(&whole, *index).map(loose_pattern),
            };
            let pattern: String = self.pieces.iter().map(of_piece).collect::<Option<_>>()?;
            Regex::new(&format!(r"(?i)\A{pattern}\z")).ok()
        };
        !name.is_ascii() || self.reach.get_or_init(reach).as_ref().is_none_or(|reach| reach.is_match(name))
    }
}

fn capture(pattern: &Hir, index: usize) -> Option<&Hir> {
    match pattern.kind() {
        _ if index == 0 => Some(pattern),
        HirKind::Capture(group) if group.index as usize == index => Some(pattern),
        other => other.subs().iter().find_map(|part| capture(part, index)),
    }
}

/// A name is trimmed, so white space may be missing from it.
fn loose_text(text: &str) -> String {
    let loose = |sign: char| if sign.is_ascii_whitespace() { r"\s?".into() } else { regex::escape(&sign.to_string()) };
    text.chars().map(loose).collect()
}

/// Matches all that the pattern does, whatever stands around it, and trimmed too.
fn loose_pattern(pattern: &Hir) -> String {
    let parts = || pattern.kind().subs().iter().map(loose_pattern);
    match pattern.kind() {
        HirKind::Empty | HirKind::Look(_) => String::new(),
        HirKind::Literal(literal) => loose_text(&String::from_utf8_lossy(&literal.0)),
        HirKind::Class(_) => format!("(?:{pattern})?"),
        HirKind::Repetition(repetition) => {
            format!("(?:{}){}", loose_pattern(&repetition.sub), if repetition.min == 0 { '*' } else { '+' })
        }
        HirKind::Capture(_) | HirKind::Concat(_) => parts().collect(),
        HirKind::Alternation(_) => format!("(?:{})", Vec::from_iter(parts()).join("|")),
    }
}
