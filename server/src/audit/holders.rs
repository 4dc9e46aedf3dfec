//! The access review: who held a role or group at a given time, and why.

use std::collections::{BTreeMap, HashMap};

use chrono::TimeDelta;
use futures_util::{Stream, StreamExt, stream};
use rolecall_engine::{Source, TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use super::{require_retained, unswept};
use crate::{
    model::Holding,
    runtime::{
        Actor, Rolecall,
        holdings::with_current_names,
        labels::{self, Labels},
    },
    storage,
    support::{Error, Page, Result, spreadsheet},
};

const COLUMNS: [&str; 14] = [
    "userId",
    "user",
    "held",
    "organisation",
    "viaGroup",
    "source",
    "ruleId",
    "reason",
    "since",
    "until",
    "endDate",
    "dependsOnSignIn",
    "confirmedAt",
    "label",
];

/// From `from` up to but not including `to`. With no `to`, the moment `from`; with no `from`, now.
#[derive(Debug, Clone, Copy, Default)]
pub struct Period {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

impl Period {
    pub(super) async fn retained_bounds(self, app: &Rolecall) -> Result<(Timestamp, Timestamp)> {
        let during = self.bounds(app)?;
        require_retained(&mut app.db.conn().await?, during.0).await.map(|()| during)
    }

    fn bounds(self, app: &Rolecall) -> Result<(Timestamp, Timestamp)> {
        let from = self.from.unwrap_or_else(|| app.now());
        match self.to {
            Some(to) if to <= from => Err(Error::invalid("to", "must be later than `from`")),
            to => Ok((from, to.unwrap_or_else(|| from.checked_add_signed(TimeDelta::milliseconds(1)).unwrap_or(from)))),
        }
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Holder {
    pub user_id: String,
    /// As it is now, if they still hold it; otherwise as it was when the holding began.
    pub user_name: String,
    /// When their provider last vouched for them. A user who has been deleted has none.
    pub confirmed_at: Option<Timestamp>,
    #[serde(skip)]
    pub provider_id: Option<String>,
    pub reasons: Vec<Holding>,
}

/// The id of a role or group. One that has been deleted is still found by its id.
pub(super) async fn target_id(app: &Rolecall, actor: &Actor, kind: TargetType, id_or_name: &str) -> Result<String> {
    match app.read_as(actor).await?.directory().target(kind, id_or_name, None) {
        Some(target) => Ok(target.id),
        None if uuid::Uuid::try_parse(id_or_name).is_ok() => Ok(id_or_name.to_owned()),
        None => Err(Error::not_found(kind, id_or_name)),
    }
}

/// Those who held it at any time in the period. `after` is the cursor.
#[instrument(name = "audit.holders", level = "debug", skip_all)]
pub async fn holders(
    app: &Rolecall,
    actor: &Actor,
    (kind, id_or_name): (TargetType, &str),
    period: Period,
    after: Option<&str>,
    limit: Option<usize>,
) -> Result<Page<Holder>> {
    let id = target_id(app, actor, kind, id_or_name).await?;
    page(app, &id, period.retained_bounds(app).await?, after.unwrap_or_default(), Page::<Holder>::size(limit)?).await
}

/// Those who hold it now, through any role that has it or a wildcard over it. Only now: the record has who held each
/// role, and not what the role allowed at the time.
#[instrument(name = "audit.permission_holders", level = "debug", skip_all)]
pub async fn permission_holders(
    app: &Rolecall,
    actor: &Actor,
    wanted: &str,
    after: Option<&str>,
    limit: Option<usize>,
) -> Result<Page<Holder>> {
    let (snapshot, size) = (app.read_as(actor).await?, Page::<Holder>::size(limit)?);
    permission::check(wanted).map_err(|problem| Error::invalid("permission", problem))?;
    let (roles, now) = (snapshot.directory().roles_allowing(wanted), Period::default().bounds(app)?);
    let (mut found, mut cursor) = (Vec::new(), Some(after.unwrap_or_default().to_owned()));
    while let Some(after) = cursor.take().filter(|_| found.len() <= size) {
        let mut by_user: BTreeMap<String, Holder> = BTreeMap::new();
        for role in &roles {
            let page = page(app, &role.id, now, &after, size + 1).await?;
            // Every role's holders are known up to the earliest end of a page.
            cursor = cursor.into_iter().chain(page.next).min();
            for holder in page.items {
                match by_user.get_mut(&holder.user_id) {
                    Some(known) => known.reasons.extend(holder.reasons),
                    None => _ = by_user.insert(holder.user_id.clone(), holder),
                }
            }
        }
        for (id, mut holder) in by_user {
            holder.reasons.retain(|it| it.trace.org.is_none() || !permission::is_console(wanted));
            if !holder.reasons.is_empty() && cursor.as_ref().is_none_or(|last| id <= *last) {
                found.push(holder);
            }
        }
    }
    Ok(Page::cut(found, size, |holder| holder.user_id.clone()))
}

pub(super) async fn page(
    app: &Rolecall,
    id: &str,
    during: (Timestamp, Timestamp),
    after: &str,
    size: usize,
) -> Result<Page<Holder>> {
    let (mut conn, snapshot, _) = app.begin_read().await?;
    let mut rows = unswept::holdings_of(app, &mut conn, &snapshot, (id, during), (after, size + 1)).await?;
    let mut ids = Vec::from_iter(rows.iter().map(|row| row.user_id.as_str()));
    ids.dedup();
    let users = storage::users::with_ids(&mut conn, &ids).await?;
    let users = HashMap::<_, _>::from_iter(users.iter().map(|user| (&user.id, user)));
    let holding = rows.iter().filter(|row| row.until.is_none()).filter_map(|row| users.get(&row.user_id));
    let labels = HashMap::<_, _>::from_iter(holding.map(|user| (&user.id, user.label())));
    for row in &mut rows {
        if let Some(label) = labels.get(&row.user_id) {
            row.user_name.clone_from(label);
        }
        if row.until.is_none() {
            row.trace = with_current_names(&row.trace, snapshot.directory());
        }
    }
    let holder = |reasons: &[Holding]| Holder {
        user_id: reasons[0].user_id.clone(),
        user_name: reasons[0].user_name.clone(),
        confirmed_at: users.get(&reasons[0].user_id).map(|user| user.confirmed().latest()),
        provider_id: users.get(&reasons[0].user_id).and_then(|user| user.provider_id.clone()),
        reasons: reasons.to_vec(),
    };
    let holders = rows.chunk_by(|a, b| a.user_id == b.user_id).map(holder).collect();
    Ok(Page::cut(holders, size, |holder| holder.user_id.clone()))
}

/// As CSV, with a row for each reason.
#[instrument(name = "audit.export_holders", level = "debug", skip_all)]
pub async fn export_holders(
    app: &Rolecall,
    actor: &Actor,
    (kind, id_or_name): (TargetType, &str),
    period: Period,
) -> Result<impl Stream<Item = Result<Vec<u8>>> + Send + use<>> {
    let (id, during) = (target_id(app, actor, kind, id_or_name).await?, period.retained_bounds(app).await?);
    let pages = stream::try_unfold((app.clone(), id, Some(String::new())), move |(app, id, after)| async move {
        let Some(after) = after else { return Ok(None) };
        let page = page(&app, &id, during, &after, 500).await?;
        let labels = labels::current(&app).await?;
        let rows = spreadsheet::rows(
            page.items.iter().flat_map(|it| it.reasons.iter().map(|holding| cells(it, holding, &labels))),
        )?;
        Ok(Some((rows, (app, id, page.next))))
    });
    Ok(stream::iter([spreadsheet::header(&COLUMNS)]).chain(pages))
}

fn cells(holder: &Holder, holding: &Holding, labels: &Labels) -> [String; COLUMNS.len()] {
    let Holding { user_id, user_name, trace, since, until } = holding.clone();
    let time =
        |at: Option<Timestamp>| at.map(|at| at.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)).unwrap_or_default();
    let label = match &trace.source {
        Source::Rule { claim_path, value, .. } => labels.of(holder.provider_id.as_deref(), claim_path, value),
        _ => None,
    };
    let reason = match &trace.source {
        Source::Rule { claim_path, value, .. } => format!("{claim_path} has {value}"),
        Source::Admin { by } => format!("given by {by}"),
        Source::Default => "a default role of the provider".to_owned(),
        Source::Everyone => "held by everyone".to_owned(),
    };
    [
        user_id,
        user_name,
        trace.target.name,
        trace.org.map(|org| org.name).unwrap_or_default(),
        trace.via_group.map(|group| group.name).unwrap_or_default(),
        trace.source.kind().to_owned(),
        trace.source.rule_id().unwrap_or_default().to_owned(),
        reason,
        time(Some(since)),
        time(until),
        time(trace.expires_at),
        trace.depends_on_sign_in.to_string(),
        time(holder.confirmed_at),
        label.unwrap_or_default(),
    ]
}
