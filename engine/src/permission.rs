//! Permissions: names such as `billing:write`, with `billing:*` and `*` as wildcards.

const CONSOLE_PREFIX: &str = "rolecall:";
const MAX_BYTES: usize = 200;

/// Every console permission. A person who holds it is an admin.
pub const CONSOLE_ALL: &str = "rolecall:*";
pub const READ: &str = "rolecall:read";
pub const MAPPINGS_WRITE: &str = "rolecall:mappings:write";
pub const PROVIDERS_WRITE: &str = "rolecall:providers:write";
pub const ROLES_WRITE: &str = "rolecall:roles:write";
pub const GROUPS_WRITE: &str = "rolecall:groups:write";
pub const ORGS_WRITE: &str = "rolecall:orgs:write";
pub const USERS_WRITE: &str = "rolecall:users:write";
pub const TOKENS_WRITE: &str = "rolecall:tokens:write";
pub const APPLICATIONS_WRITE: &str = "rolecall:applications:write";
pub const WEBHOOKS_WRITE: &str = "rolecall:webhooks:write";
pub const ALERTS_WRITE: &str = "rolecall:alerts:write";
pub const GUARDRAILS_WRITE: &str = "rolecall:guardrails:write";

pub const CONSOLE: [&str; 12] = [
    READ,
    MAPPINGS_WRITE,
    PROVIDERS_WRITE,
    ROLES_WRITE,
    GROUPS_WRITE,
    ORGS_WRITE,
    USERS_WRITE,
    TOKENS_WRITE,
    APPLICATIONS_WRITE,
    WEBHOOKS_WRITE,
    ALERTS_WRITE,
    GUARDRAILS_WRITE,
];

pub fn is_console(permission: &str) -> bool {
    permission.starts_with(CONSOLE_PREFIX)
}

/// Whether holding `held` gives all of `wanted`, which may itself be a wildcard.
pub fn covers(held: &str, wanted: &str) -> bool {
    match held.strip_suffix('*') {
        Some("") => !is_console(wanted),
        Some(prefix) => wanted.starts_with(prefix),
        None => held == wanted,
    }
}

/// The error completes a sentence that starts with the permission.
pub fn check(permission: &str) -> Result<(), String> {
    let stem = permission.strip_suffix(":*").unwrap_or(permission);
    if permission == "*" {
        Ok(())
    } else if permission.len() > MAX_BYTES {
        Err(format!("is longer than the limit of {MAX_BYTES} bytes"))
    } else if stem.split(':').any(str::is_empty) {
        Err("has an empty part; write it like `billing:write`".into())
    } else if stem.contains('*') {
        Err("may have `*` only as its whole last part, as in `billing:*`".into())
    } else if !stem.chars().all(|c| c.is_ascii_graphic() && c != ',') {
        Err("may hold only ASCII letters, digits and signs, without spaces or commas".into())
    } else if is_console(permission) && !CONSOLE.iter().any(|known| covers(permission, known)) {
        Err(format!("is not a console permission; they are {}", CONSOLE.join(", ")))
    } else {
        Ok(())
    }
}

/// Whether gaining the permission deserves an admin's attention.
pub fn is_privileged(permission: &str) -> bool {
    permission == "*" || is_console(permission)
}
