//! A provider's SCIM connection: its token, and how what it pushes is tied to sign-ins.

use rolecall_engine::{SyncMode, Timestamp};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::instrument;

use super::schema::Kind;
use crate::{
    model::{ActorKind, ActorRef, GroupMode, GroupValue, Provider, ScimSettings, group_claims},
    runtime::{Actor, Change, Rolecall, pushes::Connection},
    storage::{self, Conn},
    support::{Error, Result, Secret},
};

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
    pub(super) async fn confirm(&self, conn: &mut Conn) -> Result<Connection> {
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
    let (mut users, mut linked_users, mut groups) = (0, 0, 0);
    if connection.is_some() {
        users = Kind::User.of(&provider.id).count(conn).await?;
        linked_users = storage::scim::linked_ids(conn, &provider.id).await?.len();
        groups = Kind::Group.of(&provider.id).count(conn).await?;
    }
    let status = ScimStatus {
        enabled: connection.is_some(),
        url: base_url(app, &provider.id),
        pushes_groups: connection.as_ref().is_some_and(|it| it.row.pushes_groups),
        last_push_at: connection.as_ref().and_then(|it| it.row.last_push_at),
        settings: connection.map_or_else(|| ScimSettings::default_for(provider), |it| it.settings),
        users,
        linked_users,
        groups,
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
