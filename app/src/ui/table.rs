//! Tables, and the links in their headings that sort them.

use leptos::prelude::*;

use super::AnyField;

/// The columns that a table can be sorted by.
#[derive(Default)]
pub struct Sorting(Vec<SortLink>);

struct SortLink {
    column: &'static str,
    href: String,
    /// Its `aria-sort`, if the table is in this column's order.
    direction: Option<&'static str>,
}

impl Sorting {
    /// `field` holds the order: a key, with `-` in front for descending, or nothing for `usual`. Each column comes with the
    /// order that a first click gives. A link leaves out `position`, the page's number or cursor.
    pub fn new(
        path: &str,
        (field, usual): (&AnyField, &str),
        position: &AnyField,
        columns: &[(&'static str, &'static str)],
    ) -> Self {
        let current = field.text_or(usual);
        let link = |&(column, first): &(&'static str, &'static str)| {
            let key = first.trim_start_matches('-');
            let (direction, next) = match current.strip_prefix('-') {
                Some(descending) if descending == key => (Some("descending"), key.to_owned()),
                None if current == key => (Some("ascending"), format!("-{key}")),
                _ => (None, first.to_owned()),
            };
            SortLink { column, href: field.link(path, &next, &[position]), direction }
        };
        Self(columns.iter().map(link).collect())
    }
}

/// A column whose name starts with `#` holds numbers; with `=`, short text that is kept on one line; with `_`, actions.
/// On a phone each row becomes a block, in which the cells are labelled.
#[component]
pub fn Table(
    columns: &'static [&'static str],
    rows: Vec<Vec<AnyView>>,
    /// With `steady`, the columns keep their widths whatever is in them, as from one page of a list to the next.
    #[prop(optional)]
    class: &'static str,
    #[prop(optional)] sorting: Sorting,
) -> AnyView {
    let column = |name: &'static str| match name.split_at(1) {
        ("#", name) => ("number", name),
        ("=", name) => ("one-line", name),
        ("_", name) => ("row-actions", name),
        _ => ("", name),
    };
    let headings = columns.iter().map(|name| column(name)).map(|(class, name)| {
        let link = sorting.0.iter().find(|link| link.column == name);
        let content = match link {
            Some(link) => view! { <a href=link.href.clone()>{name}</a> }.into_any(),
            None => view! { <span>{name}</span> }.into_any(),
        };
        view! {
            <th scope="col" class=class aria-sort=link.and_then(|link| link.direction)>
                {content}
            </th>
        }
    });
    let cell = |((class, name), cell): ((&'static str, &'static str), AnyView)| {
        view! {
            <td class=class data-label=name>
                {cell}
            </td>
        }
    };
    let row = |cells: Vec<AnyView>| {
        view! { <tr>{columns.iter().map(|name| column(name)).zip(cells).map(cell).collect_view()}</tr> }
    };
    view! {
        <div class=format!("table {class}")>
            <table>
                <thead>
                    <tr>{headings.collect_view()}</tr>
                </thead>
                <tbody>{rows.into_iter().map(row).collect_view()}</tbody>
            </table>
        </div>
    }
    .into_any()
}
