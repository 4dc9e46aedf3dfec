//! Reading CSV as spreadsheets and people save it.

use csv::{ReaderBuilder, StringRecord};

use super::{
    Error, Result,
    input::{self, error_at},
};

pub const MAX_FILE_BYTES: usize = 32 * 1024 * 1024;
pub(crate) const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
pub(crate) const UNCLOSED_QUOTE: &str = "a quote is not closed, so this cell runs on into the next rows";
/// Put on a last line of its own. The reader accepts a quote that is never closed; this then ends up inside the cell.
const END: &str = "\u{1A}";

/// `encoding` names a code page, for a file that is neither UTF-8 nor marked as UTF-16.
pub(crate) fn text_of(name: &str, bytes: &[u8], encoding: Option<&str>) -> Result<String> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Error::TooLarge(format!("{name} is larger than the limit of 32 MiB.")));
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err(error_at(name, 1, "this is a workbook; save it as CSV"));
    }
    input::decode_file(name, bytes, encoding)
}

/// A heading without its case, spaces and signs.
pub(crate) fn heading_key(heading: &str) -> String {
    heading.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The cells of one line.
pub(crate) fn cells(line: &str, delimiter: u8) -> Option<StringRecord> {
    reader(delimiter, &tighten_quotes(line, delimiter)).records().flatten().next()
}

pub(crate) struct Row {
    pub line: usize,
    pub cells: StringRecord,
    pub starts_with_quote: bool,
}

/// Hands over each row that is not blank. `part` is the file from `first_line` on.
pub(crate) fn for_each_row(
    name: &str,
    (part, first_line): (&str, usize),
    delimiter: u8,
    mut take: impl FnMut(Row) -> Result<()>,
) -> Result<()> {
    let part = format!("{}\n{END}", tighten_quotes(part.trim_end_matches(['\u{1A}', '\0']), delimiter));
    let mut counted = (0, first_line);
    for cells in reader(delimiter, &part).into_records() {
        let cells = cells.map_err(|error| error_at(name, counted.1, error))?;
        // The reader's own position is where the last record ended, which may be before some line breaks.
        let ended = cells.position().map_or(0, |position| position.byte() as usize);
        let start = part.len() - part[ended..].trim_start_matches(['\r', '\n']).len();
        counted = (start, counted.1 + part[counted.0..start].matches('\n').count());
        if !cells.iter().all(|cell| cell.trim().is_empty()) && !cells.iter().eq([END]) {
            take(Row { line: counted.1, cells, starts_with_quote: part[start..].starts_with('"') })?;
        }
    }
    Ok(())
}

/// A quote that is never closed takes in the rows below, which would go missing unnoticed.
pub(crate) fn has_rows_in_it(cell: &str, columns: usize, delimiter: u8) -> bool {
    cell.lines().skip(1).any(|line| line.bytes().filter(|byte| *byte == delimiter).count() + 1 >= columns)
}

pub(crate) fn runs_on(cell: &str, columns: usize, delimiter: u8) -> bool {
    cell.ends_with(END) || has_rows_in_it(cell, columns, delimiter)
}

fn reader(delimiter: u8, text: &str) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// Takes out the spaces around a quoted cell, which would make its quotes part of the text.
fn tighten_quotes(table: &str, delimiter: u8) -> String {
    let ends_cell = |letter: char| letter == char::from(delimiter) || matches!(letter, '\n' | '\r');
    let is_space = |letter: char| letter.is_whitespace() && !ends_cell(letter);
    let (mut tight, mut rest) = (String::with_capacity(table.len()), table);
    while !rest.is_empty() {
        if let Some(inside) = rest.trim_start_matches(is_space).strip_prefix('"') {
            // A doubled quote ends the text and begins it again.
            let mut end = 0;
            while let Some(quote) = inside[end..].find('"').map(|offset| end + offset + 1) {
                end = quote + usize::from(inside[quote..].starts_with('"'));
                if end == quote {
                    break;
                }
            }
            let (quoted, after) = inside.split_at(if end == 0 { inside.len() } else { end });
            tight.extend(["\"", quoted]);
            rest = Some(after.trim_start_matches(is_space))
                .filter(|it| it.is_empty() || it.starts_with(ends_cell))
                .unwrap_or(after);
        }
        let (plain, after) = rest.split_at(rest.find(ends_cell).map_or(rest.len(), |end| end + 1));
        tight.push_str(plain);
        rest = after;
    }
    tight
}
