//! The stored drifts, and gathering the signs about one claim or value for the engine to judge.

use std::collections::HashMap;

use rolecall_engine::{
    Timestamp,
    drift::{Finding, GainedValue, Loss, MEMORY, Signs, Symptom, Verdict, Watch, detect},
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

/// Beyond this, the one that matters least makes room.
pub(super) const MAX_DRIFTS: usize = 500;

/// All that are stored, newest first.
pub(crate) struct Drifts(pub Vec<DriftRow>);

impl Drifts {
    pub async fn load(conn: &mut Conn) -> Result<Self> {
        storage::drifts::all(conn).await.map(Self)
    }

    pub(super) fn about(&self, subject: &Subject, lifts_deny: bool) -> Option<&DriftRow> {
        self.0.iter().find(|it| it.subject == *subject && it.lifts_deny == lifts_deny)
    }

    pub(super) fn going_on(&self, subject: &Subject) -> Option<&DriftRow> {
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

/// Tells webhooks of the drifts that the change has begun.
pub(crate) async fn announce(change: &mut Change<'_>) -> Result<()> {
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

/// The engine's verdict, if it is not what is stored. Writes nothing.
pub(super) async fn judge(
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
