//! Which of a person's roles and groups an application is told of.

use std::borrow::Cow;

use crate::{Access, Directory, FieldError, TargetType, Trace, matcher::glob_to_regex, pattern::Pattern, text};

const MAX_GLOBS: usize = 100;
const MAX_GLOB_BYTES: usize = 200;

#[derive(Debug)]
pub struct Visibility {
    roles: Names,
    groups: Names,
}

#[derive(Debug)]
enum Names {
    All,
    None,
    Like(Box<Pattern>),
}

impl Names {
    fn new(field: &str, globs: &[String]) -> Result<Self, FieldError> {
        let is_usable = |glob: &String| (1..=MAX_GLOB_BYTES).contains(&glob.len()) && !glob.contains(char::is_control);
        if globs.len() > MAX_GLOBS || !globs.iter().all(is_usable) {
            return Err(FieldError::new(field, "must list at most 100 names or globs, each of 1 to 200 bytes"));
        } else if globs.iter().any(|glob| glob == "*") {
            return Ok(Self::All);
        } else if globs.is_empty() {
            return Ok(Self::None);
        }
        let any = Vec::from_iter(globs.iter().map(|glob| glob_to_regex(&text::normalise(glob)))).join("|");
        Pattern::new(&any, true).map(|it| Self::Like(it.into())).map_err(|problem| FieldError::new(field, problem))
    }

    fn include(&self, name: &str) -> bool {
        match self {
            Self::All => true,
            Self::None => false,
            Self::Like(pattern) => pattern.is_match(name),
        }
    }
}

impl Visibility {
    /// The globs are those of rules: `*` and `?`, ignoring case.
    pub fn new(roles: &[String], groups: &[String]) -> Result<Self, FieldError> {
        Ok(Self { roles: Names::new("visible_roles", roles)?, groups: Names::new("visible_groups", groups)? })
    }

    pub fn shows_role(&self, name: &str) -> bool {
        self.roles.include(name)
    }

    /// Without the other roles and groups, the permissions that only those roles give, and organisations in which
    /// nothing is left.
    pub fn narrow<'a>(&self, directory: &Directory, access: &'a Access) -> Cow<'a, Access> {
        if matches!(self, Self { roles: Names::All, groups: Names::All }) {
            return Cow::Borrowed(access);
        }
        let is_visible = |trace: &&Trace| match trace.target_type {
            TargetType::Role => self.roles.include(&trace.target.name),
            TargetType::Group => self.groups.include(&trace.target.name),
        };
        Cow::Owned(Access::from_traces(directory, access.held().filter(is_visible).cloned().collect()))
    }
}
