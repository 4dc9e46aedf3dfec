//! Where a push meets an account: its memberships replace the group claim, and a deactivation disables it.

use std::collections::BTreeSet;

use rolecall_engine::Claims;
use serde_json::Value;

use super::{GroupValue, connection::Connection, schema::Kind};
use crate::{
    model::{Cause, CauseKind, ClaimsOrigin, User},
    runtime::{Change, UserAccess, accounts, evaluation},
    storage::{self, Conn, scim::Key},
    support::{Code, Error, Refusal, Result},
};

/// What the provider has pushed about one `externalId`.
struct Pushed {
    active: bool,
    /// `None` if the provider pushes no groups.
    groups: Option<BTreeSet<String>>,
}

impl Connection {
    async fn pushed(&self, conn: &mut Conn, external_id: &str) -> Result<Option<Pushed>> {
        let provider_id = &self.row.provider_id;
        let mut groups = self.row.pushes_groups.then(BTreeSet::new);
        let active = !storage::scim::is_deprovisioned(conn, provider_id, external_id).await?;
        let Some(user) = Kind::User.of(provider_id).find(conn, Key::ExternalId(external_id)).await? else {
            return Ok((!active).then_some(Pushed { active, groups }));
        };
        let name = if self.settings.group_value == GroupValue::ExternalId { "externalId" } else { "displayName" };
        for group in storage::scim::groups_of(conn, &user.id).await? {
            let attributes: Value = serde_json::from_str(&group.attributes)?;
            groups.get_or_insert_default().extend(attributes[name].as_str().map(str::to_owned));
        }
        Ok(Some(Pushed { active, groups }))
    }

    fn link_value(&self, user: &User, claims: &Claims) -> Option<String> {
        match claims.get(&self.settings.link_claim) {
            _ if self.settings.link_claim == "sub" => Some(user.subject.clone()),
            Some(Value::String(text)) if (1..=1024).contains(&text.len()) => Some(text.clone()),
            Some(Value::Number(number)) => Some(number.to_string()),
            _ => None,
        }
    }

    fn put_groups(
        &self,
        claims: &mut Claims,
        origin: &mut ClaimsOrigin,
        groups: BTreeSet<String>,
    ) -> Result<(), Refusal> {
        let mut all = claims.as_map().clone();
        all.retain(|name, _| Some(name) != origin.pushed_claim.as_ref());
        all.insert(self.settings.group_claim.clone(), groups.into_iter().collect());
        (*claims, origin.pushed_claim) = (Claims::new(all.into())?, Some(self.settings.group_claim.clone()));
        Ok(())
    }

    /// An account without the claim gets the empty value, which no pushed user has.
    pub(super) async fn reindex(&self, conn: &mut Conn, user_access: &UserAccess) -> Result<()> {
        let value = self.link_value(&user_access.user, &user_access.claims).unwrap_or_default();
        storage::scim::index_account(conn, &user_access.user.id, &self.row.provider_id, &value).await
    }
}

/// Claims that lack the link claim, as a bearer token's may, leave the account linked as it was.
async fn link_of(
    conn: &mut Conn,
    provider_id: &str,
    user: &User,
    claims: &Claims,
) -> Result<Option<(Connection, String)>> {
    let Some(connection) = Connection::load(conn, provider_id).await? else { return Ok(None) };
    let value = match connection.link_value(user, claims) {
        None => storage::scim::indexed_id(conn, provider_id, &user.id).await?,
        found => found,
    };
    Ok(value.map(|value| (connection, value)))
}

async fn own_link(
    conn: &mut Conn,
    UserAccess { user, claims, .. }: &UserAccess,
) -> Result<Option<(Connection, String)>> {
    link_of(conn, user.provider_id.as_deref().unwrap_or_default(), user, claims).await
}

