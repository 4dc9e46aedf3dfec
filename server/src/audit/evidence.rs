//! The access review as a file for an auditor: who held what in a period, and why, in words.

use futures_util::{Stream, StreamExt, stream};
use rolecall_engine::{Source, TargetType, Timestamp, permission};
use schemars::JsonSchema;
use serde::Deserialize;
use tracing::instrument;

use super::{
    Holder, Period,
    holders::{page, target_id},
};
use crate::{
    model::Holding,
    runtime::{
        Actor, Rolecall,
        labels::{self, Labels},
    },
    storage,
    support::{Error, Result, spreadsheet},
};

const BATCH: usize = 500;
const COLUMNS: [&str; 14] = [
    "Role or group",
    "Organisation",
    "Person",
    "Email or subject",
    "Held from (UTC)",
    "Held until (UTC)",
    "Still held",
    "Why",
    "Through the group",
    "Claim value",
    "End date (UTC)",
    "Last confirmed (UTC)",
    "User ID",
    "Rule ID",
];

/// With none of `role`, `group` and `permission`, it has every role.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Review {
    pub role: Option<String>,
    pub group: Option<String>,
    /// The roles that allow it now. It takes no period.
    pub permission: Option<String>,
    /// By default, now.
    pub from: Option<Timestamp>,
    /// Not included. By default, the period is the moment `from`.
    pub to: Option<Timestamp>,
}

/// As CSV: role by role, with a row for each reason.
#[instrument(name = "audit.export_review", level = "debug", skip_all)]
pub async fn export_review(
    app: &Rolecall,
    actor: &Actor,
    review: &Review,
) -> Result<impl Stream<Item = Result<Vec<u8>>> + Send + use<>> {
    actor.require(permission::READ)?;
    let during = Period { from: review.from, to: review.to }.retained_bounds(app).await?;
    let mut ids = targets(app, actor, review, during.0).await?;
    ids.reverse();
    let counts_in_orgs = !review.permission.as_deref().is_some_and(permission::is_console);
    let batches = stream::try_unfold((app.clone(), ids, String::new()), move |(app, mut ids, after)| async move {
        let Some(id) = ids.last() else { return Ok(None) };
        let (page, labels) = (page(&app, id, during, &after, BATCH).await?, labels::current(&app).await?);
        let reasons = page.items.iter().flat_map(|holder| holder.reasons.iter().map(move |it| (holder, it)));
        let reasons = reasons.filter(|(_, holding)| counts_in_orgs || holding.trace.org.is_none());
        let rows = spreadsheet::report_rows(reasons.map(|(holder, it)| cells(holder, it, &labels, app.now())))?;
        if page.next.is_none() {
            ids.pop();
        }
        Ok(Some((rows, (app, ids, page.next.unwrap_or_default()))))
    });
    Ok(stream::iter([spreadsheet::header(&COLUMNS)]).chain(batches))
}

async fn targets(app: &Rolecall, actor: &Actor, review: &Review, from: Timestamp) -> Result<Vec<String>> {
    let snapshot = app.snapshot().await?;
    match (&review.role, &review.group, &review.permission) {
        (Some(role), None, None) => Ok(vec![target_id(app, actor, TargetType::Role, role).await?]),
        (None, Some(group), None) => Ok(vec![target_id(app, actor, TargetType::Group, group).await?]),
        (None, None, Some(_)) if review.from.or(review.to).is_some() => {
            Err(Error::invalid("permission", "takes no period, since what a role allows can have changed"))
        }
        (None, None, Some(wanted)) => {
            permission::check(wanted).map_err(|problem| Error::invalid("permission", problem))?;
            Ok(snapshot.directory().roles_allowing(wanted).into_iter().map(|role| role.id.clone()).collect())
        }
        (None, None, None) => {
            let mut deleted = storage::holdings::roles_held_since(&mut app.db.conn().await?, from).await?;
            deleted.retain(|id| snapshot.directory().role_with_id(id).is_none());
            Ok(snapshot.directory().roles().map(|role| role.id.clone()).chain(deleted).collect())
        }
        _ => Err(Error::invalid("role", "or `group` or `permission` may be given, but only one of them")),
    }
}

fn cells(holder: &Holder, holding: &Holding, labels: &Labels, now: Timestamp) -> [String; COLUMNS.len()] {
    let Holding { user_id, user_name, trace, since, until } = holding.clone();
    let time = |at: Option<Timestamp>| at.map(spreadsheet::time).unwrap_or_default();
    let until = until.or(trace.expires_at.filter(|end| *end <= now));
    let (name, handle) =
        user_name.strip_suffix(')').and_then(|label| label.rsplit_once(" (")).unwrap_or((&user_name, &user_name));
    let (mut why, value) = match &trace.source {
        Source::Rule { claim_path, value, .. } => {
            let label = labels.of(holder.provider_id.as_deref(), claim_path, value);
            (format!("A rule: their claim {claim_path} has {}", label.as_ref().unwrap_or(value)), value.as_str())
        }
        Source::Admin { by } => (format!("Given by {by}"), ""),
        Source::Default => ("A default role of their provider".to_owned(), ""),
        Source::Everyone => ("Held by everyone".to_owned(), ""),
    };
    if trace.depends_on_sign_in {
        why += "; only in some sessions, by how they sign in";
    }
    [
        trace.target.name,
        trace.org.map(|org| org.name).unwrap_or_default(),
        name.to_owned(),
        handle.to_owned(),
        time(Some(since)),
        time(until),
        if until.is_none() { "Yes" } else { "No" }.to_owned(),
        why,
        trace.via_group.map(|group| group.name).unwrap_or_default(),
        value.to_owned(),
        time(trace.expires_at),
        time(holder.confirmed_at),
        user_id,
        trace.source.rule_id().unwrap_or_default().to_owned(),
    ]
}
