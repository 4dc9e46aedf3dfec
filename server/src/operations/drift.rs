//! What admins do about a change at a provider: look into it, repair the rules, and later tidy the old value away.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use async_trait::async_trait;
use chrono::TimeDelta;
use rolecall_engine::{
    Timestamp,
    drift::{MEMORY, MIN_PEOPLE},
    permission,
};
use schemars::JsonSchema;
use serde::Serialize;
use tracing::instrument;

use super::{cautions::cautions, likely_cause::likely_cause};
use crate::{
    changes::{Draft, Plan, Planner, Tally, WarningKind},
    mappings,
    model::{ActorRef, Event},
    runtime::{
        Actor, Difference, Rolecall, Snapshot,
        alerts::Alert,
        drift::{Described, Drifts, describe, items_with, watch_of, weigh_again},
        labels::{self, Labels},
    },
    storage::{
        self, Conn,
        claim_moves::Subject,
        drifts::{DriftRow, DriftState},
    },
    support::{Error, Result},
};

const PEOPLE_READ: usize = 1000;
/// For how long the page of one that is over can still be opened.
const KEPT_AFTERWARDS: TimeDelta = TimeDelta::days(30);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Standing {
    Open,
    Dismissed,
    /// No rule feels it any more.
    Repaired,
    /// People have back what they lost, or no longer hold what a lifted deny gave them.
    Recovered,
    /// It turned out to be ordinary, or to be part of another alert.
    Withdrawn,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AlertDetail {
    #[serde(flatten)]
    pub alert: Alert,
    pub standing: Standing,
    /// This and what follows are empty unless the alert is about a provider's claims.
    pub likely_cause: String,
    /// The first 1,000 people, with what each lost and gained at the time.
    pub people: Vec<Affected>,
    /// Over those.
    pub totals: Vec<Tally>,
    pub rule_count: usize,
    /// What to know before applying the `draft`.
    pub cautions: Vec<String>,
    /// Set while some rule takes both names of a renamed value.
    pub leftover: Option<Leftover>,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Affected {
    pub user_id: String,
    pub user_name: String,
    pub at: Timestamp,
    /// Of the `access.changed` event, if their access changed.
    pub event_seq: Option<i64>,
    #[serde(flatten)]
    pub difference: Difference,
}

/// The name of a renamed value that the provider no longer sends, in rules that have been repaired.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Leftover {
    pub alert_id: String,
    pub provider_id: String,
    pub claim_path: String,
    pub value: String,
    pub rules: usize,
    /// How many users' stored claims still have it.
    pub carriers: i64,
}

/// Each that is not over, newest first.
pub(super) async fn going_on(app: &Rolecall) -> Result<Vec<Described>> {
    let rows = storage::drifts::all(&mut app.db.conn().await?).await?;
    let mut described = Vec::new();
    if rows.iter().any(|row| row.state == DriftState::Open) {
        let (snapshot, labels, mut conn) = (app.snapshot().await?, labels::current(app).await?, app.db.conn().await?);
        for row in rows.into_iter().filter(|row| row.state == DriftState::Open) {
            described.push(describe(&mut conn, (&snapshot, &labels), row, app.now()).await?);
        }
    }
    Ok(described)
}

async fn find(conn: &mut Conn, id: &str) -> Result<DriftRow> {
    storage::drifts::find(conn, id).await?.ok_or_else(|| Error::not_found("alert about a provider's claims", id))
}

pub(super) async fn detail(app: &Rolecall, actor: &Actor, id: &str) -> Result<Option<AlertDetail>> {
    let (snapshot, labels, now) = (app.read_as(actor).await?, labels::current(app).await?, app.now());
    let mut conn = app.db.conn().await?;
    let Some(row) = storage::drifts::find(&mut conn, id).await? else { return Ok(None) };
    let described = describe(&mut conn, (&snapshot, &labels), row, now).await?;
    let Described { row, is_open, .. } = &described;

    let hit = row.people(&mut conn, *is_open, PEOPLE_READ).await?;
    let users = storage::users::with_ids(&mut conn, &Vec::from_iter(hit.iter().map(|it| it.user_id.as_str()))).await?;
    let names = HashMap::<_, _>::from_iter(users.iter().map(|user| (&user.id, user.label())));
    let mut differences = HashMap::new();
    for event in storage::audit::with_seqs(&mut conn, &Vec::from_iter(hit.iter().filter_map(|it| it.event_seq))).await?
    {
        let Event { seq, body, .. } = Event::from_row(event)?;
        differences.insert(seq, Difference { gained: body.cause.gained, lost: body.cause.lost });
    }
    let people = Vec::from_iter(hit.iter().map(|it| Affected {
        user_id: it.user_id.clone(),
        user_name: names.get(&it.user_id).cloned().unwrap_or_default(),
        at: it.at,
        event_seq: it.event_seq,
        difference: it.event_seq.and_then(|seq| differences.remove(&seq)).unwrap_or_default(),
    }));
    let standing = match row.state {
        _ if *is_open => Standing::Open,
        DriftState::Open
            if !described.rule_ids.iter().filter_map(|id| snapshot.policy.rule(id)).any(|rule| rule.spec().enabled) =>
        {
            Standing::Repaired
        }
        DriftState::Open | DriftState::Recovered => Standing::Recovered,
        DriftState::Dismissed => Standing::Dismissed,
        DriftState::Withdrawn => Standing::Withdrawn,
    };
    let preset = snapshot.provider(&row.subject.provider_id)?.preset();
    Ok(Some(AlertDetail {
        standing,
        likely_cause: likely_cause(described.alert.kind, preset, hit.iter().any(|it| it.is_pushed)),
        totals: totals(&people),
        people,
        rule_count: described.rule_ids.len(),
        cautions: cautions(&mut conn, &snapshot, &described, now).await?,
        leftover: leftover(&mut conn, &snapshot, &described, now).await?,
        alert: described.alert,
    }))
}

fn totals(people: &[Affected]) -> Vec<Tally> {
    let mut totals = BTreeMap::<_, [usize; 2]>::new();
    for Difference { gained, lost } in people.iter().map(|it| &it.difference) {
        for (side, traces) in [gained, lost].into_iter().enumerate() {
            let held = traces
                .iter()
                .map(|it| (it.target_type, it.target.name.clone(), it.org.as_ref().map(|org| org.name.clone())));
            BTreeSet::from_iter(held).into_iter().for_each(|held| totals.entry(held).or_default()[side] += 1);
        }
    }
    totals
        .into_iter()
        .map(|((target_type, name, org), [gained, lost])| Tally { target_type, name, org, gained, lost })
        .collect()
}

/// A rule for every provider may still need the old value for another one.
async fn leftover(
    conn: &mut Conn,
    snapshot: &Snapshot,
    described: &Described,
    now: Timestamp,
) -> Result<Option<Leftover>> {
    if described.tidying.is_empty() {
        return Ok(None);
    }
    let DriftRow { subject, state, successor, .. } = &described.row;
    let unused = successor
        .as_ref()
        .filter(|_| *state == DriftState::Recovered)
        .map_or(subject.clone(), |it| subject.with_value(it));
    let (Subject { provider_id, claim_path, value }, mut carriers) = (unused.clone(), 0);
    for id in snapshot.providers.keys().filter(|id| described.tidying.iter().any(|(_, spec)| spec.applies_to(id))) {
        let subject = Subject { provider_id: id.clone(), ..unused.clone() };
        let Some(watch) = watch_of(snapshot, &subject, now) else { continue };
        carriers += items_with(conn, &watch, &subject).await?.iter().map(|item| item.users).sum::<i64>();
    }
    Ok(Some(Leftover {
        alert_id: described.row.id.clone(),
        provider_id,
        claim_path,
        value,
        rules: described.tidying.len(),
        carriers,
    }))
}

/// The old names that repaired rules still take, and that nobody carries any more.
#[instrument(name = "alerts.leftovers", level = "debug", skip_all)]
pub async fn leftovers(app: &Rolecall, actor: &Actor) -> Result<Vec<Leftover>> {
    let (snapshot, mut found) = (app.read_as(actor).await?, Vec::new());
    let mut conn = app.db.conn().await?;
    for row in storage::drifts::all(&mut conn).await?.into_iter().filter(|it| it.successor.is_some()) {
        let described = describe(&mut conn, (&snapshot, &Labels::default()), row, app.now()).await?;
        found.extend(leftover(&mut conn, &snapshot, &described, app.now()).await?.filter(|it| it.carriers == 0));
    }
    Ok(found)
}

/// Makes the rules of a `valueRenamed` alert work for both names.
pub fn repairing(id: &str) -> Draft<'static> {
    Draft::new(permission::MAPPINGS_WRITE, Rewording { id: id.to_owned(), drops_old: false })
}

