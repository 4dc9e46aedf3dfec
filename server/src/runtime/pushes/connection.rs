//! What a provider has pushed about a person, and what that makes of their account.

use std::collections::HashMap;

use rolecall_engine::{Claims, Memberships, ProviderPolicy, Update};
use serde_json::Value;

use crate::{
    model::{GroupMode, GroupValue, ScimSettings, User},
    runtime::UserAccess,
    storage::{
        self, Conn,
        scim::{ConnectionRow, MembershipRow},
    },
    support::{Error, Result},
};

/// In place of the id of a pushed user who has been deleted.
const DELETED: &str = "deleted";

/// What the provider has pushed about one `externalId`.
#[derive(Clone)]
pub(crate) struct Pushed {
    pub active: bool,
    /// `None` under `replace`, until the first group is pushed.
    pub memberships: Option<Memberships>,
}

/// An account's place in the index.
pub(crate) struct Linked {
    pub external_id: String,
    /// It was the provider that disabled the account.
    pub deactivated: bool,
    pub pushed: Option<Pushed>,
}

impl Linked {
    pub fn leaves_disabled(&self, user: &User) -> bool {
        match &self.pushed {
            Some(Pushed { active: false, .. }) => true,
            Some(Pushed { active: true, .. }) if self.deactivated => false,
            _ => user.disabled,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Connection {
    pub row: ConnectionRow,
    pub settings: ScimSettings,
}

impl Connection {
    pub async fn load(conn: &mut Conn, provider_id: &str) -> Result<Option<Self>> {
        let Some(row) = storage::scim::connection(conn, provider_id).await? else { return Ok(None) };
        Ok(Some(Self { settings: serde_json::from_str(&row.settings)?, row }))
    }

    pub async fn require(conn: &mut Conn, provider_id: &str) -> Result<Self> {
        let off = || Error::Conflict("SCIM is off for this provider. Making its token turns it on.".into());
        Self::load(conn, provider_id).await?.ok_or_else(off)
    }

    pub async fn pushed(&self, conn: &mut Conn, external_id: &str) -> Result<Option<Pushed>> {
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

    /// By user id, for those of the accounts that are the provider's and are linked. One that comes with `true` is linked
    /// afresh, by its claims; without the claim it gets the empty value, which no pushed user has.
    pub async fn links(&self, conn: &mut Conn, accounts: &[(&UserAccess, bool)]) -> Result<HashMap<String, Linked>> {
        let provider_id = &self.row.provider_id;
        let own = || accounts.iter().filter(|(it, _)| it.user.provider_id.as_ref() == Some(provider_id));
        let stored =
            storage::scim::links_of(conn, provider_id, &Vec::from_iter(own().map(|(it, _)| &*it.user.id))).await?;
        let stored =
            HashMap::<_, _>::from_iter(stored.into_iter().map(|(id, value, deactivated)| (id, (value, deactivated))));
        let links = Vec::from_iter(own().filter_map(|(UserAccess { user, claims, .. }, is_afresh)| {
            let link = stored.get(&user.id).cloned();
            let afresh = || (self.link_value(user, claims).unwrap_or_default(), link.as_ref().is_some_and(|it| it.1));
            Some((user.id.clone(), if *is_afresh { afresh() } else { link? }))
        }));
        let pushed = self.all_pushed(conn, &Vec::from_iter(links.iter().map(|(_, (value, _))| value.as_str()))).await?;
        let linked = |(id, (external_id, deactivated)): (String, (String, bool))| {
            (id, Linked { pushed: pushed.get(&external_id).cloned(), external_id, deactivated })
        };
        Ok(links.into_iter().map(linked).collect())
    }

    pub fn link_value(&self, user: &User, claims: &Claims) -> Option<String> {
        match claims.get(&self.settings.link_claim) {
            _ if self.settings.link_claim == "sub" => Some(user.subject.clone()),
            Some(Value::String(text)) if (1..=1024).contains(&text.len()) => Some(text.clone()),
            Some(Value::Number(number)) => Some(number.to_string()),
            _ => None,
        }
    }
}

/// The account as what was pushed leaves it.
pub(crate) fn synced(
    account: &UserAccess,
    link: &Linked,
    update: Update,
    provider: &ProviderPolicy,
) -> Result<UserAccess> {
    let (before, memberships) = (account.evidence(), link.pushed.as_ref().and_then(|it| it.memberships.clone()));
    let after = before.clone().with_memberships(memberships, update, provider);
    let mut synced = if after == before { account.clone() } else { account.with_evidence(after, provider)? };
    synced.user.disabled = link.leaves_disabled(&account.user);
    Ok(synced)
}

pub(crate) fn has_new_claims(before: &UserAccess, after: &UserAccess) -> bool {
    (&before.claims, &before.origin) != (&after.claims, &after.origin)
}
