//! Finding and sorting users for the people who look at them.

use rolecall_engine::{
    Timestamp,
    text::{SearchWords, name_key, search_key},
};

use super::{
    Conn, Query, sql,
    user_pages::claims_contain,
    users::{containing, select, with_ids},
};
use crate::{
    model::{User, UserOrder},
    support::Result,
};

const SORTED_CHARS: usize = 64;

/// The `search` column: case-folded, and then without accents if that differs.
pub(super) fn search_text(user: &User) -> String {
    let text = format!("{} {} {}", user.label(), user.subject, user.aliases);
    match (name_key(&text), search_key(text.trim_ascii())) {
        (folded, plain) if folded == plain => folded,
        (folded, plain) => format!("{folded} {plain}"),
    }
}

pub(super) fn sort_name(user: &User) -> String {
    search_key(user.display_name()).chars().take(SORTED_CHARS).collect()
}

/// Some of the users whose row is older than the column `sort_name`.
pub async fn unindexed(conn: &mut Conn, limit: usize) -> Result<Vec<User>> {
    select().with(" WHERE sort_name IS NULL LIMIT ?", limit).for_update(conn).all(conn).await
}

pub async fn index(conn: &mut Conn, user: &User) -> Result<()> {
    sql!("UPDATE users SET search = $2, sort_name = $3 WHERE id = $1", user.id, search_text(user), sort_name(user))
        .queue(conn)
        .await
}

/// All the parts that are given must hold.
#[derive(Debug, Clone, Copy, Default)]
pub struct Filter<'a> {
    pub search: Option<&'a str>,
    pub provider_id: Option<&'a str>,
    pub confirmed_before: Option<Timestamp>,
    pub disabled: Option<bool>,
}

impl Filter<'_> {
    fn narrow(self, mut query: Query) -> Query {
        for word in SearchWords::split(self.search.unwrap_or_default()) {
            let (plain, typed) = (search_key(word), name_key(word));
            // As typed too, for a row that has yet to be indexed.
            query = (query.with(" AND (search LIKE ? ESCAPE '!'", containing(&plain)))
                .with_some(" OR search LIKE ? ESCAPE '!'", (typed != plain).then(|| containing(&typed)))
                .then(")");
        }
        query
            .with_some(" AND provider_id = ?", self.provider_id)
            .with_some(" AND confirmed_at < ? AND (pushed_at IS NULL OR pushed_at < ?)", self.confirmed_before)
            .with_some(" AND disabled = ?", self.disabled)
    }

    /// In the order in which they were created.
    pub async fn page(self, conn: &mut Conn, after: &str, limit: usize) -> Result<Vec<User>> {
        self.narrow(select().with(" WHERE id > ?", after)).with(" ORDER BY id LIMIT ?", limit).all(conn).await
    }

    /// Any that fit, in whichever order they are quickest to read.
    pub async fn some(self, conn: &mut Conn, limit: usize) -> Result<Vec<User>> {
        self.narrow(select().then(" WHERE TRUE")).with(" LIMIT ?", limit).all(conn).await
    }

    /// Those who come after the user `after` in this order.
    pub async fn sorted(
        self,
        conn: &mut Conn,
        order: UserOrder,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<User>> {
        let key = match order {
            // To walk the index for a rare name would be to read the whole table in no order. `|| ''` prevents that.
            UserOrder::Name | UserOrder::NameDescending if self.search.is_some() => "sort_name || ''",
            UserOrder::Name | UserOrder::NameDescending => "sort_name",
            UserOrder::Confirmed | UserOrder::ConfirmedDescending => {
                "CASE WHEN pushed_at > confirmed_at THEN pushed_at ELSE confirmed_at END"
            }
        };
        let (beyond, direction) = match order {
            UserOrder::Name | UserOrder::Confirmed => (" > ", " ASC"),
            UserOrder::NameDescending | UserOrder::ConfirmedDescending => (" < ", " DESC"),
        };
        let mut query = self.narrow(sql!("SELECT id FROM users WHERE TRUE"));
        if let Some(id) = after {
            query = (query.then(" AND (").then(key).then(", id)").then(beyond))
                .then("(SELECT ")
                .then(key)
                .with(", id FROM users WHERE id = ?)", id);
        }
        let query = query.then(" ORDER BY ").then(key).then(direction).then(", id").then(direction);
        let ids: Vec<String> = query.with(" LIMIT ?", limit).column(conn).await?;
        let mut users = with_ids(conn, &Vec::from_iter(ids.iter().map(String::as_str))).await?;
        users.sort_by_cached_key(|user| ids.iter().position(|id| *id == user.id));
        Ok(users)
    }

    pub async fn count(self, conn: &mut Conn) -> Result<usize> {
        self.narrow(sql!("SELECT COUNT(*) FROM users WHERE TRUE")).count(conn).await
    }
}

/// The id of the last of the next `count` users, unless there are fewer.
pub async fn id_ahead(conn: &mut Conn, after: &str, count: usize) -> Result<Option<String>> {
    let query = sql!("SELECT id FROM users WHERE id > $1 ORDER BY id LIMIT 1 OFFSET $2", after, count - 1);
    Ok(query.column(conn).await?.pop())
}

/// The first users with `after < id <= last` whose claims contain this lower-case ASCII text, in any case.
pub async fn with_text(
    conn: &mut Conn,
    text: &str,
    (after, last): (&str, Option<&str>),
    limit: usize,
) -> Result<Vec<User>> {
    let query = sql!("SELECT user_id FROM user_claims WHERE user_id > $1", after).with_some(" AND user_id <= ?", last);
    let query = query.then(" AND ").with(claims_contain(conn), containing(text));
    let ids: Vec<String> = query.with(" ORDER BY user_id LIMIT ?", limit).column(conn).await?;
    with_ids(conn, &Vec::from_iter(ids.iter().map(String::as_str))).await
}