/// Takes the old name out of the rules that take both.
pub fn tidying(id: &str) -> Draft<'static> {
    Draft::new(permission::MAPPINGS_WRITE, Rewording { id: id.to_owned(), drops_old: true })
}

struct Rewording {
    id: String,
    drops_old: bool,
}

#[async_trait]
impl Planner for Rewording {
    async fn plan(&self, plan: &mut Plan, conn: &mut Conn) -> Result<()> {
        let row = find(conn, &self.id).await?;
        let described = describe(conn, (&plan.before, &Labels::default()), row, plan.now).await?;
        if !self.drops_old {
            for caution in cautions(conn, &plan.before, &described, plan.now).await? {
                plan.warn(WarningKind::MayWiden, caution);
            }
        }
        let update = if self.drops_old { described.tidying } else { described.repair };
        if update.is_empty() {
            return Err(Error::Conflict("No rule is left that this could edit.".into()));
        }
        plan.has_derived_steps = true;
        mappings::Draft { update, ..Default::default() }.plan(plan)?;
        // The warnings about single rules would be about their values' near misses, which these are.
        plan.explains_rules = false;
        Ok(())
    }
}

/// Weighs again what a sign-in with unchanged claims can bear on, and forgets what is no longer needed.
#[instrument(name = "drift.review", level = "debug", skip_all)]
pub(super) async fn review(app: &Rolecall) -> Result<()> {
    let ((mut conn, snapshot, _), now) = (app.begin_read().await?, app.now());
    let drifts = Drifts::load(&mut conn).await?;
    let lately = [now - MEMORY, now - TimeDelta::minutes(5)];
    let mut subjects = BTreeSet::from_iter(storage::claim_moves::lately_lost(&mut conn, MIN_PEOPLE, lately).await?);
    let is_young = |it: &&DriftRow| !it.lifts_deny && it.state.is_going_on() && now - it.raised_at < TimeDelta::days(1);
    subjects.extend(drifts.0.iter().filter(is_young).map(|it| it.subject.clone()));
    let mut unneeded = Vec::new();
    for row in drifts.0.into_iter().filter(|it| now - it.ended_at.unwrap_or(it.raised_at) > KEPT_AFTERWARDS) {
        let described = describe(&mut conn, (&snapshot, &Labels::default()), row, now).await?;
        if !described.is_open && (described.tidying.is_empty() || !described.row.state.is_going_on()) {
            unneeded.push(described.row);
        }
    }
    conn.commit().await?;
    if !unneeded.is_empty() {
        let mut change = app.begin(ActorRef::system()).await?;
        let drifts = Drifts::load(&mut change.conn).await?;
        for row in unneeded.iter().filter(|row| drifts.0.contains(row)) {
            storage::drifts::delete(&mut change.conn, &row.id).await?;
        }
        change.commit().await?;
    }
    weigh_again(app, subjects).await;
    Ok(())
}
