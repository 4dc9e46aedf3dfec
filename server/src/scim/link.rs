//! How an account is tied to a pushed user: at a sign-in, in a preview, and when it gets another identity.

use rolecall_engine::{Claims, Evidence, Occasion, ProviderPolicy, Update};

use crate::{
    changes::AccountEdit,
    model::{Provider, User},
    runtime::{
        Change, Snapshot, UserAccess, evaluation,
        pushes::{Connection, has_new_claims, synced},
    },
    storage::{
        self, Conn,
        pending_pushes::{Accounts, PendingPush},
    },
    support::{Code, Error, Refusal, Result},
};

/// Adds to each edit what taking in the pushed memberships afresh will do. With `links_afresh`, the accounts are indexed
/// first.
pub(super) async fn project(
    conn: &mut Conn,
    (connection, provider): (&Connection, &ProviderPolicy),
    mut edits: Vec<AccountEdit>,
    links_afresh: bool,
) -> Result<Vec<AccountEdit>> {
    let accounts = Vec::from_iter(edits.iter().flat_map(|it| &it.after).map(|it| (it, links_afresh)));
    let links = connection.links(conn, &accounts).await?;
    for AccountEdit { after, occasion, .. } in &mut edits {
        let Some((account, link)) = after.as_mut().and_then(|it| links.get(&it.user.id).map(|link| (it, link))) else {
            continue;
        };
        let synced = synced(account, link, Update::Review, provider)?;
        if has_new_claims(account, &synced) {
            *occasion = Occasion::FreshClaims;
        }
        *account = synced;
    }
    Ok(edits)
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

/// What SCIM has to say about a sign-in.
#[derive(Default)]
pub(crate) struct Link {
    /// What the account is to be indexed under, unless it is already.
    pub new_external_id: Option<String>,
    /// Why the person is not let in, if the provider has said so.
    pub refusal: Option<Refusal>,
}

/// Adds what was pushed to verified evidence.
pub(crate) async fn with_pushed_groups(
    conn: &mut Conn,
    (provider, user): (&Provider, &User),
    evidence: Evidence,
    update: Update,
) -> Result<(Evidence, Link)> {
    let (claims, mut link) = (evidence.claims(&provider.policy).map_err(Refusal::from)?, Link::default());
    let mut pushed = None;
    if let Some((connection, value)) = link_of(conn, &provider.id, user, &claims).await? {
        pushed = connection.pushed(conn, &value).await?;
        let is_indexed = user.provider_id.as_ref() == Some(&provider.id)
            && storage::scim::links_of(conn, &provider.id, &[&user.id]).await?.iter().any(|it| it.1 == value);
        link.new_external_id = (!is_indexed).then_some(value);
    }
    let detail = "The provider has deactivated or deleted this user through SCIM.";
    link.refusal = pushed.as_ref().filter(|it| !it.active).map(|_| Refusal::new(Code::UserDeactivated, detail));
    Ok((evidence.with_memberships(pushed.and_then(|it| it.memberships), update, &provider.policy), link))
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

/// Adds to a relink what [`relink_account`] will then do.
pub(crate) async fn project_relink(conn: &mut Conn, snapshot: &Snapshot, edit: AccountEdit) -> Result<AccountEdit> {
    let Some(after) = &edit.after else { return Ok(edit) };
    let Some((connection, _)) = own_link(conn, after).await? else { return Ok(edit) };
    let links_afresh = connection.link_value(&after.user, &after.claims).is_some();
    let provider = &snapshot.provider(&connection.row.provider_id)?.policy;
    Ok(project(conn, (&connection, provider), vec![edit], links_afresh).await?.remove(0))
}

/// Call after storing an account under another identity, because of the event `seq`.
pub(crate) async fn relink_account(change: &mut Change<'_>, user_access: &UserAccess, seq: i64) -> Result<()> {
    let Some((connection, value)) = own_link(&mut change.conn, user_access).await? else { return Ok(()) };
    let (conn, user, provider_id) = (&mut change.conn, &user_access.user, &connection.row.provider_id);
    storage::scim::index_account(conn, &user.id, provider_id, &value).await?;
    let push = PendingPush { seq: Some(seq), ..PendingPush::default() };
    storage::pending_pushes::add(conn, provider_id, Accounts::One(&user.id), push).await?;
    evaluation::load_current(change, User { awaits_push: true, ..user.clone() }).await.map(drop)
}
