//! A provider's SCIM connection: its token, and how what it pushes is tied to sign-ins.

use rolecall_engine::{PROTOCOL_CLAIMS, SyncMode, Timestamp};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::instrument;

use super::schema::Kind;
use crate::{
    model::{ActorKind, ActorRef, Provider},
    runtime::{Actor, Change, Rolecall, UserAccess},
    storage::{self, Conn, scim::ConnectionRow},
    support::{Error, Result, Secret},
};

/// A claim with one of these in its name can be changed by its holder, or pass to someone else.
const NOT_IDENTIFIERS: [&str; 3] = ["mail", "upn", "name"];

/// Which attribute of a pushed group is its value in the group claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum GroupValue {
    DisplayName,
    ExternalId,
}

/// How pushed memberships and a token's values come together.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum GroupMode {
    /// Both count. A push that ends a membership takes the value away, until a later sign-in has it again.
    Merge,
    /// From the first pushed group on, grants see only direct pushed memberships.
    #[default]
    Replace,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ScimSettings {
    /// The claim that a pushed user's `externalId` has to equal.
    pub link_claim: String,
    /// The claim that pushed memberships go into.
    pub group_claim: String,
    pub group_value: GroupValue,
    #[serde(default)]
    pub group_mode: GroupMode,
}

/// Those of the provider's group paths that are a top-level claim. The dots in a URL are part of its name.
fn group_claims(provider: &Provider) -> impl Iterator<Item = &str> + Clone {
    let is_url = |text: &&str| text.starts_with("https://") || text.starts_with("http://");
    provider
        .policy
        .group_claim_paths
        .iter()
        .filter_map(move |path| path.top_level_name().or(Some(path.as_str()).filter(is_url)))
}

impl ScimSettings {
    pub(super) fn default_for(provider: &Provider) -> Self {
        let is_entra = provider.preset == "entra";
        let mut names = group_claims(provider).filter(|name| *name != "hd");
        let group_claim = names.clone().find(|name| name.to_lowercase().contains("group")).or_else(|| names.next());
        Self {
            link_claim: if is_entra { "oid" } else { "sub" }.into(),
            group_claim: group_claim.unwrap_or("groups").into(),
            group_value: if is_entra { GroupValue::ExternalId } else { GroupValue::DisplayName },
            group_mode: GroupMode::default(),
        }
    }

    pub(super) fn check(&self, provider: &Provider) -> Result<()> {
        for (field, name) in [("linkClaim", &self.link_claim), ("groupClaim", &self.group_claim)] {
            if name.is_empty() || name.len() > 200 || name.contains(char::is_control) {
                return Err(Error::invalid(field, "must name a claim"));
            }
            let last = name.rsplit(['/', ':']).next().unwrap_or_default().to_lowercase();
            let is_name = NOT_IDENTIFIERS.iter().any(|word| last.contains(word)) && last != "nameidentifier";
            if is_name && (field == "linkClaim" || !last.contains("group")) {
                return Err(Error::invalid(
                    field,
                    "cannot be an email or a name, which can pass from one person to another",
                ));
            }
        }
        let taken = ["sub", "oid", "tid", "hasgroups", &self.link_claim, &provider.email_verified_claim];
        if taken.contains(&self.group_claim.as_str()) || PROTOCOL_CLAIMS.contains(&self.group_claim.as_str()) {
            Err(Error::invalid("groupClaim", "names a claim that has another use"))
        } else {
            Ok(())
        }
    }
}

/// What is left out stays as it is.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ScimInput {
    pub link_claim: Option<String>,
    pub group_claim: Option<String>,
    pub group_value: Option<GroupValue>,
    pub group_mode: Option<GroupMode>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ScimStatus {
    /// There is a token.
    pub enabled: bool,
    /// The address to give the provider.
    pub url: String,
    #[serde(flatten)]
    pub settings: ScimSettings,
    /// A group has been pushed. Under `replace`, memberships stand in for the group claim from then on.
    pub pushes_groups: bool,
    pub last_push_at: Option<Timestamp>,
    pub users: usize,
    /// The pushed users who have an account.
    pub linked_users: usize,
    pub groups: usize,
    /// Why a push might not do what is expected of it.
    pub warnings: Vec<String>,
}

impl ScimStatus {
    pub const READ_ONLY: &[&str] =
        &["enabled", "url", "pushesGroups", "lastPushAt", "users", "linkedUsers", "groups", "warnings"];
}

#[derive(Clone)]
pub(super) struct Connection {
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

