//! Who and what can hold access: users, API tokens, groups, roles and organisations.

pub(crate) mod deletion;
pub mod groups;
pub mod orgs;
pub mod roles;
pub mod tokens;
pub mod users;
