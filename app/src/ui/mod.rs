//! The few components that all pages are made from.

mod blocks;
mod chart;
mod confirm;
mod done;
mod field_names;
mod form;
mod icon;
mod listing;
mod selection;
mod table;
mod text;
mod time;
mod trace;

pub use blocks::{
    Callout, Card, Empty, Facts, Tone, badge, checks, copyable_field, declared_badge, disclosure, fact, folded_rows,
    pager, shown_once, tabs,
};
pub use chart::{Series, activity_chart, bar_chart};
pub use confirm::{Confirmation, DANGER};
pub use done::Done;
pub use field_names::{field_label, message};
pub(crate) use form::form;
pub use form::{
    AnyField, Bind, Choice, Choices, Date, Fields, File, Flag, Form, List, Number, Row, Rows, Scope, Target, Text,
    Time, submit,
};
pub use icon::{Icon, icon};
pub use listing::{Listing, download};
pub use selection::{selectable, selection_bar};
pub use table::{Sorting, Table};
pub use text::{
    chips, claim_value, code_or_label, console_link, json_block, label_of, muted, names, person, plain_text, prose,
    prose_about, short_name, target_chip, whom_to_ask,
};
pub use time::{day, day_bounds, day_heading, local_day, time_of_day, when};
pub use trace::{difference, difference_with_permissions, holdings, past_difference, reason, source_trail, trace_list};
