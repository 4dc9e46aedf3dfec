//! Things that an admin should look at. An alert stays open until an admin closes it or its cause goes away.

use rolecall_engine::{permission, text::count};
use tracing::instrument;

use super::drift::{self, going_on};
pub use super::drift::{Affected, AlertDetail, Leftover, Standing, leftovers, repairing, tidying};
pub use crate::runtime::{
    alerts::{Alert, AlertKind, MANY},
    drift::About,
};
use crate::{
    guardrails,
    mappings::{self, UnmappedValue},
    model::{Entry, EventType, ObjectKind},
    runtime::{Actor, Rolecall, Snapshot, drift::describe, labels::Labels},
    storage::{self, drifts::DriftState},
    support::{Error, Result},
};

/// Newest first. An alert about unmapped values speaks of the inbox as it is now, and is left out once that is empty.
#[instrument(name = "alerts.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<Alert>> {
    let alerts = still_open(app, actor).await?;
    let needs_inbox = alerts.iter().any(|alert| alert.kind == AlertKind::UnmappedValue);
    let inbox = if needs_inbox { mappings::unmapped(app, actor).await? } else { Vec::new() };
    Ok(refresh_unmapped(alerts, &inbox, &*app.snapshot().await?))
}

/// One about a change at a provider also for some time after it has closed. The others have no more than the list says.
#[instrument(name = "alerts.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id: &str) -> Result<AlertDetail> {
    if let Some(detail) = drift::detail(app, actor, id).await? {
        return Ok(detail);
    }
    let alert = list(app, actor).await?.into_iter().find(|alert| alert.id == id);
    Ok(AlertDetail {
        alert: alert.ok_or_else(|| Error::not_found(ObjectKind::Alert, id))?,
        standing: Standing::Open,
        likely_cause: String::new(),
        people: Vec::new(),
        totals: Vec::new(),
        rule_count: 0,
        cautions: Vec::new(),
        leftover: None,
    })
}

/// As [`list`], with the inbox too, for a page that shows both.
#[instrument(name = "alerts.with_inbox", level = "debug", skip_all)]
pub async fn with_inbox(app: &Rolecall, actor: &Actor) -> Result<(Vec<Alert>, Vec<UnmappedValue>)> {
    let (alerts, inbox) = (still_open(app, actor).await?, mappings::unmapped(app, actor).await?);
    Ok((refresh_unmapped(alerts, &inbox, &*app.snapshot().await?), inbox))
}

#[instrument(name = "alerts.about_failing_providers", level = "debug", skip_all)]
pub async fn about_failing_providers(app: &Rolecall, actor: &Actor) -> Result<Vec<Alert>> {
    Ok(stored_alerts(app, actor).await?.into_iter().filter(|alert| alert.kind == AlertKind::ProviderFailing).collect())
}

/// Those that say that a provider is failing, or has changed what it sends.
#[instrument(name = "alerts.about_providers", level = "debug", skip_all)]
pub async fn about_providers(app: &Rolecall, actor: &Actor) -> Result<Vec<Alert>> {
    let mut alerts = about_failing_providers(app, actor).await?;
    alerts.extend(open_drifts(app).await?);
    Ok(alerts)
}

async fn open_drifts(app: &Rolecall) -> Result<impl Iterator<Item = Alert>> {
    Ok(going_on(app).await?.into_iter().filter(|it| it.is_open).map(|it| it.alert))
}

/// One about a guardrail is left out once that holds again.
async fn still_open(app: &Rolecall, actor: &Actor) -> Result<Vec<Alert>> {
    let mut alerts = stored_alerts(app, actor).await?;
    if alerts.iter().any(|alert| alert.guardrail_id.is_some()) {
        let all = guardrails::list(app, actor).await?;
        alerts.retain_mut(|alert| {
            let Some(id) = &alert.guardrail_id else { return true };
            let Some(broken) = all.iter().find(|it| it.id == *id && !it.holds) else { return false };
            alert.message = format!("The guardrail `{}` is broken: {}.", broken.spec.name, broken.problems.join("; "));
            alert.count = broken.users.unwrap_or_default() as i64;
            true
        });
    }
    alerts.extend(open_drifts(app).await?);
    alerts.sort_by_key(|alert| std::cmp::Reverse(alert.raised_at));
    Ok(alerts)
}

async fn stored_alerts(app: &Rolecall, actor: &Actor) -> Result<Vec<Alert>> {
    actor.require(permission::READ)?;
    Ok(storage::alerts::all(&mut app.db.conn().await?).await?.into_iter().map(Alert::from).collect())
}

fn refresh_unmapped(mut alerts: Vec<Alert>, inbox: &[UnmappedValue], snapshot: &Snapshot) -> Vec<Alert> {
    // A renamed value's new name is unmapped too, but that has its own alert.
    let is_new_name = |value: &UnmappedValue| {
        alerts
            .iter()
            .any(|it| it.provider_id.as_ref() == Some(&value.provider_id) && it.about.to.as_ref() == Some(&value.value))
    };
    let open = Vec::from_iter(inbox.iter().filter(|value| !value.dismissed && !is_new_name(value)));
    alerts
        .retain_mut(|alert| alert.kind != AlertKind::UnmappedValue || refresh_alert(alert, &open, snapshot).is_some());
    alerts
}

fn refresh_alert(alert: &mut Alert, inbox: &[&UnmappedValue], snapshot: &Snapshot) -> Option<()> {
    let provider = snapshot.providers.get(alert.provider_id.as_ref()?)?;
    let open: Vec<_> = inbox.iter().filter(|value| value.provider_id == provider.id).collect();
    let newest = open.iter().max_by_key(|value| value.first_seen_at)?;
    let (values, latest) =
        (count(open.len(), "unmapped value"), format!("`{}` in `{}`", newest.value, newest.claim_path));
    let wording =
        format!("{} has {values}{}{latest}", provider.name, if open.len() == 1 { ": " } else { ". The newest is " });
    alert.message =
        format!("{wording}{}.", newest.label.as_ref().map(|label| format!(" ({label})")).unwrap_or_default());
    alert.about.wording = Some(wording + ".");
    alert.count = open.len() as i64;
    Some(())
}

#[instrument(name = "alerts.close", level = "debug", skip_all)]
pub async fn close(app: &Rolecall, actor: &Actor, id: &str) -> Result<()> {
    let mut change = app.begin_as(actor, permission::ALERTS_WRITE).await?;
    let alert = match storage::drifts::find(&mut change.conn, id).await?.filter(|it| it.state == DriftState::Open) {
        Some(drift) => {
            storage::drifts::save(&mut change.conn, &drift.ended(DriftState::Dismissed, change.now)).await?;
            describe(&mut change.conn, (&change.snapshot, &Labels::default()), drift, change.now).await?.alert
        }
        None => {
            let open = storage::alerts::all(&mut change.conn).await?;
            let alert =
                open.into_iter().find(|alert| alert.id == id).ok_or_else(|| Error::not_found(ObjectKind::Alert, id))?;
            storage::alerts::close(&mut change.conn, alert.class, &alert.topic).await?;
            Alert::from(alert)
        }
    };
    change.record(Entry::new(EventType::AlertClosed).target(ObjectKind::Alert, id, &alert.message)).await?;
    change.commit().await.map(drop)
}
