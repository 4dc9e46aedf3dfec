//! Where a SCIM push meets an account: its memberships go into the group claim, and a deactivation disables it.

mod connection;
mod pending;

pub(crate) use connection::{Connection, has_new_claims, synced};
pub(crate) use pending::{
    apply_all, apply_batch, apply_earlier, apply_if_few, apply_to, apply_to_admins, apply_to_user, are_pending,
};
