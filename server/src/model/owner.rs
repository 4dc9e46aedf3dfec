//! Who manages what a policy file has put in the database.

/// Who keeps track of what a file has put in the database.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    /// `rolecall.toml`. What it declares is read-only everywhere else.
    Config,
    /// `rolecall policy apply`.
    Apply,
}

impl Owner {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Config => "config",
            Self::Apply => "apply",
        }
    }
}
