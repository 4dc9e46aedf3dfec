//! The one point at which a query is sent to one database or the other.

use std::borrow::Cow;

use rolecall_engine::Timestamp;
use serde::Serialize;
use sqlx::{AssertSqlSafe, FromRow, postgres::PgRow, sqlite::SqliteRow};

use super::{Conn, queue};
use crate::support::Result;

/// A statement and its arguments. The text is always a literal, and values are always bound.
///
/// Up to three can go by position: `sql!("… $1 … $2", id, now)`. More go by name, which the compiler checks:
/// `sql!("… {id} … {now}", id = user.id, now = change.now)`.
macro_rules! sql {
    ($text:literal, $($name:ident = $arg:expr),+ $(,)?) => {{
        static TEXT: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
            let mut placeholders = (1..).map(|position: usize| format!("${position}"));
            format!($text, $($name = placeholders.next().unwrap_or_default()),+)
        });
        $crate::storage::Query::new(&TEXT, vec![$($crate::storage::query::ToArg::to_arg(&$arg)),+])
    }};
    ($text:literal $(, $first:expr $(, $second:expr $(, $third:expr)?)?)? $(,)?) => {
        $crate::storage::Query::new($text, vec![$(
            $crate::storage::query::ToArg::to_arg(&$first)
            $(, $crate::storage::query::ToArg::to_arg(&$second) $(, $crate::storage::query::ToArg::to_arg(&$third))?)?
        )?])
    };
}

pub(super) use sql;

#[derive(Clone, Serialize)]
#[serde(untagged)]
pub(crate) enum Arg {
    Text(Option<String>),
    Int(Option<i64>),
    Bool(Option<bool>),
    /// A list, bound as the text of a JSON array.
    Json(Vec<Arg>),
}

impl Arg {
    pub(super) fn sql_type(&self) -> &'static str {
        match self {
            Self::Text(_) | Self::Json(_) => "TEXT",
            Self::Int(_) => "BIGINT",
            Self::Bool(_) => "BOOLEAN",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
}

pub(crate) trait ToArg {
    /// PostgreSQL wants to know the type even of a NULL.
    const NULL: Arg;

    fn to_arg(&self) -> Arg;
}

impl ToArg for str {
    const NULL: Arg = Arg::Text(None);

    /// PostgreSQL refuses NUL in text. Whatever must survive exactly is stored as JSON, which escapes it.
    fn to_arg(&self) -> Arg {
        Arg::Text(Some(self.replace('\0', "\u{FFFD}")))
    }
}

macro_rules! to_arg {
    ($type:ty, $variant:ident, |$value:ident| $arg:expr) => {
        impl ToArg for $type {
            const NULL: Arg = Arg::$variant(None);

            fn to_arg(&self) -> Arg {
                let $value = self;
                $arg
            }
        }
    };
}

to_arg!(String, Text, |text| text.as_str().to_arg());
to_arg!(i64, Int, |number| Arg::Int(Some(*number)));
to_arg!(usize, Int, |count| Arg::Int(Some(i64::try_from(*count).unwrap_or(i64::MAX))));
to_arg!(Timestamp, Int, |time| Arg::Int(Some(time.timestamp_millis())));
to_arg!(bool, Bool, |flag| Arg::Bool(Some(*flag)));

impl<T: ToArg> ToArg for Option<T> {
    const NULL: Arg = T::NULL;

    fn to_arg(&self) -> Arg {
        self.as_ref().map_or(T::NULL, T::to_arg)
    }
}

impl<T: ToArg + ?Sized> ToArg for &T {
    const NULL: Arg = T::NULL;

