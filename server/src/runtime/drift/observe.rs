//! Noting what one person's new claims have lost and gained, and any deny that this has lifted.

use chrono::TimeDelta;
use rolecall_engine::drift::{LiftedDeny, Presence, lifted_denies, shifts};

use super::{Moves, assess::Drifts};
use crate::{
    model::Provider,
    runtime::{Change, UserAccess},
    storage::{
        self,
        claim_moves::{Sighting, Subject},
        drifts::DriftState,
    },
    support::Result,
};

/// What a change has noted.
#[derive(Default)]
pub(crate) struct Touched {
    /// Any that the caller has not taken by the commit go to the backlog.
    pub moves: Moves,
    /// The ids of the drifts that webhooks are to be told of.
    pub(super) to_announce: Vec<String>,
}

/// Call once claims that the provider has supplied are stored and evaluated. It reads and writes nothing if they are as
/// they were. `event_seq` is that of the `access.changed` event.
pub(crate) async fn observe(
    change: &mut Change<'_>,
    provider: &Provider,
    [before, after]: [&UserAccess; 2],
    (is_pushed, event_seq): (bool, Option<i64>),
) -> Result<()> {
    if after.user.disabled {
        return Ok(());
    }
    let (snapshot, now) = (change.snapshot.clone(), change.now);
    let seen = Sighting { provider_id: &provider.id, user_id: &after.user.id, at: now, is_pushed, event_seq };
    let subject = |claim_path: &str, value: &str| Subject {
        provider_id: provider.id.clone(),
        claim_path: claim_path.to_owned(),
        value: value.to_owned(),
    };
    for shift in shifts(&snapshot.policy, &provider.policy, [&before.claims, &after.claims], now) {
        storage::claim_moves::record(&mut change.conn, &shift, &seen).await?;
        let values = shift.lost.iter().chain(&shift.gained).map(String::as_str);
        for value in values.chain((shift.presence != Presence::Kept).then_some("")) {
            *change.touched.moves.subjects.entry(subject(&shift.claim_path, value)).or_default() += 1;
        }
        change.touched.moves.is_pushed |= is_pushed;
    }
    if event_seq.is_some() {
        let lifted =
            lifted_denies((&snapshot.policy, &provider.policy), &before.claims, [&before.grants, &after.grants], now);
        for lifted in lifted.chunk_by(|a, b| (&a.claim_path, &a.value) == (&b.claim_path, &b.value)) {
            Box::pin(note_lifted(change, subject(&lifted[0].claim_path, &lifted[0].value), lifted, &seen)).await?;
        }
    }
    Ok(())
}

/// Everyone for whom one value's denies are lifted is in one alert. While more people join it, webhooks hear daily.
async fn note_lifted(
    change: &mut Change<'_>,
    subject: Subject,
    lifted: &[LiftedDeny],
    seen: &Sighting<'_>,
) -> Result<()> {
    let mut drifts = Drifts::load(&mut change.conn).await?;
    let mut open = drifts.about(&subject, true).filter(|it| it.state == DriftState::Open).cloned();
    if let Some(known) = &open
        && known.people(&mut change.conn, true, 1).await?.is_empty()
    {
        open = None;
    }
    let (mut drift, is_news) = match open {
        Some(known) => (known.clone(), change.now - known.raised_at > TimeDelta::days(1)),
        None => (drifts.begin(change, (subject, true), change.now).await?, true),
    };
    if is_news {
        drift.raised_at = change.now;
        storage::drifts::save(&mut change.conn, &drift).await?;
        change.touched.to_announce.push(drift.id.clone());
    }
    storage::drifts::add_lifted(&mut change.conn, &drift.id, lifted, seen).await
}
