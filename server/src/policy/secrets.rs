//! A provider's secret, key and certificate, which a policy file names by a variable or a file.

use std::path::Path;

use serde_json::{Map, Value};

use crate::support::{Error, Result, input};

/// Each field, the one that names a variable for it, and the one that names a file.
pub(super) const SOURCES: [[&str; 3]; 3] = [
    ["clientSecret", "clientSecretEnv", "clientSecretFile"],
    ["clientKey", "clientKeyEnv", "clientKeyFile"],
    ["clientCertificate", "clientCertificateEnv", "clientCertificateFile"],
];

/// Whether those variables and files are looked up.
#[derive(Debug, Clone, Copy)]
pub enum Secrets<'a> {
    /// A file's name is relative to this folder.
    Read(&'a Path),
    /// For checks and tests, which run where the secrets are not.
    Pretend,
}

impl Secrets<'_> {
    /// Returns the variables that are not set. Their fields stay, so that an error about what is missing can name them.
    pub(super) fn resolve(self, fields: &mut Map<String, Value>) -> Result<Vec<String>> {
        let mut unset = Vec::new();
        for ways @ [field, variable, _] in SOURCES {
            let way = match Vec::from_iter(ways.into_iter().filter(|way| fields.contains_key(*way)))[..] {
                [first, second, ..] => {
                    return Err(Error::invalid(second, format!("cannot be combined with `{first}`")));
                }
                [only] if only != field => only,
                _ => continue,
            };
            let named = fields[way].as_str().ok_or_else(|| Error::invalid(way, "must be a string"))?.to_owned();
            // Whoever put the key itself here must not find it in a message.
            if named.contains("-----") {
                return Err(Error::invalid(way, format!("must be a name; the content itself goes in `{field}`")));
            }
            let value = match self {
                Self::Pretend => None,
                Self::Read(_) if way == variable => {
                    let set = |name: &str| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
                    let in_file = || set(&format!("{named}_FILE")).map(|file| read(Path::new(""), way, &file));
                    let Some(value) = set(&named).map(Ok).or_else(in_file).transpose()? else {
                        unset.push(named);
                        continue;
                    };
                    Some(value)
                }
                Self::Read(folder) => Some(read(folder, way, &named)?),
            };
            fields.remove(way);
            fields.extend(value.map(|value| (field.to_owned(), value.into())));
        }
        Ok(unset)
    }
}

fn read(folder: &Path, field: &str, name: &str) -> Result<String> {
    let unreadable = |why: String| Error::invalid(field, format!("names `{name}`, which cannot be read: {why}"));
    let bytes = std::fs::read(folder.join(name)).map_err(|error| unreadable(error.to_string()))?;
    match input::decode_text(&bytes) {
        text if field.starts_with("clientSecret") => text.map_err(unreadable),
        Ok(text) if text.trim().is_empty() => Err(Error::invalid(field, format!("names `{name}`, which is empty"))),
        text => text.map_err(|_| unreadable("it is not PEM text; `openssl` converts a DER or .pfx file".into())),
    }
}
