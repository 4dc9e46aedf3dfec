//! How a value is spelled in an address or a form.

use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

/// A string or number as it is, and an enum's variant by its serde name.
pub fn to_text<T: Serialize + ?Sized>(value: &T) -> String {
    match json!(value) {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

/// The enum's variant that has this serde name.
pub fn from_text<T: DeserializeOwned>(text: String) -> Option<T> {
    serde_json::from_value(Value::String(text)).ok()
}
