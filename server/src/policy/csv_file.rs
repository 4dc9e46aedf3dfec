//! Rules as CSV, with their field names as columns: written for spreadsheets, and read as spreadsheets save it.

use std::collections::BTreeMap;

use csv::{ReaderBuilder, StringRecord};
use serde_json::{Map, Value, json};
use tracing::instrument;

use super::{
    Document,
    document::{Entry, error_at},
    export::named_rule,
};
use crate::{
    mappings,
    model::PolicyKind,
    runtime::{Actor, Rolecall},
    support::{Error, Result, input, spreadsheet},
};

pub const MAX_FILE_BYTES: usize = 32 * 1024 * 1024;
/// How many lines of title and notes may stand above the header.
const MAX_PREAMBLE_LINES: usize = 20;

/// Put on a last line of its own. The reader accepts a quote that is never closed; this then ends up inside the cell.
const END: &str = "\u{1A}";

const COLUMNS: [&str; 17] = [
    "claimPath",
    "claimValue",
    "targetType",
    "targetId",
    "providerId",
    "description",
    "enabled",
    "expiresAt",
    "match",
    "caseSensitive",
    "split",
    "effect",
    "targetTemplate",
    "autoCreate",
    "org",
    "orgClaimPath",
    "conditions",
];
/// Other headings that people give those columns, in the form of [`heading_key`].
const ALIASES: [(&str, &str); 11] = [
    ("claim", "claimPath"),
    ("path", "claimPath"),
    ("value", "claimValue"),
    ("type", "targetType"),
    ("target", "targetId"),
    ("provider", "providerId"),
    ("note", "description"),
    ("expires", "expiresAt"),
    ("organisation", "org"),
    ("organization", "org"),
    ("template", "targetTemplate"),
];
/// What the API adds to a rule, for a file that was made from its answers.
const IGNORED: [&str; 6] = ["id", "targetname", "sentence", "revision", "warnings", "declared"];
/// As spreadsheets write them in several languages.
const TRUE: [&str; 11] = ["true", "yes", "y", "1", "on", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro"];
const FALSE: [&str; 9] = ["false", "no", "n", "0", "off", "falsch", "faux", "falso", "onwaar"];

#[instrument(name = "policy.export_csv", level = "debug", skip_all)]
pub async fn export_csv(app: &Rolecall, actor: &Actor) -> Result<Vec<u8>> {
    let snapshot = app.read_as(actor).await?;
    let rows = snapshot.policy.rules().iter().map(|rule| {
        let fields = json!(named_rule(rule.spec(), snapshot.directory()));
        COLUMNS.map(|column| match &fields[column] {
            Value::String(text) => text.clone(),
            Value::Null => String::new(),
            _ if column == "conditions" && rule.spec().conditions == Default::default() => String::new(),
            other => other.to_string(),
        })
    });
    Ok([spreadsheet::BYTE_ORDER_MARK.as_bytes(), &spreadsheet::rows([COLUMNS])?, &spreadsheet::rows(rows)?].concat())
}

/// `encoding` names a code page, for a file that is neither UTF-8 nor marked as UTF-16.
pub fn read_csv(name: &str, bytes: &[u8], encoding: Option<&str>) -> Result<Document> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Error::TooLarge(format!("{name} is larger than the limit of 32 MiB.")));
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err(error_at(name, 1, "this is a workbook; save it as CSV"));
    }
    let text = input::decode_file(name, bytes, encoding)?;
    let text = if text.contains('\n') { text } else { text.replace('\r', "\n") };
    let (skipped, delimiter) = find_header(&text).ok_or_else(|| {
        error_at(name, 1, "there is no header row; it needs the columns claimPath, claimValue, targetType and targetId")
    })?;
    let table: String = text.split_inclusive('\n').skip(skipped).collect();
    let table = format!("{}\n{END}", table.trim_end_matches(['\u{1A}', '\0']));
    let mut records = reader(delimiter, &table).into_records();
    let unreadable = |error: csv::Error| error_at(name, skipped + 1, error);
    let header = records.next().transpose().map_err(unreadable)?.unwrap_or_default();
    let columns = read_header(&header).map_err(|problem| error_at(name, skipped + 1, problem))?;

    let (mut entries, mut counted) = (Vec::new(), (0, skipped + 1));
    for record in records {
        let record = record.map_err(unreadable)?;
        // The reader's own position is where the last record ended, which may be before some line breaks.
        let ended = record.position().map_or(0, |position| position.byte() as usize);
        let start = table.len() - table[ended..].trim_start_matches(['\r', '\n']).len();
        counted = (start, counted.1 + table[counted.0..start].matches('\n').count());
        if record.iter().all(|cell| cell.trim().is_empty()) || record == header || record.iter().eq([END]) {
            continue;
        }
        mappings::check_count(entries.len() + 1).map_err(|error| error_at(name, counted.1, error))?;
        let fields = read_row(&columns, &record, delimiter).map_err(|problem| error_at(name, counted.1, problem))?;
        entries.push(Entry { line: counted.1, fields, field_lines: BTreeMap::new() });
    }
    Ok(Document { name: name.to_owned(), sections: [(PolicyKind::Rule.section(), entries)].into() })
}

