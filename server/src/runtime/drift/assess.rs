//! Gathering the signs about one claim or value, and storing what the engine makes of them.

use std::collections::{BTreeSet, HashMap};

use chrono::TimeDelta;
use rolecall_engine::{
    Timestamp,
    drift::{Finding, GainedValue, Loss, MEMORY, MIN_PEOPLE, Signs, Symptom, Verdict, Watch, detect},
};

use super::describe::{describe, items_with, watch_of};
use crate::{
    runtime::{Change, Snapshot, Topic, labels, outbox},
    storage::{
        self, Conn,
        claim_moves::{Seen, Subject},
        drifts::{DriftRow, DriftState},
    },
    support::{Result, new_id},
};

/// Up to this many losses and returns, each one is weighed at once. Beyond it, only each sixteenth more is, so that a
/// fault does not slow every sign-in down. The clean-up sees to the rest.
const WEIGHED_SINGLY: i64 = 64;
/// Beyond this, the one that matters least makes room.
const MAX_DRIFTS: usize = 500;

/// All that are stored, newest first.
pub(crate) struct Drifts(pub Vec<DriftRow>);

impl Drifts {
    pub async fn load(conn: &mut Conn) -> Result<Self> {
        storage::drifts::all(conn).await.map(Self)
    }

    pub(super) fn about(&self, subject: &Subject, lifts_deny: bool) -> Option<&DriftRow> {
        self.0.iter().find(|it| it.subject == *subject && it.lifts_deny == lifts_deny)
    }

    fn going_on(&self, subject: &Subject) -> Option<&DriftRow> {
        self.about(subject, false).filter(|it| it.state.is_going_on())
    }

    /// A new one, for the caller to save. It takes the place of any earlier one about the same thing.
    pub(super) async fn begin(
        &mut self,
        change: &mut Change<'_>,
        (subject, lifts_deny): (Subject, bool),
        began_at: Timestamp,
    ) -> Result<DriftRow> {
        let least = self
            .0
            .iter()
            .filter(|_| self.0.len() >= MAX_DRIFTS)
            .min_by_key(|it| (it.state == DriftState::Open, it.raised_at));
        if let Some(id) = self.about(&subject, lifts_deny).or(least).map(|it| it.id.clone()) {
            storage::drifts::delete(&mut change.conn, &id).await?;
            self.0.retain(|it| it.id != id);
        }
        let (id, state, raised_at) = (new_id(), DriftState::Open, change.now);
        Ok(DriftRow { id, subject, lifts_deny, successor: None, state, began_at, raised_at, ended_at: None })
    }
}

/// Weighs what the change has noted, and tells webhooks what is new.
pub(crate) async fn settle(change: &mut Change<'_>) -> Result<()> {
    let subjects = std::mem::take(&mut change.touched.subjects);
    let subjects = Vec::from_iter(&subjects);
    for touched in
        subjects.chunk_by(|(a, _), (b, _)| (&a.provider_id, &a.claim_path) == (&b.provider_id, &b.claim_path))
    {
        let (claim, mut drifts) = (touched[0].0.with_value(""), Drifts::load(&mut change.conn).await?);
        // A new name can come after the old one has gone, as when a group is pushed again under it.
        let lacks_successor = |it: &&DriftRow| {
            let is_recent = it.state.is_going_on() && change.now - it.raised_at < TimeDelta::days(1);
            is_recent
                && !it.lifts_deny
                && it.successor.is_none()
                && it.subject.value().is_some()
                && it.subject.with_value("") == claim
        };
        let mut steps =
            HashMap::<_, _>::from_iter(drifts.0.iter().filter(lacks_successor).map(|it| (it.subject.value.clone(), 0)));
        steps.extend(touched.iter().map(|(subject, step)| (subject.value.clone(), **step)));
        let values = Vec::from_iter(steps.keys().map(String::as_str));
        let mut due = BTreeSet::new();
        for (value, tally) in storage::claim_moves::tallies(&mut change.conn, &claim, &values).await? {
            let (step, stride) = (steps[&value], 1 << (tally / 16).max(1).ilog2());
            let is_due = tally <= WEIGHED_SINGLY
                || (tally - step) / stride != tally / stride
                || (step == 0 && change.touched.is_pushed);
            due.extend((tally >= MIN_PEOPLE as i64 && is_due).then(|| claim.with_value(&value)));
        }
        assess(change, &mut drifts, due).await?;
    }
    for id in std::mem::take(&mut change.touched.to_announce) {
        let Some(row) = storage::drifts::find(&mut change.conn, &id).await? else { continue };
        let labels = labels::as_seen_by(change.app, &mut change.conn).await?;
        let described = describe(&mut change.conn, (&change.snapshot, &labels), row, change.now).await?;
        if described.is_open {
            outbox::publish(change, Topic::of_alert(described.alert.kind), || Ok(described.alert)).await?;
        }
    }
    Ok(())
}

