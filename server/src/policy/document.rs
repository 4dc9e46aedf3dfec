//! A policy file, read into entries that remember their lines.

use std::{collections::BTreeMap, sync::Arc};

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::Secrets;
use crate::{
    model::PolicyKind,
    support::{Error, Result, input, input::error_at},
};

pub(super) const TESTS: &str = "tests";
const BACKSLASH: &str =
    "a backslash in double quotes begins an escape; write it twice, or put the text in single quotes";

/// The names of a file's sections, in the order in which they are applied.
pub(super) fn section_names() -> impl Iterator<Item = &'static str> {
    PolicyKind::ALL.into_iter().map(PolicyKind::section).chain([TESTS])
}

/// One table of a section, or one row of a CSV file, with the API's field names.
#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub line: usize,
    /// Not a map, which would be three times the size, for each of up to 100,000 rows.
    fields: Box<[(String, Value)]>,
    /// The line of each field that is not on the entry's first.
    field_lines: BTreeMap<String, usize>,
}

#[derive(Debug, Clone, Default)]
pub struct Document {
    /// The file's name, for errors.
    pub(super) name: String,
    pub(super) sections: BTreeMap<&'static str, Vec<Entry>>,
    pub(super) assumes_credentials: bool,
}

impl Document {
    /// `other_keys` are top-level keys to ignore, such as the settings in `rolecall.toml`.
    pub fn from_toml(name: &str, text: &str, other_keys: &[&str]) -> Result<Self> {
        let mut document = Self { name: name.to_owned(), ..Self::default() };
        let line_starts: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let line_of = |offset: usize| line_starts.partition_point(|start| *start < offset) + 1;
        // Not the parser's own report, which quotes the line, and the line may hold a secret.
        let top = DeTable::parse(text).map_err(|error| {
            let (line, message) = (error.span().map_or(1, |span| line_of(span.start)), error.message().trim());
            let is_escape = text.lines().nth(line - 1).is_some_and(|line| line.contains('\\'))
                && ["escape", "unicode"].iter().any(|word| message.contains(word));
            error_at(name, line, if is_escape { BACKSLASH } else { message })
        })?;
        for (key, value) in top.get_ref().iter().filter(|(key, _)| !other_keys.contains(&key.get_ref().as_ref())) {
            let (line, key) = (line_of(key.span().start), key.get_ref().as_ref());
            let Some(section) = section_names().find(|section| *section == key) else {
                return Err(error_at(
                    name,
                    line,
                    format!(
                        "`{key}` is not a known key; the sections are {}",
                        Vec::from_iter(section_names()).join(", ")
                    ),
                ));
            };
            if let Some(offset) = stray_escape(text, value) {
                return Err(error_at(name, line_of(offset), BACKSLASH));
            }
            let entry = |table: &Spanned<DeValue>| {
                let fields = table.get_ref().as_table()?;
                let field_lines =
                    fields.keys().map(|key| (key.get_ref().to_string(), line_of(key.span().start))).collect();
                Some(Entry { field_lines, ..Entry::new(line_of(table.span().start), to_json_map(fields)) })
            };
            let entries = value.get_ref().as_array().and_then(|tables| tables.iter().map(entry).collect());
            let entries = entries
                .ok_or_else(|| error_at(name, line, format!("each of `{key}` has to start with `[[{key}]]`")))?;
            document.sections.insert(section, entries);
        }
        Ok(document)
    }

    pub(super) fn section(&self, name: &str) -> &[Entry] {
        self.sections.get(name).map_or(&[], Vec::as_slice)
    }

    /// It has no section, not even an empty one.
    pub fn is_blank(&self) -> bool {
        self.sections.is_empty()
    }

    /// How many entries each section has. Guardrails are listed only if there are some.
    pub fn counts(&self) -> Vec<(&'static str, usize)> {
        let counts = section_names().map(|name| (name, self.section(name).len()));
        counts.filter(|counted| *counted != (PolicyKind::Guardrail.section(), 0)).collect()
    }

    pub(super) fn place_of(&self, entry: &Entry) -> (Arc<str>, usize) {
        (self.name.as_str().into(), entry.line)
    }