fn reader(delimiter: u8, text: &str) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

fn heading_key(heading: &str) -> String {
    heading.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn column_named(heading: &str) -> Option<&'static str> {
    let key = heading_key(heading);
    let alias = || ALIASES.into_iter().find(|(alias, _)| *alias == key).map(|(_, column)| column);
    COLUMNS.into_iter().find(|column| column.eq_ignore_ascii_case(&key)).or_else(alias)
}

/// How many lines stand above the header, and the delimiter under which it has at least two known columns.
fn find_header(text: &str) -> Option<(usize, u8)> {
    text.lines().take(MAX_PREAMBLE_LINES + 1).enumerate().find_map(|(number, line)| {
        let known = |delimiter: &u8| {
            reader(*delimiter, line)
                .records()
                .flatten()
                .map(|cells| cells.iter().filter_map(column_named).count())
                .sum::<usize>()
        };
        [b',', b';', b'\t', b'|']
            .into_iter()
            .max_by_key(known)
            .filter(|delimiter| known(delimiter) >= 2)
            .map(|delimiter| (number, delimiter))
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Column {
    Field(&'static str),
    Ignored,
    Unnamed,
}

fn read_header(header: &StringRecord) -> Result<Vec<Column>, String> {
    let mut columns = Vec::new();
    for heading in header {
        columns.push(match column_named(heading) {
            Some(field) if columns.contains(&Column::Field(field)) => {
                return Err(format!("there are two columns for `{field}`"));
            }
            Some(field) => Column::Field(field),
            None if heading.trim().is_empty() => Column::Unnamed,
            None if IGNORED.contains(&heading_key(heading).as_str()) => Column::Ignored,
            // It may be a condition or `effect`, misspelt, and leaving it out would grant more than was meant.
            None => {
                return Err(format!(
                    "the column `{heading}` is not a field of a rule; they are {}",
                    COLUMNS.join(", ")
                ));
            }
        });
    }
    match ["claimPath", "targetType"].into_iter().find(|field| !columns.contains(&Column::Field(field))) {
        Some(field) => Err(format!("the column `{field}` is missing")),
        None => Ok(columns),
    }
}

fn read_row(columns: &[Column], record: &StringRecord, delimiter: u8) -> Result<Map<String, Value>, String> {
    let mut fields = Map::new();
    for (position, cell) in record.iter().enumerate() {
        // A quote that is never closed takes in the rows below, which would go missing unnoticed.
        if cell.ends_with(END)
            || cell
                .lines()
                .skip(1)
                .any(|line| line.bytes().filter(|byte| *byte == delimiter).count() + 1 >= columns.len())
        {
            return Err("a quote is not closed, so this cell runs on into the next rows".into());
        }
        match columns.get(position).unwrap_or(&Column::Unnamed) {
            Column::Field(field) => {
                if let Some(value) = read_cell(field, &spreadsheet::unguard(cell))? {
                    fields.insert((*field).to_owned(), value);
                }
            }
            Column::Unnamed if !cell.trim().is_empty() => {
                return Err(format!(
                    "cell {} is under no heading; if a value has `{}` in it, put it in quotes",
                    position + 1,
                    char::from(delimiter)
                ));
            }
            _ => {}
        }
    }
    Ok(fields)
}

/// `None` for an empty cell, which leaves the field at its default.
fn read_cell(field: &str, cell: &str) -> Result<Option<Value>, String> {
    let text = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}'));
    let lower = text.to_lowercase();
    let is_rounded = || {
        text.split_once("E+").is_some_and(|(digits, power)| {
            digits.replace(',', ".").parse::<f64>().is_ok() && power.parse::<u8>().is_ok()
        })
    };
    Ok(Some(match field {
        "split" if !cell.is_empty() && text != "list" => cell.into(),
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
        "claimValue" if is_rounded() => {
            return Err(format!(
                "`claimValue` is `{text}`, a long number that a spreadsheet has rounded; format the column as text"
            ));
        }
        "description" => text.replace("\r\n", "\n").into(),
        _ => text.into(),
    }))
}
