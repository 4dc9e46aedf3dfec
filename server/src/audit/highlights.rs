//! The log without its routine: changes and refusals, each with the changes of access that followed from it.

use std::collections::HashMap;

use tracing::instrument;

use super::Period;
use crate::{
    model::{Event, EventType, NOTABLE, caused_by},
    runtime::{Actor, Rolecall},
    storage::{self, Conn, audit::Selection},
    support::{Page, Result},
};

/// Counting the effects of one change stops here.
pub const MAX_EFFECTS_COUNTED: usize = 10_000;
const EFFECTS_LISTED: usize = 3;

#[derive(Debug, Clone)]
pub struct Highlight {
    pub event: Event,
    /// The first few of `effect_count`.
    pub effects: Vec<Event>,
    pub effect_count: usize,
}

/// Newest first. Either end of the period may be open, and `before` is the cursor.
#[instrument(name = "audit.highlights", level = "debug", skip_all)]
pub async fn highlights(
    app: &Rolecall,
    actor: &Actor,
    Period { from, to }: Period,
    before: Option<i64>,
    limit: Option<usize>,
) -> Result<Page<Highlight>> {
    actor.require(rolecall_engine::permission::READ)?;
    let (size, mut conn) = (Page::<Highlight>::size(limit)?.min(100), app.db.conn().await?);
    let by_topic = [EventType::AccessChanged, EventType::SessionEnded];
    let kinds = EventType::ALL.iter().filter(|kind| !kind.is_routine() && !by_topic.contains(kind));
    let mut seqs = Vec::new();
    for selection in [
        Selection { kinds: Some(kinds.map(|kind| kind.as_str()).collect()), from, to, ..Selection::default() },
        Selection { topics: vec![NOTABLE.to_owned()], from, to, ..Selection::default() },
    ] {
        seqs.extend(storage::audit::newest_seqs(&mut conn, &selection, before, size + 1).await?);
    }
    seqs.sort_unstable_by(|a, b| b.cmp(a));
    let Page { items: seqs, next } = Page::cut(seqs, size, i64::to_string);

    let topics = Vec::from_iter(seqs.iter().copied().map(caused_by));
    let mut effects = storage::audit::under_topics(&mut conn, &topics, (EFFECTS_LISTED, MAX_EFFECTS_COUNTED)).await?;
    let wanted = Vec::from_iter(effects.values().flat_map(|(_, first)| first).chain(&seqs).copied());
    let mut events = load(&mut conn, &wanted).await?;
    let highlight = |seq: i64| {
        let (effect_count, first) = effects.remove(&caused_by(seq)).unwrap_or_default();
        let effects = first.iter().filter_map(|seq| events.remove(seq)).collect();
        Some(Highlight { event: events.remove(&seq)?, effects, effect_count })
    };
    Ok(Page { items: seqs.into_iter().filter_map(highlight).collect(), next })
}

async fn load(conn: &mut Conn, seqs: &[i64]) -> Result<HashMap<i64, Event>> {
    storage::audit::with_seqs(conn, seqs).await?.into_iter().map(|row| Ok((row.seq, Event::from_row(row)?))).collect()
}
