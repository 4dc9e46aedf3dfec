//! Where a push meets an account: its memberships go into the group claim, and a deactivation disables it.

use std::collections::{BTreeSet, HashMap};

use rolecall_engine::{Claims, Evidence, Memberships, Occasion, ProviderPolicy, Update};
use serde_json::Value;

use super::{GroupMode, GroupValue, connection::Connection};
use crate::{
    changes::AccountEdit,
    model::{Cause, CauseKind, Provider, User},
    runtime::{Change, Snapshot, UserAccess, accounts, drift, evaluation},
    storage::{self, Conn, scim::MembershipRow},
    support::{Code, Error, Refusal, Result},
};

/// In place of the id of a pushed user who has been deleted.
const DELETED: &str = "deleted";

/// What the provider has pushed about one `externalId`.
#[derive(Clone)]
struct Pushed {
    active: bool,
    /// `None` under `replace`, until the first group is pushed.
    memberships: Option<Memberships>,
}

impl Connection {
    async fn pushed(&self, conn: &mut Conn, external_id: &str) -> Result<Option<Pushed>> {
        Ok(self.all_pushed(conn, &[external_id]).await?.into_values().next())
    }

    async fn all_pushed(&self, conn: &mut Conn, external_ids: &[&str]) -> Result<HashMap<String, Pushed>> {
        let (provider_id, mut all) = (&self.row.provider_id, HashMap::new());
        let replaces = self.settings.group_mode == GroupMode::Replace;
        let in_no_group = |link: &str| {
            let (link, claim) = (link.to_owned(), self.settings.group_claim.clone());
            let memberships = Memberships { link, claim, replaces, ..Memberships::default() };
            Pushed { active: true, memberships: (self.row.pushes_groups || !replaces).then_some(memberships) }
        };
        let name = if self.settings.group_value == GroupValue::ExternalId { "externalId" } else { "displayName" };
        for MembershipRow { external_id, user_id, way, attributes } in
            storage::scim::memberships(conn, provider_id, external_ids).await?
        {
            let pushed = all.entry(external_id).or_insert_with(|| in_no_group(&user_id));
            if let Some((memberships, attributes)) = pushed.memberships.as_mut().zip(attributes) {
                let values = if way == "direct" { &mut memberships.direct } else { &mut memberships.nested };
                values.extend(serde_json::from_str::<Value>(&attributes)?[name].as_str().map(str::to_owned));
            }
        }
        for id in storage::scim::deprovisioned_among(conn, provider_id, external_ids).await? {
            all.entry(id).or_insert_with(|| in_no_group(DELETED)).active = false;
        }
        Ok(all)
    }

