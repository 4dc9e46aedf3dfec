//! Figures for the console's first page and its lists.

use std::collections::HashMap;

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use tracing::instrument;

use crate::{
    model::{Event, EventType, ObjectKind, topic},
    runtime::{self, Actor, Rolecall},
    storage::{self, audit::Selection},
    support::Result,
};

/// Counting stops here, because each admin has to be evaluated.
pub const ADMINS_COUNTED: usize = 100;
pub const ACCESS_CHARTED_FOR: TimeDelta = TimeDelta::days(31);

#[derive(Debug, Clone)]
pub struct Overview {
    pub users: i64,
    pub admins: usize,
    pub rules: usize,
    /// Users whom the latest policy change has yet to reach.
    pub users_behind: usize,
    pub providers: Vec<ProviderHealth>,
}

#[derive(Debug, Clone)]
pub struct ProviderHealth {
    pub id: String,
    pub name: String,
    pub enabled: bool,
    pub users: i64,
    pub last_sign_in: Option<Timestamp>,
    pub last_refusal: Option<Event>,
}

#[instrument(name = "overview.load", level = "debug", skip_all)]
pub async fn load(app: &Rolecall, actor: &Actor) -> Result<Overview> {
    let snapshot = app.read_as(actor).await?;
    let mut conn = app.db.conn().await?;
    let users = storage::users::count_by_provider(&mut conn).await?;
    let mut providers = Vec::new();
    for provider in snapshot.providers.values() {
        let mut latest = Vec::new();
        for kind in [EventType::LoginSucceeded, EventType::LoginRefused] {
            let (kinds, topics) = (Some(vec![kind.as_str()]), vec![topic(ObjectKind::Provider, &provider.id)]);
            let selection = Selection { kinds, topics, ..Selection::default() };
            let row = storage::audit::newest_first(&mut conn, &selection, None, 1).await?.pop();
            latest.push(row.map(Event::from_row).transpose()?);
        }
        providers.push(ProviderHealth {
            id: provider.id.clone(),
            name: provider.name.clone(),
            enabled: provider.enabled,
            users: users.get(&Some(provider.id.clone())).copied().unwrap_or_default(),
            last_refusal: latest.pop().flatten(),
            last_sign_in: latest.pop().flatten().map(|event| event.at),
        });
    }
    Ok(Overview {
        users: users.values().sum(),
        admins: runtime::admins::count(&mut conn, &snapshot, app.now(), ADMINS_COUNTED).await?,
        rules: snapshot.policy.rules().len(),
        users_behind: storage::users::count_behind(&mut conn, snapshot.version).await?,
        providers,
    })
}

/// How many users now hold each of these roles and groups, by id. One that nobody holds is left out.
#[instrument(name = "overview.holder_counts", level = "debug", skip_all)]
pub async fn holder_counts(app: &Rolecall, actor: &Actor, ids: &[&str]) -> Result<HashMap<String, i64>> {
    actor.require(rolecall_engine::permission::READ)?;
    storage::counters::holder_counts(&mut app.db.conn().await?, ids).await
}

/// For each quarter of an hour since then: how often someone gained a role or group, and how often someone lost one.
#[instrument(name = "overview.access_changes", level = "debug", skip_all)]
pub async fn access_changes(app: &Rolecall, actor: &Actor, since: Timestamp) -> Result<Vec<(Timestamp, [i64; 2])>> {
    actor.require(rolecall_engine::permission::READ)?;
    storage::counters::access_since(&mut app.db.conn().await?, since).await
}
