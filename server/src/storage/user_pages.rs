//! Reading many users for evaluation, and finding those whom a change can reach.
//!
//! A page comes as one text, since a row costs more to fetch than its claims do to parse, and so that it can be parsed
//! on another thread. No field has a control character in it.

use std::collections::HashMap;

use rolecall_engine::{Claims, Grant, Timestamp};

use super::{
    Conn, Dialect, Query, grants, sql,
    users::{containing, parse_claims},
};
use crate::{
    model::User,
    support::{Error, Result, clock::Millis},
};

pub const PAGE_USERS: usize = 500;
const PAGE_BYTES: usize = 4 * 1024 * 1024;

/// A way to find users.
pub enum Among<'a> {
    Everyone,
    Ids(&'a [String]),
    /// Those whose stored grants, holdings and matches are not those of this version of the policy, at this time.
    Due(i64, Timestamp),
    OfProviders(&'a [&'a str]),
    WithoutProvider,
    MatchingRules(&'a [&'a str]),
    GrantedByRules(&'a [&'a str]),
    GrantedByAdmins,
    HoldingTargets(&'a [&'a str]),
    /// Those whose claims contain one of these lower-case ASCII texts, in any case. It reads all claims.
    WithTexts(&'a [&'a str]),
}

impl Among<'_> {
    /// Appends a `SELECT` of their ids, as `user_id`.
    fn select(&self, query: Query, conn: &Conn) -> Query {
        let users = "SELECT id AS user_id FROM users WHERE ";
        match *self {
            Self::Everyone => query.then(users).then("TRUE"),
            Self::Ids(ids) => query.then(users).then("id").in_list(ids),
            Self::Due(version, now) => {
                query.then(users).with("(policy_version < ?", version).with(" OR review_at <= ?)", now)
            }
            Self::OfProviders(ids) => query.then(users).then("provider_id").in_list(ids),
            Self::WithoutProvider => query.then(users).then("provider_id IS NULL"),
            Self::MatchingRules(ids) => query.then("SELECT user_id FROM rule_matches WHERE rule_id").in_list(ids),
            Self::GrantedByRules(ids) => query.then("SELECT user_id FROM grants WHERE rule_id").in_list(ids),
            Self::GrantedByAdmins => query.then("SELECT user_id FROM grants WHERE source = 'admin'"),
            Self::HoldingTargets(ids) => {
                query.then("SELECT user_id FROM holdings WHERE held_until IS NULL AND target_id").in_list(ids)
            }
            Self::WithTexts(texts) => {
                let query = query.then("SELECT user_id FROM user_claims WHERE FALSE");
                texts.iter().fold(query, |query, text| query.then(" OR ").with(claims_contain(conn), containing(text)))
            }
        }
    }

    /// In no order. An id may come more than once.
    pub async fn ids(&self, conn: &mut Conn, limit: usize) -> Result<Vec<String>> {
        let query = self.select(sql!("SELECT string_agg(user_id, ' ') FROM ("), conn).with(" LIMIT ?) AS found", limit);
        let (ids,): (Option<String>,) = query.one(conn).await?;
        Ok(ids.iter().flat_map(|ids| ids.split(' ')).map(str::to_owned).collect())
    }
}

/// The test of `claims` for a pattern from [`containing`], in any ASCII case.
pub(super) fn claims_contain(conn: &Conn) -> &'static str {
    match conn.dialect() {
        // In another collation, `lower` is slow, and a Turkish `I` is not `i`.
        Dialect::Postgres => "lower(claims COLLATE \"C\") LIKE ? ESCAPE '!'",
        Dialect::Sqlite => "claims LIKE ? ESCAPE '!'",
    }
}

/// Which of their grants to read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grants {
    ByAdmins,
    All,
}

pub struct UserPage {
    users: String,
    grants: String,
    pub last_id: String,
    /// As asked for, or as it had to be cut down to.
    pub limit: usize,
}

