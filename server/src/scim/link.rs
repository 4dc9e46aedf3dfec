//! Where a push meets an account: its memberships replace the group claim, and a deactivation disables it.

use std::collections::{BTreeSet, HashMap};

use rolecall_engine::{Claims, Occasion};
use serde_json::Value;

use super::{GroupValue, connection::Connection};
use crate::{
    changes::AccountEdit,
    model::{Cause, CauseKind, ClaimsOrigin, User},
    runtime::{Change, UserAccess, accounts, evaluation},
    storage::{self, Conn},
    support::{Code, Error, Refusal, Result},
};

/// What the provider has pushed about one `externalId`.
#[derive(Clone)]
struct Pushed {
    active: bool,
    /// `None` if the provider pushes no groups.
    groups: Option<BTreeSet<String>>,
}

impl Connection {
    async fn pushed(&self, conn: &mut Conn, external_id: &str) -> Result<Option<Pushed>> {
        Ok(self.all_pushed(conn, &[external_id]).await?.into_values().next())
    }

    async fn all_pushed(&self, conn: &mut Conn, external_ids: &[&str]) -> Result<HashMap<String, Pushed>> {
        let (provider_id, mut all) = (&self.row.provider_id, HashMap::new());
        let in_no_group = |active| Pushed { active, groups: self.row.pushes_groups.then(BTreeSet::new) };
        for id in storage::scim::deprovisioned_among(conn, provider_id, external_ids).await? {
            all.insert(id, in_no_group(false));
        }
        let name = if self.settings.group_value == GroupValue::ExternalId { "externalId" } else { "displayName" };
        for (id, group) in storage::scim::memberships(conn, provider_id, external_ids).await? {
            let pushed = all.entry(id).or_insert_with(|| in_no_group(true));
            if let Some(attributes) = group {
                let attributes: Value = serde_json::from_str(&attributes)?;
                pushed.groups.get_or_insert_default().extend(attributes[name].as_str().map(str::to_owned));
            }
        }
        Ok(all)
    }

    /// The account as what was pushed leaves it. `deactivated` says whether it was the provider that disabled it.
    fn synced(&self, account: &UserAccess, deactivated: bool, pushed: Option<Pushed>) -> Result<UserAccess> {
        let mut synced = account.clone();
        synced.user.disabled = match &pushed {
            Some(Pushed { active: false, .. }) => true,
            Some(Pushed { active: true, .. }) if deactivated => false,
            _ => account.user.disabled,
        };
        // An account that has lost its link loses the groups that came through it, until its next sign-in.
        let unlinked = || account.origin.pushed_claim.as_ref().map(|_| BTreeSet::new());
        if let Some(groups) = pushed.map_or_else(unlinked, |pushed| pushed.groups) {
            self.put_groups(&mut synced.claims, &mut synced.origin, groups)?;
        }
        Ok(synced)
    }

    /// Adds to each edit what [`sync_accounts`] will then do. With `links_afresh`, the accounts are indexed first.
    pub(super) async fn project(
        &self,
        conn: &mut Conn,
        mut edits: Vec<AccountEdit>,
        links_afresh: bool,
    ) -> Result<Vec<AccountEdit>> {
        let provider_id = &self.row.provider_id;
        let accounts =
            || edits.iter().flat_map(|it| &it.after).filter(|it| it.user.provider_id.as_ref() == Some(provider_id));
        let stored =
            storage::scim::links_of(conn, provider_id, &Vec::from_iter(accounts().map(|it| &*it.user.id))).await?;
        let stored =
            HashMap::<_, _>::from_iter(stored.into_iter().map(|(id, value, deactivated)| (id, (value, deactivated))));
        let links = HashMap::<_, _>::from_iter(accounts().filter_map(|UserAccess { user, claims, .. }| {
            let link = stored.get(&user.id).cloned();
            let afresh = || (self.link_value(user, claims).unwrap_or_default(), link.as_ref().is_some_and(|it| it.1));
            Some((user.id.clone(), if links_afresh { afresh() } else { link? }))
        }));
        let pushed = self.all_pushed(conn, &Vec::from_iter(links.values().map(|(value, _)| value.as_str()))).await?;
        for AccountEdit { after, occasion, .. } in &mut edits {
            let Some((account, (value, deactivated))) =
                after.as_mut().and_then(|it| links.get(&it.user.id).map(|link| (it, link)))
            else {
                continue;
            };
            let synced = self.synced(account, *deactivated, pushed.get(value).cloned())?;
            if has_new_claims(account, &synced) {
                *occasion = Occasion::FreshClaims;
            }
            *account = synced;
        }
        Ok(edits)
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
        None => storage::scim::links_of(conn, provider_id, &[&user.id]).await?.pop().map(|(_, value, _)| value),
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

/// Adds to a relink what [`relink_account`] will then do.
pub(crate) async fn project_relink(conn: &mut Conn, edit: AccountEdit) -> Result<AccountEdit> {
    let Some(after) = &edit.after else { return Ok(edit) };
    let Some((connection, _)) = own_link(conn, after).await? else { return Ok(edit) };
    let links_afresh = connection.link_value(&after.user, &after.claims).is_some();
    Ok(connection.project(conn, vec![edit], links_afresh).await?.remove(0))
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
    let synced = connection.synced(&user_access, deactivated, pushed)?;
    if synced.user.disabled && !user_access.user.disabled {
        storage::scim::set_deactivated(&mut change.conn, &user_access.user.id, true).await?;
        accounts::set_disabled(change, &mut user_access, true, cause.clone()).await?;
    }
    if has_new_claims(&user_access, &synced) {
        let (before, provider) = (user_access.clone(), change.snapshot.provider(&connection.row.provider_id)?.clone());
        (user_access.claims, user_access.origin) = (synced.claims, synced.origin);
        index_account(&mut change.conn, &user_access).await?;
        accounts::store_claims(change, &provider, Some(&before), &mut user_access, cause.clone()).await?;
    }
    if user_access.user.disabled && !synced.user.disabled {
        accounts::set_disabled(change, &mut user_access, false, cause).await?;
    }
    Ok(())
}

fn has_new_claims(before: &UserAccess, after: &UserAccess) -> bool {
    (&before.claims, &before.origin) != (&after.claims, &after.origin)
}