    /// Adds to each edit what [`sync_accounts`] will then do. With `links_afresh`, the accounts are indexed first.
    pub(super) async fn project(
        &self,
        conn: &mut Conn,
        provider: &ProviderPolicy,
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
            let synced = synced((account, *deactivated), pushed.get(value).cloned(), Update::Review, provider)?;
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

    /// An account without the claim gets the empty value, which no pushed user has.
    pub(super) async fn reindex(&self, conn: &mut Conn, user_access: &UserAccess) -> Result<()> {
        let value = self.link_value(&user_access.user, &user_access.claims).unwrap_or_default();
        storage::scim::index_account(conn, &user_access.user.id, &self.row.provider_id, &value).await
    }
}

/// The account as what was pushed leaves it. `deactivated` says whether it was the provider that disabled it.
fn synced(
    (account, deactivated): (&UserAccess, bool),
    pushed: Option<Pushed>,
    update: Update,
    provider: &ProviderPolicy,
) -> Result<UserAccess> {
    let disabled = match &pushed {
        Some(Pushed { active: false, .. }) => true,
        Some(Pushed { active: true, .. }) if deactivated => false,
        _ => account.user.disabled,
    };
    let before = account.evidence();
    let after = before.clone().with_memberships(pushed.and_then(|it| it.memberships), update, provider);
    let mut synced = if after == before { account.clone() } else { account.with_evidence(after, provider)? };
    synced.user.disabled = disabled;
    Ok(synced)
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

/// Adds what was pushed to verified evidence. Also says why the person is not let in, if the provider has said so.
pub(crate) async fn with_pushed_groups(
    conn: &mut Conn,
    (provider, user): (&Provider, &User),
    evidence: Evidence,
    update: Update,
) -> Result<(Evidence, Option<Refusal>)> {
    let pushed =
        match link_of(conn, &provider.id, user, &evidence.claims(&provider.policy).map_err(Refusal::from)?).await? {
            Some((connection, value)) => connection.pushed(conn, &value).await?,
            None => None,
        };
    let detail = "The provider has deactivated or deleted this user through SCIM.";
    let refusal = pushed.as_ref().filter(|it| !it.active).map(|_| Refusal::new(Code::UserDeactivated, detail));
    Ok((evidence.with_memberships(pushed.and_then(|it| it.memberships), update, &provider.policy), refusal))
}

/// Whether the user is disabled only because the provider deactivated them.
pub(crate) async fn has_disabled(conn: &mut Conn, user: &User) -> Result<bool> {
    let Some(provider_id) = user.provider_id.as_ref().filter(|_| user.disabled) else { return Ok(false) };
    Ok(storage::scim::links_of(conn, provider_id, &[&user.id]).await?.iter().any(|(.., deactivated)| *deactivated))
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
pub(crate) async fn project_relink(conn: &mut Conn, snapshot: &Snapshot, edit: AccountEdit) -> Result<AccountEdit> {
    let Some(after) = &edit.after else { return Ok(edit) };
    let Some((connection, _)) = own_link(conn, after).await? else { return Ok(edit) };
    let links_afresh = connection.link_value(&after.user, &after.claims).is_some();
    let provider = &snapshot.provider(&connection.row.provider_id)?.policy;
    Ok(connection.project(conn, provider, vec![edit], links_afresh).await?.remove(0))
}

/// Call after storing an account under another identity, because of the event `seq`.
pub(crate) async fn relink_account(change: &mut Change<'_>, user_access: &UserAccess, seq: i64) -> Result<()> {
    let Some((connection, value)) = own_link(&mut change.conn, user_access).await? else { return Ok(()) };
    storage::scim::index_account(&mut change.conn, &user_access.user.id, &connection.row.provider_id, &value).await?;
    sync_accounts(change, &connection, [value].into(), (Update::Review, seq)).await
}

/// Notes that the provider has vouched for the accounts of these `externalId`s, in the push whose event is `seq`. Call it
/// once the push has been applied, so that nothing that it takes away is first given back.
pub(super) async fn confirm_accounts(
    change: &mut Change<'_>,
    provider_id: &str,
    external_ids: &[String],
    seq: Option<i64>,
) -> Result<()> {
    let provider = change.snapshot.provider(provider_id)?.clone();
    for external_ids in external_ids.chunks(500) {
        let ids = storage::scim::active_accounts(&mut change.conn, provider_id, external_ids).await?;
        let ids = Vec::from_iter(ids.iter().map(String::as_str));
        if provider.max_claim_age_days.is_none() && ids.len() > 1 {
            storage::users::mark_pushed(&mut change.conn, &ids, change.now).await?;
            continue;
        }
        for user in storage::users::with_ids(&mut change.conn, &ids).await? {
            let mut account = evaluation::load_current(change, user).await?;
            // Claims from schema 7 do not say which of their values were pushed.
            let rebuilt = account.with_evidence(account.evidence(), &provider.policy)?;
            if rebuilt.claims != account.claims && rebuilt.claims.as_map() == account.claims.as_map() {
                storage::users::save_claims(&mut change.conn, &account.user.id, &rebuilt.claims, &rebuilt.origin)
                    .await?;
                account = rebuilt;
            }
            account.user.pushed_at = Some(change.now);
            let cause = Cause { event_seq: seq, ..Cause::new(CauseKind::Scim) };
            evaluation::evaluate_and_store(change, &mut account, Occasion::Review, cause).await?;
        }
    }
    Ok(())
}

/// Applies what is now stored about these `externalId`s to their accounts, because of the event `seq`.
pub(super) async fn sync_accounts(
    change: &mut Change<'_>,
    connection: &Connection,
    external_ids: BTreeSet<String>,
    (update, seq): (Update, i64),
) -> Result<()> {
    let provider = change.snapshot.provider(&connection.row.provider_id)?.clone();
    for external_id in external_ids {
        for (user_id, deactivated) in storage::scim::accounts(&mut change.conn, &provider.id, &external_id).await? {
            let user = storage::users::get(&mut change.conn, &user_id).await?;
            if user.provider_id.as_ref() == Some(&provider.id) {
                let account = evaluation::load_current(change, user).await?;
                let pushed = connection.pushed(&mut change.conn, &external_id).await?;
                let synced = synced((&account, deactivated), pushed, update, &provider.policy)?;
                Box::pin(store(change, &provider, [account, synced], update, Cause::after(CauseKind::Scim, seq)))
                    .await?;
            }
        }
    }
    Ok(())
}

async fn store(
    change: &mut Change<'_>,
    provider: &Provider,
    [mut user_access, synced]: [UserAccess; 2],
    update: Update,
    cause: Cause,
) -> Result<()> {
    if synced.user.disabled != user_access.user.disabled {
        storage::scim::set_deactivated(&mut change.conn, &user_access.user.id, synced.user.disabled).await?;
    }
    if synced.user.disabled && !user_access.user.disabled {
        accounts::set_disabled(change, &mut user_access, true, cause.clone()).await?;
    }
    if has_new_claims(&user_access, &synced) {
        let before = user_access.clone();
        (user_access.claims, user_access.origin) = (synced.claims, synced.origin);
        index_account(&mut change.conn, &user_access).await?;
        let event_seq =
            accounts::store_claims(change, provider, Some(&before), &mut user_access, cause.clone()).await?;
        // Anything else is an admin's doing, and has been previewed.
        if matches!(update, Update::Push(_)) {
            drift::observe(change, provider, [&before, &user_access], (true, event_seq)).await?;
        }
    }
    if user_access.user.disabled && !synced.user.disabled {
        accounts::set_disabled(change, &mut user_access, false, cause).await?;
    }
    Ok(())
}

fn has_new_claims(before: &UserAccess, after: &UserAccess) -> bool {
    (&before.claims, &before.origin) != (&after.claims, &after.origin)
}
