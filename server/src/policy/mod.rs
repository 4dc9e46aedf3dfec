//! Policy as code: providers, roles, groups, organisations and rules as a file that can be exported, compared with the
//! database, applied to it and tested. A CSV of rules is a policy file with only that section.

mod apply;
mod csv_cell;
mod csv_file;
mod document;
mod export;
mod rules;
mod secrets;
mod testing;

pub use apply::{Job, Outcome, Report, has_declarations, run, run_lazily};
pub use csv_file::{MAX_FILE_BYTES, export_csv, read_csv};
pub use document::Document;
pub use export::{export, to_toml};
pub use secrets::Secrets;
pub use testing::{TestResult, load_in_memory, run_tests};

pub use crate::model::Owner;
