//! Rules as CSV, with their field names as columns: written for spreadsheets, and read as spreadsheets save it.

use csv::StringRecord;
use serde_json::{Map, Value, json};
use tracing::instrument;

use super::{
    Document,
    csv_cell::{as_meant, read_cell},
    document::Entry,
    export::named_rule,
};
pub use crate::support::csv_input::MAX_FILE_BYTES;
use crate::{
    mappings,
    model::PolicyKind,
    runtime::{Actor, Rolecall},
    support::{
        Result, blocking_if,
        csv_input::{self, DELIMITERS, Row, has_rows_in_it, heading_key},
        input::error_at,
        spreadsheet,
    },
};

/// How many lines are tried as the header.
const MAX_CANDIDATES: usize = 1000;

const COLUMNS: [&str; 19] = [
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
    "orgTemplate",
    "otherValues",
];
/// An export has the last column only if a rule needs it.
const USUAL_COLUMNS: &[&str] = COLUMNS.split_at(COLUMNS.len() - 1).0;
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

#[instrument(name = "policy.export_csv", level = "debug", skip_all)]
pub async fn export_csv(app: &Rolecall, actor: &Actor) -> Result<Vec<u8>> {
    let snapshot = app.read_as(actor).await?;
    let needs_all = snapshot.policy.rules().iter().any(|rule| !rule.spec().other_values.is_empty());
    let columns = if needs_all { &COLUMNS } else { USUAL_COLUMNS };
    let rows = snapshot.policy.rules().iter().map(|rule| {
        let fields = json!(named_rule(rule.spec(), snapshot.directory()));
        Vec::from_iter(columns.iter().map(|&column| match &fields[column] {
            Value::String(text) => text.clone(),
            Value::Null => String::new(),
            _ if column == "conditions" && rule.spec().conditions == Default::default() => String::new(),
            other => other.to_string(),
        }))
    });
    Ok([spreadsheet::BYTE_ORDER_MARK.as_bytes(), &spreadsheet::rows([columns])?, &spreadsheet::rows(rows)?].concat())
}

/// `encoding` names a code page, for a file that is neither UTF-8 nor marked as UTF-16.
pub fn read_csv(name: &str, bytes: &[u8], encoding: Option<&str>) -> Result<Document> {
    blocking_if(bytes.len() > 10_000, || read_document(name, bytes, encoding))
}

fn read_document(name: &str, bytes: &[u8], encoding: Option<&str>) -> Result<Document> {
    let text = csv_input::text_of(name, bytes, encoding)?;
    let (skipped, delimiter) = find_header(&text).ok_or_else(|| {
        error_at(name, 1, "there is no header row; it needs the columns claimPath, claimValue, targetType and targetId")
    })?;
    let (above, table) = text.split_at(text.split_inclusive('\n').take(skipped).map(str::len).sum());
    let header = csv_input::cells(table.lines().next().unwrap_or_default(), delimiter).unwrap_or_default();
    let columns = read_header(&header).map_err(|problem| error_at(name, skipped + 1, problem))?;
    // A file that is still as it was exported has been through no spreadsheet, and means just what it says.
    let exported = if header.len() == COLUMNS.len() { &COLUMNS } else { USUAL_COLUMNS };
    let is_export = text.as_bytes().starts_with(&spreadsheet::rows([exported])?);

    let mut entries = Vec::new();
    for (part, first_line, is_above) in [(above, 1, true), (table, skipped + 1, false)] {
        csv_input::for_each_row(name, (part, first_line), delimiter, |Row { line, cells, starts_with_quote }| {
            if cells == header || (is_above && is_note(&columns, &cells, delimiter)) {
                return Ok(());
            }
            mappings::check_count(entries.len() + 1).map_err(|error| error_at(name, line, error))?;
            let is_literal = is_export && cells.len() == exported.len() && starts_with_quote;
            let fields =
                read_row(&columns, &cells, delimiter, is_literal).map_err(|problem| error_at(name, line, problem))?;
            entries.push(Entry::new(line, fields));
            Ok(())
        })?;
    }
    Ok(Document {
        name: name.to_owned(),
        sections: [(PolicyKind::Rule.section(), entries)].into(),
        ..Document::default()
    })
}

/// Above the header there may be a title and notes, and also the rows that sorting has put there.
fn is_note(columns: &[Column], record: &StringRecord, delimiter: u8) -> bool {
    let cell = |field| Some(record.get(columns.iter().position(|column| *column == Column::Field(field))?)?.trim());
    let has_kind =
        cell("targetType").is_some_and(|kind| ["role", "group"].iter().any(|it| kind.eq_ignore_ascii_case(it)));
    let has_path = cell("claimPath").is_some_and(|path| !path.is_empty() && !path.contains(' '));
    let has_target = ["targetId", "targetTemplate"].into_iter().filter_map(cell).any(|target| !target.is_empty());
    let is_row = has_kind || (has_path && has_target);
    !is_row && !record.iter().any(|cell| has_rows_in_it(cell, columns.len(), delimiter))
}

fn column_named(heading: &str) -> Option<&'static str> {
    let key = heading_key(heading);
    let alias = || ALIASES.into_iter().find(|(alias, _)| *alias == key).map(|(_, column)| column);
    COLUMNS.into_iter().find(|column| column.eq_ignore_ascii_case(&key)).or_else(alias)
}

/// How many lines stand above the header, and its delimiter. Failing a line that is a whole header, it is the first
/// with two known columns, so that its fault can be named.
fn find_header(text: &str) -> Option<(usize, u8)> {
    let may_be_header = |(number, line): &(usize, &str)| *number <= 20 || line.to_ascii_lowercase().contains("type");
    let mut faulty = None;
    for (number, line) in text.lines().enumerate().filter(may_be_header).take(MAX_CANDIDATES) {
        let known = |cells: &StringRecord| cells.iter().filter_map(column_named).count();
        let readings =
            DELIMITERS.into_iter().filter_map(|delimiter| Some((delimiter, csv_input::cells(line, delimiter)?)));
        match readings.max_by_key(|(_, cells)| known(cells)).filter(|(_, cells)| known(cells) >= 2) {
            Some((delimiter, cells)) if read_header(&cells).is_ok() => return Some((number, delimiter)),
            Some((delimiter, _)) => faulty = faulty.or(Some((number, delimiter))),
            None => {}
        }
    }
    faulty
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

fn read_row(
    columns: &[Column],
    record: &StringRecord,
    delimiter: u8,
    is_literal: bool,
) -> Result<Map<String, Value>, String> {
    let mut fields = Map::new();
    for (position, cell) in record.iter().enumerate() {
        if csv_input::runs_on(cell, columns.len(), delimiter) {
            return Err(csv_input::UNCLOSED_QUOTE.into());
        }
        match columns.get(position).unwrap_or(&Column::Unnamed) {
            Column::Field(field) => {
                let cell = if is_literal { cell } else { as_meant(field, cell)? };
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