    fn to_arg(&self) -> Arg {
        T::to_arg(self)
    }
}

pub(crate) trait Row: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin {}

impl<T: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin> Row for T {}

#[derive(Clone)]
pub(crate) struct Query {
    pub(super) text: Cow<'static, str>,
    pub(super) args: Vec<Arg>,
}

/// Runs `$body` with `$query` bound to its arguments and `$on` the connection, whichever database that is.
macro_rules! dispatch {
    ($self:ident, $conn:ident, |$query:ident, $on:ident| $body:expr) => {
        match $conn {
            Conn::Sqlite(conn) => dispatch!(@on $self, &mut **conn, |$query, $on| $body),
            Conn::SqliteTx(conn) => dispatch!(@on $self, &mut **conn, |$query, $on| $body),
            Conn::SqliteWriter(writer) => dispatch!(@on $self, writer.conn()?, |$query, $on| $body),
            Conn::Postgres(link) => {
                let outcome = dispatch!(@on $self, link.start()?, |$query, $on| $body);
                link.finish();
                outcome
            }
        }
    };
    (@on $self:ident, $conn:expr, |$query:ident, $on:ident| $body:expr) => {{
        let mut $query = sqlx::query(AssertSqlSafe($self.text.into_owned()));
        for arg in $self.args {
            $query = match arg {
                Arg::Text(text) => $query.bind(text),
                Arg::Int(number) => $query.bind(number),
                Arg::Bool(flag) => $query.bind(flag),
                Arg::Json(items) => $query.bind(serde_json::to_string(&items)?),
            };
        }
        let $on = $conn;
        $body
    }};
}

enum Rows {
    Sqlite(Vec<SqliteRow>),
    Postgres(Vec<PgRow>),
}

impl Rows {
    fn parse<T: Row>(self) -> Result<Vec<T>> {
        let rows: sqlx::Result<Vec<T>> = match self {
            Self::Sqlite(rows) => rows.iter().map(T::from_row).collect(),
            Self::Postgres(rows) => rows.iter().map(T::from_row).collect(),
        };
        Ok(rows?)
    }
}

impl From<Vec<SqliteRow>> for Rows {
    fn from(rows: Vec<SqliteRow>) -> Self {
        Self::Sqlite(rows)
    }
}

impl From<Vec<PgRow>> for Rows {
    fn from(rows: Vec<PgRow>) -> Self {
        Self::Postgres(rows)
    }
}

impl Query {
    pub fn new(text: &'static str, args: Vec<Arg>) -> Self {
        Self { text: Cow::Borrowed(text), args }
    }

    /// For text that is put together from literals.
    pub(super) fn built(text: String, args: Vec<Arg>) -> Self {
        Self { text: Cow::Owned(text), args }
    }

    /// Appends SQL.
    pub fn then(mut self, text: &'static str) -> Self {
        self.text.to_mut().push_str(text);
        self
    }

    /// Appends SQL in which each `?` stands for `value`.
    pub fn with(mut self, text: &'static str, value: impl ToArg) -> Self {
        self.args.push(value.to_arg());
        self.text.to_mut().push_str(&text.replace('?', &format!("${}", self.args.len())));
        self
    }

    /// Like [`Self::with`], but only if there is a value.
    pub fn with_some(self, text: &'static str, value: Option<impl ToArg>) -> Self {
        match value {
            Some(value) => self.with(text, value),
            None => self,
        }
    }

    /// Appends ` IN (…)`. The list may be empty.
    pub fn in_list(self, values: impl IntoIterator<Item = impl ToArg>) -> Self {
        let args: Vec<Arg> = values.into_iter().map(|value| value.to_arg()).collect();
        if args.is_empty() { self.then(" IN (NULL)") } else { self.then(" IN ").tuple(args) }
    }

    /// As [`Self::in_list`], for any number of texts.
    pub fn in_long_list(mut self, conn: &Conn, texts: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.args.push(Arg::Json(texts.into_iter().map(|text| text.as_ref().to_arg()).collect()));
        let (position, text) = (self.args.len(), self.text.to_mut());
        text.push_str(&match conn.dialect() {
            Dialect::Sqlite => format!(" IN (SELECT value FROM json_each(${position}))"),
            Dialect::Postgres => {
                format!(" = ANY (ARRAY(SELECT jsonb_array_elements_text(CAST(${position} AS JSONB))))")
            }
        });
        self
    }

