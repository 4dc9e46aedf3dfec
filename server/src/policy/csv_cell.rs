//! Reading a CSV cell as its writer meant it.

use serde_json::{Value, json};

use crate::support::input;

/// As spreadsheets write them in several languages.
const TRUE: [&str; 11] = ["true", "yes", "y", "1", "on", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro"];
const FALSE: [&str; 9] = ["false", "no", "n", "0", "off", "falsch", "faux", "falso", "onwaar"];

/// What word processors put around a word, in several languages.
const CURLY_QUOTES: [(char, char); 7] =
    [('“', '”'), ('”', '”'), ('„', '“'), ('„', '”'), ('‘', '’'), ('‚', '‘'), ('«', '»')];
const SPREADSHEET_ERRORS: [&str; 7] = ["#REF!", "#N/A", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!"];

/// Undoes what people do to keep a spreadsheet from changing a value, and what a word processor does to quotes.
pub(super) fn as_meant<'c>(field: &str, cell: &'c str) -> Result<&'c str, String> {
    let text = cell.trim();
    if matches!(field, "description" | "conditions") {
        return Ok(cell);
    }
    if SPREADSHEET_ERRORS.contains(&text) {
        return Err(format!("`{field}` is `{text}`, which a spreadsheet writes for a formula that failed"));
    }
    let as_formula = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let as_text = || {
        text.strip_prefix('\'').filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()) && !rest.contains('\''))
    };
    let in_quotes = || CURLY_QUOTES.iter().find_map(|(open, close)| text.strip_prefix(*open)?.strip_suffix(*close));
    match as_formula.or_else(as_text).or_else(in_quotes) {
        Some(meant) => Ok(meant),
        None if text.starts_with(['“', '„']) && !text[3..].contains(['“', '”']) => {
            Err(format!("`{field}` has a curly quote that is not closed; only straight quotes keep a cell together"))
        }
        None => Ok(cell),
    }
}

/// `None` for an empty cell, which leaves the field at its default.
pub(super) fn read_cell(field: &str, cell: &str) -> Result<Option<Value>, String> {
    let text = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}'));
    let lower = text.to_lowercase();
    let is_rounded = || {
        text.split_once("E+").is_some_and(|(digits, power)| {
            digits.replace(',', ".").parse::<f64>().is_ok() && power.parse::<u8>().is_ok()
        })
    };
    Ok(Some(match field {
        "split" if !cell.is_empty() && text != "list" => cell.into(),
        // An import tells this from a file that does not have the column.
        "expiresAt" if text.is_empty() => Value::Null,
        _ if text.is_empty() => return Ok(None),
        "enabled" | "caseSensitive" | "autoCreate" if TRUE.contains(&lower.as_str()) => true.into(),
        "enabled" | "caseSensitive" | "autoCreate" if FALSE.contains(&lower.as_str()) => false.into(),
        "enabled" | "caseSensitive" | "autoCreate" => {
            return Err(format!("`{field}` is `{text}`; write true or false"));
        }
        "targetType" | "match" | "effect" => lower.into(),
        "expiresAt" => {
            json!(input::parse_time(text).ok_or_else(|| format!(
                "`expiresAt` is `{text}`; write it as 2030-01-31 or 2030-01-31 17:00, in UTC"
            ))?)
        }
        "conditions" => {
            serde_json::from_str(text).map_err(|error| format!("`conditions` is not valid JSON: {error}"))?
        }
        "otherValues" => serde_json::from_str::<Vec<String>>(text)
            .map_err(|_| format!("`otherValues` is `{text}`; write a list in JSON, such as [\"a\", \"b\"]"))?
            .into(),
        "claimValue" if is_rounded() => {
            return Err(format!(
                "`claimValue` is `{text}`, a long number that a spreadsheet has rounded; format the column as text"
            ));
        }
        "description" => text.replace("\r\n", "\n").into(),
        _ => text.into(),
    }))
}
