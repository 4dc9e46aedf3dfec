//! CSV that is safe to open in a spreadsheet.

use std::borrow::Cow;

use rolecall_engine::Timestamp;

use super::{Error, Result};

/// Tells Excel that the file is UTF-8.
pub(crate) const BYTE_ORDER_MARK: &str = "\u{FEFF}";

const CELL_ENDS: [char; 3] = [';', '\n', '\r'];

/// Excel's limit, in UTF-16 units. It spills what is beyond it into the rows below.
const MAX_CELL_LENGTH: usize = 32_767;
const CUT_MARK: &str = " [cut to fit a spreadsheet's cell]";

/// A whole file, for a list that is in memory.
pub fn report(columns: &[&str], body: Vec<Vec<String>>) -> Result<Vec<u8>> {
    Ok([header(columns)?, report_rows(body)?].concat())
}

pub(crate) fn header(columns: &[&str]) -> Result<Vec<u8>> {
    Ok([BYTE_ORDER_MARK.as_bytes(), &rows([columns])?].concat())
}

/// In UTC, in the one form that spreadsheets read as a time in every locale.
pub fn time(at: Timestamp) -> String {
    at.format("%Y-%m-%d %H:%M:%S").to_string()
}

/// As [`rows`], for a file that is read and never imported: a cell that is too long is cut, and says so.
pub(crate) fn report_rows(body: impl IntoIterator<Item = impl IntoIterator<Item = String>>) -> Result<Vec<u8>> {
    rows(body.into_iter().map(|row| row.into_iter().map(|cell| fit(&cell).into_owned())))
}

fn fit(cell: &str) -> Cow<'_, str> {
    let length = |text: &str| as_text(text).encode_utf16().count();
    if cell.len() <= MAX_CELL_LENGTH / 2 || length(cell) <= MAX_CELL_LENGTH {
        return cell.into();
    }
    let mut kept = cell;
    while let excess @ 1.. = (length(kept) + CUT_MARK.len()).saturating_sub(MAX_CELL_LENGTH) {
        // No character, with its guard, takes more than two units for each of its bytes.
        kept = &kept[..kept.floor_char_boundary(kept.len().saturating_sub(excess.div_ceil(2)))];
    }
    format!("{kept}{CUT_MARK}").into()
}

/// A cell that a spreadsheet would run as a formula gets a leading apostrophe, which makes it text.
pub(crate) fn rows<C: AsRef<str>>(rows: impl IntoIterator<Item = impl IntoIterator<Item = C>>) -> Result<Vec<u8>> {
    let failed = |error: &dyn std::fmt::Display| Error::Internal(format!("cannot write CSV: {error}"));
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::Always)
        .from_writer(Vec::new());
    for row in rows {
        writer.write_record(row.into_iter().map(|cell| as_text(cell.as_ref()))).map_err(|error| failed(&error))?;
    }
    writer.into_inner().map_err(|error| failed(&error))
}

/// Where the list separator is a semicolon, a spreadsheet ignores the quotes and starts a cell after each semicolon
/// and line break, so those places are guarded like the start.
fn as_text(cell: &str) -> String {
    cell.split_inclusive(CELL_ENDS)
        .map(|part| if needs_guard(part) { format!("'{part}") } else { part.to_owned() })
        .collect()
}

/// Takes out the apostrophes that [`rows`] put in.
pub(crate) fn unguard(cell: &str) -> String {
    cell.split_inclusive(CELL_ENDS)
        .map(|part| part.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(part))
        .collect()
}

/// Text that already has an apostrophe there gets another, so that taking one out gives it back.
fn needs_guard(part: &str) -> bool {
    part.trim_start_matches([' ', '"', '\'']).starts_with(['=', '+', '-', '@', '\t', '\r'])
}