    /// Puts the file and line on an error that an entry caused.
    pub(super) fn locate_error(&self, entry: &Entry, error: Error) -> Error {
        let field = error.field().map(|fault| fault.field.split(['.', '[']).next().unwrap_or_default());
        let line = field.and_then(|field| entry.field_lines.get(field)).unwrap_or(&entry.line);
        match error {
            Error::Invalid(_) | Error::Duplicate(_) | Error::Conflict(_) | Error::NotFound(_) => {
                error_at(&self.name, *line, error)
            }
            Error::Forbidden(why) => Error::Forbidden(format!("{}, line {line}: {why}", self.name)),
            other => other,
        }
    }

    /// Puts each provider's secret, key and certificate in place of the variable or file that names it. A variable that
    /// is not set leaves its value out, which keeps a stored one. Returns the names of such variables.
    pub fn resolve_secrets(&mut self, secrets: Secrets) -> Result<Vec<String>> {
        let (mut providers, mut unset) =
            (self.sections.remove(PolicyKind::Provider.section()).unwrap_or_default(), Vec::new());
        for entry in &mut providers {
            let mut fields = entry.fields();
            unset.extend(secrets.resolve(&mut fields).map_err(|error| self.locate_error(entry, error))?);
            entry.fields = fields.into_iter().collect();
        }
        self.sections.insert(PolicyKind::Provider.section(), providers);
        self.assumes_credentials = matches!(secrets, Secrets::Pretend);
        Ok(unset)
    }
}

impl Entry {
    pub fn new(line: usize, fields: Map<String, Value>) -> Self {
        Self { line, fields: fields.into_iter().collect(), field_lines: BTreeMap::new() }
    }

    pub fn fields(&self) -> Map<String, Value> {
        self.fields.iter().cloned().collect()
    }

    pub fn get(&self, field: &str) -> Option<&Value> {
        self.fields.iter().find(|(name, _)| name == field).map(|(_, value)| value)
    }

    pub fn parse<T: DeserializeOwned>(&self, ignored: &[&str]) -> Result<T> {
        input::from_json(self.fields().into(), ignored)
    }

    pub fn text(&self, field: &str) -> Option<&str> {
        self.get(field)?.as_str()
    }
}

/// Where a backslash has made a control character, as in `"CORP\finance"`, in a field that has no use for one.
fn stray_escape(source: &str, value: &Spanned<DeValue>) -> Option<usize> {
    match value.get_ref() {
        DeValue::String(text) => {
            let written = &source[value.span()];
            let is_stray = |letter: char| letter.is_control() && !written.contains(letter);
            text.contains(is_stray).then_some(value.span().start)
        }
        DeValue::Array(items) => items.iter().find_map(|item| stray_escape(source, item)),
        DeValue::Table(table) => (table.iter())
            .filter(|(key, _)| {
                !["description", "split", "clientSecret", "clientKey", "clientCertificate"]
                    .contains(&key.get_ref().as_ref())
            })
            // Sample claims can have anything in them, and an export has to be read again.
            .filter(|(key, value)| key.get_ref() != "claims" || value.get_ref().is_array())
            .find_map(|(_, value)| stray_escape(source, value)),
        _ => None,
    }
}

fn to_json_map(table: &DeTable) -> Map<String, Value> {
    table.iter().map(|(key, value)| (key.get_ref().to_string(), to_json(value.get_ref()))).collect()
}

fn to_json(value: &DeValue) -> Value {
    match value {
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Integer(number) => {
            i64::from_str_radix(number.as_str(), number.radix()).map_or_else(|_| number.as_str().into(), Value::from)
        }
        DeValue::Float(number) => number.as_str().parse::<f64>().map_or(Value::Null, Value::from),
        DeValue::Boolean(flag) => (*flag).into(),
        DeValue::Datetime(time) => {
            input::parse_time(&time.to_string()).map_or_else(|| time.to_string(), |at| at.to_rfc3339()).into()
        }
        DeValue::Array(items) => items.iter().map(|item| to_json(item.get_ref())).collect(),
        DeValue::Table(table) => to_json_map(table).into(),
    }
}
