//! How a value is spelled in an address or a form.

use serde::Serialize;
use serde_json::{Value, json};

/// A string or number as it is, and an enum's variant by its serde name.
pub fn to_text<T: Serialize + ?Sized>(value: &T) -> String {
    match json!(value) {
        Value::String(text) => text,
        other => other.to_string(),
    }
}
