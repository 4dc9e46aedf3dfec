//! The one place that turns what people send into text and typed values, with errors that name the field.

use chrono::{Datelike, NaiveDate, NaiveDateTime};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use rolecall_engine::{Timestamp, check_name, text};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{Error, Result};

const MAX_DESCRIPTION_CHARS: usize = 1000;

/// Reads UTF-8, or UTF-16 as Windows tools save it. A legacy code page cannot be told from the bytes, so is an error.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    decode(bytes, None)
        .map_err(|(line, encoding)| format!("line {line} is not valid {encoding}; save the text as UTF-8"))
}

pub(crate) fn error_at(file: &str, line: usize, problem: impl ToString) -> Error {
    Error::InFile { file: file.to_owned(), line, problem: problem.to_string() }
}

/// Like [`decode_text`], for a file whose code page the person can name.
pub fn decode_file(name: &str, bytes: &[u8], encoding: Option<&str>) -> Result<String> {
    let known = |label: &str| {
        Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| Error::invalid("encoding", "is not a known one, such as `windows-1252`"))
    };
    decode(bytes, encoding.map(known).transpose()?).map(with_line_feeds).map_err(|(line, encoding)| {
        let problem =
            format!("this is not valid {encoding}; save the file as UTF-8, or name its encoding, such as windows-1252");
        Error::InFile { file: name.to_owned(), line, problem }
    })
}

/// Old Macs, and Excel for a long time after them, end a line with a carriage return alone.
pub fn with_line_feeds(text: String) -> String {
    if text.contains('\n') { text } else { text.replace('\r', "\n") }
}

/// A byte-order mark overrides `named`. The error is the first bad line, and the encoding that was tried.
fn decode(bytes: &[u8], named: Option<&'static Encoding>) -> Result<String, (usize, &'static str)> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match (named, bytes) {
        (Some(encoding), _) => (encoding, 0),
        (None, [0, 1..=255, ..]) => (UTF_16BE, 0),
        (None, [1..=255, 0, ..]) => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if malformed {
        return Err((text.lines().position(|line| line.contains('\u{FFFD}')).unwrap_or_default() + 1, encoding.name()));
    }
    Ok(text.trim_start_matches('\u{FEFF}').to_owned())
}

/// RFC 3339; or a date with the year first, with or without a time, in UTC. No other order can be told apart.
pub fn parse_time(text: &str) -> Option<Timestamp> {
    let local = text.trim_end_matches(" UTC").replace('/', "-").replace('T', " ");
    let with_time = ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M"]
        .iter()
        .find_map(|format| NaiveDateTime::parse_from_str(&local, format).ok());
    let local = with_time.or_else(|| local.parse::<NaiveDate>().ok().map(NaiveDateTime::from));
    text.parse().ok().or(local.map(|local| local.and_utc())).filter(|at: &Timestamp| at.year() >= 1000)
}

pub fn parse_json(bytes: &[u8]) -> Result<Value> {
    let text =
        decode_text(bytes).map_err(|problem| Error::Malformed(format!("The body is not readable: {problem}.")))?;
    serde_json::from_str(&text).map_err(|error| match error.to_string() {
        message if message.starts_with("recursion limit") => {
            Error::Malformed("The body is nested deeper than the limit of 128 levels.".into())
        }
        message => Error::Malformed(format!("The body is not valid JSON: {message}.")),
    })
}

/// `read_only` fields are dropped first, so that an object fetched with `GET` can be sent back with `PUT`.
pub fn from_json<T: DeserializeOwned>(mut value: Value, read_only: &[&str]) -> Result<T> {
    let Some(object) = value.as_object_mut() else { return Err(Error::invalid("body", "must be a JSON object")) };
    object.retain(|key, _| !read_only.contains(&key.as_str()));
    serde_path_to_error::deserialize(value).map_err(name_the_field)
}

/// Reads a query string or a form. A field that is left empty counts as not given.
pub fn from_form<T: DeserializeOwned>(encoded: &[u8]) -> Result<T> {
    let mut given = url::form_urlencoded::Serializer::new(String::new());
    given.extend_pairs(url::form_urlencoded::parse(encoded).filter(|(_, value)| !value.is_empty()));
    let given = given.finish();
    let fields = serde_urlencoded::Deserializer::new(url::form_urlencoded::parse(given.as_bytes()));
    serde_path_to_error::deserialize(fields).map_err(name_the_field)
}

fn name_the_field<E: std::fmt::Display>(error: serde_path_to_error::Error<E>) -> Error {
    let (path, message) = (error.path().to_string(), error.inner().to_string());
    let inside = |name: &str| {
        let name = name.trim_end_matches('`');
        if path == "." { name.to_owned() } else { format!("{path}.{name}") }
    };
    let expected = message.rsplit_once(", expected ").map(|(_, expected)| expected);
    if let Some(name) = message.strip_prefix("missing field `") {
        Error::invalid(inside(name), "is missing")
    } else if let Some(name) = message.strip_prefix("duplicate field `") {
        Error::invalid(inside(name), "is given twice")
    } else if message.starts_with("unknown field") {
        Error::invalid(path, format!("is not a known field; expected {}", expected.unwrap_or("none")))
    } else {
        // Only what was expected is passed on: the rest of serde's message quotes the value, which may be a secret.
        let problem = match expected {
            _ if path.ends_with("At") => "must be a time such as `2030-01-31T17:00:00Z`".to_owned(),
            _ if ["at", "from", "to", "confirmedBefore"].contains(&path.as_str()) => {
                "must be a time such as `2030-01-31T17:00:00Z`, with any `+` written as `%2B`".to_owned()
            }
            Some(expected) if expected.starts_with("struct ") => "must be an object".to_owned(),
            Some("a sequence") => "must be a list".to_owned(),
            Some("u32" | "u64" | "i64" | "usize") => "must be a whole number that is not negative".to_owned(),
            Some(expected) => format!("must be {expected}"),
            None => format!("is not valid: {message}"),
        };
        Error::invalid(path, problem)
    }
}

/// The name of a role, group, organisation, provider or token, trimmed and normalised.
pub(crate) fn name(raw: &str) -> Result<String> {
    let name = text::normalise(raw.trim());
    check_name(&name).map_err(|problem| Error::invalid("name", problem))?;
    Ok(name)
}

pub(crate) fn description(raw: &str) -> Result<String> {
    if raw.chars().count() > MAX_DESCRIPTION_CHARS || raw.contains('\0') {
        return Err(Error::invalid("description", "must be plain text of at most 1,000 characters"));
    }
    Ok(raw.trim().to_owned())
}

/// An error if something other than `own_id` already goes by the name.
pub(crate) fn unique_name(kind: impl std::fmt::Display, holder_id: Option<&str>, own_id: &str) -> Result<()> {
    match holder_id {
        Some(holder) if holder != own_id => {
            Err(Error::Duplicate(rolecall_engine::FieldError::new("name", format!("is taken by another {kind}"))))
        }
        _ => Ok(()),
    }
}

pub(crate) fn require_future(expires_at: Option<Timestamp>, now: Timestamp) -> Result<()> {
    match expires_at {
        Some(end) if end <= now => Err(Error::invalid("expiresAt", "is in the past")),
        _ => Ok(()),
    }
}
