//! Choosing what to draw when there is more than fits, so that what is drawn still connects.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
};

use super::{
    Column,
    graph::{Graph, Link, Place},
};
use crate::{
    storage::{self, Conn},
    support::Result,
};

/// Counting whom a rule matches reads a row for each, so only so many values beyond the limit get the chance.
const SPARE_VALUES: usize = 60;

/// The places to draw, column by column, and how many of each column are left out.
pub(super) async fn largest<'a>(
    conn: &mut Conn,
    graph: &mut Graph<'a>,
    centre: &HashSet<Place<'a>>,
    limit: usize,
) -> Result<(Vec<Place<'a>>, [usize; 4])> {
    let (mut shown, mut left_out) = (Vec::new(), [0; 4]);
    for column in Column::ALL.into_iter().rev() {
        let mut places = Vec::from_iter(graph.places.keys().copied().filter(|place| place.column() == column));
        left_out[column as usize] = places.len().saturating_sub(limit);
        let drawn = HashSet::from_iter(shown.iter().copied());
        rank(&mut places, graph, centre, &drawn);
        if column == Column::Values && !graph.is_of_person {
            places.truncate(limit + SPARE_VALUES);
            count_matches(conn, graph, &places, &drawn).await?;
            rank(&mut places, graph, centre, &drawn);
        }
        shown.extend(places.into_iter().take(limit));
    }
    shown.sort_by_key(|place| place.column());
    Ok((shown, left_out))
}

/// The focus, then denies, then the main way to each place that is drawn, then the second way to each, and so on.
fn rank<'a>(places: &mut [Place<'a>], graph: &Graph<'a>, centre: &HashSet<Place<'a>>, drawn: &HashSet<Place<'a>>) {
    let candidates = HashSet::<_>::from_iter(places.iter().copied());
    let mut leading: Vec<&Link> =
        graph.links.iter().filter(|link| drawn.contains(&link.to) && candidates.contains(&link.from)).collect();
    leading.sort_by_key(|link| Reverse(link.people));
    let (mut ways_so_far, mut best_turn) = (HashMap::new(), HashMap::new());
    // A role that a drawn group leads to can wait until each group has its way.
    let connected = graph.links.iter().filter(|link| drawn.contains(&link.from) && !link.is_deny);
    ways_so_far.extend(connected.map(|link| (link.to, 1)));
    for link in &leading {
        let turn: &mut usize = ways_so_far.entry(link.to).or_default();
        let best = best_turn.entry(link.from).or_insert(*turn);
        (*best, *turn) = ((*turn).min(*best), *turn + 1);
    }
    let denying = leading.iter().filter(|link| link.is_deny).map(|link| link.from);
    let denied = graph.links.iter().filter(|link| link.is_deny).map(|link| link.to);
    let about_denies = HashSet::<_>::from_iter(denying.chain(denied));
    places.sort_by_cached_key(|place| {
        let turn = best_turn.get(place).copied().unwrap_or(usize::MAX);
        (!centre.contains(place), !about_denies.contains(place), turn, Reverse(graph.places[place]), *place)
    });
}

/// Gives these values, and their links to what is drawn, their numbers of people.
async fn count_matches<'a>(
    conn: &mut Conn,
    graph: &mut Graph<'a>,
    values: &[Place<'a>],
    drawn: &HashSet<Place<'a>>,
) -> Result<()> {
    let values = HashSet::<_>::from_iter(values);
    let mut links =
        Vec::from_iter(graph.links.iter_mut().filter(|link| values.contains(&link.from) && drawn.contains(&link.to)));
    let uncounted = Vec::from_iter(links.iter().filter(|link| link.people.is_none()).filter_map(|link| link.rule_id));
    let mut counts = HashMap::new();
    for ids in uncounted.chunks(500) {
        counts.extend(storage::rules::match_counts(conn, ids).await?);
    }
    for link in &mut links {
        let matched = link.rule_id.and_then(|id| counts.get(id)).copied().unwrap_or_default();
        let is_one_value = matches!(link.from, Place::Value(source) if source.pattern.is_none());
        let people = Some(*link.people.get_or_insert(matched));
        // Links that lead to different targets may be of the same people, or of others.
        if link.from != Place::Admins && (is_one_value || matched > 0 || link.rule_id.is_none()) {
            graph.places.entry(link.from).and_modify(|most| *most = people.max(*most));
        }
    }
    Ok(())
}