/// Stores what [`judge`] finds of each.
pub(crate) async fn assess(
    change: &mut Change<'_>,
    drifts: &mut Drifts,
    mut subjects: BTreeSet<Subject>,
) -> Result<()> {
    while let Some(subject) = subjects.pop_first() {
        let Some(verdict) = judge(&mut change.conn, (&change.snapshot, drifts), &subject, change.now).await? else {
            continue;
        };
        let drift = match (verdict, drifts.going_on(&subject).cloned()) {
            (Verdict::Found(Finding { began_at, symptom }), known) => {
                let drift = match known {
                    Some(known) => DriftRow { state: DriftState::Open, raised_at: change.now, ended_at: None, ..known },
                    None => drifts.begin(change, (subject.clone(), false), began_at).await?,
                };
                change.touched.to_announce.push(drift.id.clone());
                DriftRow {
                    successor: if let Symptom::ValueRenamed { to } = symptom { Some(to) } else { None },
                    ..drift
                }
            }
            (Verdict::Recovered, Some(known)) => known.ended(DriftState::Recovered, change.now),
            (Verdict::Ordinary, Some(known)) => known.ended(DriftState::Withdrawn, change.now),
            (_, None) => continue,
        };
        storage::drifts::save(&mut change.conn, &drift).await?;
        // A missing claim takes in the values that went with it, and gives them up again if it is withdrawn.
        if subject.value().is_none() {
            let lost = storage::claim_moves::lately_lost(&mut change.conn, MIN_PEOPLE, [drift.began_at; 2]).await?;
            let known = drifts.0.iter().map(|it| it.subject.clone());
            subjects.extend(
                lost.into_iter().chain(known).filter(|it| it.value().is_some() && it.with_value("") == subject),
            );
        }
        drifts.0.retain(|it| it.id != drift.id);
        drifts.0.insert(0, drift);
    }
    Ok(())
}

