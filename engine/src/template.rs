//! Names made from a regex's captures, such as `team-$1`.

use regex::Regex;

#[derive(Debug, Clone)]
enum Piece {
    Text(String),
    Capture(usize),
}

#[derive(Debug, Clone)]
pub(crate) struct Template(Vec<Piece>);

impl Template {
    /// Takes `$1`, `${1}`, `${name}` and `$$`. Unlike the regex crate's own syntax, `$1_admins` is capture 1 and then
    /// text, and a capture that the pattern lacks is an error instead of nothing.
    pub fn parse(template: &str, regex: &Regex) -> Result<Self, String> {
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
            let index = (name.parse().ok().filter(|index| *index < regex.captures_len()))
                .or_else(|| regex.capture_names().position(|known| known == Some(name)))
                .ok_or_else(|| format!("uses the capture `{name}`, which the pattern does not have"))?;
            pieces.push(Piece::Capture(index));
            rest = after;
        }
        pieces.push(Piece::Text(rest.to_owned()));
        if !pieces.iter().any(|piece| matches!(piece, Piece::Capture(_))) {
            return Err("uses no capture; write one such as `team-$1`, or name the target itself".into());
        }
        Ok(Self(pieces))
    }

    /// `None` when a capture that the template uses is empty.
    pub fn render(&self, captures: &[&str]) -> Option<String> {
        (self.0.iter())
            .map(|piece| match piece {
                Piece::Text(text) => Some(text.as_str()),
                Piece::Capture(index) => captures.get(*index).copied().filter(|capture| !capture.is_empty()),
            })
            .collect()
    }
}