/// Brings verified claims in line with what was pushed. The inner error says why the person is not let in.
pub(crate) async fn with_pushed_groups(
    conn: &mut Conn,
    (provider_id, user): (&str, &User),
    claims: &mut Claims,
    origin: &mut ClaimsOrigin,
) -> Result<Result<(), Refusal>> {
    let Some((connection, value)) = link_of(conn, provider_id, user, claims).await? else { return Ok(Ok(())) };
    Ok(match connection.pushed(conn, &value).await? {
        Some(Pushed { active: false, .. }) => {
            Err(Refusal::new(Code::UserDeactivated, "The provider has deactivated or deleted this user through SCIM."))
        }
        Some(Pushed { groups: Some(groups), .. }) => connection.put_groups(claims, origin, groups),
        _ => Ok(()),
    })
}

/// Call when an admin is about to enable an account.
pub(crate) async fn refuse_if_deactivated(conn: &mut Conn, user_access: &UserAccess) -> Result<()> {
    let Some((connection, value)) = own_link(conn, user_access).await? else { return Ok(()) };
    if storage::scim::is_deprovisioned(conn, &connection.row.provider_id, &value).await? {
        Err(Error::Conflict("The provider has deactivated this user through SCIM. Activate them there.".into()))
    } else {
        Ok(())
    }
}

/// Call whenever a user's claims are stored.
pub(crate) async fn index_account(conn: &mut Conn, user_access: &UserAccess) -> Result<()> {
    let Some((connection, value)) = own_link(conn, user_access).await? else { return Ok(()) };
    storage::scim::index_account(conn, &user_access.user.id, &connection.row.provider_id, &value).await
}

/// Call after storing an account under another identity, because of the event `seq`.
pub(crate) async fn relink_account(change: &mut Change<'_>, user_access: &UserAccess, seq: i64) -> Result<()> {
    let Some((connection, value)) = own_link(&mut change.conn, user_access).await? else { return Ok(()) };
    storage::scim::index_account(&mut change.conn, &user_access.user.id, &connection.row.provider_id, &value).await?;
    sync_accounts(change, &connection, [value].into(), seq).await
}

/// Applies what is now stored about these `externalId`s to their accounts, because of the event `seq`.
pub(super) async fn sync_accounts(
    change: &mut Change<'_>,
    connection: &Connection,
    external_ids: BTreeSet<String>,
    seq: i64,
) -> Result<()> {
    for external_id in external_ids {
        for (user_id, deactivated) in
            storage::scim::accounts(&mut change.conn, &connection.row.provider_id, &external_id).await?
        {
            let user = storage::users::get(&mut change.conn, &user_id).await?;
            if user.provider_id.as_ref() == Some(&connection.row.provider_id) {
                let (user_access, pushed) = (
                    evaluation::load_current(change, user).await?,
                    connection.pushed(&mut change.conn, &external_id).await?,
                );
                Box::pin(sync_account(
                    change,
                    connection,
                    (user_access, deactivated),
                    pushed,
                    Cause::after(CauseKind::Scim, seq),
                ))
                .await?;
            }
        }
    }
    Ok(())
}

async fn sync_account(
    change: &mut Change<'_>,
    connection: &Connection,
    (mut user_access, deactivated): (UserAccess, bool),
    pushed: Option<Pushed>,
    cause: Cause,
) -> Result<()> {
    let active = pushed.as_ref().map(|pushed| pushed.active);
    if active == Some(false) && !user_access.user.disabled {
        storage::scim::set_deactivated(&mut change.conn, &user_access.user.id, true).await?;
        accounts::set_disabled(change, &mut user_access, true, cause.clone()).await?;
    }
    // An account that has lost its link loses the groups that came through it, until its next sign-in.
    let groups = pushed
        .map_or_else(|| user_access.origin.pushed_claim.as_ref().map(|_| BTreeSet::new()), |pushed| pushed.groups);
    if let Some((groups, provider)) = groups.zip(change.snapshot.providers.get(&connection.row.provider_id).cloned()) {
        let before = user_access.clone();
        connection.put_groups(&mut user_access.claims, &mut user_access.origin, groups)?;
        if (&user_access.claims, &user_access.origin) != (&before.claims, &before.origin) {
            index_account(&mut change.conn, &user_access).await?;
            accounts::store_claims(change, &provider, Some(&before), &mut user_access, cause.clone()).await?;
        }
    }
    if active == Some(true) && deactivated && user_access.user.disabled {
        accounts::set_disabled(change, &mut user_access, false, cause).await?;
    }
    Ok(())
}
