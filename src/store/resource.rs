//! What probes, recordings, jobs and batches have in common: ids, owners and pages.

use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, Row};

use super::Store;
use super::database::{Statement, Transaction, sql};
use crate::domain::{Code, Error, Result};

/// An id that sorts after those made before it.
pub fn new_id(prefix: &str) -> String {
    format!("{prefix}_{}", uuid::Uuid::now_v7().simple())
}

/// A kind of resource.
#[derive(Clone, Copy)]
pub enum Table {
    Probes,
    Recordings,
    Jobs,
    Batches,
}

impl Table {
    /// For one row, and for the table and its route.
    pub(super) fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Probes => ("probe", "probes"),
            Self::Recordings => ("recording", "recordings"),
            Self::Jobs => ("job", "jobs"),
            Self::Batches => ("batch", "batches"),
        }
    }

    fn missing(self, id: &str) -> Error {
        let ((one, all), id) = (self.names(), id.chars().take(100).collect::<String>());
        Error::new(Code::NotFound, format!("there is no {one} {id:?}; GET /v1/{all} lists those that there are"))
    }

    /// PostgreSQL takes no NUL in text, and no id has one.
    fn key(self, id: &str) -> Result<&str> {
        if id.contains('\0') { Err(self.missing(id)) } else { Ok(id) }
    }

    /// Selects the columns that its records are read from.
    fn select(self) -> String {
        match self {
            Self::Jobs => "SELECT jobs.*, queue.progress FROM jobs LEFT JOIN queue ON queue.job_id = jobs.id".into(),
            _ => format!("SELECT * FROM {}", self.names().1),
        }
    }

    fn select_one(self, id: &str) -> Result<Statement> {
        Ok(sql!(AssertSqlSafe(format!("{} WHERE id = $1", self.select())), self.key(id)?))
    }
}

/// The columns that every resource has.
#[derive(Clone, Debug)]
pub struct Header {
    pub id: String,
    pub owner: String,
    pub created_ms: i64,
}

impl Header {
    pub(super) fn of(row: &AnyRow) -> Result<Self> {
        Ok(Self { id: row.try_get("id")?, owner: row.try_get("owner")?, created_ms: row.try_get("created_ms")? })
    }
}

/// Who asks for a change.
#[derive(Clone, Debug)]
pub struct Actor {
    /// The name of a token, or empty on a server without tokens.
    pub name: String,
    pub is_admin: bool,
}

impl Store {
    pub(super) async fn row(&self, table: Table, id: &str) -> Result<AnyRow> {
        self.database.first(table.select_one(id)?).await?.ok_or_else(|| table.missing(id))
    }
}

impl Transaction<'_> {
    pub(super) async fn row(&mut self, table: Table, id: &str) -> Result<AnyRow> {
        self.first(table.select_one(id)?).await?.ok_or_else(|| table.missing(id))
    }

    /// Fails unless the resource exists and `actor` may change it.
    pub(super) async fn require_owner(&mut self, table: Table, id: &str, actor: &Actor) -> Result<()> {
        let (one, all) = table.names();
        let select = AssertSqlSafe(format!("SELECT owner FROM {all} WHERE id = $1"));
        let owner = self.texts(sql!(select, table.key(id)?)).await?.pop().ok_or_else(|| table.missing(id))?;
        if actor.is_admin || owner == actor.name {
            return Ok(());
        }
        let owner = if owner.is_empty() { "was made without a token".into() } else { format!("belongs to {owner:?}") };
        Err(Error::new(Code::Forbidden, format!("{one} {id} {owner}; only its owner or an admin may change it")))
    }
}

/// Which page of a list, newest first.
#[derive(Clone, Debug)]
pub struct Listing {
    /// Only ids below this.
    pub before: Option<String>,
    pub limit: usize,
    pub owner: Option<String>,
}

pub struct Page<T> {
    pub items: Vec<T>,
    pub next_cursor: Option<String>,
}

impl Store {
    /// Each filter is a condition that ends where its value goes, with a `?`.
    pub(super) async fn page<T>(
        &self,
        table: Table,
        listing: &Listing,
        filters: &[(&'static str, Option<&str>)],
        read: impl Fn(&AnyRow) -> Result<T>,
    ) -> Result<Page<T>> {
        let common = [("id < ?", listing.before.as_deref()), ("owner = ?", listing.owner.as_deref())];
        let (mut text, mut values) = (format!("{} WHERE 1 = 1", table.select()), Vec::new());
        for (condition, value) in common.iter().chain(filters) {
            if let Some(value) = value {
                values.push(*value);
                text += &format!(" AND {}", condition.replace('?', &format!("${}", values.len())));
            }
        }
        text += &format!(" ORDER BY id DESC LIMIT ${}", values.len() + 1);
        let statement = values.into_iter().fold(sql!(AssertSqlSafe(text)), |statement, value| statement.bind(value));
        let mut rows = self.database.all(statement.bind(listing.limit as i64 + 1)).await?;
        let has_more = rows.len() > listing.limit;
        rows.truncate(listing.limit);
        let next_cursor = rows.last().filter(|_| has_more).map(|row| row.try_get("id")).transpose()?;
        Ok(Page { items: rows.iter().map(read).collect::<Result<_>>()?, next_cursor })
    }
}
