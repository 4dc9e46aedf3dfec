//! Finding events in a long audit log.
//!
//! Neither query planner knows which of several filters is the most selective, and a wrong guess scans the whole log.
//! So selectivity is counted first, and the query is written to use that filter's index and no other.

use std::collections::HashMap;

use rolecall_engine::{Timestamp, text::SearchWords};

use super::{
    Conn, Query,
    counters::{QUARTER_HOUR, quarter_of},
    sql,
    users::containing,
};
use crate::{
    model::EventRow,
    support::{Result, clock::Millis},
};

/// Counting a filter's events stops here.
const MANY_EVENTS: usize = 20_000;
/// A name that fits more users than this is looked for event by event.
const MANY_USERS: usize = 500;

/// All the parts that are given must hold.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    pub kinds: Option<Vec<&'static str>>,
    pub user_id: Option<String>,
    pub actor_id: Option<String>,
    /// Words in the name, email or subject of the user that the event is about, case-folded.
    pub person: Option<String>,
    pub topics: Vec<String>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

enum Filter<'a> {
    Any,
    User(&'a str),
    /// A pattern, and the users whom it fits if they are few.
    Person(String, Option<Vec<String>>),
    Kinds(&'a [&'static str]),
    Topic(&'a str),
    Actor(&'a str),
}

impl Filter<'_> {
    /// Follows `FROM`, and makes the events available as `e`, walking this filter's index. With `=` in place of `IN`,
    /// PostgreSQL may walk the whole log instead, expecting the events to be spread evenly.
    fn as_index_scan(&self, query: Query) -> Query {
        match self {
            Self::User(id) => query.with("audit_events e WHERE user_id IN (?, ?)", id),
            Self::Actor(id) => query.with("audit_events e WHERE actor_id IN (?, ?)", id),
            Self::Kinds([kind]) => query.with("audit_events e WHERE type IN (?, ?)", kind),
            Self::Kinds(kinds) => query.then("audit_events e WHERE type").in_list(*kinds),
            Self::Topic(topic) => {
                query.with("audit_topics t CROSS JOIN audit_events e WHERE e.seq = t.seq AND t.topic IN (?, ?)", topic)
            }
            Self::Person(pattern, Some(ids)) => query
                .then("audit_events e WHERE e.seq IN (SELECT seq FROM audit_events WHERE user_id")
                .in_list(ids)
                .with(" UNION ALL SELECT seq FROM audit_names WHERE name LIKE ? ESCAPE '!')", pattern),
            Self::Person(_, None) | Self::Any => self.as_predicate(query.then("audit_events e WHERE TRUE")),
        }
    }

    /// Follows `as_index_scan`, and keeps to its index's order.
    fn in_order(&self, query: Query, (first, last): (i64, i64), direction: &'static str) -> Query {
        let (key, seq) = match self {
            Self::User(_) => (Some("user_id"), "e.seq"),
            Self::Actor(_) => (Some("actor_id"), "e.seq"),
            Self::Kinds(_) => (Some("type"), "e.seq"),
            Self::Topic(_) => (Some("t.topic"), "t.seq"),
            Self::Person(..) | Self::Any => (None, "e.seq"),
        };
        let mut query = query.then(" AND ").then(seq).with(" BETWEEN ?", first).with(" AND ? ORDER BY ", last);
        if let Some(key) = key {
            query = query.then(key).then(direction).then(", ");
        }
        query.then(seq).then(direction)
    }

    /// Tests each event that another filter has found. `|| ''` keeps the column's index out of the plan.
    fn as_predicate(&self, query: Query) -> Query {
        match self {
            Self::Any => query,
            Self::User(id) => query.with(" AND user_id || '' = ?", id),
            Self::Actor(id) => query.with(" AND actor_id || '' = ?", id),
            Self::Kinds(kinds) => query.then(" AND type || ''").in_list(*kinds),
            Self::Topic(topic) => {
                query.with(" AND EXISTS (SELECT 1 FROM audit_topics WHERE topic = ? AND seq = e.seq + 0)", topic)
            }
            Self::Person(pattern, _) => query.with(
                " AND ((SELECT search FROM users WHERE id = e.user_id) LIKE ? ESCAPE '!'
                       OR e.user_id || '' IN (SELECT user_id FROM audit_names WHERE name LIKE ? ESCAPE '!')
                       OR e.seq + 0 IN (SELECT seq FROM audit_names WHERE name LIKE ? ESCAPE '!'))",
                pattern,
            ),
        }
    }

    async fn estimate_rows(&self, conn: &mut Conn) -> Result<usize> {
        let counted = sql!("SELECT COUNT(*) FROM (SELECT 1 FROM ");
        let counted = match self {
            Self::Person(_, None) => return Ok(usize::MAX),
            Self::Topic(topic) => counted.with("audit_topics WHERE topic = ?", topic),
            _ => self.as_index_scan(counted),
        };
        counted.with(" LIMIT ?) AS found", MANY_EVENTS).count(conn).await
    }
}

