//! The one point at which a query is sent to one database or the other.

use std::{borrow::Cow, fmt::Write};

use rolecall_engine::Timestamp;
use serde::Serialize;
use sqlx::{AssertSqlSafe, FromRow, SqliteConnection, postgres::PgRow, sqlite::SqliteRow};

use super::Conn;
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

#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum Arg {
    Text(Option<String>),
    Int(Option<i64>),
    Bool(Option<bool>),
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

pub(crate) struct Query {
    text: Cow<'static, str>,
    args: Vec<Arg>,
}

/// Runs `$body` with `$query` bound to its arguments and `$on` the connection, whichever database that is.
macro_rules! dispatch {
    ($self:ident, $conn:ident, |$query:ident, $on:ident| $body:expr) => {
        match $conn {
            Conn::Sqlite(conn) => dispatch!(@on $self, &mut **conn, |$query, $on| $body),
            Conn::SqliteTx(conn) => dispatch!(@on $self, &mut **conn, |$query, $on| $body),
            Conn::SqliteWriter(writer) => dispatch!(@on $self, writer.conn()?, |$query, $on| $body),
            Conn::Postgres(conn) => dispatch!(@on $self, &mut **conn, |$query, $on| $body),
            Conn::PostgresTx { transaction: conn, .. } => dispatch!(@on $self, &mut **conn, |$query, $on| $body),
        }
    };
    (@on $self:ident, $conn:expr, |$query:ident, $on:ident| $body:expr) => {{
        let mut $query = sqlx::query(AssertSqlSafe($self.text.into_owned()));
        for arg in $self.args {
            $query = match arg {
                Arg::Text(text) => $query.bind(text),
                Arg::Int(number) => $query.bind(number),
                Arg::Bool(flag) => $query.bind(flag),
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

    pub(super) fn tuple(mut self, args: Vec<Arg>) -> Self {
        let first = self.args.len() + 1;
        self.args.extend(args);
        let marks: Vec<String> = (first..=self.args.len()).map(|position| format!("${position}")).collect();
        self.text.to_mut().push_str(&format!("({})", marks.join(", ")));
        self
    }

    /// Several statements as one query, which only SQLite takes.
    pub(super) fn sequence(before: Vec<Self>, last: Self) -> Self {
        if before.is_empty() {
            return last;
        }
        let (mut text, mut args) = (String::new(), Vec::new());
        for query in before.into_iter().chain([last]) {
            // No statement has a `$` other than in its placeholders.
            let mut pieces = query.text.split('$');
            text.extend(pieces.next());
            for piece in pieces {
                let (digits, rest) = piece.split_at(piece.bytes().take_while(u8::is_ascii_digit).count());
                _ = write!(text, "${}{rest}", args.len() + digits.parse::<usize>().unwrap_or_default());
            }
            text.push(';');
            args.extend(query.args);
        }
        Self { text: text.into(), args }
    }

    pub(super) async fn run_on_sqlite(self, conn: &mut SqliteConnection) -> Result<()> {
        dispatch!(@on self, conn, |query, on| query.execute(on).await?);
        Ok(())
    }

    /// Returns the number of rows affected.
    pub async fn run(self, conn: &mut Conn) -> Result<u64> {
        conn.flush().await?;
        Ok(dispatch!(self, conn, |query, on| query.execute(on).await?.rows_affected()))
    }

    /// For a write whose outcome the caller does not need. In a transaction it may be sent later, though before any
    /// other statement, and then its error comes from that one or from the commit.
    pub async fn queue(self, conn: &mut Conn) -> Result<()> {
        match conn {
            Conn::SqliteWriter(writer) => writer.queue(self).await,
            _ => self.run(conn).await.map(drop),
        }
    }

    async fn fetch(mut self, conn: &mut Conn) -> Result<Rows> {
        match conn {
            // Dynamic SQL has too many forms to be cached together with each batch of writes.
            Conn::SqliteWriter(writer) if matches!(self.text, Cow::Borrowed(_)) => self = writer.take_queued_with(self),
            _ => conn.flush().await?,
        }
        Ok(dispatch!(self, conn, |query, on| query.fetch_all(on).await?.into()))
    }

    pub async fn all<T: Row>(self, conn: &mut Conn) -> Result<Vec<T>> {
        let rows: sqlx::Result<Vec<T>> = match self.fetch(conn).await? {
            Rows::Sqlite(rows) => rows.iter().map(T::from_row).collect(),
            Rows::Postgres(rows) => rows.iter().map(T::from_row).collect(),
        };
        Ok(rows?)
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
