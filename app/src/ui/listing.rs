//! A list that is in memory: searching, sorting, paging and exporting it.

use std::cmp::Reverse;

use axum::{
    http::header,
    response::{IntoResponse, Response},
};
use leptos::prelude::*;
use rolecall_engine::text::{SearchWords, count, search_key};
use rolecall_server::{Result, spreadsheet};

use super::{Fields, Flag, Number, Sorting, Text, form, pager};

form! {
    pub struct Listing {
        pub search: Text = "q",
        /// `name` or `count`, with `-` in front for descending.
        pub sort: Text = "sort",
        pub page: Number<usize> = "page",
        /// Asks for all that fits as a CSV file.
        pub export: Flag = "export",
    }
}

impl Listing {
    pub fn words(&self) -> SearchWords {
        SearchWords::new(&self.search.get())
    }

    /// `usual` is the order if none is asked for. `keys` gives an item's name and its count.
    pub fn order<T>(&self, items: &mut [T], usual: &str, keys: impl Fn(&T) -> (&str, i64)) {
        items.sort_by_cached_key(|item| search_key(keys(item).0));
        match self.sort.text_or(usual).as_str() {
            "-name" => items.reverse(),
            "count" => items.sort_by_key(|item| keys(item).1),
            "-count" => items.sort_by_key(|item| Reverse(keys(item).1)),
            _ => {}
        }
    }

    /// Takes the headings of the name's column and the count's.
    pub fn sorting(&self, path: &str, usual: &str, [name, count]: [&'static str; 2]) -> Sorting {
        Sorting::new(path, (&self.sort, usual), &self.page, &[(name, "name"), (count, "-count")])
    }

    /// The items of the page that is asked for, and the pager. `noun` is what one is.
    pub fn page_of<'i, T>(&self, path: &str, items: &'i [T], (size, noun): (usize, &str)) -> (&'i [T], AnyView) {
        let pages = items.len().div_ceil(size).max(1);
        let page = self.page.get().unwrap_or(1).clamp(1, pages);
        let link = |page: usize| (1..=pages).contains(&page).then(|| self.link(path, |query| query.page.set(page)));
        let place = if pages > 1 { format!(", page {page} of {pages}") } else { String::new() };
        let pager = pager(count(items.len(), noun) + &place, [("Previous", link(page - 1)), ("Next", link(page + 1))]);
        (items.chunks(size).nth(page - 1).unwrap_or_default(), pager)
    }

    pub fn export_link(&self, path: &str) -> String {
        self.export.link(path, "on", &[&self.page])
    }

    /// The search field. It passes the order on.
    pub fn field(&self, placeholder: &str) -> AnyView {
        (self.search.label("Search").placeholder(placeholder).search(), self.sort.hidden()).into_any()
    }
}

pub fn download(file_name: &str, columns: &[&str], rows: Vec<Vec<String>>) -> Result<Response> {
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{file_name}\"")),
    ];
    Ok((headers, spreadsheet::report(columns, rows)?).into_response())
}