async fn person(conn: &mut Conn, name: &str) -> Result<Filter<'static>> {
    let pattern = containing(name);
    let ids = sql!(
        "SELECT id FROM users WHERE search LIKE $1 ESCAPE '!'
         UNION ALL SELECT user_id FROM audit_names WHERE name LIKE $1 ESCAPE '!' AND user_id IS NOT NULL LIMIT $2",
        pattern,
        MANY_USERS + 1
    );
    let ids: Vec<String> = ids.column(conn).await?;
    Ok(Filter::Person(pattern, (ids.len() <= MANY_USERS).then_some(ids)))
}

impl Selection {
    /// Appends to `query` a `SELECT` of the first `limit` events with `first <= seq <= last`. `columns` has `e.seq`.
    async fn narrow(
        &self,
        conn: &mut Conn,
        mut query: Query,
        columns: &'static str,
        seq_range: (i64, i64),
        (direction, limit): (&'static str, usize),
    ) -> Result<Query> {
        let mut filters = Vec::from_iter(self.user_id.as_deref().map(Filter::User));
        for word in SearchWords::split(self.person.as_deref().unwrap_or_default()) {
            filters.push(person(conn, word).await?);
        }
        filters.extend(self.kinds.as_deref().map(Filter::Kinds));
        filters.extend(self.topics.iter().map(|topic| Filter::Topic(topic)));
        filters.extend(self.actor_id.as_deref().map(Filter::Actor));
        if filters.len() > 1 {
            let mut narrowest = (usize::MAX, 0);
            for (index, filter) in filters.iter().enumerate() {
                narrowest = narrowest.min((filter.estimate_rows(conn).await?, index));
            }
            filters.swap(0, narrowest.1);
        }
        // Each kind's events are in order in the index, so each is walked apart.
        let leads = match if filters.is_empty() { Filter::Any } else { filters.remove(0) } {
            Filter::Kinds(kinds @ [_, ..]) => Vec::from_iter(kinds.chunks(1).map(Filter::Kinds)),
            lead => vec![lead],
        };
        for (index, lead) in leads.iter().enumerate() {
            query = query.then(if index == 0 { "" } else { " UNION ALL " });
            query = lead.as_index_scan(query.then("SELECT * FROM (SELECT ").then(columns).then(" FROM "));
            query = filters.iter().fold(query, |query, filter| filter.as_predicate(query));
            query = query.with_some(" AND at >= ?", self.from).with_some(" AND at < ?", self.to);
            query = lead.in_order(query, seq_range, direction).with(" LIMIT ?) AS walked", limit);
        }
        Ok(query.then(" ORDER BY seq").then(direction).with(" LIMIT ?", limit))
    }

    /// The numbers between which all events of the period lie, even where a clock has been set back.
    async fn seq_range(&self, conn: &mut Conn) -> Result<(i64, i64)> {
        if self.from.is_none() && self.to.is_none() {
            return Ok((i64::MIN, i64::MAX));
        }
        let query = sql!("SELECT COALESCE(MIN(first_seq), 1), COALESCE(MAX(last_seq), 0) FROM audit_activity");
        self.during(query).one(conn).await
    }

    fn during(&self, query: Query) -> Query {
        (query.then(" WHERE TRUE"))
            .with_some(" AND quarter >= ?", self.from.map(quarter_of))
            .with_some(" AND quarter < ?", self.to)
    }
}

pub async fn newest_first(
    conn: &mut Conn,
    selection: &Selection,
    before: Option<i64>,
    limit: usize,
) -> Result<Vec<EventRow>> {
    newest(conn, selection, "e.*", before, limit).await?.all(conn).await
}

/// As [`newest_first`], but only their numbers, which an index has.
pub async fn newest_seqs(
    conn: &mut Conn,
    selection: &Selection,
    before: Option<i64>,
    limit: usize,
) -> Result<Vec<i64>> {
    newest(conn, selection, "e.seq AS seq", before, limit).await?.column(conn).await
}

async fn newest(
    conn: &mut Conn,
    selection: &Selection,
    columns: &'static str,
    before: Option<i64>,
    limit: usize,
) -> Result<Query> {
    let (first, last) = selection.seq_range(conn).await?;
    let last = before.map_or(last, |before| last.min(before.saturating_sub(1)));
    selection.narrow(conn, sql!(""), columns, (first, last), (" DESC", limit)).await
}

/// For each topic that has any: how many events, counted up to `most`, and the numbers of the first `listed`.
pub async fn under_topics(
    conn: &mut Conn,
    topics: &[String],
    (listed, most): (usize, usize),
) -> Result<HashMap<String, (usize, Vec<i64>)>> {
    let mut found = HashMap::new();
    let used = sql!("SELECT topic FROM (SELECT CAST(NULL AS TEXT) AS topic");
    let used = topics.iter().fold(used, |query, topic| query.with(" UNION ALL SELECT ?", topic));
    let used = used.then(") AS wanted WHERE EXISTS (SELECT 1 FROM audit_topics t WHERE t.topic = wanted.topic)");
    for topic in used.column::<String>(conn).await? {
        let first =
            sql!("SELECT seq FROM audit_topics WHERE topic IN ($1, $1) ORDER BY topic, seq LIMIT $2", topic, listed);
        let first: Vec<i64> = first.column(conn).await?;
        let all =
            sql!("SELECT COUNT(*) FROM (SELECT 1 FROM audit_topics WHERE topic = $1 LIMIT $2) AS found", topic, most);
        found.insert(topic, (if first.len() < listed { first.len() } else { all.count(conn).await? }, first));
    }
    Ok(found)
}

/// The events with `after < seq <= through`. Exports come this way, so a period goes by the events alone, and not by
/// the running totals, which the chain does not cover.
pub async fn oldest_first(
    conn: &mut Conn,
    selection: &Selection,
    (after, through): (i64, i64),
    limit: usize,
) -> Result<Vec<EventRow>> {
    let seq_range = (after.saturating_add(1), through);
    selection.narrow(conn, sql!(""), "e.*", seq_range, (" ASC", limit)).await?.all(conn).await
}

/// The number of events of each type in each quarter of an hour, and whether that is all of them. Where the running
/// totals cannot answer, only the newest `most` are counted.
pub async fn activity(conn: &mut Conn, selection: &Selection, most: usize) -> Result<(Vec<Count>, bool)> {
    let Selection { kinds, user_id, actor_id, person, topics, from, to } = selection;
    let whole_quarters = from.iter().chain(to).all(|at| *at == quarter_of(*at));
    if whole_quarters && topics.is_empty() && [user_id, actor_id, person].iter().all(|given| given.is_none()) {
        let mut query = selection.during(sql!("SELECT quarter, type, events FROM audit_activity"));
        if let Some(kinds) = kinds {
            query = query.then(" AND type").in_list(kinds);
        }
        return Ok((counts(conn, query).await?, true));
    }
    let query = sql!("SELECT at / $1 * $1, type, COUNT(*) FROM (", QUARTER_HOUR.num_milliseconds());
    let seq_range = selection.seq_range(conn).await?;
    let query = selection.narrow(conn, query, "e.seq, at, type", seq_range, (" DESC", most)).await?;
    let rows = counts(conn, query.then(") AS found GROUP BY 1, 2")).await?;
    let is_all = rows.iter().map(|(.., count)| *count as usize).sum::<usize>() < most;
    Ok((rows, is_all))
}

/// A quarter of an hour, an event type, and how many events.
type Count = (Timestamp, String, i64);

async fn counts(conn: &mut Conn, query: Query) -> Result<Vec<Count>> {
    let rows: Vec<(Millis, String, i64)> = query.all(conn).await?;
    Ok(rows.into_iter().map(|(quarter, kind, count)| (quarter.into(), kind, count)).collect())
}