/// The engine's verdict, if it is not what is stored. Writes nothing.
pub(crate) async fn judge(
    conn: &mut Conn,
    (snapshot, drifts): (&Snapshot, &Drifts),
    subject: &Subject,
    now: Timestamp,
) -> Result<Option<Verdict>> {
    let Some(watch) = watch_of(snapshot, subject, now) else { return Ok(None) };
    let known = drifts.going_on(subject).map(|it| Finding { began_at: it.began_at, symptom: symptom_of(it) });
    let recovered_at =
        |subject: &Subject| drifts.about(subject, false).filter(|it| it.state == DriftState::Recovered)?.ended_at;
    let since = known.as_ref().map_or((now - MEMORY).max(recovered_at(subject).unwrap_or_default()), |it| it.began_at);
    let claim = subject.with_value("");
    let explained_until = drifts.going_on(&claim).map(|_| now).or(recovered_at(&claim));

    let mut rows = storage::claim_moves::losses(conn, subject, since).await?;
    rows.retain(|row| !row.with_claim || explained_until.is_none_or(|until| row.lost_at > until));
    let returns = rows.iter().filter_map(|row| row.gained_at).collect();
    rows.retain(|row| row.gained_at.is_none());
    // One pushed loss among many in tokens says nothing about who else has been seen.
    let pushed_at = (rows.iter().filter(|row| row.is_pushed).count() * 2 > rows.len()).then_some(now);
    let losses =
        rows.iter().map(|row| Loss { at: row.lost_at, sole_value: row.sole_value.clone(), gained: Vec::new() });
    let mut signs = Signs {
        value: subject.value().map(str::to_owned),
        losses: losses.collect(),
        returns,
        known,
        ..Signs::default()
    };

    // Ordinary moves are ruled out here, by the first few carriers who come to hand.
    let Some(onset) = signs.known.as_ref().map(|it| it.began_at).or_else(|| signs.latest_onset()) else {
        return Ok(None);
    };
    let seen = Seen { since: onset, pushed_at, latest_first: false };
    signs.kept = carriers(conn, (&watch, subject), seen, rows.len()).await?;
    if signs.known.is_none() && signs.kept.len() >= rows.len() {
        return Ok(None);
    } else if let Some(first) = rows.iter().map(|row| row.lost_at).min().filter(|first| *first < onset) {
        signs.kept =
            carriers(conn, (&watch, subject), Seen { since: first, latest_first: true, ..seen }, rows.len()).await?;
    }
    if subject.value().is_some() {
        let positions = HashMap::<_, _>::from_iter(rows.iter().map(|row| &row.user_id).zip(0_usize..));
        for (user_id, value, at) in storage::claim_moves::gains_of_losers(conn, subject, since).await? {
            if let Some(position) = positions.get(&user_id) {
                signs.losses[*position].gained.push((value, at));
            }
        }
    }
    for value in signs.candidates() {
        let gained = subject.with_value(&value);
        let Some(first_seen_at) = items_with(conn, &watch, &gained).await?.iter().map(|it| it.first_seen_at).min()
        else {
            continue;
        };
        let gained_by = storage::claim_moves::count_gains(conn, &gained).await?;
        signs.gained_values.insert(value, GainedValue { first_seen_at, gained_by });
    }
    let verdict = detect(&signs);
    Ok((verdict != signs.known.map_or(Verdict::Ordinary, Verdict::Found)).then_some(verdict))
}

fn symptom_of(drift: &DriftRow) -> Symptom {
    match (drift.subject.value(), drift.successor.clone()) {
        (None, _) => Symptom::ClaimMissing,
        (_, None) => Symptom::ValueMissing,
        (_, Some(to)) => Symptom::ValueRenamed { to },
    }
}

/// When carriers were seen, until there are `enough`. A push leaves the rest of a group as it was, so where
/// the provider pushes, all its members have been seen.
async fn carriers(
    conn: &mut Conn,
    (watch, subject): (&Watch<'_>, &Subject),
    seen: Seen,
    enough: usize,
) -> Result<Vec<Timestamp>> {
    let (text, mut kept, mut page) = (watch.required_text(subject.value()), Vec::new(), (0, enough + 100));
    loop {
        let found = storage::claim_moves::possible_carriers(conn, (subject, text.as_deref()), seen, page).await?;
        for users in found.chunks(100) {
            let claims =
                storage::users::claims_of(conn, &Vec::from_iter(users.iter().map(|(id, _)| id.as_str()))).await?;
            let carries =
                |id: &String| claims.get(id).is_some_and(|(claims, _)| watch.is_carried_by(claims, subject.value()));
            kept.extend(users.iter().filter(|(id, _)| carries(id)).map(|(_, at)| *at));
            if kept.len() >= enough {
                return Ok(kept);
            }
        }
        if found.len() < page.1 {
            return Ok(kept);
        }
        page = (page.0 + page.1, page.1 * 8);
    }
}