    /// In a write transaction, keeps those who write without the lock off the rows that it reads.
    pub fn for_update(self, conn: &Conn) -> Self {
        if matches!(conn, Conn::Postgres(link) if link.queue.is_some()) {
            self.then(" FOR NO KEY UPDATE")
        } else {
            self
        }
    }

    pub(super) fn tuple(mut self, args: Vec<Arg>) -> Self {
        let first = self.args.len() + 1;
        self.args.extend(args);
        let marks: Vec<String> = (first..=self.args.len()).map(|position| format!("${position}")).collect();
        self.text.to_mut().push_str(&format!("({})", marks.join(", ")));
        self
    }

    /// Past whatever is queued.
    pub(super) async fn execute(self, conn: &mut Conn) -> Result<u64> {
        Ok(dispatch!(self, conn, |query, on| query.execute(on).await?.rows_affected()))
    }

    /// Likewise.
    async fn fetch_now(self, conn: &mut Conn) -> Result<Rows> {
        Ok(dispatch!(self, conn, |query, on| query.fetch_all(on).await?.into()))
    }

    /// Sends `before` and then this, in one round trip. On PostgreSQL, it returns the number of rows that this affected.
    pub(super) async fn execute_after(self, mut before: Vec<Self>, conn: &mut Conn) -> Result<u64> {
        if before.is_empty() || conn.dialect() == Dialect::Sqlite {
            return queue::joined_for_sqlite(before, self).execute(conn).await;
        }
        before.push(self);
        let affected = queue::joined_for_postgres(&before)?.fetch_now(conn).await?.parse::<(i64,)>()?;
        Ok(affected.first().map_or(0, |(count,)| count.unsigned_abs()))
    }

    /// Returns the number of rows affected.
    pub async fn run(self, conn: &mut Conn) -> Result<u64> {
        conn.flush_if_local().await?;
        self.execute_after(conn.take_queued(), conn).await
    }

    /// For a write whose outcome the caller does not need. In a transaction it may be sent later, though before any
    /// other statement, and then its error comes from that one or from the commit.
    pub async fn queue(self, conn: &mut Conn) -> Result<()> {
        let Some(queue) = conn.queue() else { return self.execute(conn).await.map(drop) };
        queue.push(self);
        conn.flush_if_full().await
    }

    async fn fetch(mut self, conn: &mut Conn) -> Result<Rows> {
        // Dynamic SQL has too many forms to be cached together with each sequence of writes.
        if conn.dialect() == Dialect::Sqlite && matches!(self.text, Cow::Borrowed(_)) {
            self = queue::joined_for_sqlite(conn.take_queued(), self);
        }
        conn.flush().await?;
        self.fetch_now(conn).await
    }

    pub async fn all<T: Row>(self, conn: &mut Conn) -> Result<Vec<T>> {
        self.fetch(conn).await?.parse()
    }

    pub async fn optional<T: Row>(self, conn: &mut Conn) -> Result<Option<T>> {
        Ok(self.all(conn).await?.into_iter().next())
    }

    pub async fn one<T: Row>(self, conn: &mut Conn) -> Result<T> {
        Ok(self.optional(conn).await?.ok_or(sqlx::Error::RowNotFound)?)
    }

    /// The first column of each row.
    pub async fn column<T>(self, conn: &mut Conn) -> Result<Vec<T>>
    where
        (T,): Row,
    {
        Ok(self.all::<(T,)>(conn).await?.into_iter().map(|(value,)| value).collect())
    }

    pub async fn count(self, conn: &mut Conn) -> Result<usize> {
        let (count,): (i64,) = self.one(conn).await?;
        Ok(usize::try_from(count).unwrap_or_default())
    }
}