    /// Indexes the accounts that the provider has already.
    pub async fn index_all(&self, conn: &mut Conn) -> Result<()> {
        let mut after = String::new();
        loop {
            let users = storage::users::Filter { provider_id: Some(&self.row.provider_id), ..Default::default() }
                .page(conn, &after, 200)
                .await?;
            let Some(last) = users.last() else { return Ok(()) };
            after.clone_from(&last.id);
            for user_access in UserAccess::load_many(conn, users).await? {
                self.reindex(conn, &user_access).await?;
            }
        }
    }
}

/// A provider that has authenticated with its SCIM token.
pub(crate) struct Client {
    pub provider_id: String,
    /// The address under which its resources are.
    pub base: String,
    token_hash: String,
}

fn base_url(app: &Rolecall, provider_id: &str) -> String {
    app.settings.url(&format!("/scim/v2/{provider_id}"))
}

#[instrument(name = "scim.authenticate", level = "debug", skip_all)]
pub(crate) async fn authenticate(app: &Rolecall, provider_id: &str, token: Option<Secret>) -> Result<Client> {
    let token_hash = token.map(|token| token.hash()).unwrap_or_default();
    let client = Client { provider_id: provider_id.to_owned(), base: base_url(app, provider_id), token_hash };
    client.confirm(&mut app.db.conn().await?).await.map(|_| client)
}

impl Client {
    async fn confirm(&self, conn: &mut Conn) -> Result<Connection> {
        let connection = Connection::load(conn, &self.provider_id).await?;
        let refused = || Error::Unauthenticated("Send this provider's SCIM token as `Authorization: Bearer …`.".into());
        connection.filter(|connection| connection.row.token_hash == self.token_hash).ok_or_else(refused)
    }

    /// A disabled provider's pushes are accepted too, so that nothing is out of date when it is enabled again.
    pub(super) async fn begin<'a>(&self, app: &'a Rolecall) -> Result<(Change<'a>, Connection)> {
        let mut change = app.begin(ActorRef::anonymous()).await?;
        let connection = self.confirm(&mut change.conn).await?;
        let name =
            change.snapshot.providers.get(&self.provider_id).map_or(&self.provider_id, |provider| &provider.name);
        change.actor = ActorRef::new(ActorKind::Provider, &self.provider_id, name);
        Ok((change, connection))
    }

    pub(super) async fn commit(&self, mut change: Change<'_>) -> Result<()> {
        storage::scim::touch(&mut change.conn, &self.provider_id, change.now).await?;
        change.commit().await.map(drop)
    }
}

#[instrument(name = "scim.status", level = "debug", skip_all)]
pub async fn status(app: &Rolecall, actor: &Actor, provider_id: &str) -> Result<ScimStatus> {
    let snapshot = app.read_as(actor).await?;
    let provider = snapshot.provider(provider_id)?;
    describe(app, &mut app.db.conn().await?, provider).await
}

pub(super) async fn describe(app: &Rolecall, conn: &mut Conn, provider: &Provider) -> Result<ScimStatus> {
    let connection = Connection::load(conn, &provider.id).await?;
    let status = ScimStatus {
        enabled: connection.is_some(),
        url: base_url(app, &provider.id),
        pushes_groups: connection.as_ref().is_some_and(|it| it.row.pushes_groups),
        last_push_at: connection.as_ref().and_then(|it| it.row.last_push_at),
        settings: connection.map_or_else(|| ScimSettings::default_for(provider), |it| it.settings),
        users: Kind::User.of(&provider.id).count(conn).await?,
        linked_users: storage::scim::linked_ids(conn, &provider.id).await?.len(),
        groups: Kind::Group.of(&provider.id).count(conn).await?,
        warnings: Vec::new(),
    };
    Ok(ScimStatus { warnings: warnings(provider, &status), ..status })
}

fn warnings(provider: &Provider, status: &ScimStatus) -> Vec<String> {
    let ScimSettings { link_claim, group_claim, .. } = &status.settings;
    let is_group_path = group_claims(provider).any(|name| name == group_claim);
    let all = [
        (
            provider.sync != SyncMode::Reconcile,
            "The provider's `sync` is not `reconcile`, so a removal from a group takes nothing away.".into(),
        ),
        (
            !is_group_path,
            format!(
                "`{group_claim}` is not one of the provider's `groupClaimPaths`. Rules on other claims still go by tokens."
            ),
        ),
        (
            status.users > 0 && status.linked_users == 0,
            format!(
                "No pushed user is linked. If some have signed in, have the provider send their `{link_claim}` as `externalId`."
            ),
        ),
    ];
    all.into_iter().filter(|(applies, _)| *applies).map(|(_, words)| words).collect()
}
