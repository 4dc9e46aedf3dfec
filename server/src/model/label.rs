//! A name for people to read in place of a claim's value.

use schemars::JsonSchema;
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LabelSource {
    /// Neither a file nor a push replaces it.
    Typed,
    File,
    Scim,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Label {
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
    pub label: String,
    #[sqlx(try_from = "String")]
    pub source: LabelSource,
}

impl LabelSource {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Typed => "typed",
            Self::File => "file",
            Self::Scim => "scim",
        }
    }
}

impl TryFrom<String> for LabelSource {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let known = [Self::Typed, Self::File, Self::Scim].into_iter().find(|source| source.as_str() == name);
        known.ok_or_else(|| format!("`{name}` is not a source of labels"))
    }
}

impl Label {
    pub const READ_ONLY: &[&str] = &["source"];
    /// As for a group's name in Entra.
    pub(crate) const MAX_CHARS: usize = 256;

    /// A provider's name for something, as one line that cannot reorder the text around it.
    pub(crate) fn tidy(name: &str) -> String {
        let is_hidden =
            |c: char| matches!(c, '\u{200B}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FEFF}');
        let words = name.split(|c: char| c.is_whitespace() || c.is_control()).map(|word| word.replace(is_hidden, ""));
        rolecall_engine::text::normalise(&Vec::from_iter(words.filter(|word| !word.is_empty())).join(" "))
    }
}
