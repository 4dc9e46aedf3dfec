//! Entra's list of groups as CSV, from the admin centre or from PowerShell, also after a spreadsheet has saved it.

use std::collections::HashMap;

use csv::StringRecord;
use rolecall_engine::text;

use super::{check_label, check_value};
use crate::support::{
    Result,
    csv_input::{self, DELIMITERS, Row, UNCLOSED_QUOTE, heading_key},
    input::error_at,
};

const MAX_ROWS: usize = 100_000;
/// How many lines are tried as the header.
const MAX_CANDIDATES: usize = 100;
/// For the value and for the label. Of several in one file, the first counts.
const HEADINGS: [&[&str]; 2] =
    [&["id", "objectid", "groupid", "value"], &["displayname", "label", "groupname", "name"]];

struct Header {
    lines_above: usize,
    delimiter: u8,
    cells: StringRecord,
    /// Of the value, and of the label.
    positions: [usize; 2],
}

fn find_header(text: &str) -> Option<Header> {
    text.lines().take(MAX_CANDIDATES).enumerate().find_map(|(lines_above, line)| {
        DELIMITERS.into_iter().find_map(|delimiter| {
            let cells = csv_input::cells(line, delimiter)?;
            let keys = Vec::from_iter(cells.iter().map(heading_key));
            let [value, label] =
                HEADINGS.map(|names| names.iter().find_map(|name| keys.iter().position(|key| key == name)));
            Some(Header { lines_above, delimiter, positions: [value?, label?], cells })
        })
    })
}

/// Each value once, with its label.
pub(super) fn read(name: &str, bytes: &[u8], encoding: Option<&str>) -> Result<Vec<(String, String)>> {
    let text = csv_input::text_of(name, bytes, encoding)?;
    let header = find_header(&text)
        .ok_or_else(|| error_at(name, 1, "there is no header row with the columns `id` and `displayName`"))?;
    let (columns, delimiter) = (header.cells.len(), header.delimiter);
    let (mut rows, mut seen) = (Vec::<(String, String)>::new(), HashMap::new());
    csv_input::for_each_row(name, (&text, 1), delimiter, |Row { line, cells, .. }| {
        let fault = |problem: &str| error_at(name, line, problem);
        let [value, label] = header.positions.map(|position| cells.get(position).unwrap_or_default());
        // Above the header there may be a title, and also the rows that sorting has put there.
        let is_note = line <= header.lines_above && uuid::Uuid::try_parse(value.trim()).is_err();
        if cells.iter().any(|cell| csv_input::runs_on(cell, columns, delimiter)) {
            return Err(fault(UNCLOSED_QUOTE));
        } else if is_note || cells == header.cells {
            return Ok(());
        } else if cells.iter().skip(columns).any(|cell| !cell.trim().is_empty()) {
            return Err(fault(&format!(
                "there are more cells than headings; if a name has `{}` in it, put it in quotes",
                char::from(delimiter)
            )));
        }
        let [value_heading, label_heading] = header.positions.map(|position| header.cells[position].trim());
        let value = check_value(value).map_err(|problem| fault(&format!("`{value_heading}` {problem}")))?;
        let label = check_label(label).and_then(|it| if it.is_empty() { Err("is empty") } else { Ok(it) });
        let label = label.map_err(|problem| fault(&format!("`{label_heading}` {problem}")))?;
        match *seen.entry(text::name_key(&value)).or_insert((rows.len(), line)) {
            (index, _) if index == rows.len() && index == MAX_ROWS => {
                return Err(fault("there are more than the limit of 100,000 rows"));
            }
            (index, _) if index == rows.len() => rows.push((value, label)),
            (index, first) if rows[index].1 != label => {
                return Err(fault(&format!("`{value}` has another name on line {first}")));
            }
            _ => {}
        }
        Ok(())
    })?;
    if rows.is_empty() {
        Err(error_at(name, header.lines_above + 1, "there are no rows under the header"))
    } else {
        Ok(rows)
    }
}
