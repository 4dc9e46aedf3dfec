//! CSV that is safe to open in a spreadsheet.

use super::{Error, Result};

/// Tells Excel that the file is UTF-8.
pub(crate) const BYTE_ORDER_MARK: &str = "\u{FEFF}";

const CELL_ENDS: [char; 3] = [';', '\n', '\r'];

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