impl UserPage {
    /// The next users by id, among everyone, some ids or those who are due. They are fewer than `limit` where their
    /// claims would come to much more than 4 MiB.
    pub async fn load(
        conn: &mut Conn,
        among: &Among<'_>,
        (after, mut limit): (&str, usize),
        grants: Grants,
    ) -> Result<Option<Self>> {
        loop {
            let share = PAGE_BYTES / limit;
            // As a join, PostgreSQL reads much of one table for every page.
            let page = sql!(
                "SELECT string_agg(line, '\n'), MAX(user_id), CAST(MAX(bytes) AS BIGINT) FROM (
                     SELECT user_id, octet_length(claims) AS bytes,
                         concat((SELECT concat(id, '\t', provider_id, '\t', issuer, '\t', subject, '\t', email, '\t',
                                 name, '\t', CASE WHEN disabled THEN 'y' END, '\t', CASE WHEN mapped THEN 'y' END,
                                 '\t', policy_version, '\t', review_at,
                         '\t', confirmed_at, '\t', pushed_at)
                             FROM users WHERE id = user_id),
                         '\t', CASE WHEN octet_length(claims) <= $1 THEN claims END) AS line
                     FROM user_claims WHERE ",
                if limit == 1 { usize::MAX } else { share }
            );
            let page = match among {
                Among::Everyone => page.with("user_id > ?", after),
                _ => (among.select(page.then("user_id IN ("), conn))
                    .with(" AND id > ?", after)
                    .with(" ORDER BY id LIMIT ?)", limit),
            };
            let (users, last_id, largest): (Option<String>, Option<String>, Option<i64>) =
                page.with(" ORDER BY user_id LIMIT ?) AS page", limit).one(conn).await?;
            let Some((users, last_id)) = users.zip(last_id) else { return Ok(None) };
            match largest.unwrap_or_default() as usize {
                largest if largest > share && limit > 1 => limit = (PAGE_BYTES / largest).max(1),
                _ => {
                    let grants = grant_lines(conn, among, (after, &last_id), grants).await?;
                    return Ok(Some(Self { users, grants, last_id, limit }));
                }
            }
        }
    }

    /// By id.
    pub fn ids(&self) -> Vec<&str> {
        self.lines().into_iter().map(|line| fields::<2>(line)[0]).collect()
    }

    fn lines(&self) -> Vec<&str> {
        let mut lines = Vec::from_iter(self.users.split('\n'));
        lines.sort_unstable();
        lines
    }

    /// By id. Each row has what a decision reads, and what names the user.
    pub fn users(&self) -> Result<impl Iterator<Item = Result<(User, Claims, Vec<Grant>)>>> {
        let mut granted: HashMap<&str, Vec<Grant>> = HashMap::new();
        for line in self.grants.lines() {
            let [user_id, kind, target_id, org, effect, expires_at, detail] = fields(line);
            let grant = grants::from_columns((kind, target_id.into()), text(org), effect, detail, time(expires_at)?)?;
            granted.entry(user_id).or_default().push(grant);
        }
        Ok(self.lines().into_iter().map(move |line| {
            let [
                id,
                provider_id,
                issuer,
                subject,
                email,
                name,
                disabled,
                mapped,
                version,
                review_at,
                confirmed_at,
                pushed_at,
                claims,
            ] = fields(line);
            let user = User {
                id: id.to_owned(),
                provider_id: text(provider_id),
                issuer: issuer.to_owned(),
                subject: subject.to_owned(),
                email: text(email),
                name: text(name),
                disabled: !disabled.is_empty(),
                mapped: !mapped.is_empty(),
                policy_version: number(version)?,
                review_at: time(review_at)?,
                confirmed_at: Millis(number(confirmed_at)?).into(),
                pushed_at: time(pushed_at)?,
                ..User::default()
            };
            Ok((user, parse_claims(claims)?, granted.remove(id).unwrap_or_default()))
        }))
    }
}

async fn grant_lines(conn: &mut Conn, among: &Among<'_>, (after, last): (&str, &str), which: Grants) -> Result<String> {
    let query = sql!(
        "SELECT string_agg(concat(user_id, '\t', target_type, '\t', target_id, '\t', org_id, '\t', effect, '\t',
             expires_at, '\t', detail), '\n')
         FROM grants WHERE user_id > $1 AND user_id <= $2",
        after,
        last
    );
    let query = match (which, among) {
        (Grants::ByAdmins, _) => query.then(" AND source = 'admin'"),
        (Grants::All, Among::Everyone) => query,
        (Grants::All, _) => {
            (among.select(query.then(" AND user_id IN ("), conn)).with(" AND id > ?", after).with(" AND id <= ?)", last)
        }
    };
    Ok(query.one::<(Option<String>,)>(conn).await?.0.unwrap_or_default())
}

fn fields<const N: usize>(line: &str) -> [&str; N] {
    let mut fields = line.splitn(N, '\t');
    [(); N].map(|()| fields.next().unwrap_or_default())
}

fn text(field: &str) -> Option<String> {
    (!field.is_empty()).then(|| field.to_owned())
}

fn number(field: &str) -> Result<i64> {
    field.parse().map_err(|_| Error::Internal("a page of users has its fields out of step".into()))
}

fn time(field: &str) -> Result<Option<Timestamp>> {
    (!field.is_empty()).then(|| Ok(Millis(number(field)?).into())).transpose()
}
