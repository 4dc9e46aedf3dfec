//! Cursor pagination.

use super::{Error, Result};

/// One page of a long list.
#[derive(Debug, Clone)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The cursor that asks for the page after this one.
    pub next: Option<String>,
}

impl<T> Page<T> {
    /// Checks a requested page size, and supplies the default.
    pub(crate) fn size(limit: Option<usize>) -> Result<usize> {
        match limit.unwrap_or(100) {
            size @ 1..=1000 => Ok(size),
            _ => Err(Error::invalid("limit", "must be from 1 to 1,000")),
        }
    }

    /// `items` was fetched with one more than `size`, which tells whether there is a next page.
    pub(crate) fn cut(mut items: Vec<T>, size: usize, cursor: impl Fn(&T) -> String) -> Self {
        let more = items.len() > size;
        items.truncate(size);
        Self { next: items.last().filter(|_| more).map(cursor), items }
    }
}
